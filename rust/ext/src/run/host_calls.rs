//! The functions that a guest imports. Each is paid for before it acts, and checks its pointers.

use super::generated::Harvest;
use super::journal::Journal;
use super::scope::{Scope, copy};
use super::timers::Timers;
use super::verdicts::Memo;
use crate::load::abi::{Five, HOST_CALLS, HostCall, ReadArgs, StatArgs};
use crate::{Fault, Files, Inodes, Namespace, Operation, Request, errno, limits};
use puzzlefs_base::Escaped;
use puzzlefs_wasm::{Caller, Stop, Trap, Values, View};

/// What the running hook can reach.
pub(super) enum Task<'a> {
    Authorize(&'a dyn Request, &'a dyn Inodes, &'a mut Memo),
    Generate(&'a mut dyn Files, &'a mut Harvest),
    /// With a mark for each argument that was asked for, and the operations to be asked about.
    CheckMount(&'a dyn Files, &'a mut [bool], &'a mut u32),
    Other,
}

/// The calls of `wake` in one instance.
#[derive(Default)]
pub(super) struct Wakes {
    pub count: u64,
    /// Whether the sleepers have yet to be told.
    pub is_news: bool,
}

impl Wakes {
    pub fn wake(&mut self) {
        self.count = self.count.wrapping_add(1);
        self.is_news = true;
    }
}

/// The context of a running guest.
pub(super) struct HostCalls<'a, 'b> {
    pub scope: Scope<'a>,
    pub journal: &'a Journal,
    pub task: &'a mut Task<'b>,
    pub timers: &'a mut Timers,
    /// [`limits::PATH_LEN`] bytes.
    pub scratch: &'a mut [u8],
    pub wakes: &'a mut Wakes,
    /// Whether the host ended the call with a status, where the guest expects a return.
    pub forced_exit: bool,
    /// Why a host call ended the guest, if the engine has no word for it.
    pub fault: Option<Fault>,
}

enum End {
    Stop(Stop),
    Fault(Fault),
}

impl From<Stop> for End {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

impl<T: Into<Fault>> From<T> for End {
    fn from(fault: T) -> Self {
        Self::Fault(fault.into())
    }
}

const NO_REQUEST: Fault = Fault::Misuse("only authorize has a request");
const NO_FILES: Fault = Fault::Misuse("only generate can use files");
/// A policy never decides on a guess about its caller.
const UNKNOWN_CALLER: Stop = Stop::Exit(errno::EACCES);

impl puzzlefs_wasm::Host for HostCalls<'_, '_> {
    fn call(&mut self, id: u32, guest: &mut Caller<'_>) -> Result<(), Stop> {
        let call = HOST_CALLS.get(id as usize).ok_or(Trap::Unreachable)?;
        let result = match call.id {
            HostCall::Log => self.log(guest),
            HostCall::Output => self.output(guest),
            HostCall::Exit => return Err(Stop::Exit(guest.args()?)),
            HostCall::Arg => self.arg(guest),
            HostCall::Request => self.request(guest),
            HostCall::RequestPath => self.request_path(guest),
            HostCall::RequestText => self.request_text(guest),
            HostCall::ImageDigest => self.image_digest(guest),
            HostCall::AskAbout => self.ask_about(guest),
            HostCall::TimerSet => self.timer_set(guest),
            HostCall::TimerCancel => self.timer_cancel(guest),
            HostCall::FileRead => self.file_read(guest),
            HostCall::FileCreate => self.file_create(guest),
            HostCall::FileWrite => self.file_write(guest),
            HostCall::FileStat => self.file_stat(guest),
            HostCall::Remember => self.remember(guest),
            HostCall::Sleep => return guest.charge(200).and(Err(Stop::Yield)),
            HostCall::Wake => return guest.charge(200).map(|()| self.wakes.wake()),
        };
        result.map_err(|end| match end {
            End::Stop(stop) => {
                self.forced_exit = matches!(stop, Stop::Exit(_));
                if let Task::Authorize(.., memo) = self.task {
                    memo.is_wanted = false;
                }
                stop
            }
            End::Fault(fault) => {
                self.fault = Some(fault);
                Stop::Trap(Trap::Unreachable)
            }
        })
    }
}

/// Charges `base`, and `per_word` for every 8 of `len` bytes. These are rough nanoseconds.
fn charge(guest: &mut Caller<'_>, base: u64, per_word: u64, len: u32) -> Result<(), Stop> {
    guest.charge(base.saturating_add(per_word.saturating_mul(u64::from(len >> 3))))
}

fn answer(guest: &mut Caller<'_>, result: impl Values) -> Result<(), End> {
    Ok(guest.ret(result)?)
}

/// A string from the guest.
fn text<'a>(memory: &'a View<'_>, at: u32, len: u32) -> Result<&'a [u8], Fault> {
    match memory.get(at, len)? {
        text if text.len() <= limits::STRING_LEN => Ok(text),
        _ => Err(Fault::Misuse("a string is too long")),
    }
}

/// Gives a string to the guest: what fits is written, and its whole length is the result.
fn give(guest: &mut Caller<'_>, text: Option<&[u8]>, to: u32, room: u32) -> Result<(), End> {
    let mut memory = guest.memory();
    copy(text.unwrap_or_default(), memory.get_mut(to, room)?);
    let len = text.and_then(|text| i32::try_from(text.len()).ok());
    answer(guest, len.unwrap_or(const { -errno::ENOENT }))
}

fn value_of<'a>(argument: &'a [u8], key: &[u8]) -> Option<&'a [u8]> {
    argument.strip_prefix(key)?.strip_prefix(b"=")
}

