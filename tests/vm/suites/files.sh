# shellcheck shell=dash
# What programs see of a mount.

golden() { mount_image "/data/upstream/golden-v020:${1:-zstd}" mnt; }

test_listings_have_dots_types_and_stable_offsets() {
	golden delta
	equal "$(probe entries mnt/special | xargs)" ". .. block-240-300 char-1-3 char-wide fifo socket"
	equal "$(probe entries mnt/wares | xargs)" ". .. added added-dir becomes-dir becomes-file changed chmod kept"
	equal "$(probe entries mnt/links | wc -l)" 9
	fails "No such file" stat mnt/wares/removed
	fails "too long" stat "mnt/$(printf '%0256d' 0)"
}

test_link_counts_are_true() {
	golden
	equal "$(stat -c %h mnt/hard/one mnt/hello.txt mnt/hard mnt/empty-dir | xargs)" "3 1 3 2"
	equal "$(stat -c %i mnt/hard/one)" "$(stat -c %i mnt/hard/sub/three)"
}

test_mmap_splice_and_seeks_give_the_same_bytes() {
	local file=mnt/big/mixed.bin offset
	golden
	dd if=$file of=whole bs=64k 2>/dev/null
	drop_caches
	probe map $file | cmp - whole
	drop_caches
	# Busybox's cat uses sendfile.
	cat $file >spliced
	cmp spliced whole
	for offset in 660002 500000 279999 4095 0 660003; do
		drop_caches
		probe pread whole $offset 5000 >expected
		probe pread $file $offset 5000 | cmp - expected
	done
	equal "$(tail -c 7 mnt/hello.txt)" puzzle
}

test_direct_reads_and_leases_work() {
	golden
	probe direct mnt/big/mixed.bin >got
	cmp got mnt/big/mixed.bin
	probe lease mnt/hello.txt
}

test_a_sparse_file_is_sparse() {
	local mib=1048576 flag
	mkdir tree upper work merged
	echo first >tree/log
	echo middle | dd of=tree/log bs=1 seek=$((500 * mib)) 2>/dev/null
	truncate -s $((1024 * mib)) tree/log
	for flag in "" -c; do
		# shellcheck disable=SC2086
		puzzlefs build $flag tree store:tag
		mount_image store:tag mnt
		between 1 "$(stat -c %b mnt/log)" $((3 * mib / 512))
		equal "$(dd if=mnt/log bs=1M skip=100 count=8 2>/dev/null | tr -d '\0' | wc -c)" 0
		equal "$(cat "$(sysfs_of mnt)/chunks_read")" 0
		# shellcheck disable=SC2046
		set -- $(probe regions mnt/log)
		equal "$1" 0
		between 6 "$2" $mib
		between $((499 * mib)) "$3" $((500 * mib))
		between $((500 * mib + 7)) "$4" $((501 * mib))
		probe pread tree/log $((500 * mib - mib / 2)) $mib >expected
		probe pread mnt/log $((500 * mib - mib / 2)) $mib | cmp - expected
		umount mnt
	done

	mount_image store:tag mnt
	mount -t overlay -o lowerdir=mnt,upperdir=upper,workdir=work none merged
	printf x | dd of=merged/log conv=notrunc 2>/dev/null
	between 1 "$(stat -c %b upper/log)" $((8 * mib / 512))
	equal "$(probe pread merged/log $((500 * mib)) 6)" middle
}

test_a_chunk_of_500_files_is_decoded_once() {
	golden
	equal "$(cat mnt/many/* | wc -l)" 500
	[ "$(cat "$(sysfs_of mnt)/chunks_read")" -le 2 ]
	[ "$(cat "$(sysfs_of mnt)/cache_hits")" -ge 498 ]
}

test_the_chunk_cache_yields_to_reclaim() {
	golden
	exec 3<mnt/hello.txt
	equal "$(cat <&3)" "hello, puzzle"
	[ "$(cat "$(sysfs_of mnt)/cache_bytes")" -gt 0 ]
	drop_caches
	equal "$(cat "$(sysfs_of mnt)/cache_bytes")" 0
}

