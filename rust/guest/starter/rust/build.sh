#!/bin/sh
# Builds @NAME@.wasm with the first Rust that has the wasm32 target, or the source to compile it.
set -eu
cd "$(dirname "$0")"
target=wasm32-unknown-unknown

for rustc in rustc /usr/bin/rustc; do
	root=$("$rustc" --print sysroot 2>/dev/null) || continue
	if [ -d "$root/lib/rustlib/$target" ]; then
		set --
	elif [ -d "$root/lib/rustlib/src/rust/library" ]; then
		export RUSTC_BOOTSTRAP=1
		set -- -Zbuild-std=core
	else
		continue
	fi
	# A distribution's Rust may bring no linker of its own.
	for linker in "$root"/lib/rustlib/*/bin/rust-lld /usr/bin/wasm-ld /usr/bin/wasm-ld-*; do
		[ -x "$linker" ] || continue
		export CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER="$linker"
		break
	done
	# RUSTFLAGS would replace the flags in .cargo/config.toml.
	env -u RUSTFLAGS -u MAKEFLAGS PATH="$root/bin:$PATH" cargo build --release --target-dir target "$@"
	cp target/$target/release/extension.wasm @NAME@.wasm
	exit
done
echo "This needs Rust with its wasm32 target: rustup target add $target" >&2
exit 1
