//! Reading an image.

use std::ffi::{OsStr, c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use puzzlefs_host::{DirStore, Reader, errno_of};
use puzzlefs_image::{Checks, Digest, Errno, FileType, Inode, Selector};

use crate::arguments::{bytes, needed, room};
use crate::error::{Error, Failure, c_string, guard};

const EISDIR: c_int = 21;
const ERANGE: c_int = 34;

/// An open image. Threads may share it.
pub struct Image(Arc<Reader>);

/// An open regular file. Threads may share it.
pub struct File(Arc<Reader>, puzzlefs_host::File);

/// The attributes of a file, with the meanings that stat(2) gives them.
#[repr(C)]
pub struct Stat {
    pub ino: u64,
    pub size: u64,
    pub mtime_sec: i64,
    pub mtime_nsec: u32,
    pub mode: u32,
    pub nlink: u32,
    pub uid: u32,
    pub gid: u32,
    pub rdev_major: u32,
    pub rdev_minor: u32,
}

/// A name in a directory.
#[repr(C)]
pub struct Entry {
    pub stat: Stat,
    pub name: [c_char; 256],
}

impl From<Inode<'_>> for Stat {
    fn from(inode: Inode<'_>) -> Self {
        let attributes = inode.attributes();
        Self {
            ino: attributes.ino,
            size: attributes.size,
            mtime_sec: attributes.mtime.secs,
            mtime_nsec: attributes.mtime.nanos,
            mode: attributes.mode(),
            nlink: attributes.nlink,
            uid: attributes.uid,
            gid: attributes.gid,
            rdev_major: attributes.rdev.major,
            rdev_minor: attributes.rdev.minor,
        }
    }
}

impl Image {
    fn find(&self, path: &[u8], follow: bool) -> Result<Inode<'_>, Failure> {
        let image = self.0.image();
        let found = if follow {
            image.resolve(path)
        } else {
            image.resolve_no_follow(path)
        };
        found.map_err(|error| Failure::from(error).about(path))
    }
}

fn digest(text: &[u8]) -> Result<Digest, Failure> {
    Digest::parse(text).ok_or_else(|| Failure::invalid("a digest is 64 hex digits").about(text))
}

/// Opens an image of the layout directory `dir`. `name` is a tag, or "sha256:HEX" of a manifest.
///
/// All that is read is checked against its digest. If `verity` is not NULL, it is the fs-verity
/// digest that `puzzlefs build` printed, and every blob must have fs-verity.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_image_open(
    dir: *const c_char,
    name: *const c_char,
    verity: *const c_char,
    image: Option<&mut MaybeUninit<Box<Image>>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let (dir, name, verity) = unsafe { (bytes(dir)?, bytes(name)?, bytes(verity).ok()) };
        let selector = match name.starts_with(b"sha256:") {
            true => Selector::Manifest(digest(name)?),
            false => Selector::Tag(name),
        };
        let checks = verity
            .map(digest)
            .transpose()?
            .map_or(Checks::Sha256, Checks::Verity);
        let store = DirStore::open(OsStr::from_bytes(dir))
            .map_err(|error| Failure::new(errno_of(&error).0, error).about(dir))?;
        let reader = Reader::open_image(store, selector, checks)
            .map_err(|error| Failure::from(error).about(dir))?;
        needed(image)?.write(Box::new(Image(Arc::new(reader))));
        Ok(())
    })
}

/// Closes an image. Its open files stay usable.
#[unsafe(no_mangle)]
pub extern "C" fn puzzlefs_image_close(image: Option<Box<Image>>) {
    drop(image);
}

/// Gets the attributes of `path`, or, with `follow`, of what a symlink there leads to.
///
/// Every path starts at the image's root, and neither ".." nor a symlink leads out of the image.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_image_stat(
    image: Option<&Image>,
    path: *const c_char,
    follow: bool,
    stat: Option<&mut MaybeUninit<Stat>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let path = unsafe { bytes(path) }?;
        needed(stat)?.write(needed(image)?.find(path, follow)?.into());
        Ok(())
    })
}

/// Lists a directory in the order of names, without "." and "..", skipping `start` entries.
///
/// `*count` is less than `capacity` only at the end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_image_list(
    image: Option<&Image>,
    path: *const c_char,
    start: u64,
    entries: *mut Entry,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let (path, slots) = unsafe { (bytes(path)?, room(entries, capacity)?) };
        let (dir, count) = (needed(image)?.find(path, true)?, needed(count)?.write(0));
        if dir.kind() != FileType::Directory {
            return Err(Failure::new(Errno::ENOTDIR.0, Errno::ENOTDIR).about(path));
        }
        for (slot, entry) in slots.iter_mut().zip(dir.entries_from(start)) {
            let (stat, name) = (entry.inode.into(), c_string(entry.name));
            slot.write(Entry { stat, name });
            *count += 1;
        }
        Ok(())
    })
}

/// Gets a symlink's target, with a NUL after it. 4096 bytes are always enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_image_readlink(
    image: Option<&Image>,
    path: *const c_char,
    target: *mut c_char,
    capacity: usize,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract. The path is copied, as it may lie in `target`.
        let path = unsafe { bytes(path) }?.to_vec();
        let found = needed(image)?.find(&path, false)?.link_target();
        let found = found.ok_or_else(|| Failure::invalid("not a symlink").about(&path))?;
        // SAFETY: the header's contract.
        let target = unsafe { room(target.cast::<u8>(), capacity) }?.get_mut(..=found.len());
        let target =
            target.ok_or_else(|| Failure::new(ERANGE, "the target does not fit").about(&path))?;
        target.write_copy_of_slice(&[found, &[0]].concat());
        Ok(())
    })
}

/// Opens a regular file, following symlinks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_file_open(
    image: Option<&Image>,
    path: *const c_char,
    file: Option<&mut MaybeUninit<Box<File>>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let (image, path) = (needed(image)?, unsafe { bytes(path) }?);
        let inode = image.find(path, true)?;
        let opened = match inode.kind() {
            FileType::File => image.0.open(inode.ino())?,
            FileType::Directory => return Err(Failure::new(EISDIR, "is a directory").about(path)),
            _ => return Err(Failure::invalid("not a regular file").about(path)),
        };
        needed(file)?.write(Box::new(File(image.0.clone(), opened)));
        Ok(())
    })
}

/// Reads from `offset` on. `*count` is less than `size` only at the end of the file.
///
/// A damaged or missing chunk gives EIO. The buffer may be overwritten even then.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_file_read(
    file: Option<&File>,
    offset: u64,
    buffer: *mut c_void,
    size: usize,
    count: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let (File(reader, file), count) = (needed(file)?, needed(count)?);
        let file_size = reader
            .image()
            .inode(file.ino())
            .map_or(0, |inode| inode.size());
        let len = file_size.saturating_sub(offset).min(size as u64) as usize;
        // SAFETY: the header's contract, and `len` is at most `size`.
        let buffer = unsafe { room(buffer.cast::<u8>(), len) }?;
        buffer.fill(MaybeUninit::new(0));
        // SAFETY: it has just been filled.
        count.write(reader.read_at(file, unsafe { buffer.assume_init_mut() }, offset)?);
        Ok(())
    })
}

/// Closes a file.
#[unsafe(no_mangle)]
pub extern "C" fn puzzlefs_file_close(file: Option<Box<File>>) {
    drop(file);
}
