# shellcheck shell=bash
# Finds what the guest runs on. scripts/setup may have unpacked it into the cache.

# accelerator ARCH. /dev/kvm can exist where the CPU cannot run guests.
accelerator() {
	if [ "${1:-amd64}" = amd64 ] && [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then echo kvm; else echo tcg; fi
}

# The system's QEMU, or the same release's, which scripts/setup may have unpacked.
system_qemu() {
	local private=$CACHE/unpacked/usr
	if [ -x "$private/bin/qemu-system-x86_64" ] && ! command -v qemu-system-x86_64 >/dev/null; then
		QEMU=(env "QEMU_MODULE_DIR=$private/lib/x86_64-linux-gnu/qemu" "$private/bin/qemu-system-x86_64"
			-L "$private/share/qemu" -L "$private/share/seabios" -L /usr/share/qemu -L /usr/share/seabios)
	else
		command -v qemu-system-x86_64 >/dev/null || die "qemu-system-x86_64 is missing; run scripts/setup kernel"
		QEMU=(qemu-system-x86_64)
	fi
}

# Debian 13's QEMU, with its own C library. That of Debian 12 can run stale code while a kernel
# patches itself, which a distribution's does all the time; the guest then dies of an int3.
recent_qemu() {
	local package=qemu-system-x86 program=qemu-system-x86_64 usr libraries
	[ "$1" = amd64 ] || package=qemu-system-arm program=qemu-system-aarch64
	usr=$("$TOP/scripts/debian-packages" trixie $package)/usr || exit
	libraries=$usr/lib/x86_64-linux-gnu
	QEMU=(env "QEMU_MODULE_DIR=$libraries/qemu" "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries"
		"$usr/bin/$program" -L "$usr/share/qemu" -L "$usr/share/seabios")
}

# find_qemu ARCH [stock]: sets QEMU to the command that starts an empty machine, and CONSOLE to its
# terminal.
find_qemu() {
	if [ -n "${2:-}" ]; then recent_qemu "$1"; else system_qemu; fi
	CONSOLE=ttyS0
	case $1-$(accelerator "$1") in
	amd64-kvm) QEMU+=(-accel kvm -cpu host) ;;
	# Emulated, `rep movsb` copies a byte at a time and vector code is slower than plain code.
	# So is a fifth level of page tables. Linux 6.1 hangs on FSRM without ERMS. Only the recent QEMU
	# has FSRS, which would make `memset` as slow.
	amd64-tcg) QEMU+=(-accel tcg -cpu "max,-erms,-fsrm,-avx,-avx2,-la57${2:+,-fsrs}") ;;
	# Pointer authentication and branch targets are enforced, with a cipher that is quick to emulate.
	arm64-tcg)
		QEMU+=(-accel tcg -machine virt -cpu 'max,pauth-impdef=on,sve=off,sme=off')
		# shellcheck disable=SC2034 # for scripts/vm
		CONSOLE=ttyAMA0
		;;
	esac
	QEMU+=(-nodefaults -display none -no-reboot)
}

# static_busybox ARCH
static_busybox() {
	local busybox
	if [ "$1" != amd64 ]; then
		busybox=$("$TOP/scripts/debian-packages" --arch "$1" --only bookworm busybox-static) || exit
		echo "$busybox/bin/busybox"
		return
	fi
	for busybox in "$CACHE/unpacked/bin/busybox" "$(command -v busybox)"; do
		if [ -x "$busybox" ] && ! ldd "$busybox" >/dev/null 2>&1; then
			echo "$busybox"
			return
		fi
	done
	die "a statically linked busybox is missing; run scripts/setup vm"
}
