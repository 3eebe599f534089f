//! Tests of the directory store, the reader and its cache, and fs-verity digests.

mod encryption;
mod parallel;
mod reader;
mod store;
mod verity;
