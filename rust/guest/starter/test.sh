#!/bin/sh
# Asks the policy about the files of a small image.
set -eu
cd "$(dirname "$0")"
puzzlefs=${PUZZLEFS:-puzzlefs}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/tree/secret"
touch "$work/tree/public" "$work/tree/secret/key"
"$puzzlefs" build "$work/tree" "$work/images:test" >/dev/null

# expect TEXT ARG...: `puzzlefs ext try` with these arguments says TEXT.
expect() {
	text=$1
	shift
	said=$("$puzzlefs" ext try @NAME@.wasm "$work/images:test" "$@" 2>&1) || true
	case $said in
	*"$text"*) echo "ok: $*" ;;
	*)
		printf 'FAILED: %s\nexpected "%s" in:\n%s\n' "$*" "$text" "$said" >&2
		exit 1
		;;
	esac
}

expect "/public: allowed" -o ext_arg=private=/secret --uid 1000 /public
expect "/secret/key: denied" -o ext_arg=private=/secret --uid 1000 /secret/key
expect "/secret/key: allowed" -o ext_arg=private=/secret --uid 0 /secret/key
expect "check_mount: it gave error" -o ext_arg=private=/mistyped /public
expect "check_mount: it gave error" -o ext_arg=privat=/secret /public
