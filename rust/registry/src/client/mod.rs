//! The OCI distribution protocol, for one repository. Nothing here knows PuzzleFS.
//!
//! A request passes through [`retry`], [`auth`] and [`http`], in that order.

mod auth;
mod download;
mod http;
mod login;
mod proxy;
mod retry;
mod tls;
mod upload;
mod url;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use puzzlefs_store::{Descriptor, Digest, Index, Manifest, Platform, from_json, media_type};
use serde::de::{DeserializeOwned, IgnoredAny};
use sha2::{Digest as _, Sha256};
use ureq::http::Method;

use self::auth::Session;
pub(crate) use self::download::Download;
use self::http::{Http, Request};
pub use self::proxy::Proxies;
use self::retry::Retry;
use self::upload::Upload;
use self::url::Url;
use crate::limits::{MAX_INDEX_DEPTH, MAX_MANIFEST};
use crate::{Error, Options, Reference};

const MANIFEST_TYPES: [&str; 4] = [
    media_type::MANIFEST,
    media_type::INDEX,
    media_type::DOCKER_MANIFEST,
    media_type::DOCKER_INDEX,
];

/// A repository in a registry. Threads may share it.
pub struct Repository {
    session: Session,
    transferred: AtomicU64,
}

/// An image manifest as the registry sent it.
pub struct Fetched {
    /// Its digest, size and platform.
    pub descriptor: Descriptor,
    /// Its text.
    pub bytes: Vec<u8>,
    /// Its content.
    pub manifest: Manifest,
}

impl Repository {
    /// Prepares to read from the repository of `reference`. It makes no request yet.
    pub fn new(reference: &Reference, options: &Options) -> Result<Self, Error> {
        Self::for_actions(reference, options, "pull")
    }

    pub(crate) fn for_push(reference: &Reference, options: &Options) -> Result<Self, Error> {
        Self::for_actions(reference, options, "pull,push")
    }

    fn for_actions(
        reference: &Reference,
        options: &Options,
        actions: &'static str,
    ) -> Result<Self, Error> {
        Ok(Self {
            session: Session::new(Http::new(reference.host(), options)?, reference, actions)?,
            transferred: AtomicU64::new(0),
        })
    }

    /// The bytes of manifests and blobs that were sent and received so far.
    pub fn transferred(&self) -> u64 {
        self.transferred.load(Ordering::Relaxed)
    }

    pub(crate) fn reference(&self) -> &Reference {
        &self.session.reference
    }

    pub(crate) fn options(&self) -> &Options {
        &self.session.http.options
    }

    /// Fetches the manifest that the reference names. From an index it takes that of `platform`.
    pub fn manifest(&self, platform: &Platform) -> Result<Fetched, Error> {
        self.manifest_of(self.reference(), platform)
    }

    /// Like [`manifest`](Self::manifest), for any reference into this repository.
    pub(crate) fn manifest_of(
        &self,
        reference: &Reference,
        platform: &Platform,
    ) -> Result<Fetched, Error> {
        #[derive(serde::Deserialize)]
        struct Kind {
            manifests: Option<IgnoredAny>,
        }

        let (mut digest, mut chosen) = (reference.digest().copied(), None);
        for _ in 0..=MAX_INDEX_DEPTH {
            let bytes = self.document(reference.tag(), digest)?;
            if parse::<Kind>(&bytes)?.manifests.is_none() {
                let manifest: Manifest = parse(&bytes)?;
                let kind = manifest
                    .media_type
                    .as_deref()
                    .unwrap_or(media_type::MANIFEST);
                let mut descriptor = Descriptor::new(kind, Digest::of(&bytes), bytes.len() as u64);
                descriptor.platform = chosen;
                return Ok(Fetched {
                    descriptor,
                    bytes,
                    manifest,
                });
            }
            let entries = parse::<Index>(&bytes)?.manifests;
            let entry = platform.choose(&entries).ok_or_else(|| {
                let offered = entries.iter().filter_map(|entry| entry.platform.as_ref());
                let offered = offered
                    .map(Platform::to_string)
                    .collect::<Vec<_>>()
                    .join(", ");
                Error::Usage(format!(
                    "{reference} has no image for {platform}; it has: {offered}"
                ))
            })?;
            (digest, chosen) = (Some(entry.digest), entry.platform.clone());
        }
        Err(Error::Protocol("its indexes are nested too deeply".into()))
    }

