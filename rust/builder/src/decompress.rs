//! Compressed streams, known by their first bytes: names and media types are often wrong.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use crate::{Result, error::invalid, tar};

const BUFFER_LEN: usize = 128 << 10;

/// What `zstd --long=31` needs.
const MAX_ZSTD_WINDOW_LOG: u32 = if usize::BITS < 64 { 30 } else { 31 };

/// Reads as much of the start of a stream as tells its format.
pub fn read_start(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    reader.take(tar::BLOCK as u64).read_to_end(&mut start)?;
    Ok(start)
}

/// Undoes gzip, zstd or xz, and passes anything else on.
pub fn decompress<'a>(mut reader: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let start = read_start(&mut reader)?;
    let whole = BufReader::with_capacity(BUFFER_LEN, io::Cursor::new(start.clone()).chain(reader));
    Ok(match start[..] {
        // The name of its first entry could look like any magic number.
        _ if tar::is_header(&start) => Box::new(whole),
        [0x1f, 0x8b, ..] => Box::new(Named("gzip", Gzip(Some(GzDecoder::new(whole))))),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::with_buffer(whole)?;
            decoder.window_log_max(MAX_ZSTD_WINDOW_LOG)?;
            Box::new(Named("zstd", decoder))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            Box::new(Named("xz", lzma_rust2::XzReader::new(whole, true)))
        }
        [b'B', b'Z', b'h', ..] => return Err(unsupported("bzip2")),
        [0x04, 0x22, 0x4d, 0x18, ..] => return Err(unsupported("lz4")),
        _ => Box::new(whole),
    })
}

fn unsupported(tool: &str) -> crate::Error {
    invalid!("{tool} is not supported; use `{tool} -dc FILE | puzzlefs build - IMAGE`")
}

/// Says which decoder an error is from.
struct Named<R>(&'static str, R);

impl<R: Read> Read for Named<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                io::Error::other(format!("the {} stream is cut short", self.0))
            }
            kind => io::Error::new(kind, format!("cannot decompress {}: {error}", self.0)),
        })
    }
}

/// Any number of gzip members, and then perhaps the zeros with which bsdtar fills a pipe's block.
struct Gzip<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for Gzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            match member.read(buffer) {
                Ok(0) if !buffer.is_empty() => {}
                result => {
                    self.0 = Some(member);
                    return result;
                }
            }
            let mut rest = member.into_inner();
            if rest.fill_buf()?.first().is_some_and(|&byte| byte != 0) {
                self.0 = Some(GzDecoder::new(rest));
            } else {
                io::copy(&mut rest, &mut io::sink())?;
            }
        }
        Ok(0)
    }
}
