//! What the archives of images have in common: their members, and the names of their images.

use std::io::{self, Read};

use crate::tree::{Content, Kind, Tree};

/// Opens a file of an archive that holds an image.
pub fn open_member<'a>(archive: &'a Tree, path: &str) -> io::Result<Box<dyn Read + 'a>> {
    match archive.resolve(path.as_bytes()).map(|id| &archive[id].kind) {
        Some(Kind::File(Content::Extent(extent))) => Ok(Box::new(extent.reader())),
        Some(Kind::File(Content::Empty)) => Ok(Box::new(io::empty())),
        _ => Err(io::Error::other(format!("the archive has no {path:?}"))),
    }
}

/// Lists the choices for a message.
pub fn list(names: impl Iterator<Item = impl ToString>) -> String {
    let names: Vec<_> = names.map(|name| name.to_string()).collect();
    match names[..] {
        [] => "none".to_owned(),
        _ => names.join(", "),
    }
}

/// `debian` and `debian:latest` both name `docker.io/library/debian:latest`.
pub fn is_same_name(a: &str, b: &str) -> bool {
    fn short(name: &str) -> &str {
        let name = name.strip_prefix("docker.io/").unwrap_or(name);
        let name = name.strip_prefix("library/").unwrap_or(name);
        name.strip_suffix(":latest").unwrap_or(name)
    }
    short(a) == short(b)
}
