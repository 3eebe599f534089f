//! Changing who gets the key of an encrypted image.

use puzzlefs_format::oci::RECIPIENT_ANNOTATION;
use puzzlefs_store::{EncryptedImage, ImageRef, Store};

use crate::{
    Built, Result, WrappedKey,
    error::invalid,
    publish::{put_manifest, put_wrapped_key},
};

/// Gives the tag a manifest that has the `added` wrapped keys, and none for the `dropped`
/// recipients. Chunks and metadata stay as they are, so this needs no key.
///
/// # Errors
///
/// If the image is not encrypted, lacks a dropped recipient, or the store cannot be written. The tag
/// is then as it was.
pub fn change_recipients(
    image: &ImageRef,
    added: &[WrappedKey],
    dropped: &[String],
) -> Result<Built> {
    let store = Store::open(&image.dir)?;
    let writer = store.writer()?;
    let platform = store.resolve_image(&image.tag)?.platform;
    let old = EncryptedImage::tagged(&store, &image.tag)?;
    let old = old.ok_or_else(|| invalid!("{image} is not an encrypted image"))?;
    let is_known = |name: &&String| old.wrapped_keys().any(|(it, _)| it == *name);
    if let Some(unknown) = dropped.iter().find(|name| !is_known(name)) {
        return Err(invalid!("{image} has no recipient {unknown:?}"));
    }
    let mut manifest = old.manifest;
    manifest.layers.retain(|layer| {
        layer
            .annotations
            .get(RECIPIENT_ANNOTATION)
            .is_none_or(|name| {
                !dropped.contains(name) && added.iter().all(|key| key.recipient != *name)
            })
    });
    let layers = added.iter().map(|key| put_wrapped_key(&writer, key));
    let after_rootfs = manifest.layers.len().min(1);
    manifest.layers.splice(
        after_rootfs..after_rootfs,
        layers.collect::<Result<Vec<_>>>()?,
    );
    put_manifest(&writer, &manifest, &image.tag, platform)
}
