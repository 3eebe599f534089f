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

#[derive(Clone, Copy, PartialEq)]
enum Style {
    /// PATCH requests of at most this length, which can be resumed.
    Pieces(u64),
    /// One PUT.
    Whole,
}

/// Each is tried when the one before is refused. No length of piece suits all: some registries cap
/// it at 4 MiB, some demand 5 MiB, some have no PATCH, and a proxy may cap every request.
const STYLES: [Style; 4] = [
    Style::Pieces(u64::MAX),
    Style::Whole,
    Style::Pieces(4 << 20),
    Style::Pieces(1 << 20),
];

pub(super) struct Upload<'a> {
    pub repository: &'a Repository,
    pub digest: &'a Digest,
    pub file: &'a File,
    pub size: u64,
}

impl Upload<'_> {
    pub fn run(&self) -> Result<(), Error> {
        let repository = self.repository;
        if self.size < RESUMABLE_FROM {
            self.send(Style::Whole)?;
        } else {
            let mut index = repository.upload_style.load(Ordering::Relaxed);
            while let Err(error) = self.send(STYLES[index]) {
                if index + 1 == STYLES.len() || !may_be_about(STYLES[index], &error) {
                    return Err(error);
                }
                index += 1;
            }
            repository.upload_style.fetch_max(index, Ordering::Relaxed);
        }
        repository
            .transferred
            .fetch_add(self.size, Ordering::Relaxed);
        Ok(())
    }

    fn send(&self, style: Style) -> Result<(), Error> {
        let mut retry = Retry::new(self.repository.options());
        let (mut location, mut furthest, mut may_resume) = (None, 0, style != Style::Whole);
        // A 416 says that the registry stands elsewhere, unless it then reports the same place.
        let mut refused: Option<(u64, Error)> = None;
        loop {
            let mut offset = 0;
            let result = self
                .locate(&mut location, may_resume)
                .and_then(|(url, start)| {
                    offset = start;
                    if offset > furthest {
                        furthest = offset;
                        retry.made_progress();
                    }
                    match refused.take_if(|(at, _)| offset <= *at) {
                        Some((_, error)) => Ok(Err(error)),
                        None => self
                            .send_from(location.insert(url), &mut offset, style)
                            .map(Ok),
                    }
                });
            let outcome = match result {
                Ok(Ok(())) => return Ok(()),
                Ok(Err(error)) => Err(error),
                Err(error @ Error::Refused { status: 416, .. }) if may_resume => {
                    refused = Some((offset, error));
                    Ok(())
                }
                // Some registries report a part of an upload that they then refuse to go on with.
                Err(Error::Refused {
                    status: 400 | 404, ..
                }) if may_resume && furthest > 0 => {
                    may_resume = false;
                    Ok(())
                }
                Err(error) => retry.pause(error),
            };
            outcome.inspect_err(|_| self.cancel(location.take()))?;
        }
    }

    /// Where to send, and how much the registry has already: of the `earlier` upload or a new one.
    fn locate(&self, earlier: &mut Option<Url>, may_resume: bool) -> Result<(Url, u64), Error> {
        let session = self.repository.session();
        if let Some(url) = earlier.as_ref().filter(|_| may_resume) {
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
        self.cancel(earlier.take());
        let start = Request::new(Method::POST, session.base.join("blobs/uploads/")?);
        Ok((earlier.insert(session.send(&start)?.location()?).clone(), 0))
    }

    /// Frees what the registry holds of an upload. If that fails, it expires there.
    fn cancel(&self, location: Option<Url>) {
        if let Some(url) = location {
            let _ = self
                .repository
                .session()
                .send(&Request::new(Method::DELETE, url));
        }
    }

    fn send_from(&self, location: &mut Url, offset: &mut u64, style: Style) -> Result<(), Error> {
        let (session, file) = (self.repository.session(), self.file);
        while let Style::Pieces(longest) = style
            && *offset < self.size
        {
            let (start, len) = (*offset, longest.min(self.size - *offset));
            let open = || {
                Box::new(
                    FileReader {
                        file,
                        offset: start,
                    }
                    .take(len),
                ) as _
            };
            let patch = Request::new(Method::PATCH, location.clone())
                .header("content-range", format!("{start}-{}", start + len - 1))
                .body(OCTET_STREAM, len, &open);
            *location = session.send(&patch)?.location()?;
            *offset += len;
        }
        let open = || Box::new(FileReader { file, offset: 0 }) as _;
        let url = location.with_query(&[("digest", &self.digest.to_string())]);
        let put = match style {
            Style::Whole => Request::new(Method::PUT, url).body(OCTET_STREAM, self.size, &open),
            Style::Pieces(_) => Request::new(Method::PUT, url),
        };
        session.send(&put).map(drop)
    }
}

/// Whether another style could cure a failure of this one.
fn may_be_about(style: Style, error: &Error) -> bool {
    match error {
        Error::Refused {
            status: 413 | 416, ..
        } => true,
        Error::Refused {
            status: 400 | 404 | 405 | 501,
            ..
        } => style == STYLES[0],
        // A server that refuses a long body may hang up before its answer can be read.
        Error::Network(message) => ["Broken pipe", "reset by peer"]
            .iter()
            .any(|it| message.contains(it)),
        _ => false,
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
