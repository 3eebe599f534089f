//! The commands that talk to a registry, against Debian's `docker-registry` on loopback.
//!
//! [`site`] starts a registry and runs programs without the user's logins and proxies. [`relay`]
//! stands in front of it to count, inject faults and demand tokens.

mod access;
mod convert;
mod cosign;
mod deltas;
mod encrypted;
mod faults;
mod lazy;
mod manual;
mod mounts;
mod places;
mod relay;
mod signatures;
mod site;
mod transfer;
mod uploads;
