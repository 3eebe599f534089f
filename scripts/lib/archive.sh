# shellcheck shell=bash
# Fetches packages of any Debian release with an apt of its own, which leaves the system's alone.

# DEBIAN_MIRROR, or else the mirror that this machine's apt uses, or else Debian's own.
debian_mirror() {
	local url=${DEBIAN_MIRROR:-}
	# shellcheck disable=SC2016 # apt expands the field
	[ -n "$url" ] || url=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' \
		'Created-By: Packages' 2>/dev/null | sed -n 1p)
	url=${url:-http://deb.debian.org/debian}
	echo "${url%/}"
}

# apt_sources SUITE: what a machine that runs the suite has in sources.list.
apt_sources() {
	local release=${1%-backports} mirror
	local deb='deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]'
	mirror=$(debian_mirror)
	echo "$deb $mirror $release main"
	case $release in
	forky | sid) ;;
	*) echo "$deb ${DEBIAN_SECURITY_MIRROR:-$mirror-security} $release-security main" ;;
	esac
	[ "$release" = "$1" ] || echo "$deb $mirror $1 main"
}

# use_archive SUITE ARCH: sets APT to options for apt-get and apt-cache. Lists are kept for an hour.
use_archive() {
	local state=$CACHE/apt/$1-$2
	command -v apt-get >/dev/null || die "apt-get is missing; it fetches Debian's packages"
	mkdir -p "$state"/{lists/partial,none}
	APT=(-o "APT::Architecture=$2" -o "APT::Architectures=$2" -o "APT::Sandbox::User=$(id -un)"
		-o "Dir::Etc::SourceList=$state/sources.list" -o "Dir::Etc::SourceParts=$state/none"
		-o "Dir::Etc::Preferences=$state/none/none" -o "Dir::Etc::PreferencesParts=$state/none"
		-o "Dir::State=$state" -o Dir::State::status=/dev/null -o "Dir::Cache=$state"
		-o Acquire::Languages=none -o Acquire::Retries=3 -o Debug::NoLocking=1)
	(
		flock 7
		[ -z "$(find "$state/fresh" -mmin -60 2>/dev/null)" ] || exit 0
		apt_sources "$1" >"$state/sources.list"
		apt-get "${APT[@]}" -qq update --error-on=any >&2 && touch "$state/fresh"
	) 7>"$state/lock" || die "cannot read the package lists of $1"
	[[ $1 != *-backports ]] || APT+=(-t "$1")
}

# fetch_with_dependencies SUITE ARCH DIR PACKAGE...
fetch_with_dependencies() {
	use_archive "$1" "$2"
	mkdir -p "$3/partial"
	apt-get "${APT[@]}" -o "Dir::Cache::archives=$3" -qq install -y --download-only \
		--no-install-recommends "${@:4}" >&2
}

# fetch_only SUITE ARCH DIR PACKAGE...
fetch_only() {
	use_archive "$1" "$2"
	mkdir -p "$3"
	(cd "$3" && apt-get "${APT[@]}" -qq download "${@:4}" >&2)
}

# unpack_debs DIR ROOT: with a merged /usr, as an installed system has it.
unpack_debs() {
	local deb dir
	for dir in bin lib lib64 sbin; do
		mkdir -p "$2/usr/$dir"
		ln -sfn "usr/$dir" "$2/$dir"
	done
	for deb in "$1"/*.deb; do
		dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink --no-same-owner -C "$2"
	done
}
