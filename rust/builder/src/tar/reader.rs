//! From headers to entries.

use std::io::{self, Read};

use puzzlefs_base::Escaped;
use puzzlefs_format::{Device, Stat, Timestamp};

use super::{
    header::{self, BLOCK, Header, truncated, until_nul},
    input::Input,
    pax::{Pax, Records},
    sparse,
};
use crate::{
    Result,
    error::{Context, invalid},
    limits::{MAX_PATH_LEN, MAX_PAX_LEN},
    tree::{self, Content, Entries, Kind, Node, TextAcls},
};

pub struct Entry {
    /// Cleaned by [`tree::clean`].
    pub path: Box<[u8]>,
    pub item: Item,
}

pub enum Item {
    Node(Node),
    /// A further name for what this clean path names.
    HardLink(Box<[u8]>),
}

/// How an archive ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// With a block of zeros, as it should.
    Marker,
    /// After the last block of an entry.
    BetweenEntries,
    /// Before any entry, or in the padding after one's data.
    Short,
}

/// What the headers before an entry's own say about it.
#[derive(Default)]
struct Prelude {
    records: Records,
    long_path: Option<Vec<u8>>,
    long_target: Option<Vec<u8>>,
}

pub struct Reader<'a> {
    input: &'a mut dyn Input,
    global: Records,
    /// The bytes between the last entry's data and the next header.
    padding: u64,
    is_first: bool,
    end: End,
    root_comment: Option<Vec<u8>>,
}

impl<'a> Reader<'a> {
    pub fn new(input: &'a mut dyn Input) -> Self {
        Self {
            input,
            global: Records::default(),
            padding: 0,
            is_first: true,
            end: End::Short,
            root_comment: None,
        }
    }

    /// Known once there is no next entry.
    pub fn end(&self) -> End {
        self.end
    }

    /// The pax comment of the root directory, where `export` leaves an image's config.
    pub fn take_root_comment(&mut self) -> Option<Vec<u8>> {
        self.root_comment.take()
    }

    pub fn next(&mut self) -> Result<Option<Entry>> {
        let mut prelude = Prelude::default();
        let mut expects_entry = false;
        while let Some(header) = self.read_header()? {
            match header.kind() {
                b'x' | b'X' => prelude.records.parse(&self.read_extension(&header)?)?,
                b'L' => prelude.long_path = Some(self.read_long_name(&header)?),
                b'K' => prelude.long_target = Some(self.read_long_name(&header)?),
                b'g' => {
                    let bytes = self.read_extension(&header)?;
                    self.global.parse(&bytes)?;
                    continue;
                }
                // The label of a volume.
                b'V' => {
                    self.read_extension(&header)?;
                    continue;
                }
                _ => return self.read_entry(&header, &prelude).map(Some),
            }
            expects_entry = true;
        }
        if expects_entry {
            return Err(truncated().into());
        }
        Ok(None)
    }

    fn read_header(&mut self) -> Result<Option<Header>> {
        // Some tools leave out the last padding as well as the end marker.
        let padding = std::mem::take(&mut self.padding);
        let padded = io::copy(&mut (&mut self.input).take(padding), &mut io::sink())?;
        let mut block = Vec::with_capacity(BLOCK);
        (&mut self.input)
            .take(BLOCK as u64)
            .read_to_end(&mut block)?;
        let is_first = std::mem::take(&mut self.is_first);
        if block.iter().all(|&byte| byte == 0) {
            self.end = match block.len() {
                BLOCK => End::Marker,
                _ if is_first || padded < padding => End::Short,
                _ => End::BetweenEntries,
            };
            return Ok(None);
        }
        match Header::new(&block) {
            Some(header) => Ok(Some(header)),
            None if is_first => Err(invalid!("it is not a tar archive")),
            None if block.len() < BLOCK => Err(truncated().into()),
            None => Err(invalid!(
                "the archive is damaged: a header has a wrong checksum"
            )),
        }
    }

    fn expect_data(&mut self, len: u64) {
        self.padding = len.wrapping_neg() % BLOCK as u64;
    }

    fn read_extension(&mut self, header: &Header) -> Result<Vec<u8>> {
        let len = header.number(header::SIZE)?;
        if len > MAX_PAX_LEN {
            return Err(invalid!(
                "an extended header has {len} bytes; {MAX_PAX_LEN} are allowed"
            ));
        }
        let mut bytes = Vec::new();
        if (&mut self.input).take(len).read_to_end(&mut bytes)? as u64 != len {
            return Err(truncated().into());
        }
        self.expect_data(len);
        Ok(bytes)
    }

