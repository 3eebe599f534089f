# shellcheck shell=bash
# Chooses the compilers of the test kernel.

BINDGEN_VERSION=0.72.1
export BINDGEN_VERSION

has_core_source() {
	[ -e "$("$1" --print sysroot 2>/dev/null)/lib/rustlib/src/rust/library/core/src/lib.rs" ]
}

# Prints the directory of a Rust toolchain that has its own source: the kernel and Wasm guests
# compile `core`. The user's comes first, then the distribution's.
rust_with_source() {
	local rustc
	for rustc in rustc /usr/bin/rustc; do
		if has_core_source "$rustc"; then
			echo "$("$rustc" --print sysroot)/bin"
			return
		fi
	done
	return 1
}

# Prints the suffix of the LLVM tools: "-19" where Debian's are installed, else nothing.
llvm_suffix() {
	if command -v clang-19 >/dev/null; then echo -19; fi
}

# Prints the arguments, one on a line, that every `make` in a test kernel's tree needs.
kernel_make_args() {
	local rust suffix
	rust=$(rust_with_source) || die "no Rust toolchain has its source; run scripts/setup kernel"
	suffix=$(llvm_suffix)
	printf '%s\n' "LLVM=${suffix:-1}" "RUSTC=$rust/rustc" "RUSTFMT=$rust/rustfmt" \
		"CLIPPY_DRIVER=$rust/clippy-driver" \
		"BINDGEN=$CACHE/tools/bin/bindgen" \
		"LIBCLANG_PATH=$(dirname "$(readlink -f "$(command -v "clang$suffix")")")/../lib"
}
