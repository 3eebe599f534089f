//! The start list of a published image: a table of its own, with one pack.

use puzzlefs_image::Role;
use puzzlefs_store::Descriptor;

use super::{Packs, Remote, Sink};
use crate::limits::MAX_BLOB;
use crate::{Digest, Error};

pub struct StartList(Packs);

impl StartList {
    pub fn chunks(&self) -> Vec<Digest> {
        let members = self.0.table.packs.iter().flat_map(|pack| &pack.members);
        members.map(|member| member.digest).collect()
    }
}

impl Remote {
    pub fn start_list(&self, table: &Digest) -> Result<StartList, Error> {
        Packs::read(&self.origin, &Descriptor::new("", *table, MAX_BLOB)).map(StartList)
    }

    pub fn fetch_listed(
        &self,
        list: &StartList,
        chunks: &[Digest],
        sink: &dyn Sink,
    ) -> Result<(), Error> {
        list.0
            .fetch(&self.origin, self.options.jobs, chunks, Role::Chunk, sink)
    }
}
