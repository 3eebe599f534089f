//! What every call is given.

use super::timers::Alarm;
use crate::Host;
use puzzlefs_base::Vec;

/// What all calls in one mount share.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub host: &'a dyn Host,
    pub alarm: &'a Alarm,
    pub arguments: &'a [Vec<u8>],
    pub image: Option<&'a [u8; 32]>,
}

/// Copies as many bytes as both have, and gives their number.
#[inline]
pub(super) fn copy(from: &[u8], to: &mut [u8]) -> usize {
    let len = from.len().min(to.len());
    if let (Some(from), Some(to)) = (from.get(..len), to.get_mut(..len)) {
        to.copy_from_slice(from);
    }
    len
}
