//! Chunks in an encoding whose decoder the image brings.

use std::{
    io::{self, Read, Write},
    path::PathBuf,
    process::{Command, Stdio},
    thread,
};

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use puzzlefs_image::limits::MAX_STORED_CHUNK_LEN;
use puzzlefs_mount::{Options, StdHost, TrialDecoder};

use crate::{commands::ext::signed_module, output};

#[derive(Args)]
pub struct Flags {
    /// Encode chunks with a built-in encoder; needs --decoder
    #[arg(long, group = "encoding", requires = "decoder", value_name = "NAME")]
    codec: Option<BuiltIn>,

    /// Encode each chunk by piping it through this shell command; needs --decoder
    #[arg(long, group = "encoding", requires = "decoder", value_name = "COMMAND")]
    encoder: Option<String>,

    /// The signed extension that decodes the chunks; it is attached, and tried on each
    #[arg(long, requires = "encoding", conflicts_with_all = ["compression", "level"], value_name = "FILE")]
    decoder: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum BuiltIn {
    /// One LZ4 block, without a frame or a length
    Lz4,
}

pub struct Codec<'a> {
    flags: &'a Flags,
    module: Vec<u8>,
    decoder: TrialDecoder<StdHost>,
}

impl Flags {
    pub fn load(&self) -> Result<Option<Codec<'_>>> {
        let Some(path) = &self.decoder else {
            return Ok(None);
        };
        let module = signed_module(path)?;
        let host = StdHost::new(|line| output::warn(line));
        let decoder = TrialDecoder::new(&module, &Options::default(), host)
            .with_context(|| format!("cannot decode with {}", path.display()))?;
        Ok(Some(Codec {
            flags: self,
            module,
            decoder,
        }))
    }
}

impl puzzlefs_builder::Codec for Codec<'_> {
    fn decoder_module(&self) -> &[u8] {
        &self.module
    }

    fn encode(&self, chunk: &[u8]) -> io::Result<Vec<u8>> {
        match (self.flags.codec, &self.flags.encoder) {
            (None, Some(command)) => pipe_through(command, chunk),
            (Some(BuiltIn::Lz4) | None, _) => Ok(lz4_flex::block::compress(chunk)),
        }
    }

    fn decode(&self, stored: &[u8], chunk: &mut [u8]) -> io::Result<usize> {
        let decoded = self.decoder.decode(stored, chunk);
        decoded.map_err(io::Error::from_raw_os_error)?;
        Ok(chunk.len())
    }
}

fn pipe_through(command: &str, chunk: &[u8]) -> io::Result<Vec<u8>> {
    let mut child = Command::new("sh")
        .args(["-c", command])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let (mut stdin, stdout) = child
        .stdin
        .take()
        .zip(child.stdout.take())
        .expect("both are piped");
    let mut encoded = Vec::new();
    let read = thread::scope(|scope| {
        // A command that does not read it all fails by its status, or in the round trip.
        scope.spawn(move || stdin.write_all(chunk));
        stdout
            .take(MAX_STORED_CHUNK_LEN as u64)
            .read_to_end(&mut encoded)
    });
    let status = child.wait()?;
    // Output that long is not stored, and closing the pipe may have ended the command.
    if read? < MAX_STORED_CHUNK_LEN && !status.success() {
        return Err(io::Error::other(format!("`{command}` ended with {status}")));
    }
    Ok(encoded)
}