impl HostCalls<'_, '_> {
    fn log(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (at, len) = guest.args()?;
        guest.charge(1000)?;
        let memory = guest.memory();
        let line = memory.get(at, len)?;
        let shown = line.get(..limits::LOG_LINE).unwrap_or(line);
        let more = if shown.len() < line.len() { "..." } else { "" };
        let host = self.scope.host;
        self.journal
            .log(host, format_args!("{}{more}", Escaped(shown)));
        Ok(())
    }

    fn output(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (at, len) = guest.args()?;
        charge(guest, 200, 80, len)?;
        let result = self.journal.append(text(&guest.memory(), at, len)?);
        answer(guest, result.map_or_else(i32::wrapping_neg, |()| 0))
    }

    fn arg(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (key, key_len, index, to, room): Five = guest.args()?;
        let arguments = self.scope.arguments;
        let count = arguments.len() as u64;
        charge(
            guest,
            count.saturating_mul(8).saturating_add(100),
            count,
            key_len,
        )?;
        let memory = guest.memory();
        let key = text(&memory, key, key_len)?;
        if let Task::CheckMount(_, read, _) = self.task {
            for (read, argument) in read.iter_mut().zip(arguments) {
                *read |= value_of(argument, key).is_some();
            }
        }
        let mut values = arguments.iter().filter_map(|it| value_of(it, key));
        let value = values.nth(index as usize);
        give(guest, value, to, room)
    }

    fn request(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let field: u32 = guest.args()?;
        guest.charge(50)?;
        let Task::Authorize(request, inodes, memo) = self.task else {
            return Err(NO_REQUEST.into());
        };
        let inode = || {
            inodes
                .attributes(request.ino())
                .ok_or(Stop::Exit(errno::EIO))
        };
        let namespace = |kind| request.namespace(kind).ok_or(UNKNOWN_CALLER);
        memo.is_particular |= matches!(field, 3 | 11..);
        let value: u64 = match field {
            0 => request.access() as u64,
            1 => request.caller().uid.into(),
            2 => request.caller().gid.into(),
            3 => request.caller().pid.into(),
            4 => request.ino(),
            5 => inode()?.mode.into(),
            6 => inode()?.uid.into(),
            7 => inode()?.gid.into(),
            8 => inode()?.size,
            9 => inode()?.nlink.into(),
            10 => request.operation() as u64,
            11 => namespace(Namespace::Mount)?,
            12 => namespace(Namespace::Pid)?,
            13 => namespace(Namespace::User)?,
            14 => namespace(Namespace::Net)?,
            15 => namespace(Namespace::Uts)?,
            16 => namespace(Namespace::Ipc)?,
            17 => namespace(Namespace::Cgroup)?,
            _ => return Err(Fault::Misuse("a request has no such field").into()),
        };
        answer(guest, value)
    }

    fn request_path(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (to, room) = guest.args()?;
        guest.charge(500)?;
        let Task::Authorize(request, ..) = self.task else {
            return Err(NO_REQUEST.into());
        };
        // A policy never decides on part of a path.
        let path = request
            .path(self.scratch)
            .filter(|path| path.len() < limits::PATH_LEN);
        give(
            guest,
            Some(path.ok_or(Stop::Exit(errno::ENAMETOOLONG))?),
            to,
            room,
        )
    }

    fn request_text(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (field, to, room): (u32, u32, u32) = guest.args()?;
        guest.charge(500)?;
        let Task::Authorize(request, _, memo) = self.task else {
            return Err(NO_REQUEST.into());
        };
        memo.is_particular = true;
        let text = match field {
            0 => Some(request.cgroup(self.scratch).ok_or(UNKNOWN_CALLER)?),
            1 => Some(request.command(self.scratch).ok_or(UNKNOWN_CALLER)?),
            2 => request.xattr(),
            _ => return Err(Fault::Misuse("a request has no such text").into()),
        };
        give(guest, text, to, room)
    }

