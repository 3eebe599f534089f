//! Whoever reads a whole rootfs makes sure that its parts show the same tree.
//!
//! Else an image could show one tree to the tools that inspect it, and another to the driver.

use crate::format::{self, parts::TableRef};
use crate::part::Part;
use crate::parts::Parts;
use crate::{Blob, BlobRef, Digest, Errno, Error, Image, Inode, Sha256};
use puzzlefs_base::relax;

struct InMemory<'a>(&'a [u8]);

impl Blob for InMemory<'_> {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<usize, Errno> {
        let rest = self.0.get(offset as usize..).unwrap_or_default();
        (buffer.iter_mut().zip(rest)).for_each(|(to, from)| *to = *from);
        Ok(rest.len().min(buffer.len()))
    }

    fn verity_digest(&self) -> Result<Option<Digest>, Errno> {
        Ok(None)
    }
}

#[inline(never)]
pub(crate) fn check(
    image: &Image,
    rootfs: BlobRef,
    table: &TableRef,
    sha256: &mut dyn Sha256,
) -> Result<(), Error> {
    let blob = &InMemory(image.layers.rootfs().as_bytes());
    let parts = Parts::open(rootfs, blob, sha256, table)?;
    // The reader of parts knows none of these.
    let mut agrees = image.additions_version().is_some()
        && image.extensions().is_empty()
        && image.listings.is_empty()
        && (parts.rows.len(), parts.totals) == (image.layers.len(), image.totals());
    for at in 0..parts.rows.len() {
        agrees = agrees && is_layer(image, &parts, at, &parts.read(at, blob, sha256)?);
    }
    let other = format::Error::Malformed("the parts of the rootfs are not the same as the whole");
    agrees.then_some(()).ok_or(other.into())
}

/// A part has no far pointers and none that leave it. So if its list is the layer's, all that the
/// records lead to is the same too.
fn is_layer(image: &Image, parts: &Parts, at: usize, part: &Part) -> bool {
    let places = parts.rows.get(at).zip(image.layers.index(at));
    places.is_some_and(|(row, layer)| layer.is_part(&part.index, row.bytes.start))
        && part.nodes.iter().all(|&(ino, node)| {
            let inode = image.inode(ino.into());
            inode.is_some_and(|it| it.node.nlink == node.nlink && holds_its_entries(it))
        })
}

fn holds_its_entries(inode: Inode<'_>) -> bool {
    inode.entries().all(|entry| {
        if entry.offset % 1024 == 1023 {
            let _ = relax();
        }
        inode.may_hold(&entry.inode, entry.offset)
    })
}
