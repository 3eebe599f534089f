//! Running the binary.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;

/// The binary under test.
pub const BINARY: &str = env!("CARGO_BIN_EXE_puzzlefs");

/// `puzzlefs ARGS`, to be run in `dir`.
pub fn puzzlefs(dir: impl AsRef<Path>, args: &[impl AsRef<OsStr>]) -> Command {
    let mut command = Command::new(BINARY);
    command.current_dir(dir).args(args);
    command
}

/// Runs a command and checks how it ends.
pub trait Run {
    /// Demands success, and returns standard output.
    fn succeeds(&mut self) -> String;
    /// Demands status 1 and an `Error: ` line, and returns standard error.
    fn fails(&mut self) -> String;
}

impl Run for Command {
    #[track_caller]
    fn succeeds(&mut self) -> String {
        let mut output = self.output().expect("the program starts");
        // Until its exec, another test's fork holds every file that this one had open.
        for _ in 0..50 {
            if output.status.success() || !output.stderr.ends_with(b"or pass --lazy\n") {
                break;
            }
            std::thread::sleep(std::time::Duration::from_millis(100));
            output = self.output().expect("the program starts");
        }
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success(),
            "{self:?}: {}: {stderr}",
            output.status
        );
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    #[track_caller]
    fn fails(&mut self) -> String {
        let output = self.output().expect("the program starts");
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(1), "{self:?}: {stderr}");
        assert!(
            stderr.lines().any(|line| line.starts_with("Error: ")),
            "{self:?}: {stderr}"
        );
        stderr
    }
}
