# shellcheck shell=bash
# Paths and messages that every script shares.

TOP=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
CACHE=${PUZZLEFS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/puzzlefs}
export TOP CACHE

say() { printf '==> %s\n' "$*" >&2; }

die() {
	printf '%s: %s\n' "${0##*/}" "$*" >&2
	exit 1
}

# Holds the lock of one cache entry until the script ends, so that two runs never build it at once.
lock_cache() {
	mkdir -p "$CACHE"
	exec 9>"$CACHE/$1.lock"
	flock 9
}

# with_progress LOG COMMAND...: runs a long command, reporting every half minute how far it is.
with_progress() {
	local log=$1 pid start=$SECONDS
	shift
	"$@" >"$log" 2>&1 &
	pid=$!
	until timeout 30 tail --pid=$pid -s 0.1 -f /dev/null; do
		printf '    %4d s: %s\n' $((SECONDS - start)) "$(tail -n 1 "$log" | cut -c 1-70)" >&2
	done
	wait $pid || {
		tail -n 40 "$log" >&2
		die "failed: $*; the whole output is in $log"
	}
}
