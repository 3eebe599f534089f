# shellcheck shell=bash
# The peers' tools, and the trees that several benchmarks give them.

# newest PROGRAM ARGUMENT...: the peers get the newest tools that Debian has.
newest() {
	local usr
	usr=$("$TOP/scripts/debian-packages" forky erofs-utils composefs)/usr
	"$usr/lib64/ld-linux-x86-64.so.2" --library-path "$usr/lib/x86_64-linux-gnu" "$usr/bin/$1" "${@:2}"
}

# make_squashfs TREE FILE: at the level of `build -c`.
make_squashfs() { mksquashfs "$1" "$2" -comp zstd -Xcompression-level 3 -quiet -no-progress -noappend; }

# Prints the paths of Debian, alone and with each of four sets of packages.
five_trees() {
	local packages
	for packages in "" "curl jq" "make less" "nano rsync" "openssh-client"; do
		# shellcheck disable=SC2086 # a list of names
		"$TOP/scripts/debian-tree" $packages
	done
}
