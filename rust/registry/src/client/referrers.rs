//! The manifests that name another as their subject, such as its signatures.

use std::sync::atomic::Ordering;

use puzzlefs_store::{Descriptor, Digest, Index, media_type};
use ureq::http::Method;

use super::Repository;
use super::http::Request;
use super::retry::Retry;
use super::url::Url;
use crate::Error;
use crate::limits::{MAX_MANIFEST, MAX_REFERRER_PAGES};

impl Repository {
    /// Asks the referrers API, and also the index that stands in for it under a tag: a registry
    /// may have gained the API after that was written.
    pub(crate) fn referrers(&self, subject: &Digest) -> Result<Vec<Descriptor>, Error> {
        let (mut pages, mut next) = (Vec::new(), Some(self.url("referrers", subject)?));
        while let Some(url) = next.take().filter(|_| pages.len() < MAX_REFERRER_PAGES) {
            match self.page(&url) {
                // Registries without the API do not agree on how to say so.
                Err(Error::Refused {
                    status: 400 | 404..=406,
                    ..
                }) => {}
                page => {
                    let (page, link) = page?;
                    pages.push(page);
                    next = link.filter(|link| link.has_origin_of(&url));
                }
            }
        }
        pages.extend(self.document_if_any(&format!("sha256-{}", subject.hex()), None)?);
        let lists = pages.iter().filter_map(|page| Index::parse(page).ok()?);
        Ok(lists.flat_map(|list| list.manifests).collect())
    }

    /// Like [`document`](Self::document), for one that may not exist.
    pub(crate) fn document_if_any(
        &self,
        tag: &str,
        digest: Option<Digest>,
    ) -> Result<Option<Vec<u8>>, Error> {
        match self.document(tag, digest) {
            Err(Error::Refused { status: 404, .. }) => Ok(None),
            found => found.map(Some),
        }
    }

    /// One page of a list, and where the next is.
    fn page(&self, url: &Url) -> Result<(Vec<u8>, Option<Url>), Error> {
        let request = Request::new(Method::GET, url.clone()).header("accept", media_type::INDEX);
        let (page, next) = Retry::new(self.options()).run(|| {
            let response = self.session().send(&request)?;
            let next = response.headers("link").find_map(next_link);
            let next = next.map(|link| url.join(link)).transpose()?;
            Ok((response.into_bytes("the referrers", MAX_MANIFEST)?, next))
        })?;
        self.transferred
            .fetch_add(page.len() as u64, Ordering::Relaxed);
        Ok((page, next))
    }
}

/// The target of `<URL>; rel="next"` in a `Link` header.
fn next_link(header: &str) -> Option<&str> {
    let mut links = header.split('<').filter_map(|link| link.split_once('>'));
    links.find_map(|(target, rest)| rest.contains("next").then_some(target))
}
