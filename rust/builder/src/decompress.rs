//! Compressed streams, known by their first bytes: names and media types are often wrong.

use std::io::{self, BufRead, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use lzma_rust2::XzReader;
use zstd::stream::raw::{DParameter, Operation};

use crate::{Observer, Result, error::invalid, read::Lookahead, tar};

/// What `zstd --long=31` needs.
const MAX_ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

/// Reads as much of the start of a stream as tells its format.
pub fn read_start(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(tar::BLOCK as u64).read_to_end(&mut start)?;
    Ok(start)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
}

impl Format {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Bzip2 => "bzip2",
        }
    }
}

/// The bytes of a stream, without its compression.
pub struct Plain<'a, R: Read> {
    format: Option<Format>,
    /// `None` after the end.
    member: Option<Member<R>>,
    observer: &'a dyn Observer,
}

/// Undoes gzip, zstd, xz or bzip2, and passes anything else on.
pub fn decompress<R: Read>(reader: R, observer: &dyn Observer) -> Result<Plain<'_, R>> {
    let mut input = Lookahead::new(reader);
    let start = input.peek(tar::BLOCK)?;
    // The name of an archive's first entry could look like any magic number.
    let start = if tar::is_header(start) { &[] } else { start };
    if start.starts_with(b"\x04\x22\x4d\x18") {
        return Err(invalid!(
            "lz4 is not supported; gzip, zstd, xz and bzip2 are"
        ));
    }
    let format = Format::of(start);
    Ok(Plain {
        format,
        member: Some(Member::new(format, input)?),
        observer,
    })
}

impl<R: Read> Plain<'_, R> {
    pub fn is_compressed(&self) -> bool {
        self.format.is_some()
    }

    /// Any number of members follow each other, perhaps with the zeros that fill a tape's block.
    fn read_members(&mut self, format: Format, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let len = member.read(buffer)?;
            if len > 0 {
                return Ok(len);
            }
            let input = member.input();
            input.skip_zeros()?;
            let next = input.peek(tar::BLOCK)?;
            if Format::of(next) == Some(format) {
                self.member = self.member.take().map(Member::restart);
                continue;
            }
            if !next.is_empty() {
                let name = format.name();
                (self.observer).warn(&format!(
                    "data after the end of the {name} stream is left out"
                ));
                io::copy(input, &mut io::sink())?;
            }
            self.member = None;
        }
        Ok(0)
    }
}

impl<R: Read> Read for Plain<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let format = match (self.format, &mut self.member) {
            _ if buffer.is_empty() => return Ok(0),
            (_, None) => return Ok(0),
            (None, Some(member)) => return member.read(buffer),
            (Some(format), _) => format,
        };
        let name = format.name();
        self.read_members(format, buffer)
            .map_err(|error| match error.kind() {
                io::ErrorKind::UnexpectedEof => {
                    io::Error::other(format!("the {name} stream is cut short"))
                }
                kind => io::Error::new(kind, format!("cannot decompress {name}: {error}")),
            })
    }
}

/// A decoder that stops at the end of its member, and takes no byte after that.
enum Member<R: Read> {
    Stored(Lookahead<R>),
    Gzip(Box<GzDecoder<Lookahead<R>>>),
    Zstd(ZstdFrame<R>),
    Xz(Box<XzReader<Lookahead<R>>>),
    Bzip2(BzDecoder<Lookahead<R>>),
}

impl<R: Read> Member<R> {
    fn new(format: Option<Format>, input: Lookahead<R>) -> io::Result<Self> {
        Ok(match format {
            None => Self::Stored(input),
            Some(Format::Gzip) => Self::Gzip(GzDecoder::new(input).into()),
            Some(Format::Zstd) => Self::Zstd(ZstdFrame::new(input)?),
            Some(Format::Xz) => Self::Xz(XzReader::new(input, false).into()),
            Some(Format::Bzip2) => Self::Bzip2(BzDecoder::new(input)),
        })
    }

    fn restart(self) -> Self {
        match self {
            Self::Stored(input) => Self::Stored(input),
            Self::Gzip(old) => Self::Gzip(GzDecoder::new(old.into_inner()).into()),
            Self::Zstd(old) => Self::Zstd(ZstdFrame {
                has_ended: false,
                ..old
            }),
            Self::Xz(old) => Self::Xz(XzReader::new(old.into_inner(), false).into()),
            Self::Bzip2(old) => Self::Bzip2(BzDecoder::new(old.into_inner())),
        }
    }

    fn input(&mut self) -> &mut Lookahead<R> {
        match self {
            Self::Stored(input) => input,
            Self::Gzip(decoder) => decoder.get_mut(),
            Self::Zstd(decoder) => &mut decoder.input,
            Self::Xz(decoder) => decoder.inner_mut(),
            Self::Bzip2(decoder) => decoder.get_mut(),
        }
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Stored(input) => input.read(buffer),
            Self::Gzip(decoder) => decoder.read(buffer),
            Self::Zstd(decoder) => decoder.read(buffer),
            Self::Xz(decoder) => decoder.read(buffer),
            Self::Bzip2(decoder) => decoder.read(buffer),
        }
    }
}

/// It keeps its context from frame to frame, since a zstd:chunked layer has a frame for each file.
struct ZstdFrame<R> {
    input: Lookahead<R>,
    context: zstd::stream::raw::Decoder<'static>,
    has_ended: bool,
}

impl<R: Read> ZstdFrame<R> {
    fn new(input: Lookahead<R>) -> io::Result<Self> {
        let mut context = zstd::stream::raw::Decoder::new()?;
        context.set_parameter(DParameter::WindowLogMax(MAX_ZSTD_WINDOW_LOG))?;
        Ok(Self {
            input,
            context,
            has_ended: false,
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let stored = self.input.fill_buf()?;
            let is_last = stored.is_empty();
            let status = self.context.run_on_buffers(stored, buffer)?;
            self.input.consume(status.bytes_read);
            self.has_ended = status.remaining == 0;
            if status.bytes_written > 0 {
                return Ok(status.bytes_written);
            } else if is_last && !self.has_ended {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(0)
    }
}
