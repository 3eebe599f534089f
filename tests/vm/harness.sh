# shellcheck shell=dash
# Runs in the guest: every function `test_*` of the suites that are named as SUITE or SUITE:TEST.
#
# A test runs under `set -e` in an empty directory on ext4 with fs-verity. /data has what
# tests/vm/run prepared. The processes that it leaves are killed, and its mounts are unmounted.

fail() {
	echo "$*" >&2
	exit 1
}

# equal ACTUAL EXPECTED
equal() { [ "$1" = "$2" ] || fail "expected \"$2\", but got \"$1\""; }

# between LEAST ACTUAL MOST
between() { [ $(($1 <= $2 && $2 <= $3)) = 1 ] || fail "expected $1 to $3, but got $2"; }

# contains TEXT PATTERN
contains() { echo "$1" | grep -qE -- "$2" || fail "expected /$2/ in \"$1\""; }

# fails PATTERN COMMAND...: the command fails, and says something that matches.
fails() {
	local pattern="$1" said
	shift
	if said=$("$@" 2>&1 >/dev/null); then fail "expected a failure of: $*"; fi
	contains "$said" "$pattern"
}

# logged PATTERN: the kernel has logged this since the test began.
logged() { contains "$(dmesg)" "$1"; }

# mount_image IMAGE DIR [OPTIONS]
mount_image() {
	mkdir -p "$2"
	mount -t puzzlefs -o "ro${3:+,$3}" "$1" "$2"
}

# The directory in sysfs of the mount at DIR.
sysfs_of() { awk -v dir="$(realpath "$1")" '$5 == dir { print "/sys/fs/puzzlefs/" $3 }' /proc/self/mountinfo; }

# linux_is_at_least MAJOR MINOR
linux_is_at_least() { [ "$(uname -r | awk -F . '{ print $1 * 100 + $2 }')" -ge $(($1 * 100 + $2)) ]; }

drop_caches() { sync && echo 3 >/proc/sys/vm/drop_caches; }

as_user() { util-setpriv --reuid="${USER_ID:-1000}" --regid="${USER_ID:-1000}" --clear-groups "$@"; }

# eventually COMMAND...: tries for a minute.
eventually() {
	for _ in $(seq 600); do
		! "$@" || return 0
		usleep 100000
	done
	fail "never came true: $*"
}

# in_state PID LETTERS
in_state() { grep -qs "^State:.[$2]" "/proc/$1/status"; }

has_ended() { ! in_state "$1" RSDT; }

# cgroup NAME: prints the directory of a new cgroup.
cgroup() {
	sed 's/[a-z_]\+/+&/g' /sys/fs/cgroup/cgroup.controllers | tr ' ' '\n' | grep -xE '[+](memory|io)' |
		xargs >/sys/fs/cgroup/cgroup.subtree_control
	mktemp -d "/sys/fs/cgroup/$1.XXXXXX"
}

# in_cgroup DIR COMMAND...
# shellcheck disable=SC2016
in_cgroup() { sh -c 'echo $$ >"$0/cgroup.procs" && exec "$@"' "$@"; }

# serve_with_fuse TREE DIR: sets `server` to a process that a test can stop.
serve_with_fuse() {
	mkdir "$2"
	puzzlefs build "$1" "$2.store:tag" >/dev/null
	puzzlefs mount --fuse -f "$2.store:tag" "$2" &
	# shellcheck disable=SC2034
	server=$!
	eventually grep -qF " $PWD/$2 " /proc/mounts
}

unmount_below() {
	local dir
	awk -v top="$1/" 'index($2, top) == 1 { print $2 }' /proc/mounts | tac | while read -r dir; do
		umount "$dir" || return
	done
}

# run_test SUITE TEST: in a session of its own, so that no process outlives it.
run_test() {
	local dir status session
	dir=$(mktemp -d /data/work.XXXXXX)
	chmod 755 "$dir"
	dmesg -c >/dev/null
	(cd "$dir" && exec setsid sh /tests/harness.sh --one "$1" "$2") >/tmp/test.log 2>&1 &
	session=$!
	wait $session
	status=$?
	for _ in $(seq 100); do
		kill -KILL -$session 2>/dev/null || break
		usleep 100000
	done
	unmount_below "$dir" >>/tmp/test.log 2>&1 && rm -rf "$dir" || status=1
	return $status
}

if [ "$1" = --one ]; then
	set -e -o pipefail
	suite=$2
	# shellcheck source=/dev/null
	. "/tests/suites/$suite.sh"
	"test_$3"
	exit
fi

passed=0 failed=0

# report NAME STATUS
report() {
	if [ "$2" -eq 0 ]; then
		passed=$((passed + 1))
		echo "ok    $1"
		sed -n 's/^# /      /p' /tmp/test.log
	else
		failed=$((failed + 1))
		echo "FAIL  $1"
		{ tail -n 30 /tmp/test.log && dmesg | tail -n 10; } | sed 's/^/      /'
	fi
}

# Nothing may keep the module in use, and a debug kernel must find no leak once it is gone.
nothing_is_left() {
	[ ! -d /sys/module/puzzlefs/holders ] || rmmod puzzlefs || return
	[ -e /sys/kernel/debug/kmemleak ] || return 0
	# An object counts as lost once it is five seconds old, and two scans agree.
	echo scan >/sys/kernel/debug/kmemleak && sleep 5 && echo scan >/sys/kernel/debug/kmemleak &&
		! grep . /sys/kernel/debug/kmemleak
}

mkdir /data && mount /dev/vda /data || exit
for choice in "$@"; do
	suite=${choice%%:*}
	names=$(sed -n 's/^test_\([a-z0-9_]*\)().*/\1/p' "/tests/suites/$suite.sh")
	[ "$choice" = "$suite" ] || names=${choice#*:}
	[ -n "$names" ] || fail "no tests in $suite"
	for name in $names; do
		start=$(cut -d . -f 1 /proc/uptime)
		run_test "$suite" "$name"
		status=$?
		report "$suite:$name ($(($(cut -d . -f 1 /proc/uptime) - start)) s)" $status
	done
done
nothing_is_left >/tmp/test.log 2>&1
report "the module unloads and leaks nothing" $?
echo "vm: $passed passed, $failed failed"
[ $failed -eq 0 ]
