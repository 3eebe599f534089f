# shellcheck shell=bash
# What the tests and the benchmark of container engines share.

# isolated COMMAND...: runs it with a network, a /run and processes of its own, so that it can
# reach no socket or firewall of this machine, and leaves no mount or process behind.
isolated() {
	((EUID == 0)) || die "container engines need root"
	"$TOP/scripts/setup" engines
	CONTAINERD_1=$("$TOP/scripts/debian-packages" --only trixie containerd)
	CONTAINERD_2=$("$TOP/scripts/debian-packages" --only forky containerd)
	PUZZLEFS=$(realpath "$PUZZLEFS")
	# The path of a socket has at most 107 bytes, and layers belong on a disk.
	WORK=$(mktemp -d /var/tmp/pz.XXXX)
	chmod 755 "$WORK"
	trap 'rm -rf --one-file-system "$WORK"; find /sys/fs/cgroup -depth -type d -path "*/${WORK##*/}*" -delete' EXIT
	export CONTAINERD_1 CONTAINERD_2 PUZZLEFS WORK
	# The shell stays, as the process that reaps orphans.
	env -u http_proxy -u https_proxy -u HTTP_PROXY -u HTTPS_PROXY -u DOCKER_HOST -u XDG_RUNTIME_DIR \
		HOME="$WORK" PYTHONPATH="$TOP/tests/engines" PYTHONDONTWRITEBYTECODE=1 \
		unshare --mount --net --pid --fork --kill-child --mount-proc \
		sh -ec 'mount -t tmpfs -o mode=755 none /run; mount --make-rshared /; ip link set lo up; "$@"; exit' sh "$@"
}
