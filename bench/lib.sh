# shellcheck shell=bash
# What the host's benchmarks share. It sets PUZZLEFS, and makes a directory $work on disk.

if [ -z "${PUZZLEFS:-}" ]; then
	cargo build --quiet --release --manifest-path "$TOP/Cargo.toml" -p puzzlefs
	PUZZLEFS=$TOP/target/release/puzzlefs
fi
PUZZLEFS=$(realpath "$PUZZLEFS")
mkdir -p "$CACHE"
work=$(mktemp -d -p "$CACHE" bench.XXXXXX)
trap 'rm -rf --one-file-system "$work"' EXIT

# bytes_in PATH: the sum of the lengths of the files there.
bytes_in() { find "$1" -type f -printf '%s\n' | awk '{ sum += $1 } END { printf "%.0f\n", sum }'; }

# noise SIZE: always the same bytes, in which no chunk repeats.
noise() { head -c "$1" /dev/zero | openssl enc -aes-128-ctr -K "$(printf %032d 0)" -iv "$(printf %032d 0)"; }

# start_registry: serves a directory of $work on loopback, and sets $server and $host.
start_registry() {
	printf '%s\n' 'version: 0.1' 'log: {accesslog: {disabled: true}}' 'http: {addr: "127.0.0.1:0"}' \
		"storage: {filesystem: {rootdirectory: \"$work/registry\"}}" >registry.yml
	docker-registry serve registry.yml 2>registry.log &
	server=$!
	until host=$(grep -so 'listening on 127[0-9.:]*' registry.log); do
		kill -0 $server || die "the registry did not start: $(cat registry.log)"
		sleep 0.1
	done
	host=${host##* }
}
