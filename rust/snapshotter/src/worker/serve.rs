//! The tasks that serve a mount.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use puzzlefs_fuse::{IdMaps, Volume};
use puzzlefs_host::{DirStore, Hasher};
use puzzlefs_image::{Checks, Image, Selector};
use puzzlefs_mount::Purpose;
use puzzlefs_registry::{LazyStore, Options};
use puzzlefs_rootfs::keys;
use puzzlefs_rootfs::log::log;
use puzzlefs_rootfs::mount::{Plan, fuse, options};
use puzzlefs_store::Digest;
use rustix::mount::MountFlags;

use super::Ids;
use super::convert::describe;
use crate::config::Config;
use crate::record::{Origin, Stored};
use crate::{log, policy};

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// How a layer is mounted. It is a container's root, where setuid programs and devices must work.
pub fn plan(config: &Config, manifest: Digest, point: &Path, policy: Option<&str>) -> Result<Plan> {
    let mut options = options::parse(&config.mount_options)?;
    ensure!(
        options.backend().is_none(),
        "-o cannot choose between the driver and FUSE"
    );
    // The keys are for the layers that are encrypted. A mount of any other would refuse them.
    let is_key = |(name, _): &options::Setting| keys::OPTIONS.contains(&&**name);
    if options.image.iter().any(is_key) && is_in_the_clear(config, manifest) {
        options.image.retain(|setting| !is_key(setting));
    }
    options.set("oci_root_dir", config.store_dir());
    options.set("image_manifest", manifest.hex());
    if let Some(name) = policy {
        options.set(
            "ext",
            std::path::absolute(policy::file(&config.policies, name))?,
        );
    }
    Plan::new(
        config.store_dir().into(),
        point,
        options,
        MountFlags::empty(),
    )
}

fn is_in_the_clear(config: &Config, manifest: Digest) -> bool {
    let selector = Selector::Manifest(manifest.0.into());
    let open = |store| Image::open(&store, &mut Hasher, selector, Checks::Sha256).is_ok();
    DirStore::open(config.store_dir()).is_ok_and(open)
}

/// Finds a mistake in them before the first container does.
pub fn check_mount_options(config: &Config) -> Result<()> {
    demands_signature(config).map(drop)
}

/// Whether the mount options or the host let only signed images be mounted.
pub fn demands_signature(config: &Config) -> Result<bool> {
    let plan = plan(config, Digest([0; 32]), &config.root, None)?;
    Ok(plan.parsed.demand_signature()?)
}

pub fn whole(
    config: &Config,
    manifest: Digest,
    point: &Path,
    ids: Ids,
    policy: Option<&str>,
    mounted: impl FnOnce(()),
) -> Result<()> {
    serve(plan(config, manifest, point, policy)?, ids, || mounted(()))
}

pub fn lazily(
    config: &Config,
    origin: &Origin,
    tag: String,
    point: &Path,
    (ids, policy): (Ids, Option<&str>),
    names: &[String],
    mounted: impl FnOnce(Stored),
) -> Result<()> {
    let source = format!("{}@{}", origin.repository, origin.marker.packs).parse()?;
    let report = |error: &puzzlefs_registry::Error| log!("{error}");
    let options = &Options {
        keys: keys::on_demand(&options::parse(&config.mount_options)?.image),
        ..config.registry.clone()
    };
    let store = LazyStore::open(&source, &config.store_dir(), &tag, options, report)
        .with_context(|| format!("cannot fetch {source}"))?;
    let manifest = Digest(store.selector().resolve(&store)?.0);
    let image = describe(&config.store_dir(), tag, manifest)?;

    let mut plan = plan(config, manifest, point, policy)?;
    let is_named = plan.parsed.shown().any(|(key, _)| key == "image_name");
    for name in names.iter().filter(|_| !is_named) {
        // What cannot be a name cannot have been signed. A tag always can.
        let _ = plan.parsed.set(b"image_name", Some(name.as_bytes()));
    }
    // The plain mount stays until the image is whole, so one server is enough for this.
    let to_download = (ids.is_none() && policy.is_none()).then(|| origin.clone());
    plan.opener = Some(Box::new(move |plan| {
        let (volume, store) = (
            Volume::open(&plan.parsed, Purpose::Mount, store.clone(), log)?,
            store.clone(),
        );
        if let Some(origin) = to_download.clone() {
            let store = store.clone();
            thread::Builder::new().spawn(move || download(&store, &origin))?;
        }
        Ok(volume.with_remote(move |blob| store.is_at_hand(blob)))
    }));
    serve(plan, ids, || mounted(image))
}

fn serve(mut plan: Plan, ids: Ids, mounted: impl FnOnce()) -> Result<()> {
    let parse =
        |(users, groups): (String, String)| IdMaps::parse(&users, &groups).context("bad id maps");
    plan.ids = ids.map(parse).transpose()?;
    fuse::serve(&plan, || {
        mounted();
        Ok(())
    })
}

fn download(store: &LazyStore, origin: &Origin) {
    let name = &origin.repository;
    if let Some(Err(error)) = origin
        .marker
        .start
        .map(|list| store.fetch_start_list(&list))
    {
        log!("cannot fetch the start list of {name}: {error}");
    }
    let mut pause = FIRST_PAUSE;
    while let Err(error) = store.fetch_rest() {
        log!(
            "cannot fetch the rest of {name}, next try in {} s: {error}",
            pause.as_secs()
        );
        thread::sleep(pause);
        pause = LONGEST_PAUSE.min(2 * pause);
    }
    log!("all chunks of {name} have arrived");
}
