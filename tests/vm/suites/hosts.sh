# shellcheck shell=dash
# What only a distribution's kernel has: NFS, uprobes, the I/O controller and our peers.

test_the_peers_are_at_hand() {
	for module in squashfs erofs loop overlay dm-verity; do modprobe $module; done
	equal "$(grep -cwE 'squashfs|erofs|overlay' /proc/filesystems)" 3
}

# Does what rpc.mountd and rpc.nfsd would, for one directory.
export_over_nfs() {
	local never=2147483647 read_only_root=9219
	ip link set lo up
	mount -t nfsd none /proc/fs/nfsd
	echo -3 +4 >/proc/fs/nfsd/versions
	echo 10 | tee /proc/fs/nfsd/nfsv4leasetime /proc/fs/nfsd/nfsv4gracetime >/dev/null
	echo tcp 2049 >/proc/fs/nfsd/portlist
	echo 2 >/proc/fs/nfsd/threads
	echo "nfsd 127.0.0.1 $never local" >/proc/net/rpc/auth.unix.ip/channel
	echo "local $1 $never $read_only_root 65534 65534 0" >/proc/net/rpc/nfsd.export/channel
	printf 'local 1 \\x00000000 %s %s\n' $never "$1" >/proc/net/rpc/nfsd.fh/channel
}

test_a_store_on_nfs() {
	export_over_nfs /data/upstream
	mkdir nfs
	mount -t nfs4 -o ro,vers=4.2,addr=127.0.0.1,clientaddr=127.0.0.1 127.0.0.1:/ nfs
	mount_image nfs/golden-head:zstd mnt
	testkit list mnt | cmp - /data/upstream/listings/base.jsonl
	umount mnt nfs
	echo 0 >/proc/fs/nfsd/threads
	umount /proc/fs/nfsd
}

test_a_uprobe_finds_every_process_that_shares_pages() {
	local tracing=/sys/kernel/tracing
	mkdir tree
	cp /usr/local/bin/probe tree
	puzzlefs build tree store:tag
	mount_image store:tag mnt share_cache
	mount -t tracefs none $tracing
	mnt/probe tick stop >offset &
	early=$!
	eventually test -s offset
	echo "p:tick $PWD/mnt/probe:$(cat offset)" >$tracing/uprobe_events
	echo 1 >$tracing/events/uprobes/tick/enable
	mnt/probe tick stop >/dev/null &
	late=$!
	eventually grep -q "probe-$late " $tracing/trace
	eventually grep -q "probe-$early " $tracing/trace
	echo 0 >$tracing/events/uprobes/tick/enable
	echo >$tracing/uprobe_events
	umount $tracing
	# A breakpoint that was left behind would kill its process now.
	sleep 1
	touch stop
	wait $early
	wait $late
}

test_block_io_counts_for_the_reader() {
	mkdir tree
	head -c 4000000 /dev/urandom >tree/big
	puzzlefs build tree store:tag
	mount_image store:tag mnt
	reader=$(cgroup reader)
	drop_caches
	in_cgroup "$reader" cat mnt/big >/dev/null
	bytes=$(sed -n 's/.* rbytes=\([0-9]*\).*/\1/p' "$reader/io.stat")
	[ "${bytes:-0}" -ge 4000000 ] || fail "io.stat has: $(cat "$reader/io.stat")"
}
