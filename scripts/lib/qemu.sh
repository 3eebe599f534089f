# shellcheck shell=bash
# Finds what the guest runs on. scripts/setup may have unpacked it into the cache.

# /dev/kvm can exist where the CPU cannot run guests.
accelerator() {
	if [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then echo kvm; else echo tcg; fi
}

# Sets QEMU to the command that starts an empty machine.
find_qemu() {
	local private=$CACHE/unpacked/usr
	if [ -x "$private/bin/qemu-system-x86_64" ] && ! command -v qemu-system-x86_64 >/dev/null; then
		QEMU=(env "QEMU_MODULE_DIR=$private/lib/x86_64-linux-gnu/qemu" "$private/bin/qemu-system-x86_64"
			-L "$private/share/qemu" -L "$private/share/seabios" -L /usr/share/qemu -L /usr/share/seabios)
	else
		command -v qemu-system-x86_64 >/dev/null || die "qemu-system-x86_64 is missing; run scripts/setup vm"
		QEMU=(qemu-system-x86_64)
	fi
	case $(accelerator) in
	kvm) QEMU+=(-accel kvm -cpu host) ;;
	# Emulated, `rep movsb` copies a byte at a time and vector code is slower than plain code.
	tcg) QEMU+=(-accel tcg -cpu 'max,-erms,-avx,-avx2') ;;
	esac
	# Two cores of one socket: the scheduler wakes a worker on an idle CPU only if they share a cache.
	QEMU+=(-smp '2,sockets=1' -nodefaults -display none -no-reboot)
}

static_busybox() {
	local busybox
	for busybox in "$CACHE/unpacked/bin/busybox" "$(command -v busybox)"; do
		if [ -x "$busybox" ] && ! ldd "$busybox" >/dev/null 2>&1; then
			echo "$busybox"
			return
		fi
	done
	die "a statically linked busybox is missing; run scripts/setup vm"
}
