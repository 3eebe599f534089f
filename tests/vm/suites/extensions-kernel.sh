# shellcheck shell=dash
# What only the driver does for extensions: signals, accounting, sysfs, and overlays on top.

# shellcheck source=tests/vm/suites/extensions.sh
. /tests/suites/extensions.sh

was_called() { [ "$(ext_status "$1" calls)" -gt 0 ]; }

killed() {
	local status=0
	kill -KILL "$1"
	wait "$1" || status=$?
	equal "$status" 137
}

# The soft-lockup detector would report a guest that kept its CPU for twice the threshold.
test_an_endless_loop_yields_and_its_reader_can_be_killed() {
	with endless-loop "$UNLIMITED"
	with allow "" other
	readers=
	for _ in 1 2 3; do
		start_reader mnt/plain
		readers="$readers $reader"
	done
	eventually has mnt calls 2
	sleep 5
	equal "$(as_user cat other/plain)" public
	for reader in $readers; do killed "$reader"; done
	equal "$(cat mnt/plain) $(ext_status mnt state)" "public running"
}

test_a_reader_stuck_in_a_decoder_can_be_killed() {
	ext_mount fickle mnt "ext_key=$KEY,ext_memory=4M,$UNLIMITED"
	start_reader mnt/numbers
	eventually was_called mnt
	killed $reader
	timeout 60 umount mnt
}

test_a_waiting_reader_can_be_killed_and_the_bucket_stays_empty() {
	with rate-limit "ext_arg=opens=1,ext_arg=period_ms=3600000,$UNLIMITED"
	cat mnt/plain >/dev/null
	for calls in 4 5; do
		start_reader mnt/plain
		eventually has mnt calls $calls
		killed $reader
	done
	ext_umount mnt
}

test_unmount_during_a_wait() {
	with rate-limit "ext_arg=opens=1,ext_arg=period_ms=3600000,$UNLIMITED"
	sysfs=$(sysfs_of mnt)
	cat mnt/plain >/dev/null
	start_reader mnt/plain
	eventually has mnt calls 4
	fails busy umount mnt
	umount -l mnt
	equal "$(cat "$sysfs/ext0/state")" running
	killed $reader
	eventually test ! -e "$sysfs"
}

test_memory_is_charged_to_the_mounter() {
	group=/sys/fs/cgroup/ext-mounter
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	mkdir $group
	(echo 0 >$group/cgroup.procs && with endless-growth ext_memory=32M)
	before=$(cat $group/memory.current)
	fails "Permission denied" as_user cat mnt/plain
	grown=$(($(cat $group/memory.current) - before))
	ext_umount mnt
	rmdir $group
	[ $grown -ge $((30 << 20)) ] || fail "the mounter was charged $grown bytes"
}

test_only_root_can_watch_and_kill() {
	with recorder ext_arg=password=swordfish
	fails "Permission denied" as_user cat "$(sysfs_of mnt)/ext0/output"
	fails "Permission denied" as_user sh -c "echo 1 >$(sysfs_of mnt)/kill"
	contains "$(cat /proc/mounts)" "ext_key=$KEY"
	if grep swordfish /proc/mounts /proc/self/mountinfo; then fail "an argument is public"; fi
}

test_each_name_of_a_hard_link_is_judged_alone() {
	with deny-path ext_arg=deny=/secret
	exec 3<mnt/other-name
	fails "Permission denied" cat mnt/secret/linked
	equal "$(cat mnt/other-name)" linked
}

test_a_file_handle_is_no_way_around_a_policy() {
	with deny-path ext_arg=deny=/secret
	handle=$(probe handle mnt/secret/file)
	fails "Permission denied|EACCES|ENAMETOOLONG|too long" probe by-handle mnt "$handle"
	drop_caches
	fails "Permission denied|EACCES|ENAMETOOLONG|too long" probe by-handle mnt "$handle"
	with allow "" allowing
	equal "$(probe by-handle allowing "$handle")" hidden
}

test_under_an_overlay_a_policy_sees_the_real_caller() {
	with recorder "" recorded
	with wild-read "" hostile-to-users
	for lower in recorded hostile-to-users; do
		mkdir $lower.upper $lower.work $lower.top
		mount -t overlay -o "lowerdir=$lower,upperdir=$lower.upper,workdir=$lower.work" overlay $lower.top
	done
	equal "$(cat hostile-to-users.top/plain)" public
	fails "Permission denied" as_user cat hostile-to-users.top/plain
	recorded.top/bin/good >/dev/null
	echo more >>recorded.top/plain
	equal "$(ext_output recorded | xargs)" "exec /bin/good read /bin/good read /plain"
}
