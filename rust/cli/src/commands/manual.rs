//! The commands that describe the tool to shells and to man(1).

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{CommandFactory, Subcommand};
use clap_complete::Shell;

use super::Cli;
use crate::output;

#[derive(Subcommand)]
pub enum Command {
    /// Print a completion script for a shell
    #[command(after_help = "Examples:\n  source <(puzzlefs completions bash)")]
    Completions {
        /// The shell
        shell: Shell,
    },
    /// Print the man page, or write one for each command
    #[command(after_help = "\
Examples:
  puzzlefs man | man -l -
  puzzlefs man ~/.local/share/man/man1")]
    Man {
        /// Where to write the pages
        dir: Option<PathBuf>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let mut cli = Cli::command();
        // The generators panic if a write fails.
        let mut text = Vec::new();
        match self {
            Self::Completions { shell } => {
                clap_complete::generate(shell, &mut cli, "puzzlefs", &mut text)
            }
            Self::Man { dir: None } => clap_mangen::Man::new(cli).render(&mut text)?,
            Self::Man { dir: Some(dir) } => std::fs::create_dir_all(&dir)
                .and_then(|()| clap_mangen::generate_to(cli, &dir))
                .with_context(|| format!("cannot write man pages to {}", dir.display()))?,
        }
        let mut out = output::stdout();
        out.write_all(&text)?;
        Ok(out.flush()?)
    }
}
