# shellcheck shell=dash
# The story of docs/extensions.md, with the manual's own commands: record, audit, enforce and slim.

# shellcheck source=tests/vm/suites/snapshotter.sh
. /tests/suites/snapshotter.sh

LAYERS_ROOT=/var/lib/puzzlefs/snapshotter
GREETING="hello from the app"

# The guest has no systemd.
systemctl() {
	equal "$*" "restart puzzlefs-snapshotter"
	kill "$snapshotter"
	wait "$snapshotter"
	# shellcheck source=/dev/null
	. /etc/default/puzzlefs-snapshotter
	# shellcheck disable=SC2086
	start_snapshotter $OPTIONS --skip-layers never
	eventually ctr snapshots usage >/dev/null
}

# step N: runs that block of the manual, and leaves what it printed in `said`.
step() {
	# shellcheck source=/dev/null
	. "/data/story/$1.sh" </dev/null >said
	rm "/data/story/$1.sh"
}

# shellcheck disable=SC2153 # The manual sets these.
confined() { ctr run --no-pivot --rm --snapshotter-label "$LABEL" "$IMAGE" "$@"; }

test_from_a_record_to_an_allow_list_and_a_slim_image() {
	mkdir -p /etc/default /var/lib/puzzlefs state-of-puzzlefs
	mount --bind state-of-puzzlefs /var/lib/puzzlefs
	trap 'umount -l /var/lib/puzzlefs' EXIT
	start_engine
	puzzlefs publish --plain-http oci:/data/story/app:v1 127.0.0.1:5000/app:v1 >/dev/null
	step 1
	step 2
	fails "app.wasm: no such file" confined unguarded

	step 3
	equal "$(cat said)" "$GREETING"
	equal "$(grep -c "@app puzzlefs " /proc/mounts) $(grep -c fuse.puzzlefs /proc/mounts || :)" "3 0"
	equal "$(grep -E ' /(app/|bin|etc/)' app.record | sort | xargs)" \
		"exec /app/main look /app/flag look /app/greeting look /app/main look /bin read /app/greeting read /app/main"

	step 4
	equal "$(head -n 1 said)" "from the image"
	equal "$(sed 1d said | sort | xargs)" \
		"exec /usr/local/bin/cat look /etc/motd look /usr/local/bin/cat read /etc/motd"

	step 5
	equal "$(cat said)" "$GREETING"
	equal "$(confined listing bash -c 'echo /usr/local/bin/i?; [ -e /etc/unused ] || echo absent' | xargs)" \
		"/usr/local/bin/i? absent"
	fails "Permission denied" confined reading cat /app/flag
	# shellcheck disable=SC2086
	contains "$(puzzlefs ext output $LAYERS | xargs)" "look /etc/unused.* read /app/flag|read /app/flag.* look /etc/unused"
	equal "$(ctr run --no-pivot --rm "$IMAGE" free id -u)" 0

	step 6
	equal "$(tail -n 1 said)" "$GREETING"
	puzzlefs extract images:slim extracted
	equal "$(cd extracted && find . -mindepth 1 | cut -c 2- | sort)" "$(cut -d ' ' -f 2 app.record | grep -vx / | sort -u)"
	echo "# the record has $(wc -l <app.record) lines; $(du -sk extracted | cut -f 1) KiB are left"

	step 7
	grep -rqs vnd.puzzlefs.pack.start registry/docker/registry/v2/blobs
	equal "$(ls /data/story)" app
}
