//! From bytes to a module that may run.

pub(crate) mod abi;
mod cache;
mod error;
mod grant;
mod signature;

pub use abi::check;
pub use cache::ModuleCache;
pub use error::Error;
pub use grant::{Budget, Grant, Hooks, Name};
pub use signature::{Signed, inspect, sign, unsigned};

use puzzlefs_base::Arc;
use puzzlefs_wasm::Module;

/// A module that has passed every check.
pub(crate) struct Verified {
    pub module: Arc<Module>,
    pub name: Name,
    /// The hooks that it has, which its grant allows.
    pub hooks: Hooks,
    /// Its limits, none of which is 0.
    pub budget: Budget,
}

/// No byte reaches the Wasm parser before the signature has held.
pub(crate) fn verify(
    bytes: &[u8],
    keys: &[[u8; 32]],
    allowed: Budget,
    cache: &ModuleCache,
) -> Result<Verified, Error> {
    let signed = inspect(bytes)?;
    if !keys.contains(&signed.key) {
        return Err(Error::UnknownKey(signed.key));
    }
    let digest = signed.verify()?;
    let budget = signed.grant.budget.within(allowed)?;
    let module = cache.translate(&digest, signed.code)?;
    let hooks = check(&module, signed.grant.hooks)?;
    let pages = module.memory().map_or(0, |memory| memory.min);
    if pages > budget.memory_pages {
        return Err(Error::memory(pages, budget.memory_pages));
    }
    Ok(Verified {
        module,
        name: signed.grant.name,
        hooks,
        budget,
    })
}
