//! Writing an image's files to a directory.

use std::ffi::{OsStr, c_char, c_int};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::{fmt, io};

use puzzlefs_host::errno_of;
use puzzlefs_image::Errno;
use puzzlefs_rootfs::extract::{Observer, extract};
use puzzlefs_rootfs::open::{Trust, errno_of_open};
use puzzlefs_store::ImageRef;

use crate::arguments::bytes;
use crate::error::{Error, Failure, guard};

struct Silent;

impl Observer for Silent {
    fn warn(&self, _: fmt::Arguments<'_>) {}
}

fn failure(error: anyhow::Error) -> Failure {
    let of_host = error
        .chain()
        .find_map(|cause| cause.downcast_ref::<io::Error>());
    let code = errno_of_open(&error).or(of_host.map(|error| errno_of(error).0));
    Failure::new(code.unwrap_or(Errno::EINVAL.0), format_args!("{error:#}"))
}

/// Writes the files of the image `tag` of the layout directory `dir` to `destination`, which is
/// created if need be. Nothing outside it is touched.
///
/// Owners, xattrs and devices that the caller may not set are left out. So is a file whose data is
/// damaged or that cannot be made, and the result is then EIO. The umask must spare the owner's bits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_extract(
    dir: *const c_char,
    tag: *const c_char,
    destination: *const c_char,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let (dir, tag, destination) = unsafe { (bytes(dir)?, bytes(tag)?, bytes(destination)?) };
        let image = ImageRef {
            dir: OsStr::from_bytes(dir).into(),
            tag: str::from_utf8(tag)
                .map_err(|error| Failure::invalid(error).about(tag))?
                .into(),
        };
        let contents = Trust::default().open(&image).map_err(failure)?;
        match extract(&contents, OsStr::from_bytes(destination).as_ref(), &Silent) {
            Ok(0) => Ok(()),
            Ok(count) => Err(Failure::new(
                Errno::EIO.0,
                format_args!("some files were left out ({count})"),
            )),
            Err(error) => Err(failure(error).about(destination)),
        }
    })
}
