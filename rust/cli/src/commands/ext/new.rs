//! `ext new`

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, ensure};

use super::sign;
use crate::output;

/// Write a project for a new extension, with a copy of the SDK
///
/// It starts as a policy. In DIR, `make` builds it and `make test` tries it on a small image.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext new my-policy && make -C my-policy test
  puzzlefs ext new --lang c my-policy")]
pub struct Args {
    /// A new or empty directory, whose name becomes the extension's
    dir: PathBuf,
    /// The language
    #[arg(long, value_enum, default_value_t = Language::Rust)]
    lang: Language,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Rust,
    C,
}

/// Pairs of a path in the project and the text of a file of `rust/guest`. They are reached through
/// links in this crate, so that its package has them.
macro_rules! files {
    ($($path:literal = $source:literal,)*) => {
        &[$(($path, include_str!(concat!("../../../guest/", $source)))),*]
    };
}

type Files = &'static [(&'static str, &'static str)];

const COMMON: Files = files! {
    ".gitignore" = "starter/gitignore",
    "Makefile" = "starter/Makefile",
    "README.md" = "starter/README.md",
    "test.sh" = "starter/test.sh",
};

const RUST: Files = files! {
    ".cargo/config.toml" = "starter/rust/config.toml",
    "Cargo.toml" = "starter/rust/Cargo.toml.in",
    "build.sh" = "starter/rust/build.sh",
    "src/lib.rs" = "starter/rust/lib.rs",
    "sdk/Cargo.toml" = "Cargo.toml.in",
    "sdk/src/files.rs" = "src/files.rs",
    "sdk/src/hooks.rs" = "src/hooks.rs",
    "sdk/src/lib.rs" = "src/lib.rs",
    "sdk/src/paths.rs" = "src/paths.rs",
    "sdk/src/request.rs" = "src/request.rs",
    "sdk/src/state.rs" = "src/state.rs",
    "sdk/src/sys.rs" = "src/sys.rs",
    "sdk/src/text.rs" = "src/text.rs",
};

const C: Files = files! {
    "build.sh" = "starter/c/build.sh",
    "policy.c" = "starter/c/policy.c",
    "sdk/puzzlefs_guest.h" = "include/puzzlefs_guest.h",
};

impl Args {
    pub fn run(self) -> Result<()> {
        let dir = self.dir.display();
        let is_used = fs::read_dir(&self.dir).is_ok_and(|mut it| it.next().is_some());
        ensure!(!is_used, "{dir} is not empty; name a new directory");
        let name = sign::name_of(&path::absolute(&self.dir)?)?.to_string();
        // Cargo wants a package's name to start with a letter.
        let name = match name.starts_with(|first: char| first.is_ascii_alphabetic()) {
            true => name,
            false => format!("ext-{name}"),
        };
        let own = match self.lang {
            Language::Rust => RUST,
            Language::C => C,
        };
        for (path, text) in COMMON.iter().chain(own) {
            self.write(path, &text.replace("@NAME@", &name))
                .with_context(|| format!("cannot write {dir}/{path}"))?;
        }
        Ok(output::line(format_args!(
            "In {dir}, `make` builds {name}.wasm and `make test` tries it."
        ))?)
    }

    fn write(&self, path: &str, text: &str) -> std::io::Result<()> {
        let mode = if path.ends_with(".sh") { 0o777 } else { 0o666 };
        let path = self.dir.join(path);
        fs::create_dir_all(path.parent().unwrap_or(&self.dir))?;
        let mut options = File::options();
        let mut file = options.write(true).create_new(true).mode(mode).open(path)?;
        file.write_all(text.as_bytes())
    }
}
