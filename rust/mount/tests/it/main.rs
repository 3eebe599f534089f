//! Mounts as a host sees them.

mod options;
