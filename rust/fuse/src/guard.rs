//! Putting requests to the mount's policies.

use std::sync::Arc;

use fuser::{Errno, INodeNo};
use puzzlefs_mount::{Access, Caller, Namespace, Operation};

use crate::Volume;
use crate::caller::Asker;
use crate::names::Names;
use crate::waiters::Waiters;

/// Beyond the calls that one policy lets wait, so that it is the policy that refuses more.
const WAITING_CALLS: usize = puzzlefs_mount::WAITERS + 32;

/// Only a mount with a policy has one.
pub struct Guard {
    volume: Arc<Volume>,
    pub names: Names,
    waiters: Waiters,
}

impl Guard {
    pub fn new(volume: Arc<Volume>) -> Self {
        Self {
            volume,
            names: Names::default(),
            waiters: Waiters::new(WAITING_CALLS),
        }
    }

    /// Lets `job` answer a request about `node`: on a thread of its own, if a policy can wait.
    pub fn run(
        self: &Arc<Self>,
        request: &fuser::Request,
        node: INodeNo,
        job: impl FnOnce(&Inquiry<'_>) + Send + 'static,
    ) {
        let (this, asker) = (self.clone(), Asker::of(request));
        let job = move || {
            job(&Inquiry {
                volume: &this.volume,
                names: &this.names,
                asker,
                node,
            });
        };
        match self.volume.mount().policy_can_wait() {
            true => self.waiters.run(job),
            false => job(),
        }
    }
}

/// The questions that one request raises.
pub struct Inquiry<'a> {
    pub volume: &'a Volume,
    names: &'a Names,
    asker: Asker,
    node: INodeNo,
}

impl Inquiry<'_> {
    /// A read of `ino`. `name` is that of an entry of the node, or of an xattr.
    pub fn about<'a>(&'a self, operation: Operation, name: &'a [u8], ino: u64) -> Question<'a> {
        Question {
            inquiry: self,
            operation,
            access: Access::Read,
            name,
            ino,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Question<'a> {
    inquiry: &'a Inquiry<'a>,
    operation: Operation,
    access: Access,
    name: &'a [u8],
    ino: u64,
}

impl Question<'_> {
    pub fn with(self, access: Access) -> Self {
        Self { access, ..self }
    }

    pub fn ask(&self) -> Result<(), Errno> {
        self.inquiry.volume.mount().authorize(self).map_err(errno)
    }

    /// Whether a list may show the name.
    pub fn is_shown(&self) -> Result<bool, Errno> {
        self.inquiry.volume.mount().shows(self).map_err(errno)
    }
}

/// The kernel would take `ENOSYS` as leave to ask no more, and it rejects numbers from 512 up.
fn errno(number: i32) -> Errno {
    match number {
        1..512 if number != Errno::ENOSYS.code() => Errno::from_i32(number),
        _ => Errno::EACCES,
    }
}

fn copy<'a>(text: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    let room = buffer.get_mut(..text.len())?;
    room.copy_from_slice(text);
    Some(room)
}

impl puzzlefs_mount::Request for Question<'_> {
    fn operation(&self) -> Operation {
        self.operation
    }

    fn access(&self) -> Access {
        self.access
    }

    fn ino(&self) -> u64 {
        self.ino
    }

    fn caller(&self) -> Caller {
        self.inquiry.asker.caller()
    }

    fn path<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let is_entry = matches!(self.operation, Operation::Lookup | Operation::List);
        let Inquiry { names, node, .. } = self.inquiry;
        names.path(*node, is_entry.then_some(self.name), buffer)
    }

    fn xattr(&self) -> Option<&[u8]> {
        (self.operation == Operation::Xattr).then_some(self.name)
    }

    fn cgroup<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        copy(&self.inquiry.asker.cgroup()?, buffer)
    }

    fn command<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        copy(&self.inquiry.asker.command()?, buffer)
    }

    fn namespace(&self, kind: Namespace) -> Option<u64> {
        self.inquiry.asker.namespace(kind)
    }
}
