//! Who is behind a request. FUSE gives a thread and two ids, and `/proc` has the rest.

use std::cell::OnceCell;
use std::fs;
use std::sync::LazyLock;

use puzzlefs_mount::{Caller, Namespace};

/// Whether `/proc` numbers processes as FUSE does for this server.
static HAS_OWN_PROC: LazyLock<bool> = LazyLock::new(|| {
    let own = std::process::id().to_string();
    fs::read_link("/proc/self").is_ok_and(|link| link.as_os_str() == own.as_str())
});

/// A thread that waits for an answer, so its number is still its own.
pub struct Asker {
    told: Caller,
    real: OnceCell<Caller>,
}

impl Asker {
    pub fn of(request: &fuser::Request) -> Self {
        // Ids are absent only on idmapped mounts, which we do not offer.
        let told = Caller {
            uid: request.uid().unwrap_or(u32::MAX),
            gid: request.gid().unwrap_or(u32::MAX),
            pid: request.pid(),
        };
        let real = OnceCell::new();
        Self { told, real }
    }

    /// Its own ids, even while overlayfs acts for it with those of its mounter. They are looked
    /// up only for root and this server's user, who are the ones to mount a container's overlay.
    pub fn caller(&self) -> Caller {
        let own_ids = || {
            let status = self.read("status")?;
            let (uid, gid) = (file_id(&status, b"Uid:")?, file_id(&status, b"Gid:")?);
            Some(Caller {
                uid,
                gid,
                ..self.told
            })
        };
        *self.real.get_or_init(|| {
            let real = is_privileged(self.told.uid).then(own_ids).flatten();
            real.unwrap_or(self.told)
        })
    }

    /// Whether it is root or the server's user, and is not known to be in a container.
    pub fn is_operator(&self) -> bool {
        let own = || namespace_at("/proc/self/ns/pid".into());
        let theirs = self.namespace(Namespace::Pid);
        is_privileged(self.caller().uid) && (theirs.is_none() || theirs == own())
    }

    pub fn cgroup(&self) -> Option<Vec<u8>> {
        // The line is absent until the unified hierarchy is first mounted.
        Some(
            line_after(&self.read("cgroup")?, b"0::")
                .unwrap_or(b"/")
                .into(),
        )
    }

    pub fn command(&self) -> Option<Vec<u8>> {
        Some(self.read("comm")?.strip_suffix(b"\n")?.into())
    }

    pub fn namespace(&self, kind: Namespace) -> Option<u64> {
        namespace_at(self.path(match kind {
            Namespace::Mount => "ns/mnt",
            Namespace::Pid => "ns/pid",
            Namespace::User => "ns/user",
            Namespace::Net => "ns/net",
            Namespace::Uts => "ns/uts",
            Namespace::Ipc => "ns/ipc",
            Namespace::Cgroup => "ns/cgroup",
        })?)
    }

    /// A thread outside the server's namespace of processes has the number 0.
    fn path(&self, name: &str) -> Option<String> {
        let pid = self.told.pid;
        (pid != 0 && *HAS_OWN_PROC).then(|| format!("/proc/{pid}/{name}"))
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.path(name)?).ok()
    }
}

fn is_privileged(uid: u32) -> bool {
    uid == 0 || uid == rustix::process::geteuid().as_raw()
}

fn line_after<'a>(text: &'a [u8], start: &[u8]) -> Option<&'a [u8]> {
    text.split(|&byte| byte == b'\n')
        .find_map(|line| line.strip_prefix(start))
}

/// The id for file access is the fourth on its line.
fn file_id(status: &[u8], key: &[u8]) -> Option<u32> {
    let ids = str::from_utf8(line_after(status, key)?).ok()?;
    ids.split_whitespace().nth(3)?.parse().ok()
}

/// The link reads like `pid:[4026531836]`.
fn namespace_at(link: String) -> Option<u64> {
    let target = fs::read_link(link).ok()?;
    target.to_str()?.split(['[', ']']).nth(1)?.parse().ok()
}
