//! The little that the protocol needs of URLs.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use ureq::http::Uri;

use crate::Error;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// An absolute HTTP or HTTPS URL. It is shown without its query, which may hold a secret.
#[derive(Clone)]
pub(super) struct Url(Uri);

impl Url {
    pub fn parse(text: &str) -> Result<Self, Error> {
        let is_usable = |uri: &Uri| {
            matches!(uri.scheme_str(), Some("http" | "https"))
                && uri.host().is_some_and(|host| !host.is_empty())
        };
        let uri = text.parse().ok().filter(is_usable);
        uri.map(Self)
            .ok_or_else(|| Error::Protocol("it named a URL that is not valid".into()))
    }

    /// Resolves a `Location` header.
    pub fn join(&self, location: &str) -> Result<Self, Error> {
        let scheme = self.scheme();
        let authority = self.0.authority().map_or("", |a| a.as_str());
        let path = self.0.path();
        let first_segment = location.split(['/', '?']).next().unwrap_or_default();
        Self::parse(&match location.as_bytes() {
            _ if first_segment.contains(':') => location.into(),
            [b'/', b'/', ..] => format!("{scheme}:{location}"),
            [b'/', ..] => format!("{scheme}://{authority}{location}"),
            [b'?', ..] => format!("{scheme}://{authority}{path}{location}"),
            _ => {
                let (dir, _) = path.rsplit_once('/').unwrap_or_default();
                format!("{scheme}://{authority}{dir}/{location}")
            }
        })
    }

    /// Adds to the query, keeping what it has.
    pub fn with_query(&self, pairs: &[(&str, &str)]) -> Result<Self, Error> {
        let separator = if self.0.query().is_some() { '&' } else { '?' };
        Self::parse(&format!("{}{separator}{}", self.0, form(pairs)))
    }

    pub fn uri(&self) -> &Uri {
        &self.0
    }

    pub fn is_https(&self) -> bool {
        self.scheme() == "https"
    }

    /// The host, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.0.host().unwrap_or_default().trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.0
            .port_u16()
            .unwrap_or(if self.is_https() { 443 } else { 80 })
    }

    pub fn has_origin_of(&self, other: &Self) -> bool {
        self.scheme() == other.scheme()
            && self.host().eq_ignore_ascii_case(other.host())
            && self.port() == other.port()
    }

    fn scheme(&self) -> &str {
        self.0.scheme_str().unwrap_or_default()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}",
            self.scheme(),
            self.0.host().unwrap_or_default()
        )?;
        if let Some(port) = self.0.port() {
            write!(f, ":{port}")?;
        }
        f.write_str(self.0.path())
    }
}

/// Encodes a query, or the body of a form.
pub(super) fn form(pairs: &[(&str, &str)]) -> String {
    let encode =
        |(key, value): &(&str, &str)| format!("{key}={}", utf8_percent_encode(value, RESERVED));
    pairs.iter().map(encode).collect::<Vec<_>>().join("&")
}

#[cfg(test)]
mod tests {
    use super::Url;

    #[test]
    fn locations_are_absolute_or_relative() {
        let base = Url::parse("https://r.example:5000/v2/a/uploads/1?old").unwrap();
        for (location, full) in [
            ("http://s.example/x?k=v", "http://s.example/x?k=v"),
            ("//s.example/x", "https://s.example/x"),
            ("/x?to=https://y", "https://r.example:5000/x?to=https://y"),
            ("2?a=b:c", "https://r.example:5000/v2/a/uploads/2?a=b:c"),
            ("?new", "https://r.example:5000/v2/a/uploads/1?new"),
        ] {
            assert_eq!(base.join(location).unwrap().uri(), full);
        }
        assert!(base.join("file:///etc/passwd").is_err());
    }

    #[test]
    fn a_url_is_shown_without_secrets() {
        let url = Url::parse("https://me:secret@s.example/x?signature=secret").unwrap();
        assert_eq!(url.to_string(), "https://s.example/x");
    }

    #[test]
    fn an_origin_is_scheme_host_and_port() {
        let url = |text| Url::parse(text).unwrap();
        let base = url("https://r.example/");
        assert!(url("https://R.example:443/x").has_origin_of(&base));
        for other in [
            "http://r.example:443/",
            "https://r.example:1/",
            "https://s.r.example/",
        ] {
            assert!(!url(other).has_origin_of(&base));
        }
    }
}
