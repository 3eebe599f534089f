//! What all commands have in common.

use crate::common::{Run, puzzlefs};

#[test]
fn help_has_examples() {
    assert!(puzzlefs("/", &["--help"]).succeeds().contains("Examples:"));
}
