//! How well an entry of an index suits a machine. Every reader ranks entries with this.

use crate::json::Text;
use core::fmt;

/// What an image runs on.
#[derive(Clone, Copy, Debug)]
pub struct Platform<'a> {
    /// Such as `linux`.
    pub os: Text<'a>,
    /// Go's name for the processor, such as `arm64`.
    pub architecture: Text<'a>,
    /// Such as `v7`.
    pub variant: Option<Text<'a>>,
}

/// How well an entry suits a platform, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It is a signature, an attestation or another artifact.
    NoImage,
    /// It is for another platform.
    Foreign,
    /// It names no platform.
    Unstated,
    /// It is for some variant, and none was asked for.
    OtherVariant,
    /// It is for this platform.
    Exact,
}

const HOST_ARCHITECTURE: &str = core::cfg_select! {
    target_arch = "x86_64" => "amd64",
    target_arch = "aarch64" => "arm64",
    target_arch = "x86" => "386",
    target_arch = "arm" => "arm",
    target_arch = "riscv64" => "riscv64",
    target_arch = "s390x" => "s390x",
    target_arch = "loongarch64" => "loong64",
    all(target_arch = "powerpc64", target_endian = "little") => "ppc64le",
    target_arch = "powerpc64" => "ppc64",
    all(target_arch = "mips64", target_endian = "little") => "mips64le",
    target_arch = "mips64" => "mips64",
    _ => "other",
};

/// Some tools give an image's entry the type of its config, or that of its manifest.
const IMAGE_TYPES: [&str; 5] = [
    "",
    "application/vnd.oci.image.config.v1+json",
    "application/vnd.docker.container.image.v1+json",
    "application/vnd.puzzlefs.image.v1",
    "application/vnd.puzzlefs.pack.config.v1+json",
];

/// Whether something with this `artifactType` is an image.
pub fn is_image_type(artifact_type: Text<'_>) -> bool {
    IMAGE_TYPES.iter().any(|known| artifact_type.is(known))
}

impl Platform<'_> {
    /// Linux on this machine's architecture.
    pub const HOST: Platform<'static> = Platform {
        os: Text::plain("linux"),
        architecture: Text::plain(HOST_ARCHITECTURE),
        variant: None,
    };

    /// The variant, or the one that the architecture implies.
    fn variant(&self) -> Option<Text<'_>> {
        let implied = [("amd64", "v1"), ("arm64", "v8"), ("arm", "v7")];
        let implied = implied.iter().find(|it| self.architecture.is(it.0));
        self.variant.or(implied.map(|it| Text::plain(it.1)))
    }

    /// How well an entry with this `platform` and `artifactType` suits this platform.
    pub fn fit(&self, offered: Option<&Platform<'_>>, artifact_type: Option<Text<'_>>) -> Fit {
        match offered {
            _ if !artifact_type.is_none_or(is_image_type) => Fit::NoImage,
            None => Fit::Unstated,
            // BuildKit lists its attestations as images for unknown/unknown.
            Some(it) if it.os.is("unknown") => Fit::NoImage,
            Some(it) if it.os != self.os || it.architecture != self.architecture => Fit::Foreign,
            Some(it) if it.variant() == self.variant() => Fit::Exact,
            Some(_) if self.variant.is_none() => Fit::OtherVariant,
            Some(_) => Fit::Foreign,
        }
    }
}

impl fmt::Display for Platform<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.os, self.architecture)?;
        self.variant.iter().try_for_each(|it| write!(f, "/{it}"))
    }
}
