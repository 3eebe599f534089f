//! What all commands have in common.

use std::fs;

use crate::common::{Run, puzzlefs};
use crate::sandbox::{Sandbox, noise};

/// The commands that `--help` lists.
fn commands() -> Vec<String> {
    let help = puzzlefs("/", &["--help"]).succeeds();
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = lines.map_while(|line| line.split_whitespace().next());
    let names: Vec<_> = names
        .filter(|name| *name != "help")
        .map(Into::into)
        .collect();
    assert!(names.len() > 10, "{help}");
    names
}

#[test]
fn every_command_has_examples_completions_and_a_man_page() {
    let sandbox = Sandbox::new();
    sandbox.run("man pages").succeeds();
    sandbox.write("completions", sandbox.run("completions bash").succeeds());
    let script = "source completions; COMP_WORDS=(puzzlefs ''); COMP_CWORD=1
        _puzzlefs puzzlefs '' puzzlefs; printf '%s\\n' \"${COMPREPLY[@]}\"";
    let completed = sandbox.shell("bash -c \"$0\"").arg(script).succeeds();
    for command in commands() {
        assert!(
            puzzlefs("/", &[&command, "--help"])
                .succeeds()
                .contains("Examples:"),
            "{command}"
        );
        assert!(completed.lines().any(|line| line == command), "{command}");
        let page = fs::read_to_string(sandbox.path(format!("pages/puzzlefs-{command}.1")));
        assert!(page.unwrap().contains("Examples:"), "{command}");
    }
}

#[test]
fn the_reference_names_every_command_and_flag() {
    let reference = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/cli.md");
    let reference = fs::read_to_string(reference).unwrap();
    for command in commands() {
        assert!(
            reference.contains(&format!("puzzlefs {command} ")),
            "{command}"
        );
        let help = puzzlefs("/", &[&command, "-h"]).succeeds();
        let words = help.split(|it: char| !it.is_ascii_alphanumeric() && it != '-');
        for flag in words.filter(|word| word.starts_with("--")) {
            assert!(reference.contains(flag), "{command} {flag}");
        }
    }
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let sandbox = Sandbox::new();
    sandbox.write("source/file", noise(1, 1 << 20));
    sandbox.run("build source images:v1").succeeds();
    for args in [
        "cat images:v1 file",
        "ls -R --json images:v1",
        "du images",
        "completions zsh",
        "man",
    ] {
        let (_, writer) = std::io::pipe().unwrap();
        let output = sandbox.run(args).stdout(writer).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{args}");
        // Another test's fork can keep the pipe open for a moment.
        assert!(matches!(output.status.code(), Some(0 | 141)), "{args}");
    }
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    assert!(
        sandbox
            .run("cat images:v1 file")
            .stdout(full)
            .fails()
            .contains("No space left")
    );
}

#[test]
fn progress_shows_on_a_terminal_and_not_in_a_pipe() {
    let sandbox = Sandbox::new();
    sandbox.write("source/file", noise(1, 1 << 20));
    sandbox.run("build source images:v1").succeeds();
    let on_terminal = "TERM=xterm script -qec '\"$PUZZLEFS\" extract images:v1 out' /dev/null";
    assert!(sandbox.shell(on_terminal).succeeds().contains("Extracting"));
    let piped = sandbox
        .run("extract images:v1 out")
        .env_remove("RUST_LOG")
        .output()
        .unwrap();
    assert_eq!((piped.stdout, piped.stderr), (vec![], vec![]));
}
