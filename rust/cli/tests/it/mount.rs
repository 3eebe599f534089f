//! The commands that mount and unmount.
