# shellcheck shell=dash
# Other people's checks, fio and stress-ng, run from an image on that image and on an overlay of it.

# enter mount|overlay: makes `root` ready for chroot.
enter() {
	if [ "$1" = overlay ]; then
		grep -qw overlay /proc/filesystems || modprobe overlay
		mount_image /data/outside:tools lower
		mkdir upper work root
		mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay root
	else
		mount_image /data/outside:tools root
		mount -t tmpfs none root/tmp
	fi
	for dir in dev proc; do mount --bind /$dir root/$dir; done
}

fio() { chroot root /bin/fio --thread --verify=crc32c --verify_fatal=1 --verify_state_save=0 "$@"; }

# Each job reads the whole file from a cold cache, and checks every block.
read_in_each_way() {
	local size jobs=0 job order
	for size in 4k 192k; do
		set --
		for job in psync vsync mmap splice posixaio libaio io_uring psync:1 libaio:1 io_uring:1; do
			for order in read randread; do
				set -- "$@" --name="$job-$order" --stonewall --ioengine="${job%:1}" --rw=$order
				[ "$job" = "${job%:1}" ] || set -- "$@" --direct=1
				# With a queue that engine calls fsync, and miscounts large blocks on any file system.
				[ "$job $size" != "vsync 192k" ] || set -- "$@" --iodepth=1
				jobs=$((jobs + 1))
			done
		done
		drop_caches
		fio --readonly --invalidate=1 --iodepth=8 --filename=/data/$size --bs=$size "$@" >>fio.log || fail "$(tail fio.log)"
	done
	equal "$(grep -c 'READ:.* io=12.0MiB' fio.log)" $jobs
	fails "verify failed" fio --readonly --name=damaged --filename=/data/damaged --bs=4k --rw=read
	echo "# $jobs jobs of fio"
}

# stress STRESSOR...: two of each at once. One that cannot run counts as a failure.
stress() {
	local name
	for name; do
		chroot root /bin/stress-ng --verify --temp-path /tmp --fstat-dir /lib --timeout 2 "--$name" 2 >stress.log 2>&1 ||
			fail "$(cat stress.log)"
		contains "$(cat stress.log)" "passed: 2: $name"
	done
	echo "# $# stressors"
}

# They walk /run and /lib of the image, and load its libraries.
READERS="dynlib fstat getdent sysinfo"

test_fio_on_a_mount() {
	enter mount
	read_in_each_way
}

test_fio_on_an_overlay() {
	enter overlay
	read_in_each_way
	# A copy-up keeps the blocks that are not written.
	fio --name=write --filename=/data/4k --bs=4k --rw=randwrite --io_size=1m >/dev/null
	fio --readonly --name=read --filename=/data/4k --bs=4k --rw=read >/dev/null
	[ -s upper/data/4k ]
}

test_stress_ng_on_a_mount() {
	enter mount
	# shellcheck disable=SC2086
	stress $READERS
}

test_stress_ng_on_an_overlay() {
	enter overlay
	# shellcheck disable=SC2086
	stress $READERS access chmod dentry dir link open rename symlink utime xattr
}
