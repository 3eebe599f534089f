//! A writer of tar archives and OCI layouts that can make odd ones.

use std::{io::Write, path::Path};

use puzzlefs_store::{Descriptor, Digest, Manifest, Store, media_type, to_json};
use serde_json::json;

#[derive(Clone, Default)]
pub struct Tar {
    pub bytes: Vec<u8>,
    last_header: usize,
}

impl Tar {
    pub fn entry(mut self, kind: u8, path: &str, target: &str, data: &[u8]) -> Self {
        self.last_header = self.bytes.len();
        self.bytes.extend([0; 512]);
        self.bytes.extend(data);
        self.bytes.resize(self.bytes.len().next_multiple_of(512), 0);
        self.set(0, path.as_bytes())
            .set(156, &[kind])
            .set(157, target.as_bytes())
            .set(257, b"ustar\x0000")
            .mode(if kind == b'5' { 0o755 } else { 0o644 })
            .set(124, format!("{:011o}", data.len()).as_bytes())
    }

    /// Changes the last header.
    pub fn set(mut self, offset: usize, value: &[u8]) -> Self {
        let header = &mut self.bytes[self.last_header..][..512];
        header[offset..][..value.len()].copy_from_slice(value);
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
        self
    }

    pub fn mode(self, mode: u32) -> Self {
        self.set(100, format!("{mode:07o}").as_bytes())
    }

    pub fn owner(self, id: u32) -> Self {
        self.set(108, format!("{id:07o}\0{id:07o}").as_bytes())
    }

    pub fn file(self, path: &str, text: &str) -> Self {
        self.entry(b'0', path, "", text.as_bytes())
    }

    pub fn dir(self, path: &str) -> Self {
        self.entry(b'5', path, "", b"")
    }

    pub fn link(self, path: &str, target: &str) -> Self {
        self.entry(b'1', path, target, b"")
    }

    pub fn symlink(self, path: &str, target: &str) -> Self {
        self.entry(b'2', path, target, b"")
    }

    pub fn device(self, path: &str, major: u32, minor: u32) -> Self {
        let numbers = format!("{major:07o}\0{minor:07o}");
        self.entry(b'3', path, "", b"").set(329, numbers.as_bytes())
    }

    /// Records for the next entry.
    pub fn pax(self, records: &[(&str, &[u8])]) -> Self {
        self.entry(b'x', "pax", "", &encode(records))
    }

    pub fn global(self, records: &[(&str, &[u8])]) -> Self {
        self.entry(b'g', "pax_global_header", "", &encode(records))
    }

    pub fn end(mut self) -> Vec<u8> {
        self.bytes.extend([0; 1024]);
        self.bytes
    }
}

pub fn tar() -> Tar {
    Tar::default()
}

fn encode(records: &[(&str, &[u8])]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (key, value) in records {
        let rest = key.len() + value.len() + 3;
        let len = (rest..)
            .find(|len| *len == rest + len.to_string().len())
            .unwrap();
        bytes.extend([format!("{len} {key}=").as_bytes(), value, b"\n"].concat());
    }
    bytes
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Writes an ordinary image with gzip layers, tagged with its architecture.
pub fn write_oci(dir: &Path, architecture: &str, layers: &[Vec<u8>]) -> Descriptor {
    let writer = Store::create(dir).unwrap().writer().unwrap();
    let diff_ids: Vec<_> = layers.iter().map(|layer| Digest::of(layer)).collect();
    let config = json!({
        "architecture": architecture,
        "os": "linux",
        "config": {"Entrypoint": ["/bin/app"], "Env": ["A=1"], "Labels": {"team": "web"}},
        "rootfs": {"type": "layers", "diff_ids": diff_ids},
    });
    let config = writer
        .put_as(media_type::CONFIG, &to_json(&config))
        .unwrap();
    let put = |layer: &Vec<u8>| {
        writer.put_as("application/vnd.oci.image.layer.v1.tar+gzip", &gzip(layer))
    };
    let manifest = Manifest::new(config, layers.iter().map(|it| put(it).unwrap()).collect());
    let mut entry = writer
        .put_as(media_type::MANIFEST, &to_json(&manifest))
        .unwrap();
    entry.platform = Some(format!("linux/{architecture}").parse().unwrap());
    writer.tag(architecture, &entry).unwrap();
    entry
}
