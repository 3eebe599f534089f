//! Writing pax archives. The same members give the same bytes.

use std::{
    io::{self, Read, Write},
    ops::Range,
};

use puzzlefs_format::{Device, Stat, Timestamp, Xattr};

use super::header::{self, BLOCK, Field};

const NAME: Range<usize> = 0..100;
const TARGET: Range<usize> = 157..257;

/// An entry to write.
#[derive(Clone, Copy, Debug)]
pub struct Member<'a> {
    /// Its path, without a slash at either end. That of the root is empty.
    pub path: &'a [u8],
    /// Its type.
    pub kind: MemberKind<'a>,
    /// Its mode, owner and time.
    pub stat: Stat,
    /// Its xattrs, in any order.
    pub xattrs: &'a [Xattr<'a>],
}

/// What a [`Member`] is.
#[derive(Clone, Copy, Debug)]
pub enum MemberKind<'a> {
    /// A directory.
    Directory,
    /// A regular file of this size.
    File(u64),
    /// A regular file in GNU's sparse format 1.0. Its content is that of the runs, joined.
    Sparse {
        /// The size with the holes.
        size: u64,
        /// Where the data is, in ascending order. For GNU tar, each but the last must be whole
        /// blocks of 512 bytes.
        runs: &'a [Range<u64>],
    },
    /// A further name for the earlier member with this path.
    HardLink(&'a [u8]),
    /// A symlink and its target.
    Symlink(&'a [u8]),
    /// A character device.
    CharDevice(Device),
    /// A block device.
    BlockDevice(Device),
    /// A named pipe.
    Fifo,
}

/// Writes a pax archive. Give it a buffered output.
pub struct TarWriter<W> {
    output: W,
    /// The pax records of the next member.
    records: Vec<u8>,
}

impl<W: Write> TarWriter<W> {
    /// Starts an archive.
    pub fn new(output: W) -> Self {
        let records = Vec::new();
        Self { output, records }
    }

    /// Gives the next member a comment, which other readers ignore.
    pub fn comment(&mut self, text: &[u8]) {
        self.record(b"comment", text);
    }

    /// Writes a member. Only a regular file reads from `content`.
    ///
    /// # Errors
    ///
    /// If reading or writing fails, or `content` is too short. The archive is then unusable.
    pub fn append(&mut self, member: &Member<'_>, content: impl Read) -> io::Result<()> {
        let mut block = [0; BLOCK];
        let mut path = match (member.path, member.kind) {
            (b"", _) => b"./".to_vec(),
            (path, MemberKind::Directory) => [path, b"/"].concat(),
            (path, _) => path.to_vec(),
        };
        let (mut map, mut len) = (Vec::new(), 0);
        let kind = match member.kind {
            MemberKind::Directory => b'5',
            MemberKind::File(size) => {
                len = size;
                b'0'
            }
            MemberKind::Sparse { size, runs } => {
                map = self.sparse_map(&path, size, runs);
                len = runs.iter().map(|run| run.end - run.start).sum();
                // A reader that lacks the format must not take the packed data for the file.
                path = [b"GNUSparseFile.0/", &path[path.len().saturating_sub(80)..]].concat();
                b'0'
            }
            MemberKind::HardLink(target) => {
                self.text(&mut block[TARGET], b"linkpath", target);
                b'1'
            }
            MemberKind::Symlink(target) => {
                self.text(&mut block[TARGET], b"linkpath", target);
                b'2'
            }
            MemberKind::CharDevice(device) => set_device(&mut block, device, b'3'),
            MemberKind::BlockDevice(device) => set_device(&mut block, device, b'4'),
            MemberKind::Fifo => b'6',
        };
        self.text(&mut block[NAME], b"path", &path);
        self.number(&mut block, header::SIZE, b"size", map.len() as u64 + len);
        self.attributes(&mut block, member);

        let records = std::mem::take(&mut self.records);
        if !records.is_empty() {
            let mut block = [0; BLOCK];
            block[..11].copy_from_slice(b"./PaxHeader");
            for field in [header::MODE, header::UID, header::GID, header::MTIME] {
                set_octal(&mut block, field, 0);
            }
            set_octal(&mut block, header::SIZE, records.len() as u64);
            self.header(block, b'x')?;
            self.data(&records[..], records.len() as u64)?;
        }
        self.header(block, kind)?;
        self.output.write_all(&map)?;
        self.data(content, len)
    }

    /// Ends the archive, and returns the output without flushing it.
    pub fn finish(mut self) -> io::Result<W> {
        self.output.write_all(&[0; 2 * BLOCK])?;
        Ok(self.output)
    }

    fn attributes(&mut self, block: &mut [u8; BLOCK], member: &Member<'_>) {
        let stat = member.stat;
        set_octal(block, header::MODE, stat.permissions.into());
        self.number(block, header::UID, b"uid", stat.uid.into());
        self.number(block, header::GID, b"gid", stat.gid.into());
        let fits = set_octal(block, header::MTIME, stat.mtime.secs.cast_unsigned());
        if !fits || stat.mtime.nanos != 0 {
            self.record(b"mtime", decimal_time(stat.mtime).as_bytes());
        }
        let mut xattrs = member.xattrs.to_vec();
        xattrs.sort_unstable();
        for Xattr { name, value } in xattrs {
            let mut key = b"SCHILY.xattr.".to_vec();
            for &byte in name {
                match byte {
                    b'%' | b'=' => key.extend(format!("%{byte:02X}").bytes()),
                    _ => key.push(byte),
                }
            }
            self.record(&key, value);
        }
    }

    /// Adds the records of a sparse file, and returns the blocks that go before its data.
    fn sparse_map(&mut self, path: &[u8], size: u64, runs: &[Range<u64>]) -> Vec<u8> {
        self.record(b"GNU.sparse.major", b"1");
        self.record(b"GNU.sparse.minor", b"0");
        self.record(b"GNU.sparse.name", path);
        self.record(b"GNU.sparse.realsize", size.to_string().as_bytes());
        // GNU tar takes the size from an empty run at the end.
        let mut map = format!("{}\n", runs.len() + 1).into_bytes();
        for run in runs.iter().chain([&(size..size)]) {
            map.extend(format!("{}\n{}\n", run.start, run.end - run.start).bytes());
        }
        map.resize(map.len().next_multiple_of(BLOCK), 0);
        map
    }

    fn text(&mut self, field: &mut [u8], key: &[u8], text: &[u8]) {
        if text.len() <= field.len() {
            return field[..text.len()].copy_from_slice(text);
        }
        field.copy_from_slice(&text[..field.len()]);
        // Some readers take a name that ends in a slash for a directory's, whatever the record says.
        field[field.len() - 1] = b'_';
        if str::from_utf8(text).is_err() {
            self.record(b"hdrcharset", b"BINARY");
        }
        self.record(key, text);
    }

    fn number(&mut self, block: &mut [u8; BLOCK], field: Field, key: &[u8], value: u64) {
        if !set_octal(block, field, value) {
            self.record(key, value.to_string().as_bytes());
        }
    }

    /// A record starts with its length, which counts its own digits.
    fn record(&mut self, key: &[u8], value: &[u8]) {
        let rest = key.len() + value.len() + 3;
        let digits = |len: usize| len.ilog10() as usize + 1;
        let len = rest + digits(rest + digits(rest));
        for part in [format!("{len} ").as_bytes(), key, b"=", value, b"\n"] {
            self.records.extend(part);
        }
    }

    fn header(&mut self, mut block: [u8; BLOCK], kind: u8) -> io::Result<()> {
        block[156] = kind;
        block[257..265].copy_from_slice(b"ustar\x0000");
        block[header::CHECKSUM.1].fill(b' ');
        let sum = block.iter().map(|&byte| u64::from(byte)).sum();
        set_octal(&mut block, header::CHECKSUM, sum);
        self.output.write_all(&block)
    }

    fn data(&mut self, content: impl Read, len: u64) -> io::Result<()> {
        if io::copy(&mut content.take(len), &mut self.output)? != len {
            return Err(io::Error::other("it is shorter than its size"));
        }
        let padding = len.wrapping_neg() % BLOCK as u64;
        self.output.write_all(&[0; BLOCK][..padding as usize])
    }
}

/// Says whether the value fits. If not, the field is 0.
fn set_octal(block: &mut [u8; BLOCK], (_, place): Field, value: u64) -> bool {
    let digits = place.len() - 1;
    let fits = value >> (3 * digits) == 0;
    let value = if fits { value } else { 0 };
    block[place].copy_from_slice(format!("{value:0digits$o}\0").as_bytes());
    fits
}

/// Every device number of Linux fits.
fn set_device(block: &mut [u8; BLOCK], device: Device, kind: u8) -> u8 {
    set_octal(block, header::MAJOR, device.major.into());
    set_octal(block, header::MINOR, device.minor.into());
    kind
}

fn decimal_time(time: Timestamp) -> String {
    let nanos = i128::from(time.secs) * 1_000_000_000 + i128::from(time.nanos);
    let (sign, nanos) = (if nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
    format!(
        "{sign}{}.{:09}",
        nanos / 1_000_000_000,
        nanos % 1_000_000_000
    )
}
