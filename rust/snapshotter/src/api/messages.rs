//! The parts of containerd's protocol that we use. Fields that we do not read are left out.

use prost::Message;

use crate::record::Labels;

/// Of `Prepare` and `View`.
#[derive(Clone, Message)]
pub struct Create {
    #[prost(string, tag = "2")]
    pub key: String,
    #[prost(string, tag = "3")]
    pub parent: String,
    #[prost(btree_map = "string, string", tag = "4")]
    pub labels: Labels,
}

/// Of `Mounts`, `Remove`, `Stat` and `Usage`.
#[derive(Clone, Message)]
pub struct Key {
    #[prost(string, tag = "2")]
    pub key: String,
}

#[derive(Clone, Message)]
pub struct Commit {
    #[prost(string, tag = "2")]
    pub name: String,
    #[prost(string, tag = "3")]
    pub key: String,
    #[prost(btree_map = "string, string", tag = "4")]
    pub labels: Labels,
    #[prost(string, tag = "5")]
    pub parent: String,
}

#[derive(Clone, Message)]
pub struct Update {
    #[prost(message, optional, tag = "2")]
    pub info: Option<Info>,
    #[prost(message, optional, tag = "3")]
    pub mask: Option<FieldMask>,
}

#[derive(Clone, Message)]
pub struct FieldMask {
    #[prost(string, repeated, tag = "1")]
    pub paths: Vec<String>,
}

#[derive(Clone, Message)]
pub struct Info {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(string, tag = "2")]
    pub parent: String,
    #[prost(int32, tag = "3")]
    pub kind: i32,
    #[prost(message, optional, tag = "4")]
    pub created: Option<Timestamp>,
    #[prost(message, optional, tag = "5")]
    pub updated: Option<Timestamp>,
    #[prost(btree_map = "string, string", tag = "6")]
    pub labels: Labels,
}

#[derive(Clone, Copy, Message)]
pub struct Timestamp {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
    #[prost(int32, tag = "2")]
    pub nanos: i32,
}

/// The answer to `Stat` and `Update`, which have one, and a part of that to `List`.
#[derive(Clone, Message)]
pub struct Infos {
    #[prost(message, repeated, tag = "1")]
    pub infos: Vec<Info>,
}

#[derive(Clone, Message)]
pub struct Mounts {
    #[prost(message, repeated, tag = "1")]
    pub mounts: Vec<Mount>,
}

#[derive(Clone, Message)]
pub struct Mount {
    #[prost(string, tag = "1")]
    pub kind: String,
    #[prost(string, tag = "2")]
    pub source: String,
    #[prost(string, repeated, tag = "4")]
    pub options: Vec<String>,
}

#[derive(Clone, Copy, Message)]
pub struct Usage {
    #[prost(int64, tag = "1")]
    pub size: i64,
    #[prost(int64, tag = "2")]
    pub inodes: i64,
}

#[derive(Clone, Message)]
pub struct Apply {
    #[prost(message, optional, tag = "1")]
    pub diff: Option<Descriptor>,
    #[prost(message, repeated, tag = "2")]
    pub mounts: Vec<Mount>,
}

#[derive(Clone, Message)]
pub struct Applied {
    #[prost(message, optional, tag = "1")]
    pub applied: Option<Descriptor>,
}

#[derive(Clone, Message)]
pub struct Descriptor {
    #[prost(string, tag = "1")]
    pub media_type: String,
    #[prost(string, tag = "2")]
    pub digest: String,
    #[prost(int64, tag = "3")]
    pub size: i64,
}
