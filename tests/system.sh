# shellcheck shell=bash
# A bootstrapped Debian 13, which boots from its own disk with no network. It needs root.

# shellcheck source=scripts/lib/archive.sh
. "$TOP/scripts/lib/archive.sh"
# shellcheck source=scripts/lib/guest.sh
. "$TOP/scripts/lib/guest.sh"
# shellcheck source=scripts/lib/qemu.sh
. "$TOP/scripts/lib/qemu.sh"

in_system() {
	# shellcheck disable=SC2016
	unshare --mount --pid --fork sh -c 'mount -t proc proc "$0/proc" && mount --rbind /dev "$0/dev" && exec chroot "$0" "$@"' \
		"$system.part" env DEBIAN_FRONTEND=noninteractive "$@"
}

make_system() {
	local root=$system.part
	rm -rf --one-file-system "$root"
	debootstrap --variant=minbase trixie "$root" "$(debian_mirror)"
	apt_sources trixie-backports >"$root/etc/apt/sources.list"
	echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/quick"
	echo 'APT::Install-Recommends "false";' >"$root/etc/apt/apt.conf.d/small"
	mkdir -p "$root/etc/tiny-initramfs"
	printf '%s\n' AUTO_MODULES=no INCLUDE_MODULES=virtio_blk >"$root/etc/tiny-initramfs/tiny-initramfs.conf"
	in_system apt-get update
	# The cloud flavour has a quarter of the modules, each of which depmod reads under emulation.
	in_system apt-get install -y tiny-initramfs linux-image-cloud-amd64
	"$1"
	mv "$root" "$system"
}

# copy_system NAME KEY FUNCTION: copies a system to $work/root, and sets $release to its kernel.
# FUNCTION installs further packages when it is first made for that key.
copy_system() {
	[ "$(id -u)" -eq 0 ] || die "bootstrapping Debian needs root"
	system=$CACHE/$1-system-$(sha256sum <<<"$2" | cut -c 1-8)
	lock_cache "$1-system"
	[ -d "$system" ] || with_progress "$system.log" make_system "$3"
	work=$(mktemp -d "$CACHE/$1.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	cp -al "$system" "$work/root"
	release=$(ls "$system/lib/modules")
}

# boot STEP SECONDS ARGUMENTS: boots the kernel $release from $work/disk with these arguments, and
# expects the guest to say that the step has passed.
boot() {
	local file status=0
	for file in vmlinuz initrd.img; do
		debugfs -R "dump /boot/$file-$release $work/$file" "$work/disk" 2>/dev/null
	done
	find_qemu amd64 stock
	timeout --foreground "$2" "${QEMU[@]}" -smp 2 -m 4096 -kernel "$work/vmlinuz" -initrd "$work/initrd.img" \
		-drive "if=virtio,format=raw,cache=unsafe,file=$work/disk" -serial stdio \
		-append "console=$CONSOLE root=/dev/vda rw panic=-1 oops=panic loglevel=4 tsc=reliable $3" \
		</dev/null | sed -u 's,\r,,g' | tee "$work/console" || status=$?
	if [ $status -ne 0 ] || ! grep -aqx "passed: $1" "$work/console"; then die "the step \"$1\" failed"; fi
}
