//! Checks the `puzzlefs` commands in the code blocks of the README and the docs.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Arg, CommandFactory};

use super::Cli;

const TOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
/// Tests run the blocks of this page themselves, so its commands are in no test's text.
const RUN_AS_WRITTEN: &str = "extensions.md";

/// A command of a page, without `puzzlefs` and without what the shell takes.
struct Example {
    page: PathBuf,
    words: Vec<String>,
}

fn files_below(dir: &str) -> Vec<PathBuf> {
    let (mut files, mut pending) = (Vec::new(), vec![Path::new(TOP).join(dir)]);
    while let Some(path) = pending.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => files.push(path),
        }
    }
    files
}

/// The lines of shell blocks and of indented ones.
fn code_lines(page: &str) -> impl Iterator<Item = &str> {
    let mut fence = None;
    page.lines()
        .filter(move |line| match line.strip_prefix("```") {
            Some(language) => {
                fence = fence.xor(Some(language));
                false
            }
            None => fence.map_or(line.starts_with("    "), |it| it == "sh"),
        })
}

/// The arguments of each call of the tool in a line. Three spaces start an explanation.
fn calls(line: &str) -> Vec<Vec<String>> {
    let line = line
        .trim()
        .split("   ")
        .next()
        .unwrap()
        .split(" #")
        .next()
        .unwrap();
    let separators = [" | ", " && ", "; ", "$(", ")"];
    let line = separators
        .iter()
        .fold(line.to_owned(), |it, mark| it.replace(mark, "\n"));
    let call = |part: &str| {
        let words = part
            .split_whitespace()
            .take_while(|it| !it.starts_with(['<', '>']));
        let mut words = words.skip_while(|it| ["$", "sudo", "podman", "unshare"].contains(it));
        (words.next()? == "puzzlefs").then(|| words.map(|it| it.replace(['\'', '"'], "")).collect())
    };
    line.lines().filter_map(call).collect()
}

fn examples() -> Vec<Example> {
    let mut examples = Vec::new();
    let pages = files_below("docs")
        .into_iter()
        .chain(files_below("README.md"));
    for page in pages.filter(|it| it.extension().is_some_and(|it| it == "md")) {
        let text = fs::read_to_string(&page).unwrap().replace("\\\n", " ");
        let example = |words| Example {
            page: page.clone(),
            words,
        };
        examples.extend(code_lines(&text).flat_map(calls).map(example));
    }
    assert!(examples.len() > 50, "the pages' commands were not found");
    examples
}

impl Example {
    /// A synopsis has brackets, or capitals that stand for a value.
    fn is_synopsis(&self) -> bool {
        let is_blank = |word: &String| {
            word.starts_with('[')
                || word.ends_with("...")
                || word.len() > 1 && word.bytes().all(|it| it.is_ascii_uppercase())
        };
        self.words.iter().any(is_blank)
    }

    /// Its innermost command, and each of its flags.
    fn parts(&self) -> Result<(clap::Command, Vec<Arg>), String> {
        let mut command = Cli::command();
        command.build();
        let mut words = self.words.iter().map(|it| it.trim_matches(['[', ']', '.']));
        while command.has_subcommands() {
            let name = words.next().unwrap_or_default();
            command = command
                .find_subcommand(name)
                .ok_or(format!("no command {name}"))?
                .clone();
        }
        let find = |word: &str| {
            let word = word.split('=').next().unwrap();
            let mut all = command.get_arguments();
            let flag = all.find(|it| spellings(it).iter().any(|it| it == word));
            flag.cloned().ok_or(format!("no flag {word}"))
        };
        let flags = words
            .take_while(|it| *it != "--")
            .filter(|it| it.len() > 1 && it.starts_with('-'));
        let flags = flags.map(find).collect::<Result<_, _>>()?;
        Ok((command, flags))
    }
}

fn spellings(flag: &Arg) -> Vec<String> {
    let long = flag.get_long().map(|it| format!("--{it}"));
    long.into_iter()
        .chain(flag.get_short().map(|it| format!("-{it}")))
        .collect()
}

fn assert_none(check: impl Fn(&Example) -> Result<(), String>) {
    let fault = |it: &Example| {
        let (page, error) = (it.page.file_name()?.display(), check(it).err()?);
        Some(format!("{page}: puzzlefs {}: {error}", it.words.join(" ")))
    };
    let faults: Vec<_> = examples().iter().filter_map(fault).collect();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn every_command_of_the_docs_parses() {
    assert_none(|example| {
        if example.is_synopsis() {
            return example.parts().map(drop);
        }
        let words = std::iter::once("puzzlefs").chain(example.words.iter().map(String::as_str));
        let parsed = Cli::command().try_get_matches_from(words);
        parsed.map(drop).map_err(|error| error.to_string())
    });
}

/// It reads the tests and does not run them: each flag must stand near its command in one.
#[test]
fn a_test_uses_the_command_and_flags_of_each_example() {
    const NEAR: usize = 150;
    let is_in_word = |it: char| it.is_ascii_alphanumeric() || it == '-';
    let files = ["tests/engines", "tests/tool", "tests/vm", "rust/cli/tests"].map(files_below);
    let texts = files
        .iter()
        .flatten()
        .filter_map(|it| fs::read_to_string(it).ok());
    let text: String = texts.collect();
    let words: Vec<_> = text
        .split(|it| !is_in_word(it))
        .filter(|it| !it.is_empty())
        .collect();
    assert_none(|example| {
        if example.is_synopsis() || example.page.ends_with(RUN_AS_WRITTEN) {
            return Ok(());
        }
        let (command, flags) = example.parts()?;
        let uses = (0..words.len()).filter(|&at| words[at] == command.get_name());
        let around = |at: usize| &words[at.saturating_sub(NEAR)..words.len().min(at + NEAR)];
        let near: std::collections::HashSet<_> = uses.flat_map(around).copied().collect();
        let is_used = |flag: &&Arg| spellings(flag).iter().any(|it| near.contains(it.as_str()));
        match flags.iter().find(|flag| !is_used(flag)) {
            _ if near.is_empty() => Err("no test runs it".into()),
            Some(flag) => Err(format!("no test gives it {}", spellings(flag)[0])),
            None => Ok(()),
        }
    });
}