    fn read_long_name(&mut self, header: &Header) -> Result<Vec<u8>> {
        Ok(until_nul(&self.read_extension(header)?).to_vec())
    }

    fn read_entry(&mut self, header: &Header, prelude: &Prelude) -> Result<Entry> {
        let global = std::mem::take(&mut self.global);
        let pax = Pax {
            local: &prelude.records,
            global: &global,
        };
        let short_path = header.path();
        let path = pax.get("GNU.sparse.name").or(pax.get("path"));
        let path = path.or(prelude.long_path.as_deref()).unwrap_or(&short_path);
        let target = pax.get("linkpath").or(prelude.long_target.as_deref());
        let target = target.unwrap_or(header.target());
        if path.len().max(target.len()) > MAX_PATH_LEN {
            return Err(invalid!("a path has more than {MAX_PATH_LEN} bytes"));
        }
        let item = self.read_item(header, &pax, path, target);
        let entry = Entry {
            item: item.within(Escaped(path))?,
            path: tree::clean(path),
        };
        if entry.path.is_empty() {
            self.root_comment = pax.get("comment").map(Vec::from);
        }
        self.global = global;
        Ok(entry)
    }

    /// Only files and GNU's listings of directories have data, whatever the size field says.
    fn read_item(
        &mut self,
        header: &Header,
        pax: &Pax,
        path: &[u8],
        target: &[u8],
    ) -> Result<Item> {
        let device = || -> Result<_> {
            Ok(Device {
                major: number(header, header::MAJOR, pax, "SCHILY.devmajor")?,
                minor: number(header, header::MINOR, pax, "SCHILY.devminor")?,
            })
        };
        let kind = match header.kind() {
            b'1' => return Ok(Item::HardLink(tree::clean(target))),
            b'2' => Kind::Symlink(target.into()),
            b'3' => Kind::CharDevice(device()?),
            b'4' => Kind::BlockDevice(device()?),
            b'5' => Kind::Directory(Entries::new()),
            // Before ustar, this was the form of a directory.
            0 | b'0' | b'7' if path.ends_with(b"/") => Kind::Directory(Entries::new()),
            b'6' => Kind::Fifo,
            b'M' => return Err(invalid!("it continues another volume of the archive")),
            // POSIX says to read an unknown type as a file.
            kind => match self.read_content(header, pax)? {
                _ if kind == b'D' || path.ends_with(b"/") => Kind::Directory(Entries::new()),
                content => Kind::File(content),
            },
        };
        let mtime = match pax.time("mtime")? {
            Some(time) => time,
            None => Timestamp {
                secs: header.number(header::MTIME)?,
                nanos: 0,
            },
        };
        let stat = Stat {
            permissions: (header.number::<u32>(header::MODE)? & 0o7777) as u16,
            uid: number(header, header::UID, pax, "uid")?,
            gid: number(header, header::GID, pax, "gid")?,
            mtime,
        };
        let acl = |key| pax.get(key).unwrap_or_default().to_vec();
        let acls = TextAcls {
            access: acl("SCHILY.acl.access"),
            default: acl("SCHILY.acl.default"),
        };
        Ok(Item::Node(Node {
            kind,
            stat,
            xattrs: pax.xattrs()?,
            text_acls: (acls.len() > 0).then(|| Box::new(acls)),
        }))
    }

    fn read_content(&mut self, header: &Header, pax: &Pax) -> Result<Content> {
        let mut len = number(header, header::SIZE, pax, "size")?;
        self.expect_data(len);
        let map = sparse::read_map(header, pax, self.input, &mut len)?;
        if len == 0 && map.is_none() {
            return Ok(Content::Empty);
        }
        let mut extent = self.input.keep(len)?;
        extent.sparse = map.map(Box::new);
        Ok(Content::Extent(extent))
    }
}

/// A number of the header, unless a pax record overrides it.
fn number<T: TryFrom<i128>>(
    header: &Header,
    field: header::Field,
    pax: &Pax,
    key: &str,
) -> Result<T> {
    pax.number(key)?.map_or_else(|| header.number(field), Ok)
}
