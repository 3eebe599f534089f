# shellcheck shell=dash
# containerd runs containers from the snapshotter, which mounts with the driver.

# await FILE PATTERN
await() {
	for _ in $(seq 600); do
		! grep -qs "$2" "$1" || return 0
		usleep 500000
	done
	fail "no /$2/ in $1: $(tail "$1")"
}

start_snapshotter() {
	: >snapshotter.log
	puzzlefs snapshotter --root "${LAYERS_ROOT:-$PWD/layers}" --address "$PWD/layers.sock" --plain-http "$@" 2>snapshotter.log &
	snapshotter=$!
	await snapshotter.log "serving on .*, with the kernel driver"
}

start_engine() {
	export PATH="$PATH:/data/engine/usr/local/bin" LD_LIBRARY_PATH=/data/engine/lib/x86_64-linux-gnu
	export CONTAINERD_ADDRESS="$PWD/containerd.sock" CONTAINERD_SNAPSHOTTER=puzzlefs
	grep -qw overlay /proc/filesystems || modprobe overlay
	grep -qw fuse /proc/filesystems || modprobe fuse
	grep -q /sys/fs/cgroup /proc/mounts || mount -t cgroup2 none /sys/fs/cgroup
	ip link set lo up

	printf '%s\n' 'version: 0.1' 'http: {addr: "127.0.0.1:5000"}' \
		"storage: {filesystem: {rootdirectory: $PWD/registry}}" >registry.yml
	docker-registry serve registry.yml >registry.log 2>&1 &
	registry=$!
	start_snapshotter "$@"
	sed "s|/run/puzzlefs/snapshotter.sock|$PWD/layers.sock|" /data/engine/containerd.toml >puzzlefs.toml
	cat >containerd.toml <<-END
		version = 2
		imports = ["$PWD/puzzlefs.toml"]
		disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.nri.v1.nri"]
	END
	containerd --config containerd.toml --root "$PWD/root" --state "$PWD/state" \
		--address "$CONTAINERD_ADDRESS" 2>containerd.log &
	await containerd.log "successfully booted"
	await registry.log "listening on"
}

# The guest's root is an initramfs, which cannot be pivoted.
greet() { ctr run --rm --no-pivot "$1" "$2" /usr/local/bin/cat /etc/motd </dev/null; }

mounted_with() { grep -c " $PWD/layers/mounts/[^ ]* $1 " /proc/mounts || :; }

test_containers_run_from_the_driver() {
	start_engine
	ctr images import --platform linux --index-name example.test/ordinary:v1 /data/engine/ordinary.tar >/dev/null
	equal "$(greet example.test/ordinary:v1 first)" "from the image"
	equal "$(mounted_with puzzlefs) $(mounted_with fuse.puzzlefs)" "1 0"

	# A published image starts with FUSE, and goes on with the driver once it is whole.
	cp -a /data/program tree
	head -c 2000000 /dev/urandom >tree/unread
	puzzlefs publish --plain-http tree 127.0.0.1:5000/app:v1
	ctr images pull --plain-http --platform linux 127.0.0.1:5000/app:v1 >/dev/null
	lazy=$(awk '$3 == "fuse.puzzlefs" { print $2 }' /proc/mounts)
	contains "$lazy" "^$PWD/layers/mounts/[0-9]+.f$"
	await snapshotter.log "all chunks of .* have arrived"
	kill $registry
	equal "$(greet 127.0.0.1:5000/app:v1 second)" "from the image"
	contains "$(cat /proc/mounts)" " ${lazy%.f} puzzlefs "

	kill -KILL "$snapshotter"
	wait "$snapshotter" || :
	start_snapshotter
	for _ in $(seq 100); do ctr snapshots usage >/dev/null 2>&1 && break; usleep 500000; done
	equal "$(greet 127.0.0.1:5000/app:v1 third)" "from the image"
	contains "$(cat /proc/mounts)" " ${lazy%.f} puzzlefs "

	ctr images list --quiet | xargs ctr images remove --sync
	for _ in $(seq 200); do [ -z "$(ls layers/store/blobs/sha256)" ] && break; usleep 500000; done
	equal "$(find layers/store/blobs/sha256 layers/mounts layers/snapshots -mindepth 1)" ""
}

test_an_encrypted_image_goes_on_with_the_driver() {
	head -c 32 /dev/urandom >key
	start_engine -o "key_file=$PWD/key"
	puzzlefs publish --plain-http --encrypt key /data/program 127.0.0.1:5000/secret:v1
	ctr images pull --plain-http --platform linux 127.0.0.1:5000/secret:v1 >/dev/null
	await snapshotter.log "all chunks of .* have arrived"
	equal "$(greet 127.0.0.1:5000/secret:v1 first)" "from the image"
	contains "$(cat /proc/mounts)" " puzzlefs [^ ]*key_file=$PWD/key"
}
