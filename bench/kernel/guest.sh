# shellcheck shell=dash
# Runs in the guest, and prints a line for each sample: CONTESTANT WORKLOAD VALUE.
#
# /dev/vda has the images and the lists, /dev/vdb the tree itself.
set -e

cold() { sync && echo 3 >/proc/sys/vm/drop_caches; }

# attach CONTESTANT: mounts it on /mnt, and prints the seconds that it took.
attach() {
	local tag=${1#*-}
	tag=${tag%%-*}
	case $1 in
	ext4) workload / mount ext4 /dev/vdb "" /mnt ;;
	erofs*-file) workload / mount erofs "/data/${1%-file}.img" "" /mnt ;;
	*-loop | *-direct)
		case $1 in *-direct) direct=on ;; *) direct=off ;; esac
		device=$(util-losetup --show --find --read-only --direct-io=$direct "/data/${1%-*}.img")
		workload / mount "${1%%-*}" "$device" "" /mnt
		util-losetup --detach "$device"
		;;
	upstream-*) workload / run upstream mount "/data/upstream:$tag" /mnt ;;
	*-none | *-sha256) workload / mount puzzlefs "/data/store:$tag" "verify=${1##*-}" /mnt ;;
	*-verity) workload / mount puzzlefs "/data/verity:$tag" "digest=$(cat "/data/$tag.digest")" /mnt ;;
	esac
}

# sample CONTESTANT NAME ARGUMENT...: the workload on what is mounted.
sample() {
	local label="$1 $2" value
	shift 2
	value=$(workload /mnt "$@")
	echo "$label $value"
}

wanted() { echo "$1" | grep -qE "^($WORKLOADS)\$"; }

# cold_sample CONTESTANT NAME ARGUMENT...: the workload on a new mount, with empty caches.
cold_sample() {
	local seconds
	wanted "$2" || return 0
	cold
	# The lists are not part of the work.
	cat /data/*.list >/dev/null
	seconds=$(attach "$1")
	[ "$2" != walk ] || echo "$1 mount $seconds"
	sample "$@"
	if [ "$2" = read ]; then
		# Upstream's server lets the kernel cache nothing; bench/fuse shows that.
		[ "${1%%-*}" = upstream ] || sample "$1" warm read
		[ "$round" -gt 1 ] || sample "$1" sum sum
	fi
	umount /mnt
}

speeds() {
	cold_sample "$1" walk walk
	cold_sample "$1" read read
	cold_sample "$1" large lists /data/large.list
	cold_sample "$1" random lists /data/random.list
	cold_sample "$1" python run /usr/bin/python3 -c 'import json, email.message, argparse, asyncio'
	cold_sample "$1" two lists /data/first.list /data/second.list
	if [ "$1" = puzzlefs-zstd-none ] && wanted one; then
		cold_sample "$1" one lists /data/all.list
		echo 0 >/sys/devices/system/cpu/cpu1/online
		cold_sample "$1" one-cpu lists /data/all.list
		echo 1 >/sys/devices/system/cpu/cpu1/online
	fi
}

# Free pages on per-CPU lists are not in MemFree.
free_kib() {
	awk '/^MemFree/ { free += $2 } /^ +count:/ { free += $2 * 4 } END { print free }' /proc/meminfo /proc/zoneinfo
}

cached_kib() { awk '/^(Buffers|Cached):/ { sum += $2 } END { print sum }' /proc/meminfo; }

# memory NAME COMMAND...: how much stays in use once the command has mounted and read images.
memory() {
	local name="$1" before cached
	shift
	cold
	sleep 1
	before=$(free_kib) cached=$(cached_kib)
	"$@" >/dev/null
	echo "$name at-once $((before - $(free_kib)))"
	sleep 5
	echo "$name idle $((before - $(free_kib)))"
	echo "$name cached $(($(cached_kib) - cached))"
	awk '$2 ~ "^/mnt" { print $2 }' /proc/mounts | xargs umount
}

read_one() { attach "$1" && workload /mnt read; }

read_five() {
	for number in 0 1 2 3 4; do
		mkdir -p /mnt/$number
		if [ "$1" = erofs ]; then
			device=$(util-losetup --show --find --read-only --direct-io=on /data/related$number.img)
			mount -t erofs -o ro "$device" /mnt/$number
			util-losetup --detach "$device"
		else
			mount -t puzzlefs -o "ro,$1" /data/related:$number /mnt/$number
		fi
		workload /mnt/$number read
	done
}

policies() {
	local trust file=usr/lib/os-release
	trust=ext_key=$(cat /data/key),ext_fuel=1000000000,ext_deadline=600s
	mkdir /mnt/plain /mnt/allow /mnt/remember /mnt/score
	mount -t puzzlefs -o ro /data/store:raw /mnt/plain
	mount -t puzzlefs -o "ro,$trust,ext=/data/allow.wasm" /data/store:raw /mnt/allow
	mount -t puzzlefs -o "ro,$trust,ext=/data/remember.wasm" /data/store:raw /mnt/remember
	mount -t puzzlefs -o "ro,$trust,ext=/data/coremark.wasm" /data/store:raw /mnt/score
	for _ in 1 2 3 4 5; do
		times=$(workload /mnt turns plain/$file allow/$file)
		# shellcheck disable=SC2086
		printf 'no-policy open %s\nallow open %s\n' $times
		times=$(workload /mnt turns plain/$file remember/$file)
		# shellcheck disable=SC2086
		printf 'beside-remember open %s\nremember open %s\n' $times
		sample coremark open open score/$file
	done
	umount /mnt/plain /mnt/allow /mnt/remember /mnt/score
}

mkdir /data
mount /dev/vda /data
# Upstream's server does not start without a system log.
syslogd -O /dev/null
export RUST_LOG=error
for tag in raw zstd; do
	case $CONTESTANTS in *$tag-verity*) puzzlefs enable-fs-verity /data/verity:$tag "$(cat /data/$tag.digest)" >/dev/null ;; esac
done
for round in $(seq "$ROUNDS"); do
	for contestant in $CONTESTANTS; do
		case $round:$contestant in
		# One round of upstream's takes as long as all the others together.
		[!1]*:upstream-*) ;;
		*) speeds "$contestant" ;;
		esac
	done
done
if wanted open; then policies; fi
if wanted memory; then
	for contestant in puzzlefs-zstd-sha256 puzzlefs-raw-sha256 erofs-lz4hc-direct squashfs-direct; do
		memory $contestant read_one $contestant
	done
	memory five-shared read_five share_cache
	memory five-apart read_five verify=sha256
	memory five-erofs read_five erofs
fi
