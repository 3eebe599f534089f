# shellcheck shell=dash
# Races. These mean most on the debug kernel, whose reports fail the run.

# Repeats a command until the file `stop` exists. A failure leaves the file `failed`.
repeat() { until [ -e stop ]; do "$@" || touch failed; done; }

finish_after() {
	sleep $(($1 * ROUNDS))
	touch stop
	wait
	[ ! -e failed ]
}

walk_is_right() { equal "$(probe walk "$1" "$2")" "$(cat "expected.$1")"; }

squeeze() { probe pressure "$(awk '/^MemAvailable/ { print int($2 / 1024) - 60 }' /proc/meminfo)"; }

test_readers_against_cache_drops_and_memory_pressure() {
	mount_image /data/store:program one share_cache
	mount_image /data/store:program two share_cache
	mount_image /data/upstream/golden-v020:delta-zstd golden
	for how in read map; do probe walk $how /data/program >expected.$how; done
	probe walk stat golden >expected.stat
	repeat walk_is_right read one &
	repeat walk_is_right map one &
	repeat walk_is_right map two &
	repeat walk_is_right stat golden &
	repeat drop_caches &
	repeat squeeze &
	finish_after 10
}

reload() {
	umount -l mnt 2>/dev/null
	if rmmod puzzlefs 2>/dev/null; then
		touch unloaded
		insmod /modules/puzzlefs.ko || return
	fi
	mount_image /data/store:program mnt share_cache && usleep 200000
}

# A reader finds the whole file or none, since a lazy unmount leaves open files alone.
read_or_miss() {
	sleep 1
	{ cmp - /data/program/usr/local/bin/bash || touch failed; } 2>/dev/null <mnt/usr/local/bin/bash && touch was_read
	cat /sys/fs/puzzlefs/*/cache_bytes >/dev/null 2>&1 || true
}

test_readers_against_unmount_and_rmmod() {
	mkdir mnt
	repeat reload &
	repeat read_or_miss &
	repeat read_or_miss &
	for _ in $(seq 120); do
		[ ! -e unloaded ] || [ ! -e was_read ] || break
		sleep 1
	done
	finish_after 5
	[ -e unloaded ] && [ -e was_read ]
}

test_page_faults_against_the_store() {
	cp -r /data/store store
	mount_image store:program mnt
	probe fault-in-store mnt/usr/local/bin/bash store/blobs/sha256 $((6 * ROUNDS))
	cmp store/blobs/sha256/copy /data/program/usr/local/bin/bash
}

# Kilobytes that the kernel holds for itself.
kernel_memory() {
	sleep 3
	drop_caches
	sleep 1
	awk '/^(SUnreclaim|SReclaimable|VmallocUsed|Percpu):/ { sum += $2 } END { print sum }' /proc/meminfo
}

test_a_thousand_mounts_leave_no_memory_behind() {
	cycle() { probe cycle /data/upstream/faults-v020:edit share_cache mnt mnt/c "$1"; }
	mkdir mnt
	cycle 100
	before=$(kernel_memory)
	cycle 1000
	growth=$(($(kernel_memory) - before))
	echo "# kernel memory grew by $growth KiB"
	# A mount takes over 10 KiB; slab's own slack is some hundreds.
	[ $growth -lt 1000 ]
}
