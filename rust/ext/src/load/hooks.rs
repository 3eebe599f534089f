//! The kinds of thing that an extension can do.

use core::fmt;

/// The version of the grant's layout, the hooks and the host calls.
pub(crate) const ABI: u32 = 1;

/// A set of hooks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hooks(pub(super) u32);

impl Hooks {
    /// A chunk codec.
    pub const DECODE: Self = Self(1);
    /// A policy on open and exec.
    pub const AUTHORIZE: Self = Self(2);
    /// Files that are computed at mount.
    pub const GENERATE: Self = Self(4);
    /// One instance for the whole mount, with `init`, callbacks, timers and waits.
    pub const STATE: Self = Self(8);
    /// All of them.
    pub const ALL: Self = Self(15);

    const NAMES: [(Self, &str); 4] = [
        (Self::DECODE, "decode"),
        (Self::AUTHORIZE, "authorize"),
        (Self::GENERATE, "generate"),
        (Self::STATE, "state"),
    ];

    /// The hook of this name.
    pub fn named(name: &str) -> Option<Self> {
        Some(Self::NAMES.iter().find(|hook| hook.1 == name)?.0)
    }

    /// The hooks that are in either set.
    #[must_use]
    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether the sets have a hook in common.
    #[inline]
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

impl fmt::Display for Hooks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for (_, name) in Self::NAMES.iter().filter(|(hook, _)| self.has(*hook)) {
            write!(f, "{separator}{name}")?;
            separator = ",";
        }
        Ok(())
    }
}
