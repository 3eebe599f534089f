//! Reads a blob, or parts of it, across broken connections.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::Ordering;

use ureq::http::{Method, StatusCode};

use super::Repository;
use super::http::{Request, Response, network_error};
use super::retry::Retry;
use super::url::Url;
use crate::Error;

/// The end of a read that goes on as far as the blob does.
const BLOB_END: u64 = u64::MAX;

/// A cursor over a blob in the registry. Its bytes are not checked.
pub(crate) struct Download<'a> {
    repository: &'a Repository,
    url: Url,
    /// What is still to be read.
    wanted: Range<u64>,
    answer: Option<Answer>,
    retry: Retry<'a>,
}

struct Answer {
    body: Box<dyn Read + Send>,
    /// What the body still holds.
    rest: Range<u64>,
    ends_blob: bool,
    is_whole: bool,
}

impl<'a> Download<'a> {
    /// Starts with the whole blob selected. Nothing is asked for yet.
    pub(super) fn new(repository: &'a Repository, url: Url) -> Self {
        Self {
            repository,
            url,
            wanted: 0..BLOB_END,
            answer: None,
            retry: Retry::new(repository.options()),
        }
    }

    /// Chooses what is read next. An answer that is under way is used if it holds the start.
    pub fn select(&mut self, range: Range<u64>) {
        self.answer
            .take_if(|answer| !answer.rest.contains(&range.start));
        self.wanted = range;
    }

    /// Makes the request, and tells whether the registry sends the whole blob in answer.
    pub fn is_sent_whole(&mut self) -> Result<bool, Error> {
        loop {
            match self.answer() {
                Ok(answer) => return Ok(answer.is_whole),
                Err(error) => self.retry.pause(error)?,
            }
        }
    }

    fn answer(&mut self) -> Result<&mut Answer, Error> {
        let answer = match self.answer.take() {
            Some(answer) => answer,
            None => self.request()?,
        };
        Ok(self.answer.insert(answer))
    }

    fn request(&self) -> Result<Answer, Error> {
        let session = self.repository.session();
        let whole = || Request::new(Method::GET, self.url.clone());
        let request = match (self.wanted.start, self.wanted.end) {
            (0, BLOB_END) => whole(),
            (start, BLOB_END) => whole().header("range", format!("bytes={start}-")),
            (start, end) => {
                let last = end.saturating_sub(1).max(start);
                whole().header("range", format!("bytes={start}-{last}"))
            }
        };
        let response = match session.send(&request) {
            // Most registries without ranges ignore them, but some refuse them.
            Err(Error::Refused {
                status: 400 | 416 | 501,
                ..
            }) => session.send(&whole())?,
            result => result?,
        };
        let len = response
            .header("content-length")
            .and_then(|len| len.parse().ok());
        let is_whole = response.status() != StatusCode::PARTIAL_CONTENT;
        let (rest, ends_blob) = match is_whole {
            true => (0..len.unwrap_or(BLOB_END), true),
            false => content_range(&response)
                .filter(|(range, _)| range.contains(&self.wanted.start))
                .ok_or_else(|| Error::Protocol(format!("{} sent the wrong range", response.url)))?,
        };
        Ok(Answer {
            body: Box::new(response.into_reader()),
            rest,
            ends_blob,
            is_whole,
        })
    }

    fn read_once(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        loop {
            let Range { start, end } = self.wanted;
            self.answer
                .take_if(|answer| answer.rest.is_empty() && !answer.ends_blob);
            let answer = self.answer()?;
            let is_skipping = answer.rest.start < start;
            let stop = answer.rest.end.min(if is_skipping { start } else { end });
            let len = (stop - answer.rest.start).min(buffer.len() as u64) as usize;
            let result = answer.body.read(&mut buffer[..len]);
            let read = *result.as_ref().unwrap_or(&0);
            answer.rest.start += read as u64;
            if answer.rest.is_empty() {
                // The connection is used again only once the end of the body was seen.
                let _ = answer.body.read(&mut [0]);
            }
            let ends_blob = answer.ends_blob;
            self.repository
                .transferred
                .fetch_add(read as u64, Ordering::Relaxed);
            match result {
                Err(error) => return Err(network_error(&self.url, error.into())),
                Ok(0) if ends_blob && end == BLOB_END => return Ok(0),
                Ok(0) => return Err(Error::Network(format!("{}: the blob ends early", self.url))),
                Ok(_) if is_skipping => {}
                Ok(_) => return Ok(read),
            }
        }
    }
}

impl Read for Download<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() && !self.wanted.is_empty() {
            match self.read_once(buffer) {
                Ok(read) => {
                    self.wanted.start += read as u64;
                    self.retry.made_progress();
                    return Ok(read);
                }
                Err(error) => {
                    self.answer = None;
                    self.retry.pause(error).map_err(io::Error::other)?;
                }
            }
        }
        Ok(0)
    }
}

/// What a partial answer holds, and whether that reaches the end of the blob.
fn content_range(response: &Response) -> Option<(Range<u64>, bool)> {
    let value = response.header("content-range")?.strip_prefix("bytes ")?;
    let (range, total) = value.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let end = last.parse::<u64>().ok()?.checked_add(1)?;
    Some((first.parse().ok()?..end, total.parse() == Ok(end)))
}