    fn image_digest(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (to, room) = guest.args()?;
        guest.charge(200)?;
        let digit = |value: u8| char::from_digit(value.into(), 16).map_or(0, |it| it as u8);
        let digits = |byte: u8| [digit(byte >> 4), digit(byte & 15)];
        let hex = self.scope.image.map(|digest| digest.map(digits));
        give(guest, hex.as_ref().map(|it| it.as_flattened()), to, room)
    }

    fn ask_about(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        use Operation::{List, Lookup, Open, ReadLink, Stat, Xattr};
        let number: u32 = guest.args()?;
        guest.charge(50)?;
        let Task::CheckMount(.., operations) = self.task else {
            return Err(Fault::Misuse("only check_mount can use ask_about").into());
        };
        let mut all = [Open, Lookup, List, Stat, ReadLink, Xattr].into_iter();
        let operation = all.find(|&it| it as u32 == number);
        **operations |= operation
            .ok_or(Fault::Misuse("there is no such operation"))?
            .bit();
        Ok(())
    }

    fn remember(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        guest.charge(50)?;
        let Task::Authorize(.., memo) = self.task else {
            return Err(NO_REQUEST.into());
        };
        memo.is_wanted = true;
        Ok(())
    }

    fn timer_set(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (id, delay_ms, period_ms) = guest.args()?;
        guest.charge(200)?;
        let now = self.scope.host.now_ns();
        Ok(self.timers.set(id, now, delay_ms, period_ms)?)
    }

    fn timer_cancel(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let id = guest.args()?;
        guest.charge(50)?;
        Ok(self.timers.cancel(id)?)
    }

    fn file_read(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (path, path_len, offset, to, room): ReadArgs = guest.args()?;
        charge(guest, limits::SLICE >> 1, 1, room)?;
        let Task::Generate(files, _) = self.task else {
            return Err(NO_FILES.into());
        };
        // The buffer may overlap the path.
        let mut memory = guest.memory();
        let path = text(&memory, path, path_len)?;
        let copied = copy(path, self.scratch);
        let path = self.scratch.get(..path.len());
        let buffer = memory.get_mut(to, room)?;
        let result = match path.filter(|_| copied < limits::PATH_LEN) {
            Some(path) => files.read(path, offset, buffer),
            None => Err(errno::ENAMETOOLONG),
        };
        let rest = |size: u64| i64::try_from(size.saturating_sub(offset)).unwrap_or(i64::MAX);
        match result {
            Err(errno::ENOMEM) => Err(Fault::OutOfMemory.into()),
            Err(errno::EINTR) => Err(Fault::Signal.into()),
            _ => answer(
                guest,
                result.map_or_else(|error| error.wrapping_neg().into(), rest),
            ),
        }
    }

    fn file_stat(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (path, len, follow, to): StatArgs = guest.args()?;
        charge(guest, 2000, 200, len)?;
        let files: &dyn Files = match self.task {
            Task::Generate(files, _) => *files,
            Task::CheckMount(files, ..) => *files,
            _ => {
                return Err(
                    Fault::Misuse("only generate and check_mount can use file_stat").into(),
                );
            }
        };
        let mut memory = guest.memory();
        let (ino, it) = match files.stat(text(&memory, path, len)?, follow != 0) {
            Ok(found) => (found.ino, found.attributes),
            Err(errno::ENOMEM) => return Err(Fault::OutOfMemory.into()),
            Err(errno::EINTR) => return Err(Fault::Signal.into()),
            Err(error) => return answer(guest, error.wrapping_neg()),
        };
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        let words = [ino, it.size, pair(it.mode, it.nlink), pair(it.uid, it.gid)];
        memory.write(to, words.map(u64::to_le_bytes).as_flattened())?;
        answer(guest, 0)
    }

    fn file_create(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (path, len, mode, uid, gid): Five = guest.args()?;
        guest.charge(1000)?;
        let Task::Generate(_, harvest) = self.task else {
            return Err(NO_FILES.into());
        };
        Ok(harvest.create(text(&guest.memory(), path, len)?, mode, uid, gid)?)
    }

    fn file_write(&mut self, guest: &mut Caller<'_>) -> Result<(), End> {
        let (at, len) = guest.args()?;
        charge(guest, 50, 1, len)?;
        let Task::Generate(_, harvest) = self.task else {
            return Err(NO_FILES.into());
        };
        Ok(harvest.write(guest.memory().get(at, len)?)?)
    }
}
