//! The commands that mount and unmount.

mod detach;
mod helper;
mod init_pipe;
mod secrets;
mod umount;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Subcommand;
use puzzlefs_image::Digest;
use puzzlefs_rootfs::mount::options::{self, Backend};
use puzzlefs_rootfs::mount::{Lazy, Overlay, Plan, fuse};

use super::registry::{Connection, CosignFlag};
pub use helper::Helper;
use init_pipe::InitPipe;

#[derive(Subcommand)]
pub enum Command {
    /// Mount an image, with the kernel driver if it can be used and else with FUSE
    #[command(after_help = MOUNT_EXAMPLES)]
    Mount(Box<Args>),
    /// Unmount an image, however it was mounted
    #[command(
        visible_alias = "unmount",
        after_help = "Examples:\n  puzzlefs umount /mnt"
    )]
    Umount(umount::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Mount(args) => args.run(),
            Self::Umount(args) => args.run(),
        }
    }
}

const MOUNT_EXAMPLES: &str = "\
Examples:
  puzzlefs mount ./images:v1 /mnt
  puzzlefs mount --persist ./changes ./images:v1 /mnt
  puzzlefs mount -o ext=policy.wasm,ext_key=HEX ./images:v1 /mnt
  puzzlefs mount --lazy registry.example/app:v1 ./images:v1 /mnt

In /etc/fstab:
  /var/lib/images:v1  /mnt  puzzlefs  ro  0  0";

#[derive(clap::Args)]
pub struct Args {
    /// The image, as DIR:TAG; only DIR, or `none`, if the options name it
    image: OsString,
    /// Where to mount it
    dir: PathBuf,
    /// Use the kernel driver, or fail
    #[arg(long)]
    kernel: bool,
    /// Use FUSE
    #[arg(long)]
    fuse: bool,
    /// Serve with FUSE in this process, until it is unmounted or interrupted
    #[arg(short, long)]
    foreground: bool,
    /// Mount options, joined by commas
    #[arg(short, long, value_name = "OPTIONS")]
    options: Vec<OsString>,
    /// Demand fs-verity on every blob, in a chain from the digest that `build` printed
    #[arg(short, long, value_name = "HEX")]
    digest: Option<Digest>,
    /// Write `s` to this fifo once mounted, or `f` on failure
    #[arg(short, long, value_name = "FIFO")]
    init_pipe: Option<PathBuf>,
    /// Put an overlay on top, with its changes in DIR/upper (needs root)
    #[arg(short, long, conflicts_with = "foreground")]
    writable: bool,
    /// Like --writable, with the changes in this directory
    #[arg(short, long, value_name = "UPPER", conflicts_with = "foreground")]
    persist: Option<PathBuf>,
    /// Use FUSE, and write the extensions' state and output here at unmount and on SIGUSR1
    #[arg(long, value_name = "FILE")]
    ext_report: Option<PathBuf>,
    /// Use FUSE, and fetch this image into IMAGE as its files are read
    #[arg(long, value_name = "HOST/NAME:TAG")]
    lazy: Option<String>,
    #[command(flatten)]
    cosign: CosignFlag,
    #[command(flatten)]
    connection: Connection,
}

impl Args {
    fn run(self) -> Result<()> {
        let pipe = self.init_pipe.as_deref().filter(|_| !detach::is_server());
        let mut pipe = InitPipe::new(pipe)?;
        let outcome = self.mount(&mut pipe);
        pipe.finish(outcome.is_ok());
        outcome.with_context(|| {
            format!(
                "cannot mount {} on {}",
                self.image.display(),
                self.dir.display()
            )
        })
    }

    fn mount(&self, pipe: &mut InitPipe) -> Result<()> {
        let mut plan = self.plan()?;
        if self.foreground {
            secrets::hide();
            return fuse::serve(&plan, || {
                pipe.succeed_in_background();
                Ok(())
            });
        }
        if !self.writable && self.persist.is_none() {
            return detach::mount(&plan);
        }
        ensure!(
            rustix::process::geteuid().is_root(),
            "an overlay needs root; use sudo, or `unshare --map-root-user --mount`"
        );
        let overlay = Overlay::prepare(&plan, self.persist.as_deref())?;
        plan.target = overlay.lower();
        detach::mount(&plan).inspect_err(|_| overlay.abandon())?;
        if detach::is_server() {
            return Ok(());
        }
        overlay.mount()
    }

    fn plan(&self) -> Result<Plan> {
        let mut options = options::parse(&self.options)?;
        if self.kernel {
            options.demand(Backend::Kernel, "--kernel")?;
        }
        for (given, flag) in [
            (self.fuse, "--fuse"),
            (self.foreground, "--foreground"),
            (self.ext_report.is_some(), "--ext-report"),
            (self.lazy.is_some(), "--lazy"),
        ] {
            if given {
                options.demand(Backend::Fuse, flag)?;
            }
        }
        if let Some(digest) = self.digest {
            options.set("digest", digest.to_string());
        }
        let lazy = self.lazy.as_deref();
        self.cosign.needs_registry(lazy.is_some())?;
        let lazy = lazy.map(|source| Lazy::new(source, &self.image, self.connection.options()?));
        let lazy = lazy.transpose()?;
        let mut plan = Plan::for_image(&self.image, &self.dir, options)?;
        plan.report = self.ext_report.clone();
        if let Some(lazy) = lazy {
            let lazy = lazy.signed_by(self.cosign.keys()?);
            plan.opener = Some(Box::new(move |plan| lazy.open(plan)));
        }
        Ok(plan)
    }
}
