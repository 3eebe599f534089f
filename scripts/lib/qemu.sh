# shellcheck shell=bash
# Finds what the guest runs on. scripts/setup may have unpacked it into the cache.

# accelerator ARCH. /dev/kvm can exist where the CPU cannot run guests.
accelerator() {
	if [ "${1:-amd64}" = amd64 ] && [ -w /dev/kvm ] && grep -qwE 'vmx|svm' /proc/cpuinfo; then echo kvm; else echo tcg; fi
}

# find_qemu ARCH: sets QEMU to the command that starts an empty machine, and CONSOLE to its terminal.
find_qemu() {
	local private=$CACHE/unpacked/usr program=qemu-system-x86_64 job=vm
	[ "$1" = amd64 ] || program=qemu-system-aarch64 job=arm64
	if [ -x "$private/bin/$program" ] && ! command -v $program >/dev/null; then
		QEMU=(env "QEMU_MODULE_DIR=$private/lib/x86_64-linux-gnu/qemu" "$private/bin/$program"
			-L "$private/share/qemu" -L "$private/share/seabios" -L /usr/share/qemu -L /usr/share/seabios)
	else
		command -v $program >/dev/null || die "$program is missing; run scripts/setup $job"
		QEMU=("$program")
	fi
	CONSOLE=ttyS0
	case $1-$(accelerator "$1") in
	amd64-kvm) QEMU+=(-accel kvm -cpu host) ;;
	# Emulated, `rep movsb` copies a byte at a time and vector code is slower than plain code.
	amd64-tcg) QEMU+=(-accel tcg -cpu 'max,-erms,-avx,-avx2') ;;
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
