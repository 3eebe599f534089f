//! What no policy is asked about, because refusing it would show more or break the mount.

use crate::{Operation, Request};
use puzzlefs_image::{FileType, Image, ROOT_INO};

/// The kernel acts on these, and keeps what it read for all later callers.
const KERNEL_XATTRS: [&[u8]; 4] = [
    b"security.",
    b"system.posix_acl_",
    b"trusted.overlay.",
    b"user.overlay.",
];

#[inline]
pub(crate) fn is_exempt(image: &Image, request: &impl Request) -> bool {
    match request.operation() {
        Operation::Open | Operation::ReadLink => false,
        // Whoever mounts, stacks or unmounts looks at the root.
        Operation::Stat if request.ino() == ROOT_INO => true,
        // To hide a whiteout would bring back the file that it deletes from an overlay.
        Operation::Lookup | Operation::List | Operation::Stat => is_whiteout(image, request.ino()),
        Operation::Xattr => {
            let name = request.xattr().unwrap_or_default();
            KERNEL_XATTRS.iter().any(|start| name.starts_with(start))
        }
    }
}

fn is_whiteout(image: &Image, ino: u64) -> bool {
    let device = image
        .inode(ino)
        .filter(|it| it.kind() == FileType::CharDevice);
    let number = device.map(|it| it.attributes().rdev);
    number.is_some_and(|it| it.major == 0 && it.minor == 0)
}
