//! The running extensions of one mount.
//!
//! Lock order: a policy's or generator's instance, then a decoder's instance; beneath either, one
//! of the alarm, the waiters' room and a journal's locks. A decoder calls nothing, so a page fault
//! that decodes waits only for other decoding.

mod extension;
mod fault;
mod generated;
mod guest;
mod host_calls;
mod journal;
mod pool;
mod timers;
mod visit;
mod waits;

pub use fault::Fault;
pub use generated::Generated;

use crate::{Budget, Error, Files, Hooks, Host, Inodes, ModuleCache, Name, Request, State, Status};
use crate::{errno, limits, load};
use extension::Extension;
use generated::Harvest;
use puzzlefs_base::{OutOfMemory, Vec};
use timers::Alarm;

/// What the mounter trusts and allows.
#[derive(Clone, Copy)]
pub struct Terms<'a> {
    /// The Ed25519 public keys of trusted signers.
    pub keys: &'a [[u8; 32]],
    /// The most that an extension can have.
    pub budget: Budget,
    /// Where translated modules are kept.
    pub cache: &'a ModuleCache,
}

/// What all calls in one mount share.
#[derive(Clone, Copy)]
struct Scope<'a> {
    host: &'a dyn Host,
    alarm: &'a Alarm,
    arguments: &'a [Vec<u8>],
}

/// The extensions of one mount.
///
/// [`add`](Self::add) each, then [`generate`](Self::generate) and [`mount`](Self::mount). Every
/// method must be given the same host.
pub struct Extensions {
    list: Vec<Extension>,
    hooks: Hooks,
    arguments: Vec<Vec<u8>>,
    alarm: Alarm,
}

impl Extensions {
    /// No extensions yet. Each of `arguments` is `KEY=VALUE`.
    pub fn new(arguments: &[Vec<u8>]) -> Result<Self, OutOfMemory> {
        let mut copies = Vec::with_capacity(arguments.len())?;
        for argument in arguments {
            copies.push(Vec::from_slice(argument)?)?;
        }
        Ok(Self {
            list: Vec::new(),
            hooks: Hooks::default(),
            arguments: copies,
            alarm: Alarm::new()?,
        })
    }

    #[inline]
    fn scope<'a>(&'a self, host: &'a dyn Host) -> Scope<'a> {
        Scope {
            host,
            alarm: &self.alarm,
            arguments: &self.arguments,
        }
    }

    #[inline]
    fn with_hook(&self, hook: Hooks) -> impl Iterator<Item = &Extension> {
        self.list.iter().filter(move |it| it.hooks.has(hook))
    }

    /// Verifies the signed module `bytes`, starts it, and gives its index.
    pub fn add(&mut self, host: &dyn Host, terms: Terms<'_>, bytes: &[u8]) -> Result<usize, Error> {
        if self.list.len() >= limits::EXTENSIONS {
            return Err(Error::Rule("a mount can have 16 extensions"));
        }
        let verified = load::verify(bytes, terms.keys, terms.budget, terms.cache)?;
        self.start(host, &verified)
    }

    // Not inlined, to keep its frame off the stack while the signature is checked.
    #[inline(never)]
    fn start(&mut self, host: &dyn Host, verified: &load::Verified) -> Result<usize, Error> {
        let index = self.list.len();
        let extension = Extension::start(verified, index, self.scope(host))?;
        self.list.push(extension)?;
        self.hooks = self.hooks.with(verified.hooks);
        Ok(index)
    }

    /// Runs every `generate` hook, in order.
    pub fn generate(
        &self,
        host: &dyn Host,
        files: &mut dyn Files,
    ) -> Result<Vec<Generated>, (Name, Error)> {
        let mut harvest = Harvest::default();
        for extension in self.with_hook(Hooks::GENERATE) {
            let result = extension.generate(self.scope(host), files, &mut harvest);
            result.map_err(|error| (extension.journal.name, error))?;
        }
        Ok(harvest.files)
    }

    /// Runs every `on_mount`. If one fails, those before it are unmounted.
    pub fn mount(&self, host: &dyn Host) -> Result<(), (Name, Error)> {
        for extension in self.with_hook(Hooks::STATE) {
            if let Err(error) = extension.mount(self.scope(host)) {
                self.unmount(host);
                return Err((extension.journal.name, error));
            }
        }
        Ok(())
    }

    /// Whether any extension has an `authorize` hook.
    #[inline]
    pub fn has_policy(&self) -> bool {
        self.hooks.has(Hooks::AUTHORIZE)
    }

    /// Asks each policy in turn, until one denies with a positive error number.
    pub fn authorize(
        &self,
        host: &dyn Host,
        cpu: usize,
        request: &dyn Request,
        inodes: &dyn Inodes,
    ) -> Result<(), i32> {
        self.with_hook(Hooks::AUTHORIZE)
            .try_for_each(|policy| policy.authorize(self.scope(host), cpu, request, inodes))
    }

    /// Has the extension `index` fill `plain` from `stored`. The caller checks the result's digest.
    pub fn decode(
        &self,
        host: &dyn Host,
        index: usize,
        stored: &[u8],
        plain: &mut [u8],
    ) -> Result<(), i32> {
        let decoder = self
            .list
            .get(index)
            .filter(|it| it.hooks.has(Hooks::DECODE));
        decoder
            .ok_or(errno::EIO)?
            .decode(self.scope(host), stored, plain)
    }

    /// Runs the timers that are due, and arms the host's timer for the next.
    pub fn run_timers(&self, host: &dyn Host) {
        self.alarm.ring(host, |index| {
            if let Some(extension) = self.list.get(index) {
                extension.run_timers(self.scope(host));
            }
        });
    }

    /// The number of extensions.
    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// The state and counts of the extension `index`. It never waits for a call.
    pub fn status(&self, index: usize) -> Option<Status> {
        self.list.get(index).map(Extension::status)
    }

    /// Reads the output of the extension `index` from `offset`, and gives the number of bytes.
    pub fn output(&self, index: usize, offset: usize, buffer: &mut [u8]) -> usize {
        self.list
            .get(index)
            .map_or(0, |it| it.journal.read(offset, buffer))
    }

    /// Stops every extension for good. Calls in flight end within a slice; it does not wait for them.
    pub fn kill(&self, host: &dyn Host) {
        self.stop(host, State::Killed);
    }

    /// Ends calls in flight and timers, and then runs each `on_unmount`, last first.
    pub fn unmount(&self, host: &dyn Host) {
        self.stop(host, State::Unmounted);
        for extension in self.list.iter().rev() {
            extension.unmount(self.scope(host));
        }
    }

    fn stop(&self, host: &dyn Host, state: State) {
        self.alarm.stop();
        for extension in &self.list {
            extension.stop(host, state);
        }
    }
}

/// Copies as many bytes as both have, and gives their number.
#[inline]
fn copy(from: &[u8], to: &mut [u8]) -> usize {
    let len = from.len().min(to.len());
    if let (Some(from), Some(to)) = (from.get(..len), to.get_mut(..len)) {
        to.copy_from_slice(from);
    }
    len
}
