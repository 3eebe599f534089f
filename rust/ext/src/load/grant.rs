//! What an extension asks for. Its signature covers this.

use super::Error;
use super::hooks::{ABI, Hooks};
use crate::limits::NAME_LEN;
use core::fmt;
use puzzlefs_base::{Line, OutOfMemory, Vec};

/// Set among a grant's hooks if bounds come before it, so that a reader without them refuses it.
const HAS_BOUNDS: u32 = 16;

/// An extension's name, which is safe in a log and as a file's name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name(pub(crate) Line<NAME_LEN>);

impl Name {
    /// Takes 1 to 32 ASCII letters, digits and `._-`, of which the first is not a dot.
    pub fn new(name: &str) -> Option<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-');
        let fits = (1..=NAME_LEN).contains(&name.len()) && name.bytes().next() != Some(b'.');
        (fits && name.bytes().all(plain)).then(|| Self(Line::new(name)))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Limits on an extension. In a [`Grant`], 0 asks for whatever the mounter allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Budget {
    /// Fuel for each call.
    pub fuel: u64,
    /// Pages of 64 KiB for each instance.
    pub memory_pages: u32,
    /// Time for each call.
    pub deadline_ms: u32,
}

impl Budget {
    pub(super) fn within(self, allowed: Self) -> Result<Self, Error> {
        fn or<T: Default + PartialEq>(asked: T, allowed: T) -> T {
            if asked == T::default() {
                allowed
            } else {
                asked
            }
        }
        if self.fuel > allowed.fuel {
            return Err(Error::OverLimit("ext_fuel", self.fuel, allowed.fuel, ""));
        }
        if self.memory_pages > allowed.memory_pages {
            return Err(Error::memory(self.memory_pages, allowed.memory_pages));
        }
        if self.deadline_ms > allowed.deadline_ms {
            let (asked, allowed) = (self.deadline_ms.into(), allowed.deadline_ms.into());
            return Err(Error::OverLimit("ext_deadline", asked, allowed, "ms"));
        }
        Ok(Self {
            fuel: or(self.fuel, allowed.fuel),
            memory_pages: or(self.memory_pages, allowed.memory_pages),
            deadline_ms: or(self.deadline_ms, allowed.deadline_ms),
        })
    }
}

/// What a signer lets a module do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// Its name in the log and in its status.
    pub name: Name,
    /// The hooks that it may have.
    pub hooks: Hooks,
    /// The limits that it needs, and is held to.
    pub budget: Budget,
}

impl Grant {
    /// The length of an encoded grant.
    pub(super) const LEN: usize = 24 + NAME_LEN;

    pub(super) fn encode(&self, has_bounds: bool, to: &mut Vec<u8>) -> Result<(), OutOfMemory> {
        let end = to.len().saturating_add(Self::LEN);
        let Budget {
            fuel,
            memory_pages,
            deadline_ms,
        } = self.budget;
        let hooks = self.hooks.0 | if has_bounds { HAS_BOUNDS } else { 0 };
        for word in [ABI, hooks, memory_pages, deadline_ms] {
            to.extend_from_slice(&word.to_le_bytes())?;
        }
        to.extend_from_slice(&fuel.to_le_bytes())?;
        to.extend_from_slice(self.name.0.as_str().as_bytes())?;
        to.resize(end, 0)
    }

    pub(super) fn has_bounds([_, _, _, _, hooks, ..]: &[u8; Self::LEN]) -> bool {
        u32::from(*hooks) & HAS_BOUNDS != 0
    }

    pub(super) fn decode(mut bytes: &[u8]) -> Result<Self, Error> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Error> {
            let (field, rest) = bytes.split_first_chunk().ok_or(Error::BadGrant)?;
            *bytes = rest;
            Ok(*field)
        }
        let abi = u32::from_le_bytes(take(&mut bytes)?);
        if abi != ABI {
            return Err(Error::Abi(abi));
        }
        let hooks = Hooks(u32::from_le_bytes(take(&mut bytes)?) & !HAS_BOUNDS);
        let budget = Budget {
            memory_pages: u32::from_le_bytes(take(&mut bytes)?),
            deadline_ms: u32::from_le_bytes(take(&mut bytes)?),
            fuel: u64::from_le_bytes(take(&mut bytes)?),
        };
        while let [name @ .., 0] = bytes {
            bytes = name;
        }
        match str::from_utf8(bytes).ok().and_then(Name::new) {
            Some(name) if hooks.with(Hooks::ALL) == Hooks::ALL => Ok(Self {
                name,
                hooks,
                budget,
            }),
            _ => Err(Error::BadGrant),
        }
    }
}
