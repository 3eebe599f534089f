//! Using an image whose parts are loaded on the way, so that a lookup can fail.

use crate::format::{self, parts::Links};
use crate::{Blob, BlobRef, DirEntry, Error, FileType, Image, Inode, Sha256};

/// Gets the parts of an image from [`Image::open_as_used`]. No other image asks it for anything.
pub trait PartLoader {
    /// Why a lookup or a listing fails.
    type Error;

    /// Has [`Image::load_part`] run, and waits for it.
    fn load(&self, part: usize) -> Result<(), Self::Error>;

    /// What the caller gets for parts that do not fit together.
    fn report(&self, cause: Error) -> Self::Error;
}

impl Image {
    /// The blob for [`Image::load_part`], if this image is read in parts.
    pub fn blob_of_parts(&self) -> Option<&BlobRef> {
        Some(&self.parts.as_ref()?.rootfs)
    }

    /// Reads and checks a part, unless it has been. Any number of tasks may do so at once.
    pub fn load_part(
        &self,
        part: usize,
        blob: &dyn Blob,
        sha256: &mut dyn Sha256,
    ) -> Result<(), Error> {
        (self.parts.as_ref()).map_or(Ok(()), |parts| parts.load(part, blob, sha256))
    }

    /// Like [`Image::inode`], after its part was loaded.
    #[inline]
    pub fn try_inode<L: PartLoader>(
        &self,
        ino: u64,
        loader: &L,
    ) -> Result<Option<Inode<'_>>, L::Error> {
        if let (Some(parts), Ok(ino)) = (&self.parts, ino.try_into())
            && let Some(part) = parts.missing_for(ino)
        {
            loader.load(part)?;
        }
        Ok(self.inode(ino))
    }
}

impl<'a> Inode<'a> {
    /// Like [`Inode::lookup`].
    #[inline]
    pub fn try_lookup<L: PartLoader>(
        &self,
        name: &[u8],
        loader: &L,
    ) -> Result<Option<Self>, L::Error> {
        let (ino, position) = self.listing().search(self.image, name);
        ino.map(|ino| self.child(ino, position, loader)).transpose()
    }

    /// Like [`Inode::entries_from`].
    #[inline]
    pub fn try_entries_from<L: PartLoader>(
        self,
        offset: u64,
        loader: &L,
    ) -> impl Iterator<Item = Result<DirEntry<'a>, L::Error>> {
        let listing = self.listing();
        let positions = offset.try_into().unwrap_or(u32::MAX)..listing.len();
        positions.map_while(move |position| {
            let (name, ino) = listing.get(self.image, position)?;
            let offset = position.into();
            let child = self.child(ino, position, loader);
            Some(child.map(|inode| DirEntry {
                name,
                inode,
                offset,
            }))
        })
    }

    #[inline]
    fn child<L: PartLoader>(&self, ino: u64, position: u32, loader: &L) -> Result<Self, L::Error> {
        const MISFIT: format::Error =
            format::Error::Malformed("an entry names no inode, or another entry's directory");
        let child = self.image.try_inode(ino, loader)?;
        let fits =
            |child: &Self| self.image.parts.is_none() || self.may_hold(child, position.into());
        child
            .filter(fits)
            .ok_or_else(|| loader.report(MISFIT.into()))
    }

    /// A directory in a part says which entry names it. So it has one name, and is not inside itself.
    pub(crate) fn may_hold(&self, child: &Self, position: u64) -> bool {
        let says_so = |it: Links| (it.parent.into(), it.position.into()) == (self.ino(), position);
        child.kind() != FileType::Directory
            || (child.record()).is_some_and(|record| record.links().is_ok_and(says_so))
    }
}
