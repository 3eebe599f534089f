//! The running extensions of one mount.
//!
//! Lock order: a policy's or generator's instance, then a decoder's instance; beneath either, one
//! of a place, the alarm, the waiters' room and a journal's locks. A decoder calls nothing, so a page fault
//! that decodes waits only for other decoding.

mod extension;
mod generated;
mod guest;
mod host_calls;
mod journal;
mod place;
mod pool;
mod runtime;
mod scope;
mod timers;
mod verdicts;
mod visit;
mod waiters;
mod waits;

pub use generated::Generated;

use crate::{Budget, Error, Files, Hooks, Host, Inodes, ModuleCache, Name, Request, State, Status};
use crate::{Operation, errno, limits, load};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::Relaxed;
use extension::Extension;
use generated::Harvest;
use place::Place;
use puzzlefs_base::{Arc, Escaped, Line, OutOfMemory, Vec};
use scope::Scope;
use timers::{Alarm, Seat};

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

/// A policy that has started, and is ready for [`Extensions::replace`].
pub struct Successor(Arc<Extension>);

/// The extensions of one mount.
///
/// [`add`](Self::add) each, then [`generate`](Self::generate),
/// [`check_mount`](Self::check_mount) and [`mount`](Self::mount). Every method must be given the same host.
pub struct Extensions {
    list: Vec<Place>,
    hooks: Hooks,
    /// The operations that the policies asked about when the mount was made.
    operations: AtomicU32,
    arguments: Vec<Vec<u8>>,
    image: Option<[u8; 32]>,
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
            operations: AtomicU32::new(0),
            arguments: copies,
            image: None,
            alarm: Alarm::new()?,
        })
    }

    /// Names the image by a digest of its manifest that was checked, for grants that are bound.
    pub fn set_image(&mut self, digest: [u8; 32]) {
        self.image = Some(digest);
    }

    #[inline]
    fn scope<'a>(&'a self, host: &'a dyn Host) -> Scope<'a> {
        Scope {
            host,
            alarm: &self.alarm,
            arguments: &self.arguments,
            image: self.image.as_ref(),
        }
    }

    /// Those that the mount was made with.
    fn firsts(&self) -> impl Iterator<Item = &Extension> {
        self.list.iter().map(|place| &place.first)
    }

    fn with_hook(&self, hook: Hooks) -> impl Iterator<Item = &Extension> {
        self.firsts().filter(move |it| it.hooks.has(hook))
    }

    #[inline]
    fn policies(&self) -> impl Iterator<Item = &Place> {
        let is_policy = |place: &&Place| place.first.hooks.has(Hooks::AUTHORIZE);
        self.list.iter().filter(is_policy)
    }

    /// Verifies the signed module `bytes`, starts it, and gives its index.
    pub fn add(&mut self, host: &dyn Host, terms: Terms<'_>, bytes: &[u8]) -> Result<usize, Error> {
        if self.list.len() >= limits::EXTENSIONS {
            return Err(Error::Rule("a mount can have 16 extensions"));
        }
        self.start(host, &self.verify(host, terms, bytes)?)
    }

    fn verify(
        &self,
        host: &dyn Host,
        terms: Terms<'_>,
        bytes: &[u8],
    ) -> Result<load::Verified, Error> {
        let occasion = load::Occasion {
            unix_time: host.unix_time(),
            image: self.image,
        };
        load::verify(bytes, terms.keys, terms.budget, &occasion, terms.cache)
    }

    // Not inlined, to keep its frame off the stack while the module is translated.
    #[inline(never)]
    fn start(&mut self, host: &dyn Host, verified: &load::Verified) -> Result<usize, Error> {
        let index = self.list.len();
        let extension = Extension::start(verified, Seat { index, turn: 0 }, self.scope(host))?;
        self.list.push(Place::new(extension)?)?;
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

    /// Lets each policy check its arguments against the image.
    ///
    /// Where all that read arguments do so here, one that none of them read is a typing error.
    pub fn check_mount(&self, host: &dyn Host, files: &dyn Files) -> Result<(), (Name, Error)> {
        let mut checkers = self.firsts().filter(|it| it.checks_mount).peekable();
        let Some(first) = checkers.peek().map(|it| it.journal.name) else {
            return Ok(());
        };
        let mut read = Vec::filled(false, self.arguments.len()).map_err(|it| (first, it.into()))?;
        for policy in checkers {
            let result = policy.check_mount(self.scope(host), files, &mut read);
            result.map_err(|error| (policy.journal.name, error))?;
            self.operations.fetch_or(policy.operations(), Relaxed);
        }
        let all_have_told = self
            .firsts()
            .all(|it| it.checks_mount || !it.reads_arguments);
        match self
            .arguments
            .iter()
            .zip(read.iter())
            .find(|(_, read)| !**read)
        {
            Some((argument, _)) if all_have_told => {
                // The value may be a secret.
                let key = argument
                    .split(|&byte| byte == b'=')
                    .next()
                    .unwrap_or_default();
                Err((first, Error::UnknownArgument(Line::new(Escaped(key)))))
            }
            _ => Ok(()),
        }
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

    /// Whether a policy may be asked about this. It does not change once the mount is made.
    #[inline]
    pub fn asks_about(&self, operation: Operation) -> bool {
        match operation {
            Operation::Open => self.has_policy(),
            _ => self.operations.load(Relaxed) & operation.bit() != 0,
        }
    }

    /// Whether a policy can put its caller to sleep.
    pub fn can_wait(&self) -> bool {
        self.policies().any(|place| place.with(|it| it.can_wait))
    }

    /// Asks each policy in turn, until one denies with a positive error number.
    pub fn authorize(
        &self,
        host: &dyn Host,
        cpu: usize,
        request: &dyn Request,
        inodes: &dyn Inodes,
    ) -> Result<(), i32> {
        self.policies()
            .try_for_each(|policy| policy.authorize(self.scope(host), cpu, request, inodes))
    }

    /// Whether the extension `index` is a policy.
    pub fn is_policy(&self, index: usize) -> bool {
        let place = self.list.get(index);
        place.is_some_and(|place| place.first.hooks.has(Hooks::AUTHORIZE))
    }

    /// Checks and starts a successor for the policy `index`, as a mount would. It is not yet asked.
    ///
    /// Only one task may do this and [`replace`](Self::replace) at a time.
    pub fn prepare(
        &self,
        host: &dyn Host,
        terms: Terms<'_>,
        index: usize,
        bytes: &[u8],
        files: &dyn Files,
    ) -> Result<Successor, Error> {
        let place = self.list.get(index).filter(|_| self.is_policy(index));
        let place = place.ok_or(Error::Rule("only a policy can be replaced"))?;
        let verified = self.verify(host, terms, bytes)?;
        if !verified.hooks.has(Hooks::AUTHORIZE) {
            return Err(Error::Rule("it is no policy, so it cannot replace one"));
        }
        if verified.hooks.with(place.first.hooks).has(Hooks::GENERATE) {
            return Err(Error::Rule("generated files cannot change; mount anew"));
        }
        let turn = place.turn().saturating_add(1);
        self.start_successor(self.scope(host), &verified, Seat { index, turn }, files)
    }

    #[inline(never)]
    fn start_successor(
        &self,
        scope: Scope<'_>,
        verified: &load::Verified,
        seat: Seat,
        files: &dyn Files,
    ) -> Result<Successor, Error> {
        let policy = Arc::new(Extension::start(verified, seat, scope)?)?;
        policy.check_mount(scope, files, &mut [])?;
        // The kernel has cached what no policy was asked about, and would not ask now.
        if policy.operations() & !(self.operations.load(Relaxed) | Operation::Open.bit()) != 0 {
            return Err(Error::Rule(
                "it asks about operations that no policy did when the mount was made; mount anew",
            ));
        }
        policy.mount(scope)?;
        Ok(Successor(policy))
    }

    /// Puts a successor in its place. Each request is answered by it or by the policy before it.
    pub fn replace(&self, host: &dyn Host, successor: Successor) -> Result<(), Error> {
        let place = self.list.get(successor.0.seat.index);
        let place = place.ok_or(Error::Rule("only a policy can be replaced"))?;
        let replaced = place.hand_over(self.scope(host), &successor.0);
        replaced.inspect_err(|_| self.abandon(host, successor))
    }

    /// Ends a successor that is not wanted after all.
    pub fn abandon(&self, host: &dyn Host, successor: Successor) {
        successor.0.retire(self.scope(host));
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
            .firsts()
            .nth(index)
            .filter(|it| it.hooks.has(Hooks::DECODE));
        decoder
            .ok_or(errno::EIO)?
            .decode(self.scope(host), stored, plain)
    }

    /// Runs the timers that are due, and arms the host's timer for the next.
    pub fn run_timers(&self, host: &dyn Host) {
        self.alarm.ring(host, |index| {
            if let Some(place) = self.list.get(index) {
                place.with(|it| it.run_timers(self.scope(host)));
            }
        });
    }

    /// The number of extensions.
    pub fn count(&self) -> usize {
        self.list.len()
    }

    /// The state and counts of the extension `index`. It never waits for a call.
    pub fn status(&self, index: usize) -> Option<Status> {
        Some(self.list.get(index)?.with(Extension::status))
    }

    /// Reads the output of the extension `index` from `offset`, and gives the number of bytes.
    pub fn output(&self, index: usize, offset: usize, buffer: &mut [u8]) -> usize {
        self.list
            .get(index)
            .map_or(0, |place| place.with(|it| it.journal.read(offset, buffer)))
    }

    /// Stops every extension for good. Calls in flight end within a slice; it does not wait for them.
    pub fn kill(&self, host: &dyn Host) {
        self.stop(host, State::Killed);
    }

    /// Ends calls in flight and timers, and then runs each `on_unmount`, last first.
    pub fn unmount(&self, host: &dyn Host) {
        self.stop(host, State::Unmounted);
        for place in self.list.iter().rev() {
            place.with(|it| it.unmount(self.scope(host)));
        }
    }

    fn stop(&self, host: &dyn Host, state: State) {
        self.alarm.stop();
        for place in &self.list {
            place.stop(host, state);
        }
    }
}
