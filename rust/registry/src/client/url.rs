//! URLs that are safe to follow and to show.

use std::fmt;

use url::{Origin, Position, form_urlencoded};

use crate::Error;

/// An absolute HTTP or HTTPS URL. It is shown without its query, which may hold a secret.
#[derive(Clone)]
pub(super) struct Url(url::Url);

impl Url {
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::checked(text.parse())
    }

    /// Resolves a `Location` header.
    pub fn join(&self, location: &str) -> Result<Self, Error> {
        Self::checked(self.0.join(location))
    }

    fn checked(url: Result<url::Url, url::ParseError>) -> Result<Self, Error> {
        url.ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .map(Self)
            .ok_or_else(|| Error::Protocol("it named a URL that is not valid".into()))
    }

    /// Adds to the query, keeping what it has.
    pub fn with_query(&self, pairs: &[(&str, &str)]) -> Self {
        let mut url = self.0.clone();
        url.query_pairs_mut().extend_pairs(pairs);
        Self(url)
    }

    /// All that a request needs.
    pub fn uri(&self) -> &str {
        &self.0[..Position::AfterQuery]
    }

    pub fn is_https(&self) -> bool {
        self.0.scheme() == "https"
    }

    /// The host, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        let host = self.0.host_str().unwrap_or_default();
        host.trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.0.port_or_known_default().unwrap_or_default()
    }

    pub fn path(&self) -> &str {
        self.0.path()
    }

    pub fn origin(&self) -> Origin {
        self.0.origin()
    }

    pub fn has_origin_of(&self, other: &Self) -> bool {
        self.origin() == other.origin()
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = &self.0[Position::BeforeHost..Position::AfterPath];
        write!(f, "{}://{place}", self.0.scheme())
    }
}

/// Encodes the body of a form.
pub(super) fn form(pairs: &[(&str, &str)]) -> String {
    let mut form = form_urlencoded::Serializer::new(String::new());
    form.extend_pairs(pairs).finish()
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
            ("../3#part", "https://r.example:5000/v2/a/3"),
            ("/x?s=a%2Fb+c%3D", "https://r.example:5000/x?s=a%2Fb+c%3D"),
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
