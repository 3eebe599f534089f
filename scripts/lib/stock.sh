# shellcheck shell=bash
# The distribution kernels that we test on, and the build machines that their users would have.

# shellcheck disable=SC2034 # for the scripts that test on all of them
STOCK_KERNELS=(bookworm trixie newest arm64)

# use_stock NAME: sets STOCK_SUITE and STOCK_ARCH.
use_stock() {
	case $1 in
	bookworm | trixie) STOCK_SUITE=$1 STOCK_ARCH=amd64 ;;
	newest) STOCK_SUITE=trixie-backports STOCK_ARCH=amd64 ;;
	arm64) STOCK_SUITE=trixie STOCK_ARCH=arm64 ;;
	*) die "no stock kernel \"$1\"; there are: ${STOCK_KERNELS[*]}" ;;
	esac
}

# in_root ROOT COMMAND...: runs a command of an unpacked system, with no network and no privilege.
# It sees the checkout, and the cache read-only, at their usual paths.
in_root() {
	local root=$1
	shift
	command -v bwrap >/dev/null || die "bwrap is missing; run scripts/setup vm"
	bwrap --unshare-all --die-with-parent --ro-bind "$root/usr" /usr --ro-bind "$root/etc" /etc \
		--symlink usr/bin /bin --symlink usr/sbin /sbin --symlink usr/lib /lib --symlink usr/lib64 /lib64 \
		--proc /proc --dev /dev --tmpfs /tmp --ro-bind "$CACHE" "$CACHE" --bind "$TOP" "$TOP" \
		--chdir "$TOP" --clearenv --setenv PATH /usr/bin:/usr/sbin --setenv HOME /tmp "$@"
}
