//! The OCI distribution protocol, for one repository. Nothing here knows PuzzleFS.
//!
//! A request passes through [`retry`], [`auth`] and [`http`], in that order.

mod auth;
mod challenge;
mod download;
mod forward;
mod http;
mod login;
mod proxy;
mod referrers;
mod refusal;
mod retry;
mod tls;
mod upload;
mod url;

use std::fs::File;
use std::io::{self, Read};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use puzzlefs_store::{Descriptor, Digest, Index, Manifest, Platform, from_json, media_type};
use serde::de::DeserializeOwned;
use sha2::{Digest as _, Sha256};
use ureq::http::Method;

use self::auth::Session;
pub(crate) use self::download::Download;
use self::http::{Request, Response};
pub use self::proxy::Proxies;
use self::retry::Retry;
use self::upload::Upload;
use self::url::Url;
use crate::limits::{MAX_INDEX_DEPTH, MAX_MANIFEST};
use crate::registries::{Purpose, Registries};
use crate::{Error, Options, Reference};

const MANIFEST_TYPES: [&str; 4] = [
    media_type::MANIFEST,
    media_type::INDEX,
    media_type::DOCKER_MANIFEST,
    media_type::DOCKER_INDEX,
];

/// A repository in a registry. Threads may share it.
pub struct Repository {
    reference: Reference,
    options: Options,
    /// The places that may serve it, the most preferred first. There is at least one.
    sessions: Vec<Session>,
    chosen: OnceLock<usize>,
    /// The first way to upload that the registry has not refused.
    upload_style: AtomicUsize,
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
        Self::for_purpose(reference, options, Purpose::Pull)
    }

    pub(crate) fn for_push(reference: &Reference, options: &Options) -> Result<Self, Error> {
        Self::for_purpose(reference, options, Purpose::Push)
    }

    fn for_purpose(
        reference: &Reference,
        options: &Options,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        let mut sessions = Vec::new();
        for place in Registries::read(&options.registries)?.places(reference, purpose)? {
            let may_fall_back = place.is_insecure && !options.plain_http;
            sessions.push(Session::new(&place, options, options.plain_http, purpose)?);
            if may_fall_back {
                sessions.push(Session::new(&place, options, true, purpose)?);
            }
        }
        Ok(Self {
            reference: reference.clone(),
            options: options.clone(),
            sessions,
            chosen: OnceLock::new(),
            upload_style: AtomicUsize::new(0),
            transferred: AtomicU64::new(0),
        })
    }

    /// The first mirror that has the image, or else the registry itself.
    fn session(&self) -> &Session {
        let chosen = self.chosen.get_or_init(|| {
            let last = self.sessions.len() - 1;
            let mut others = self.sessions[..last].iter();
            others.position(|it| self.is_usable(it)).unwrap_or(last)
        });
        &self.sessions[*chosen]
    }

    fn is_usable(&self, session: &Session) -> bool {
        match probe(session, &self.reference) {
            Ok(_) => true,
            Err(Error::NoTls(_)) if session.place.is_insecure => false,
            Err(Error::Refused { status: 404, .. }) if session.place.is_mirror => false,
            Err(error) if session.place.is_mirror => {
                (self.options.warn)(&format!("a mirror is passed over: {error}"));
                false
            }
            // What is left is an insecure registry, whose port for HTTPS may be closed.
            Err(error) => !matches!(error, Error::Network(_)),
        }
    }

    /// The bytes of manifests and blobs that were sent and received so far.
    pub fn transferred(&self) -> u64 {
        self.transferred.load(Ordering::Relaxed)
    }

    pub(crate) fn reference(&self) -> &Reference {
        &self.reference
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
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
        let (mut digest, mut chosen) = (reference.digest().copied(), None);
        for _ in 0..=MAX_INDEX_DEPTH {
            let bytes = self.document(reference.tag(), digest)?;
            let index = Index::parse(&bytes)
                .map_err(|error| Error::Protocol(format!("it is no OCI manifest: {error}")))?;
            let Some(Index {
                manifests: entries, ..
            }) = index
            else {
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
            };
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
    pub fn document(&self, tag: &str, digest: Option<Digest>) -> Result<Vec<u8>, Error> {
        let name = digest.map_or(tag.into(), |digest| digest.to_string());
        let request = Request::new(Method::GET, self.url("manifests", name)?)
            .header("accept", MANIFEST_TYPES.join(", "));
        let (bytes, claimed) = Retry::new(self.options()).run(|| {
            let response = self.session().send(&request)?;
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

    pub(crate) fn has_manifest(&self, reference: &Reference) -> Result<bool, Error> {
        exists(Retry::new(self.options()).run(|| probe(self.session(), reference)))
    }

    pub(crate) fn has_blob(&self, digest: &Digest) -> Result<bool, Error> {
        let request = Request::new(Method::HEAD, self.url("blobs", digest)?);
        exists(Retry::new(self.options()).run(|| self.session().send(&request)))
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

    /// Sends a manifest or an index under `name`, which is a tag or its digest.
    pub(crate) fn put_manifest(
        &self,
        name: &str,
        kind: &str,
        bytes: &[u8],
    ) -> Result<Digest, Error> {
        let digest = Digest::of(bytes);
        let open = || Box::new(bytes) as _;
        let request = Request::new(Method::PUT, self.url("manifests", name)?).body(
            kind,
            bytes.len() as u64,
            &open,
        );
        let response = Retry::new(self.options()).run(|| self.session().send(&request))?;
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
        self.session().base.join(&format!("{kind}/{name}"))
    }
}

/// Asks for a manifest without fetching it.
fn probe(session: &Session, reference: &Reference) -> Result<Response, Error> {
    let name = reference.digest().map(Digest::to_string);
    let name = name.as_deref().unwrap_or(reference.tag());
    let url = session.base.join(&format!("manifests/{name}"))?;
    session.send(&Request::new(Method::HEAD, url).header("accept", MANIFEST_TYPES.join(", ")))
}

fn exists(answer: Result<Response, Error>) -> Result<bool, Error> {
    match answer {
        Ok(_) => Ok(true),
        Err(Error::Refused { status: 404, .. }) => Ok(false),
        Err(error) => Err(error),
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
