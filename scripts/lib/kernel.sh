# shellcheck shell=bash
# Unpacks, configures and builds a kernel.

KERNEL_TARBALL=${KERNEL_TARBALL:-/usr/src/linux-source-6.12.tar.xz}

source_key() {
	[ -e "$KERNEL_TARBALL" ] ||
		die "$KERNEL_TARBALL is missing; run scripts/setup kernel, or set KERNEL_TARBALL to a 6.12 source archive"
	stat -L -c '%s %Y' "$KERNEL_TARBALL" | sha256sum | cut -c 1-12
}

# kernel_key FRAGMENT...: names a build by its source, options and compilers.
kernel_key() {
	local source rust
	source=$(source_key) || exit
	rust=$(rust_with_source) || die "no Rust toolchain has its source; run scripts/setup kernel"
	{
		echo "$source"
		options_of "$@"
		"$rust/rustc" --version
		"clang$(llvm_suffix)" -dumpversion
	} | sha256sum | cut -c 1-12
}

options_of() { grep -hE '^(CONFIG_|# CONFIG_.* is not set)' "$@"; }

# Prints the directory of the unpacked source.
kernel_source() (
	source=$CACHE/linux-$(source_key)
	lock_cache linux
	if [ ! -d "$source" ]; then
		say "unpacking $KERNEL_TARBALL"
		rm -rf "$source.part" && mkdir "$source.part"
		tar -xf "$KERNEL_TARBALL" -C "$source.part" --strip-components=1 || exit
		# 6.12 builds this TCP-only file even without CONFIG_INET, and then fails to link.
		# shellcheck disable=SC2016
		sed -i 's/ request_sock\.o//; $a obj-$(CONFIG_INET) += request_sock.o' "$source.part/net/core/Makefile"
		mv "$source.part" "$source"
	fi
	echo "$source"
)

# Kconfig drops an option whose dependencies are unmet, and says nothing.
check_options() {
	local config=$1 line lost=
	shift
	while read -r line; do
		case $line in
		CONFIG_*) grep -qxF "$line" "$config" || lost+=" $line" ;;
		*) ! grep -q "^$(cut -d ' ' -f 2 <<<"$line")=" "$config" || lost+=" ($line)" ;;
		esac
	done < <(options_of "$@")
	[ -z "$lost" ] || die "the kernel's configuration lost:$lost"
}

# build_kernel SOURCE BUILD FRAGMENT...
build_kernel() {
	local source=$1 build=$2 args make
	shift 2
	mapfile -t args < <(kernel_make_args)
	make=(env -u MAKEFLAGS make -C "$source" O="$build" -j "$(nproc)" "${args[@]}")
	mkdir -p "$build"
	with_progress "$build/log" "${make[@]}" rustavailable tinyconfig -j 1
	(cd "$build" && "$source/scripts/kconfig/merge_config.sh" -m .config "$@" >/dev/null)
	with_progress "$build/log" "${make[@]}" olddefconfig
	check_options "$build/.config" "$@"
	with_progress "$build/log" "${make[@]}"
}
