//! Names the shared library after the version of its ABI.

fn main() {
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libpuzzlefs.so.0");
    println!("cargo::rerun-if-changed=build.rs");
}