test_modes_and_acls_are_enforced() {
	golden
	equal "$(USER_ID=1234 as_user cat mnt/xattr/acl)" "readable by uid 1234"
	fails "Permission denied" as_user cat mnt/xattr/acl
	equal "$(as_user cat mnt/modes/private)" p
	fails "Permission denied" as_user cat mnt/modes/no-bits
}

test_trusted_xattrs_are_for_root() {
	golden
	contains "$(getfattr -h -m - mnt/xattr/link)" trusted.on-symlink
	equal "$(as_user getfattr -h -m - mnt/xattr/link)" ""
	fails "No such attribute" getfattr -n user.absent mnt/xattr/user
}

test_file_capabilities_and_setuid_take_effect() {
	cp -a /data/program tree
	cp tree/usr/local/bin/id tree/setuid-id
	chmod 4755 tree/setuid-id
	# CAP_NET_RAW, permitted and effective.
	setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 tree/usr/local/bin/cat
	puzzlefs build tree store:tag
	mount_image store:tag mnt
	contains "$(as_user mnt/usr/local/bin/cat /proc/self/status)" "CapEff:.0000000000002000"
	equal "$(as_user mnt/setuid-id -u)" 0
}

test_devices_and_fifos_work() {
	golden
	echo discarded >mnt/special/char-1-3
	echo through >mnt/special/fifo &
	equal "$(cat mnt/special/fifo)" through
	wait
}

test_statfs_counts_the_image() {
	golden
	equal "$(stat -f -c '%t %l %c %f' mnt)" "50555a4c 255 1623 0"
	[ "$(stat -f -c %b mnt)" -gt 390 ]
}

test_nothing_can_be_written() {
	golden
	for command in "touch mnt/new" "mkdir mnt/new" "rm mnt/hello.txt" "chmod 600 mnt/hello.txt" "tee mnt/hello.txt"; do
		# shellcheck disable=SC2086
		fails "Read-only file system" $command
	done
	fails "write-protected|[Rr]ead-only" util-mount -o remount,rw mnt
	logged "puzzlefs: the file system is read-only"
	contains "$(grep puzzlefs /proc/mounts)" " ro,"
}

test_a_remount_keeps_its_options() {
	mount_image /data/upstream/golden-v020:plain mnt verify=none
	util-mount -o remount,nosuid mnt
	contains "$(grep puzzlefs /proc/mounts)" "nosuid.*verify=none"
	fails . util-mount -o remount,verify=sha256 mnt
	logged "a remount cannot change options"
}

test_a_remount_through_the_helper() {
	mount_image /data/upstream/golden-v020:plain mnt
	ln -s /usr/local/bin/puzzlefs /sbin/mount.puzzlefs
	trap 'rm /sbin/mount.puzzlefs' EXIT
	util-mount -o remount,noexec mnt
	contains "$(grep puzzlefs /proc/mounts)" noexec
	fails "cannot change" util-mount -o remount,tag=other mnt
}

test_odd_names_in_options_are_escaped() {
	local dir
	dir=$(printf 'a, b\n\033')
	cp -r /data/upstream/rfc-example "$dir"
	mkdir mnt
	probe fsopen mnt "oci_root_dir=$dir" tag=first_try
	contains "$(grep puzzlefs /proc/mounts)" 'oci_root_dir=a\\054\\040b\\012\\033,'
}

test_a_dynamically_linked_program_runs_in_a_chroot() {
	mount_image /data/store:program mnt
	equal "$(chroot mnt /usr/local/bin/bash -c '/usr/local/bin/cat /etc/motd')" "from the image"
}

test_random_trees_equal_their_sources() {
	for seed in 1 2 3; do
		testkit random-tree $seed tree$seed
		testkit list --times tree$seed >expected
		for flag in "" -c; do
			# shellcheck disable=SC2086
			puzzlefs build $flag tree$seed store:tag
			mount_image store:tag mnt
			testkit list --times mnt | cmp - expected
			umount mnt
		done
	done
}
