//! The name of an image in a registry.

use std::fmt;
use std::str::FromStr;

use crate::{Digest, Error};

/// The name under which users and login files know Docker Hub.
pub(crate) const DOCKER_HUB: &str = "docker.io";
const DOCKER_HUB_API: &str = "registry-1.docker.io";
const MAX_TAG_LEN: usize = 128;

/// `HOST[:PORT]/NAME[:TAG][@sha256:HEX]`, with or without `docker://`.
///
/// Only after `docker://` may the host be left out, and then it is Docker Hub:
/// [`Options::resolve`](crate::Options::resolve) knows other defaults. The tag defaults to `latest`, and a digest overrides it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    host: String,
    name: String,
    tag: String,
    digest: Option<Digest>,
}

impl Reference {
    /// The registry, with its port if one was given.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The repository within the registry.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The tag.
    pub fn tag(&self) -> &str {
        &self.tag
    }

    /// The digest that the manifest must have, if one was given.
    pub fn digest(&self) -> Option<&Digest> {
        self.digest.as_ref()
    }

    /// Another tag of the same repository.
    pub fn with_tag(&self, tag: &str) -> Result<Self, Error> {
        check_tag(tag).map_err(|cause| invalid(tag, cause))?;
        Ok(Self {
            tag: tag.into(),
            digest: None,
            ..self.clone()
        })
    }

    /// The same name, held to a digest.
    pub(crate) fn with_digest(&self, digest: Digest) -> Self {
        Self {
            digest: Some(digest),
            ..self.clone()
        }
    }

    /// `HOST/NAME`.
    pub(crate) fn repository(&self) -> String {
        format!("{}/{}", self.host, self.name)
    }

    /// The host that serves the registry's API.
    pub(crate) fn api_host(&self) -> &str {
        match self.host.as_str() {
            DOCKER_HUB => DOCKER_HUB_API,
            host => host,
        }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        if let Some(short) = short_name(text) {
            return Self::parse(&format!("{DOCKER_HUB}/{short}"));
        }
        let text = text.strip_prefix("docker://").unwrap_or(text);
        if text.contains("://") {
            return Err("leave the scheme out; --plain-http chooses HTTP");
        }
        let (host, rest) = split_host(text).ok_or(
            "it must start with the registry, as in registry.example/NAME:TAG, or with docker://",
        )?;
        check_host(host)?;
        let host = canonical_host(host);

        let (rest, digest) = match rest.split_once('@') {
            Some((rest, digest)) => {
                let digest = digest.starts_with("sha256:").then(|| digest.parse().ok());
                let digest = digest
                    .flatten()
                    .ok_or("a digest is sha256: and 64 hex digits")?;
                (rest, Some(digest))
            }
            None => (rest, None),
        };
        let (name, tag) = rest.split_once(':').unwrap_or((rest, "latest"));
        check_tag(tag)?;
        if !name.split('/').all(is_name_component) {
            return Err("a name has lower-case letters and digits, joined by / . _ or -");
        }
        let is_official = host == DOCKER_HUB && !name.contains('/');
        Ok(Self {
            name: format!("{}{name}", if is_official { "library/" } else { "" }),
            host,
            tag: tag.into(),
            digest,
        })
    }
}

impl FromStr for Reference {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::parse(text).map_err(|cause| invalid(text, cause))
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.host, self.name)?;
        match &self.digest {
            Some(digest) => write!(f, "@{digest}"),
            None => write!(f, ":{}", self.tag),
        }
    }
}

fn split_host(text: &str) -> Option<(&str, &str)> {
    text.split_once('/')
        .filter(|(host, _)| host.contains(['.', ':']) || *host == "localhost")
}

/// What follows `docker://`, if that names no registry.
pub(crate) fn short_name(text: &str) -> Option<&str> {
    let rest = text.strip_prefix("docker://")?;
    split_host(rest).is_none().then_some(rest)
}

