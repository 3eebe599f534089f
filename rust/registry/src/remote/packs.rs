//! Copying members out of an image's packs.

use std::collections::{BTreeMap, HashMap};

use puzzlefs_host::parallel;
use puzzlefs_image::Role;
use puzzlefs_store::Descriptor;

use super::{Origin, Sink};
use crate::limits::MAX_BLOB;
use crate::pack::{self, Member, Pack, Table};
use crate::{Digest, Error};

pub struct Packs {
    pub table: Table,
    /// The index of each blob's pack, and its place there.
    places: HashMap<Digest, (usize, Member)>,
}

impl Packs {
    pub fn read(origin: &Origin, table: &Descriptor) -> Result<Self, Error> {
        let table = Table::decode(&origin.read_blob(&table.digest, table.size.min(MAX_BLOB))?)?;
        let packs = table.packs.iter().enumerate();
        let places = packs
            .flat_map(|(index, pack)| pack.members.iter().map(move |m| (m.digest, (index, *m))));
        Ok(Self {
            places: places.collect(),
            table,
        })
    }

    pub fn cost(&self, blob: &Digest) -> Option<u64> {
        self.places
            .get(blob)
            .map(|(_, member)| member.stored.into())
    }

    pub fn fetch(
        &self,
        origin: &Origin,
        jobs: usize,
        blobs: &[Digest],
        role: Role,
        sink: &dyn Sink,
    ) -> Result<(), Error> {
        let mut by_pack = BTreeMap::<usize, Vec<Member>>::new();
        for blob in blobs {
            let place = self.places.get(blob);
            let place = place.filter(|(_, member)| member.size as usize <= role.max_len());
            let lacking = || Error::Protocol(format!("the image's packs lack the {role} {blob}"));
            let (pack, member) = place.ok_or_else(lacking)?;
            by_pack.entry(*pack).or_default().push(*member);
        }
        let fetch = |(pack, members): &(usize, Vec<Member>)| {
            fetch_members(origin, &self.table.packs[*pack], members.clone(), sink)
        };
        match parallel::map(jobs, &Vec::from_iter(by_pack), fetch) {
            Err(Error::Damaged(blob)) => Err(origin.damaged(&blob)),
            result => result.map(drop),
        }
    }
}

fn fetch_members(
    origin: &Origin,
    pack: &Pack,
    mut members: Vec<Member>,
    sink: &dyn Sink,
) -> Result<(), Error> {
    let are_adjacent = |a: &Member, b: &Member| a.range().end == b.offset;
    let span = |run: &[Member]| run[0].offset..run[run.len() - 1].range().end;
    members.sort_by_key(|member| member.offset);

    let mut cursor = origin.cursor(&pack.digest)?;
    cursor.select(members.chunk_by(are_adjacent).next().map_or(0..0, span));
    if cursor.is_sent_whole()? {
        let is_chunk = |member: &&Member| member.size as usize <= Role::Chunk.max_len();
        let others = pack.members.iter().filter(is_chunk);
        members.extend(others.filter(|member| sink.wants(&member.digest)));
        members.sort_by_key(|member| member.offset);
        members.dedup();
    }
    for run in members.chunk_by(are_adjacent) {
        cursor.select(span(run));
        for member in run {
            sink.take(&member.digest, pack::read_member(&mut cursor, member)?)?;
        }
    }
    Ok(())
}
