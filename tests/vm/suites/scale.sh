# shellcheck shell=dash
# Very large images. The times and sizes are for the reader; only results are asserted.

# measured NAME COMMAND...
measured() {
	local name="$1" start free
	shift
	start=$(cut -d ' ' -f 1 /proc/uptime)
	free=$(awk '/^MemAvailable/ { print $2 }' /proc/meminfo)
	"$@"
	awk -v name="$name" -v start="$start" -v free="$free" 'NR == 1 { now = $1 }
		/^MemAvailable/ { printf "# %s: %.1f s, %d MiB\n", name, now - start, (free - $2) / 1024 }' /proc/uptime /proc/meminfo
}

walks() { equal "$(probe walk stat "$1")" "$2 names, 0 errors, sum 0"; }

test_a_million_inodes() {
	measured mount mount_image /data/scale:million mnt
	equal "$(cat mnt/000999/000999)" hello
	measured "walk of 1,001,001 names" walks mnt 1001001
}

test_200000_entries_in_one_directory() {
	measured mount mount_image /data/scale:wide mnt
	equal "$(cat mnt/000000/199999)" hello
	measured "walk of 200,002 names" walks mnt 200002
}

test_a_file_of_5_gib() {
	local run=262144
	measured mount mount_image /data/scale:huge mnt
	equal "$(stat -c %s mnt/file)" 5368709120
	# Run 16383 is of a, and ends at 4 GiB.
	equal "$(probe pread mnt/file $((16384 * run - 2)) 4)" aabb
	equal "$(probe pread mnt/file $((20480 * run - 2)) 9)" bb
	measured "read" dd if=mnt/file of=/dev/null bs=1M
}

test_open_blobs_are_bounded() {
	open_files() { awk '$1 == "filp" { print $2 }' /proc/slabinfo; }
	mount_image /data/scale:blobs mnt
	exec 3<mnt/file
	before=$(open_files)
	seq 5000 >expected
	cmp - expected <&3
	equal "$(cat "$(sysfs_of mnt)/chunks_read")" 5000
	[ $(($(open_files) - before)) -lt 500 ]
}