/// One spelling for each registry, so that references and login files can be compared.
pub(crate) fn canonical_host(host: &str) -> String {
    match host.to_ascii_lowercase().as_str() {
        "index.docker.io" | DOCKER_HUB_API => DOCKER_HUB.into(),
        host => host.into(),
    }
}

fn invalid(text: &str, cause: &str) -> Error {
    // What comes before an `@` that is not a digest's may be a password.
    let shown = match text.rsplit_once('@') {
        Some((_, rest)) if !rest.starts_with("sha") => format!("...@{rest}"),
        _ => text.into(),
    };
    Error::Usage(format!("{shown:?} names no image in a registry: {cause}"))
}

fn check_host(host: &str) -> Result<(), &'static str> {
    if host.contains('@') {
        return Err("credentials belong in a login file");
    }
    let (name, port) = match host.rsplit_once(':') {
        Some((name, port)) if !host.ends_with(']') => (name, Some(port)),
        _ => (host, None),
    };
    let is_valid = match name.strip_prefix('[').and_then(|n| n.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => name.starts_with(is_word) && name.chars().all(is_label),
    };
    if !is_valid {
        return Err("the registry is not a host name or an address");
    }
    match port.map(str::parse::<u16>) {
        Some(Err(_)) => Err("the port is not a number below 65536"),
        _ => Ok(()),
    }
}

fn check_tag(tag: &str) -> Result<(), &'static str> {
    (tag.len() <= MAX_TAG_LEN && tag.starts_with(is_word) && tag.chars().all(is_label))
        .then_some(())
        .ok_or("a tag has 1 to 128 letters, digits, _ . or -, and does not start with . or -")
}

fn is_word(character: char) -> bool {
    character.is_ascii_alphanumeric() || character == '_'
}

fn is_label(character: char) -> bool {
    is_word(character) || matches!(character, '.' | '-')
}

fn is_name_component(component: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    let is_separator = |s: &str| matches!(s, "." | "_" | "__") || s.chars().all(|c| c == '-');
    component.starts_with(is_letter)
        && component.ends_with(is_letter)
        && component.split(is_letter).all(is_separator)
}

#[cfg(test)]
mod tests {
    use super::Reference;

    #[test]
    fn references_take_their_usual_forms() {
        let pinned = format!("r.example/a@sha256:{}", "ab".repeat(32));
        for (text, full) in [
            ("localhost/a", "localhost/a:latest"),
            (
                "docker://R.Example:5000/a/b--c:V1.0",
                "r.example:5000/a/b--c:V1.0",
            ),
            ("[::1]:5000/a__b.c:_", "[::1]:5000/a__b.c:_"),
            ("docker://debian:13", "docker.io/library/debian:13"),
            ("docker://team/app", "docker.io/team/app:latest"),
            ("[::1]/a", "[::1]/a:latest"),
            ("index.docker.io/debian:12", "docker.io/library/debian:12"),
            (
                &format!("r.example/a:v1@sha256:{}", "AB".repeat(32)),
                &pinned,
            ),
        ] {
            assert_eq!(text.parse::<Reference>().unwrap().to_string(), full);
        }
    }

    #[test]
    fn a_bad_reference_names_its_fault_and_no_password() {
        for (text, cause) in [
            ("debian:12", "start with the registry"),
            ("library/debian", "start with the registry"),
            ("./images:v1", "not a host name"),
            ("http://r.example/a", "--plain-http"),
            ("me:hunter2@r.example/a", "login file"),
            ("r.example:99999/a", "port"),
            ("r.example/A", "lower-case"),
            ("r.example/a/../b", "lower-case"),
            ("r.example/", "lower-case"),
            ("r.example/a:", "a tag"),
            ("r.example/a:v?x", "a tag"),
            ("r.example/a@sha256:12", "64 hex digits"),
        ] {
            let message = text.parse::<Reference>().unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
            assert!(!message.contains("hunter2"));
        }
    }
}
