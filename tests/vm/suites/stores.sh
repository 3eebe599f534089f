# shellcheck shell=dash
# A mount must not harm the machine, whatever becomes of its store.

# Shows a store at fuse/store, and sets `server`.
serve_store() {
	mkdir tree
	cp -r /data/store tree/store
	serve_with_fuse tree fuse
}

test_a_reader_of_a_hung_store_can_be_killed() {
	serve_store
	mount_image fuse/store:program mnt
	exec 3<mnt/usr/local/bin/bash
	kill -STOP "${server:?}"
	cat <&3 >/dev/null &
	reader=$!
	eventually in_state $reader D
	stack=$(cat /proc/$reader/stack)
	kill -KILL $reader
	eventually has_ended $reader
	kill -CONT "$server"
	exec 3<&-
	cmp mnt/usr/local/bin/bash /data/program/usr/local/bin/bash

	echo "Its stack unwinds through Rust, to the system call."
	contains "$(echo "$stack" | xargs)" '_R[^ ]*puzzlefs[^ ]* \[puzzlefs\] .*filemap_.*(do_sendfile|_sys_)'
}

test_the_last_task_of_a_namespace_leaves_a_hung_store_behind() {
	serve_store
	mkdir mnt
	mkfifo go
	unshare -m sh -c 'mount -t puzzlefs fuse/store:program mnt && exec 3<mnt/usr/local/bin/bash &&
		touch ready && read -r _ <go && exec cat <&3 >/dev/null' &
	reader=$!
	eventually test -e ready
	kill -STOP "${server:?}"
	trap 'kill -CONT "$server"' EXIT
	echo >go
	eventually in_state $reader D
	kill -KILL $reader
	eventually has_ended $reader
	sync &
	eventually has_ended $!

	echo "The mount ends when its store answers."
	kill -CONT "$server"
	eventually grep -qx 0 /sys/module/puzzlefs/refcnt
}

test_reclaim_does_not_wait_for_a_frozen_store() {
	truncate -s 32M disk
	mke2fs -F disk >/dev/null
	mkdir frozen
	mount -t ext4 -o loop disk frozen
	cp -r /data/store frozen
	mount_image frozen/store:program mnt
	cmp mnt/usr/local/bin/bash /data/program/usr/local/bin/bash
	# As a repair does. The mount now has the last references to the old blobs.
	for blob in frozen/store/blobs/sha256/*; do cp "$blob" frozen/new && mv frozen/new "$blob"; done
	fsfreeze --freeze frozen
	trap 'fsfreeze --unfreeze frozen' EXIT
	echo 2 >/proc/sys/vm/drop_caches &
	eventually has_ended $!
	cmp mnt/usr/local/bin/bash /data/program/usr/local/bin/bash
}

test_the_blobs_of_a_huge_file_are_found_as_they_are_read() {
	mkdir tree
	echo small >tree/small
	truncate -s 300M tree/huge
	cat /data/program/usr/local/bin/bash >>tree/huge
	puzzlefs build -c tree store:tag >/dev/null
	mount_image store:tag mnt
	exec 3<mnt/huge 4<mnt/small
	mkdir away
	mv store/blobs/sha256/* away
	equal "$(cat <&4)" small
	fails "Input/output error" probe pread - $((300 << 20 | 500000)) 1 <&3
	mv away/* store/blobs/sha256
	dd bs=1M skip=300 <&3 2>/dev/null | cmp - /data/program/usr/local/bin/bash
}

test_the_store_is_free_when_the_unmount_returns() {
	truncate -s 32M disk
	mke2fs -F disk >/dev/null
	mkdir below
	mount -t ext4 -o loop disk below
	device=$(awk -v dir="$PWD/below" '$2 == dir { print $1 }' /proc/mounts)
	cp -r /data/store below
	mount_image below/store:program mnt share_cache
	cmp mnt/usr/local/bin/bash /data/program/usr/local/bin/bash
	umount mnt below
	[ ! -e "/sys/fs/ext4/${device#/dev/}" ]
}

test_other_cgroups_reads_cost_the_mounter_nothing() {
	mkdir tree mnt
	for name in $(seq 400); do head -c 20000 /dev/urandom >"tree/$name"; done
	puzzlefs build tree store:tag
	mounter=$(cgroup mounter)
	in_cgroup "$mounter" mount -t puzzlefs store:tag mnt
	in_cgroup "$mounter" sleep 1000 &
	eventually grep -q . "$mounter/cgroup.procs"
	echo 6M >"$mounter/memory.max"
	drop_caches
	names=$(cd tree && printf '%s\n' * | shuf)
	# shellcheck disable=SC2086
	equal "$(cd mnt && cat $names | md5sum)" "$(cd tree && cat $names | md5sum)"
	contains "$(cat "$mounter/memory.events")" '^oom 0$'
	grep -q . "$mounter/cgroup.procs"
}

test_blobs_are_cached_afterwards_only_if_they_were_before() {
	mkdir upper work overlay
	cp -r /data/store plain
	mount -t overlay -o lowerdir=plain,upperdir=upper,workdir=work none overlay
	for store in plain overlay; do
		drop_caches
		mount_image $store:program mnt
		probe walk read mnt >/dev/null
		umount mnt
		equal "$(probe resident plain/blobs/sha256/*)" 0

		cat plain/blobs/sha256/* >/dev/null
		before=$(probe resident plain/blobs/sha256/*)
		mount_image $store:program mnt
		probe walk read mnt >/dev/null
		umount mnt
		equal "$(probe resident plain/blobs/sha256/*)" "$before"
	done
}

test_gc_keeps_what_a_mount_needs() {
	mkdir old new mnt
	seq 100000 | tee old/numbers >expected
	echo new >new/name
	puzzlefs build old store:tag
	mkfifo go
	unshare -m sh -c 'mount -t puzzlefs store:tag mnt && touch ready && read -r _ <go && cmp mnt/numbers expected' &
	eventually test -e ready
	puzzlefs build new store:tag
	puzzlefs gc store
	echo >go
	wait $!
	grep -qx 99999 store/blobs/sha256/*
	puzzlefs gc store
	! grep -qx 99999 store/blobs/sha256/* || fail "gc kept the image after its mount"
}
