//! Tests of the directory store, the reader and its cache, and fs-verity digests.

mod parallel;
mod reader;
mod store;
mod verity;
