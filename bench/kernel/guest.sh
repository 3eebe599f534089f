# shellcheck shell=dash
# Runs in the guest, and prints a line for each sample: DISK CONTESTANT WORKLOAD VALUE...
#
#   guest.sh PART
#
# /share has the disks of the part's set. Each is copied to a disk in memory, /dev/NAME.
set -e

config=/sys/kernel/config/nullb

wanted() { echo "$2" | grep -qE "^($1)\$"; }

load() {
	local size
	[ ! -e "$config/$1" ] || return 0
	size=$(stat -c %s "/share/$1.disk")
	mkdir "$config/$1"
	set_disk "$1" size=$((size / 1048576 + 1)) blocksize=4096 max_sectors=256 memory_backed=1 irqmode=0 power=1
	dd if="/share/$1.disk" of="/dev/$1" bs=1M conv=fsync status=none
}

set_disk() {
	local dir="$config/$1" setting
	shift
	for setting; do echo "${setting#*=}" >"$dir/${setting%=*}"; done
}

# use_disks KIND. The counted clock is four times too slow, and so are these; see rounds.py.
use_disks() {
	local dir speed
	case $1 in
	nvme) speed='irqmode=2 completion_nsec=320000 hw_queue_depth=64 mbps=500' ;;
	cloud) speed='irqmode=2 completion_nsec=2667000 hw_queue_depth=2 mbps=32' ;;
	memory) speed='irqmode=0' ;;
	esac
	disk=$1
	for dir in "$config"/*/; do
		# shellcheck disable=SC2086 # several settings
		set_disk "$(basename "$dir")" power=0 $speed power=1
	done
}

disk_of() {
	case $1 in
	puzzlefs-*) echo puzzlefs ;;
	*) echo "${1#verity-}" ;;
	esac
}

# verity DISK: prints the checked device.
verity() {
	local blocks root
	read -r blocks root <"/share/$1.verity"
	dmsetup create "$1" --readonly --noudevsync --table \
		"0 $((blocks * 8)) verity 1 /dev/$1 /dev/$1 4096 4096 $blocks $blocks sha256 $root - 1 try_verify_in_tasklet"
	echo "/dev/$(dmsetup info -c --noheadings -o blkdevname "$1")"
}

# prepare CONTESTANT [IMAGE [OPTIONS]]: does what a host has done before it mounts an image on
# /mnt/IMAGE, and sets $mounts to the rest.
prepare() {
	local name image="${2:-0}"
	name=$(disk_of "$1")
	mkdir -p "/mnt/$image" "/meta/$image"
	case $1 in
	puzzlefs-* | composefs) grep -q ' /data ' /proc/mounts || mount -t ext4 -o ro "/dev/$name" /data ;;
	esac
	case $1 in
	puzzlefs-encrypted) mounts="puzzlefs /data/encrypted:$image key_file=/data/image.key" ;;
	puzzlefs-*) mounts="puzzlefs /data/${1#*-}:$image ${3:-ro}" ;;
	composefs)
		mounts="erofs /data/$image.cfs ro /meta/$image mount overlay composefs"
		mounts="$mounts metacopy=on,redirect_dir=on,verity=require,lowerdir=/meta/$image::/data/objects"
		;;
	verity-*) mounts="${name%%-*} $(verity "$name") ${3:-ro}" ;;
	*) mounts="${name%%-*} /dev/$name ro" ;;
	esac
	mounts="mount $mounts /mnt/$image"
}

drop_caches() { sync && echo 3 >/proc/sys/vm/drop_caches; }

release() {
	awk '$2 ~ "^/(mnt|meta|data)" { print $2 }' /proc/mounts | tac | xargs -r -n 1 umount
	dmsetup remove_all --noudevsync
}

# sample CONTESTANT NAME ARGUMENT...: mounts, with empty caches, and runs a workload.
sample() {
	local who="$1" what="$2" values
	shift 2
	wanted "$WORKLOADS" "$what" || return 0
	prepare "$who"
	drop_caches
	# shellcheck disable=SC2086 # the words of the mounts
	values=$(${PROFILE:+perf record -qa -e cpu-clock -c 100000 -BN -o /tmp/profile} workload $mounts /mnt/0 "$@")
	echo "$disk $who $what $values"
	if [ -n "$PROFILE" ]; then
		echo "$disk $who $what:" && perf report -qni /tmp/profile --stdio --sort symbol | head -n 25 | cut -c 1-120
	fi >&2
	if [ "$what-$round" = read-1 ] && [ "$disk" = "${DISKS%% *}" ]; then
		echo "$disk $who sum $(workload /mnt/0 sum)"
	fi
	release
}

# in_turns FUNCTION CONTESTANT...
in_turns() {
	local function="$1" who chosen=''
	shift
	for who; do
		if wanted "$CONTESTANTS" "$who"; then load "$(disk_of "$who")" && chosen="$chosen $who"; fi
	done
	for kind in $DISKS; do
		use_disks "$kind"
		for round in $(seq "$ROUNDS"); do
			for who in $chosen; do "$function" "$who"; done
		done
	done
}

large() {
	sample "$1" read read
	sample "$1" random lists /lists/random.list
}

debian() {
	large "$1"
	sample "$1" open open usr/lib/os-release
	sample "$1" walk walk
	sample "$1" python run /usr/bin/python3 -c 'import json, email.message, argparse, asyncio'
}

million() {
	sample "$1" open open 500/500
	if [ "$disk-$round" = "${DISKS%% *}-1" ]; then memory "$1" open_one "$1"; fi
}

open_one() {
	prepare "$1"
	# shellcheck disable=SC2086
	workload $mounts /mnt/0 open 500/500
}

huge() { sample "$1" byte byte huge; }

# Free pages on per-CPU lists are not in MemFree.
free_kib() {
	awk '/^MemFree/ { free += $2 } /^ +count:/ { free += $2 * 4 } END { print free }' /proc/meminfo /proc/zoneinfo
}

# memory NAME COMMAND...: the KiB that stay in use, at once and when the mounts have been idle.
memory() {
	local name="$1" before at_once
	shift
	drop_caches
	sleep 1
	before=$(free_kib)
	"$@" >/dev/null
	at_once=$((before - $(free_kib)))
	sleep 5
	echo "$disk $name memory $at_once $((before - $(free_kib)))"
	release
}

# read_five CONTESTANT OPTIONS
read_five() {
	for image in 0 1 2 3 4; do
		case $1 in verity-*) prepare "$1-$image" $image "$2" ;; *) prepare "$1" $image "$2" ;; esac
		# shellcheck disable=SC2086
		workload $mounts /mnt/$image read
	done
}

five() {
	for name in puzzlefs composefs erofs-0 erofs-1 erofs-2 erofs-3 erofs-4; do load $name; done
	use_disks memory
	memory puzzlefs-zstd read_five puzzlefs-zstd ro
	memory puzzlefs-shared read_five puzzlefs-zstd share_cache
	memory composefs read_five composefs ro
	if [ "$KERNEL" = newest ]; then
		memory verity-erofs-shared read_five verity-erofs inode_share,domain_id=five
	else
		memory verity-erofs read_five verity-erofs ro
	fi
}

# Also counts how often a task found a mutex taken: the flags are those of a mutex and of spinning.
readers() {
	local count trace=/sys/kernel/debug/tracing
	echo 'flags == 33' >$trace/events/lock/contention_begin/filter
	echo 1 >$trace/events/lock/contention_begin/enable
	for count in 1 2 8; do
		: >$trace/trace
		sample "$1" "readers-$count" lists /lists/$count-*.list
		echo "$disk $1 waits-$count $(grep -c contention_begin $trace/trace)"
	done
	echo 0 >$trace/events/lock/contention_begin/enable
}

policies() {
	local trust policy file=usr/lib/os-release
	load puzzlefs
	prepare puzzlefs-raw
	trust=ext_key=$(cat /data/key),ext_fuel=1000000000,ext_deadline=600s
	mount -t puzzlefs -o ro /data/raw:0 /mnt/0
	for policy in allow remember coremark; do
		mkdir /mnt/$policy
		mount -t puzzlefs -o "ro,$trust,ext=/data/$policy.wasm" /data/raw:0 /mnt/$policy
	done
	for _ in $(seq "$ROUNDS"); do
		for policy in allow remember; do
			echo "memory $policy turns $(workload /mnt turns 0/$file $policy/$file | xargs)"
		done
		echo "memory coremark score $(workload /mnt open coremark/$file) $(cat /data/iterations)"
	done
	release
}

mkdir /data /lists
cp /share/*.list /lists 2>/dev/null || true
modprobe -a dm-verity erofs squashfs overlay
modprobe null_blk nr_devices=0
mount -t configfs configfs /sys/kernel/config
case $1 in
debian | large)
	in_turns "$1" ext4 erofs erofs-lz4hc verity-erofs verity-erofs-lz4hc verity-erofs-packed verity-squashfs \
		composefs puzzlefs-raw puzzlefs-zstd
	;;
million) in_turns million verity-erofs puzzlefs-raw ;;
huge) in_turns huge verity-erofs-lz4 puzzlefs-zstd ;;
encrypted) in_turns large puzzlefs-zstd puzzlefs-encrypted ;;
readers) DISKS=memory in_turns readers puzzlefs-raw puzzlefs-zstd ;;
five | policies) "$1" ;;
esac
