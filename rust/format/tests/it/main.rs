//! Tests of JSON, seek tables and the encoder's refusals. Metadata is tested through
//! `puzzlefs-image`.

mod json;
mod seek;
mod write;
