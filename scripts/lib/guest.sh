# shellcheck shell=bash
# Prepares files for a guest.

PATH=$PATH:/usr/sbin:/sbin

# add_program ROOT PROGRAM [NAME]: copies a program to ROOT/usr/local/bin, and its libraries along.
# With GUEST_SYSTEM set, they come from that unpacked arm64 system, and not from this machine.
add_program() {
	local root=$1 path library
	if [ -n "${GUEST_SYSTEM:-}" ]; then
		path=$2
		[[ $2 == */* ]] || path=$GUEST_SYSTEM/usr/bin/$2
		install -D -s --strip-program=aarch64-linux-gnu-strip "$path" "$root/usr/local/bin/${3:-${2##*/}}"
		add_foreign_libraries "$root" "$path"
		return
	fi
	path=$(command -v "$2") || die "$2 is missing; run scripts/setup"
	install -D -s "$path" "$root/usr/local/bin/${3:-${2##*/}}"
	for library in $(ldd "$path" 2>/dev/null | grep -o '/[^ ]*'); do
		[ -e "$root$library" ] || install -D "$library" "$root$library"
	done
}

add_foreign_libraries() {
	local name
	for name in ld-linux-aarch64.so.1 $(readelf -d "$2" | sed -n 's/.*(NEEDED).*\[\(.*\)\]/\1/p'); do
		[ ! -e "$1/lib/$name" ] || continue
		install -D "$GUEST_SYSTEM/usr/lib/aarch64-linux-gnu/$name" "$1/lib/$name"
		add_foreign_libraries "$1" "$1/lib/$name"
	done
}

# make_disk FILE SIZE DIR: an ext4 file system with fs-verity that holds a copy of DIR.
make_disk() {
	rm -f "$1"
	mke2fs -q -t ext4 -b 4096 -O verity -E lazy_itable_init=0,lazy_journal_init=1,nodiscard -d "$3" "$1" "$2" >/dev/null
	# mke2fs leaves directories without the index that the kernel gives them. Status 1 means "changed".
	e2fsck -fyD "$1" >/dev/null 2>&1 || [ $? -eq 1 ]
}
