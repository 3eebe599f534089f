//! The file that an export goes to.

use std::{
    fs::{File, Permissions},
    io::{BufWriter, Write},
    os::unix::fs::PermissionsExt,
    path::Path,
};

use crate::{Result, error::invalid};

/// Creates or replaces a file with what `write` gives, compressed as the end of its name says.
/// `write` is also told a directory for temporary files.
///
/// # Errors
///
/// If writing fails. A regular file is then as it was.
pub fn write_file(
    path: &Path,
    write: impl FnOnce(&mut dyn Write, &Path) -> Result<()>,
) -> Result<()> {
    let suffix = path.extension().and_then(|it| it.to_str());
    if let Some(suffix @ ("xz" | "txz" | "lz4")) = suffix {
        return Err(invalid!(
            "no .{suffix} file is written; name a .gz, .zst or .bz2 file, or pipe - into a compressor"
        ));
    }
    let old = path.metadata();
    // These lead to a file that is open already, which a new one would not replace.
    let is_descriptor = ["/dev/stdout", "/dev/fd", "/proc"]
        .iter()
        .any(|it| path.starts_with(it));
    if is_descriptor || old.as_ref().is_ok_and(|it| !it.is_file()) {
        let file = File::create(path)?;
        return compress(&file, suffix, |output| write(output, &std::env::temp_dir()));
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let dir = path.parent().unwrap_or(&path);
    let permissions = old.map_or(Permissions::from_mode(0o666), |it| it.permissions());
    let mut builder = tempfile::Builder::new();
    let new = builder
        .prefix(".export-")
        .permissions(permissions)
        .tempfile_in(dir)?;
    compress(new.as_file(), suffix, |output| write(output, dir))?;
    new.as_file().sync_all()?;
    new.persist(&path).map_err(|failed| failed.error)?;
    Ok(())
}

fn compress(
    file: &File,
    suffix: Option<&str>,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let buffered = |output: &mut dyn Write| {
        let mut output = BufWriter::with_capacity(256 << 10, output);
        write(&mut output).and_then(|()| Ok(output.flush()?))
    };
    match suffix {
        Some("gz" | "tgz") => {
            let mut encoder = flate2::write::GzEncoder::new(file, Default::default());
            buffered(&mut encoder)?;
            encoder.finish()?;
        }
        Some("zst" | "tzst") => {
            let mut encoder = zstd::Encoder::new(file, 0)?;
            encoder.include_checksum(true)?;
            buffered(&mut encoder)?;
            encoder.finish()?;
        }
        Some("bz2") => {
            let mut encoder = bzip2::write::BzEncoder::new(file, Default::default());
            buffered(&mut encoder)?;
            encoder.finish()?;
        }
        _ => buffered(&mut &*file)?,
    }
    Ok(())
}
