//! Where each field is. Readers and writers all take it from here.

#![allow(
    missing_docs,
    reason = "docs/format.md has these tables with their meanings"
)]

use crate::FileType;

pub const VERSION_2: u64 = 2;
pub const VERSION_3: u64 = 3;
/// v3 that upstream would misread. Far from 3, to leave upstream's next versions free.
pub const VERSION_3_EXCLUSIVE: u64 = 1 << 32 | 3;
/// Marks the additions as ours, should upstream ever put a pointer in the same place.
pub const ADDITIONS_MAGIC: u64 = u64::from_le_bytes(*b"PZFSplus");
pub const ADDITIONS_VERSION: u32 = 1;

pub const WHITEOUT: u64 = 8;

pub const fn type_code(kind: FileType) -> u64 {
    match kind {
        FileType::Fifo => 1,
        FileType::CharDevice => 2,
        FileType::Directory => 3,
        FileType::BlockDevice => 4,
        FileType::File => 5,
        FileType::Symlink => 6,
        FileType::Socket => 7,
    }
}

/// The types in the order of their codes, from 1.
pub const TYPES: [FileType; 7] = [
    FileType::Fifo,
    FileType::CharDevice,
    FileType::Directory,
    FileType::BlockDevice,
    FileType::File,
    FileType::Symlink,
    FileType::Socket,
];

macro_rules! structs {
    ($($module:ident { $($name:ident: $type:ident = $value:expr;)* })*) => {
        $(pub mod $module {
            use crate::capnp::*;
            $(pub const $name: $type = $value;)*
        })*
    };
}

structs! {
    rootfs {
        SHAPE: Shape = Shape::new(1, 2);
        SHAPE_WITH_ADDITIONS: Shape = Shape::new(1, 3);
        VERSION: Field = Field::new(0, 64);
        LAYERS: Pointer = Pointer(0);
        VERITY: Pointer = Pointer(1);
        ADDITIONS: Pointer = Pointer(2);
    }
    verity {
        SHAPE: Shape = Shape::new(0, 2);
        BLOB: Pointer = Pointer(0);
        DIGEST: Pointer = Pointer(1);
    }
    layer {
        SHAPE: Shape = Shape::new(0, 1);
        INODES: Pointer = Pointer(0);
    }
    inode {
        SHAPE: Shape = Shape::new(3, 2);
        SHAPE_WITH_TIME: Shape = Shape::new(4, 2);
        SHAPE_IN_PART: Shape = Shape::new(5, 2);
        NUMBER: Field = Field::new(0, 64);
        TYPE: Field = Field::new(8, 16);
        PERMISSIONS: Field = Field::new(10, 16);
        UID: Field = Field::new(12, 32);
        GID: Field = Field::new(16, 32);
        MTIME_NANOS: Field = Field::new(20, 32);
        MTIME_SECS: Field = Field::new(24, 64);
        LINKS: Field = Field::new(32, 32);
        BODY: Pointer = Pointer(0);
        EXTRAS: Pointer = Pointer(1);
    }
    device {
        SHAPE: Shape = Shape::new(2, 0);
        MAJOR: Field = Field::new(0, 64);
        MINOR: Field = Field::new(8, 64);
    }
    directory {
        SHAPE: Shape = Shape::new(1, 1);
        SHAPE_IN_PART: Shape = Shape::new(2, 1);
        LOOK_BELOW: Field = Field::new(0, 1);
        PARENT: Field = Field::new(4, 32);
        POSITION: Field = Field::new(8, 32);
        ENTRIES: Pointer = Pointer(0);
    }
    entry {
        SHAPE: Shape = Shape::new(1, 1);
        NUMBER: Field = Field::new(0, 64);
        NAME: Pointer = Pointer(0);
    }
    piece {
        SHAPE: Shape = Shape::new(1, 1);
        LEN: Field = Field::new(0, 64);
        REFERENCE: Pointer = Pointer(0);
    }
    reference {
        SHAPE: Shape = Shape::new(2, 1);
        SHAPE_WITH_CODEC: Shape = Shape::new(2, 2);
        OFFSET: Field = Field::new(0, 64);
        COMPRESSED: Field = Field::new(8, 1);
        BLOB: Pointer = Pointer(0);
        CODEC: Pointer = Pointer(1);
    }
    extras {
        SHAPE: Shape = Shape::new(0, 2);
        XATTRS: Pointer = Pointer(0);
        TARGET: Pointer = Pointer(1);
    }
    xattr {
        SHAPE: Shape = Shape::new(0, 2);
        NAME: Pointer = Pointer(0);
        VALUE: Pointer = Pointer(1);
    }
    additions {
        SHAPE: Shape = Shape::new(2, 2);
        MAGIC: Field = Field::new(0, 64);
        VERSION: Field = Field::new(8, 32);
        EXTENSIONS: Pointer = Pointer(0);
        CONFIG: Pointer = Pointer(1);
    }
    extension {
        SHAPE: Shape = Shape::new(1, 2);
        REQUIRED: Field = Field::new(0, 1);
        BLOB: Pointer = Pointer(0);
        VERITY: Pointer = Pointer(1);
    }
    codec {
        SHAPE: Shape = Shape::new(1, 2);
        DECODED_LEN: Field = Field::new(0, 32);
        DECODER: Pointer = Pointer(0);
        DECODED_SHA256: Pointer = Pointer(1);
    }
}
