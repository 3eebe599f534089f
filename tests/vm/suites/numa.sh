# shellcheck shell=dash
# Needs `--nodes 4`. The kernel splits a queue's workers between nodes.

test_prefetches_that_wait_for_the_store_leave_workers_for_readers() {
	local name
	equal "$(cat /sys/devices/system/node/online)" 0-3
	mkdir tree other
	for name in $(seq 10 39); do head -c 700000 /dev/urandom >"tree/$name"; done
	puzzlefs build tree store:tag
	echo page >other/page
	serve_with_fuse other fuse
	mount_image store:tag mnt
	# Every other file has found its blobs. A prefetch of the next one must look for them.
	drop_caches
	for name in $(seq 10 2 38); do : <"mnt/$name"; done

	echo "A listing that faults holds the store's lock, and a writer keeps all lookups out."
	probe list-into fuse/page store/blobs/sha256 &
	lister=$!
	eventually in_state $lister T
	kill -STOP "${server:?}"
	trap 'kill -CONT "$server"' EXIT
	kill -CONT $lister
	eventually in_state $lister DS
	touch store/blobs/sha256/new &
	eventually in_state $! D

	for name in $(seq 10 2 38); do taskset 1 cmp "mnt/$name" "tree/$name" || exit; done &
	eventually has_ended $!
	wait $!
}
