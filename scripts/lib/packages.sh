# shellcheck shell=bash
# Installs Debian packages, and names what is missing on other systems.

PATH=$PATH:/usr/sbin:/sbin

is_debian() { grep -qsx 'ID=debian' /etc/os-release; }

as_root() {
	if [ "$(id -u)" -eq 0 ]; then
		"$@"
	else
		command -v sudo >/dev/null || die "this needs root, and sudo is missing: $*"
		sudo "$@"
	fi
}

is_there() {
	case $1 in
	/*) [ -e "$1" ] ;;
	*) command -v "$1" >/dev/null ;;
	esac
}

refresh_lists() {
	[ -n "${lists_are_fresh:-}" ] || as_root apt-get update -qq
	lists_are_fresh=1
}

# Prints the packages that installing the arguments would remove.
victims() { apt-get -s install --no-install-recommends "$@" | awk '$1 == "Remv" { print $2 }' | xargs; }

install_packages() {
	local removed
	is_debian || die "please install what Debian calls: $*"
	refresh_lists
	removed=$(victims "$@")
	[ -z "$removed" ] || die "installing $* would remove $removed; remove that yourself, or install equivalents"
	say "installing $*"
	as_root env DEBIAN_FRONTEND=noninteractive apt-get install -q -y --no-remove \
		--no-install-recommends -o DPkg::Lock::Timeout=300 "$@" >&2
}

# need PACKAGE:SIGN...
need() {
	local need missing=()
	for need in "$@"; do
		is_there "${need#*:}" || missing+=("${need%%:*}")
	done
	[ ${#missing[@]} -eq 0 ] || install_packages "${missing[@]}"
}

# Puts the files of packages into the cache, and leaves the system alone.
unpack() {
	local dir deb
	is_debian || die "please install what Debian calls: $*"
	refresh_lists
	say "unpacking $* into $CACHE/unpacked"
	dir=$(mktemp -d)
	chmod 777 "$dir"
	(cd "$dir" && apt-get download -qq "$@")
	mkdir -p "$CACHE/unpacked"
	for deb in "$dir"/*.deb; do dpkg-deb -x "$deb" "$CACHE/unpacked"; done
	rm -r "$dir"
}

# need_or_unpack PACKAGE:SIGN FILE CONFLICTING...: if the package conflicts with one of the user's,
# installs its other dependencies, and unpacks it and the conflicting ones. FILE is one of its own.
need_or_unpack() {
	local need=$1 package=${1%%:*} file=$2 others
	shift 2
	if is_there "${need#*:}" || [ -e "$CACHE/unpacked/$file" ]; then return; fi
	! is_debian || refresh_lists
	if ! is_debian || [ -z "$(victims "$package")" ]; then
		install_packages "$package"
		return
	fi
	mapfile -t others < <(apt-get -s install --no-install-recommends "$package" |
		awk '$1 == "Inst" { print $2 }' | grep -vxF -f <(printf '%s\n' "$package" "$@"))
	[ ${#others[@]} -eq 0 ] || install_packages "${others[@]}"
	unpack "$package" "$@"
}
