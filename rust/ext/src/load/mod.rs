//! From bytes to a module that may run.

pub(crate) mod abi;
mod bounds;
mod cache;
mod error;
mod grant;
mod hooks;
mod signature;

pub use abi::{check, check_size};
pub use bounds::Bounds;
pub(crate) use bounds::Occasion;
pub use cache::ModuleCache;
pub use error::Error;
pub use grant::{Budget, Grant, Name};
pub use hooks::Hooks;
pub use signature::{
    Signed, delegation, inspect, sign, sign_within, signer, unsigned, with_delegation,
};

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
    occasion: &Occasion,
    cache: &ModuleCache,
) -> Result<Verified, Error> {
    match signer(bytes)? {
        key if keys.contains(key) => {}
        key => return Err(Error::UnknownKey(*key)),
    }
    let signed = inspect(bytes)?;
    let digest = signed.verify()?;
    signed.bounds.admit(occasion)?;
    let budget = signed.grant.budget.within(allowed)?;
    let module = cache.translate(&digest, signed.code)?;
    let hooks = check(&module, signed.grant.hooks)?;
    let pages = module.memory().map_or(0, |memory| memory.min);
    if signed.grant.budget.memory_pages == 0 && pages > budget.memory_pages {
        return Err(Error::memory(pages, budget.memory_pages));
    }
    check_size(&module, budget)?;
    Ok(Verified {
        module,
        name: signed.grant.name,
        hooks,
        budget,
    })
}
