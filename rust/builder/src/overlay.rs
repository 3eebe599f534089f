//! Escaping what an overlay on top of the image would take for its own, so that the image can hold
//! the layers of another overlay. See "Nesting overlayfs mounts" in the kernel's `overlayfs.rst`.

use std::mem;

use puzzlefs_format::Device;

use crate::{
    OverlayNamespace,
    tree::{Content, Kind, Node, Tree},
};

fn is_whiteout(node: &Node) -> bool {
    matches!(node.kind, Kind::CharDevice(Device { major: 0, minor: 0 }))
}

/// The outer overlay takes one `overlay.` off each name, and shows the rest to the inner one.
pub fn escape(tree: &mut Tree, namespace: OverlayNamespace) {
    let prefix: &[u8] = match namespace {
        OverlayNamespace::Trusted => b"trusted.overlay.",
        OverlayNamespace::User => b"user.overlay.",
    };
    let escaped = |suffix: &[u8]| [prefix, b"overlay.", suffix].concat();
    for id in tree.ids() {
        let mut children = tree[id].entries().into_iter().flatten();
        let has_whiteout = children.any(|(_, &child)| is_whiteout(&tree[child]));
        let xattrs = &mut tree[id].xattrs;
        for (name, value) in mem::take(xattrs) {
            xattrs.insert(
                name.strip_prefix(prefix).map(escaped).unwrap_or(name),
                value,
            );
        }
        if has_whiteout {
            xattrs.entry(escaped(b"opaque")).or_insert(b"x".to_vec());
        }
    }
    for id in tree.ids() {
        let node = &mut tree[id];
        if is_whiteout(node) {
            node.kind = Kind::File(Content::Empty);
            node.xattrs.insert(escaped(b"whiteout"), Vec::new());
        }
    }
}
