//! Writes a blob, going on where a broken connection stopped.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering;

use ureq::http::Method;

use super::Repository;
use super::http::{Request, Response};
use super::retry::Retry;
use super::url::Url;
use crate::{Digest, Error};

/// A smaller blob goes in one request, since starting it again costs less than being able to resume.
const RESUMABLE_FROM: u64 = 1 << 20;
const OCTET_STREAM: &str = "application/octet-stream";

pub(super) struct Upload<'a> {
    pub repository: &'a Repository,
    pub digest: &'a Digest,
    pub file: &'a File,
    pub size: u64,
}

impl Upload<'_> {
    pub fn run(&self) -> Result<(), Error> {
        let mut retry = Retry::new(self.repository.options());
        let (mut location, mut furthest, mut may_resume) = (None, 0, self.size >= RESUMABLE_FROM);
        loop {
            let earlier = location.as_ref().filter(|_| may_resume);
            let result = self.locate(earlier).and_then(|(url, offset)| {
                if offset > furthest {
                    furthest = offset;
                    retry.made_progress();
                }
                self.send_from(location.insert(url), offset)
            });
            match result {
                Ok(()) => break,
                // Some registries report a part of an upload that they then refuse to go on with.
                Err(Error::Refused {
                    status: 400 | 404 | 416,
                    ..
                }) if may_resume && furthest > 0 => {
                    may_resume = false;
                }
                Err(error) => retry.pause(error)?,
            }
        }
        self.repository
            .transferred
            .fetch_add(self.size, Ordering::Relaxed);
        Ok(())
    }

    /// Where to send, and how much the registry has already: of the `earlier` upload or a new one.
    fn locate(&self, earlier: Option<&Url>) -> Result<(Url, u64), Error> {
        let session = &self.repository.session;
        if let Some(url) = earlier {
            match session.send(&Request::new(Method::GET, url.clone())) {
                Ok(status) => {
                    if let Some(offset) = received(&status).filter(|&offset| offset <= self.size) {
                        return Ok((status.location().unwrap_or_else(|_| url.clone()), offset));
                    }
                }
                Err(error @ Error::Network(_)) => return Err(error),
                Err(_) => {}
            }
        }
        let start = Request::new(Method::POST, session.base.join("blobs/uploads/")?);
        Ok((session.send(&start)?.location()?, 0))
    }

    fn send_from(&self, location: &mut Url, offset: u64) -> Result<(), Error> {
        let session = &self.repository.session;
        let file = self.file;
        let open = || Box::new(FileReader { file, offset }) as _;
        let is_resumable = self.size >= RESUMABLE_FROM;
        if is_resumable && offset < self.size {
            let patch = Request::new(Method::PATCH, location.clone())
                .header("content-range", format!("{offset}-{}", self.size - 1))
                .body(OCTET_STREAM, self.size - offset, &open);
            *location = session.send(&patch)?.location()?;
        }
        let digest = self.digest.to_string();
        let put = Request::new(Method::PUT, location.with_query(&[("digest", &digest)])?);
        let put = if is_resumable {
            put
        } else {
            put.body(OCTET_STREAM, self.size, &open)
        };
        session.send(&put).map(drop)
    }
}

/// How many bytes of an upload the registry has. `0-0` is also how it says none.
fn received(status: &Response) -> Option<u64> {
    let range = status.header("range")?;
    let last: u64 = range
        .trim_start_matches("bytes=")
        .strip_prefix("0-")?
        .parse()
        .ok()?;
    last.checked_add(1).filter(|_| last > 0)
}

struct FileReader<'a> {
    file: &'a File,
    offset: u64,
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.offset)?;
        self.offset += read as u64;
        Ok(read)
    }
}