    /// Fetches a manifest or an index by its digest, or else by its tag.
    fn document(&self, tag: &str, digest: Option<Digest>) -> Result<Vec<u8>, Error> {
        let name = digest.map_or(tag.into(), |digest| digest.to_string());
        let request = Request::new(Method::GET, self.url("manifests", name)?)
            .header("accept", MANIFEST_TYPES.join(", "));
        let (bytes, claimed) = Retry::new(self.options()).run(|| {
            let response = self.session.send(&request)?;
            let claimed = response
                .header("docker-content-digest")
                .and_then(|d| d.parse().ok());
            Ok((response.into_bytes("the manifest", MAX_MANIFEST)?, claimed))
        })?;
        self.transferred
            .fetch_add(bytes.len() as u64, Ordering::Relaxed);
        match digest.or(claimed) {
            Some(digest) if digest != Digest::of(&bytes) => Err(Error::Damaged(digest)),
            _ => Ok(bytes),
        }
    }

    /// Streams a blob, resuming after failures.
    ///
    /// The bytes are checked when the end is read: trust none of them until a read has returned 0.
    pub fn blob(&self, blob: &Descriptor) -> Result<impl Read + Send + use<'_>, Error> {
        Ok(Checked {
            inner: self.download(&blob.digest)?.take(blob.size),
            hasher: Sha256::new(),
            digest: blob.digest,
        })
    }

    /// Fetches and checks a blob that has at most `limit` bytes.
    pub(crate) fn read_blob(&self, digest: &Digest, limit: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        let mut blob = self.blob(&Descriptor::new("", *digest, limit))?;
        blob.read_to_end(&mut bytes).map_err(Error::from_reader)?;
        Ok(bytes)
    }

    pub(crate) fn download(&self, digest: &Digest) -> Result<Download<'_>, Error> {
        Ok(Download::new(self, self.url("blobs", digest)?))
    }

    pub(crate) fn has_blob(&self, digest: &Digest) -> Result<bool, Error> {
        let request = Request::new(Method::HEAD, self.url("blobs", digest)?);
        match Retry::new(self.options()).run(|| self.session.send(&request)) {
            Ok(_) => Ok(true),
            Err(Error::Refused { status: 404, .. }) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Sends the content of `file`, which `blob` describes.
    pub(crate) fn put_blob(&self, blob: &Descriptor, file: &File) -> Result<(), Error> {
        let upload = Upload {
            repository: self,
            digest: &blob.digest,
            size: blob.size,
            file,
        };
        upload.run()
    }

    /// Sets the reference's tag.
    pub(crate) fn put_manifest(&self, bytes: &[u8]) -> Result<Digest, Error> {
        let digest = Digest::of(bytes);
        let open = || Box::new(bytes) as _;
        let request = Request::new(Method::PUT, self.url("manifests", self.reference().tag())?)
            .body(media_type::MANIFEST, bytes.len() as u64, &open);
        let response = Retry::new(self.options()).run(|| self.session.send(&request))?;
        self.transferred
            .fetch_add(bytes.len() as u64, Ordering::Relaxed);
        match response
            .header("docker-content-digest")
            .map(str::parse::<Digest>)
        {
            Some(Ok(stored)) if stored != digest => Err(Error::Protocol(format!(
                "it stored the manifest {digest} as {stored}"
            ))),
            _ => Ok(digest),
        }
    }

    fn url(&self, kind: &str, name: impl std::fmt::Display) -> Result<Url, Error> {
        self.session.base.join(&format!("{kind}/{name}"))
    }
}

fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    from_json(bytes).map_err(|error| Error::Protocol(format!("it is no OCI manifest: {error}")))
}

/// Fails at the end of a stream that does not have its digest.
struct Checked<R> {
    inner: R,
    hasher: Sha256,
    digest: Digest,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.hasher.update(&buffer[..read]);
        let is_at_end = read == 0 && !buffer.is_empty();
        if is_at_end && Digest(self.hasher.clone().finalize().into()) != self.digest {
            return Err(io::Error::other(Error::Damaged(self.digest)));
        }
        Ok(read)
    }
}

/// Reads a text file of the user's, without its byte-order mark.
fn read_text(path: &Path) -> Result<String, Error> {
    match fs::read_to_string(path) {
        Ok(text) => Ok(text.replace('\u{feff}', "")),
        Err(error) => Err(Error::Usage(format!(
            "cannot read {}: {error}",
            path.display()
        ))),
    }
}
