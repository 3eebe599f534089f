# shellcheck shell=dash
# share_cache: one page cache for equal files, and no way from one mount into another.

# Two images, built apart, whose `big` is the same. Sets `blob` to one of its chunks.
make_images() {
	mkdir one two
	{ head -c 1500000 /dev/urandom && printf '\nthe middle of it\n' && head -c 1500000 /dev/urandom; } | tee one/big >two/big
	head -c 600000 /dev/urandom | tee one/buffer >two/buffer
	echo one >one/name
	echo two >two/name
	puzzlefs build one store:one
	puzzlefs build two store:two
	blob=$(grep -lE 'the mid|dle of it' store/blobs/sha256/* | head -n 1)
}

chunks_read() { cat "$(sysfs_of "$1")/chunks_read"; }

# Each CPU keeps a part of the count to itself until it is refreshed.
cached_kib() { echo >/proc/sys/vm/stat_refresh && awk '/^Cached:/ { print $2 }' /proc/meminfo; }

test_equal_files_are_read_once() {
	mkdir one two
	seq 300000 | tee one/big >two/big
	echo one | tee one/before >one/name
	echo two >two/name
	puzzlefs build -c one store:one
	puzzlefs build -c two store:two
	mount_image store:one a share_cache
	mount_image store:two b share_cache
	cmp a/big one/big
	equal "$(cat a/name)" one
	cmp b/big one/big
	probe map b/big | cmp - one/big
	equal "$(chunks_read b)" 0

	echo "The pages outlive the mount that read them, and the other can refill them."
	umount a
	cmp b/big one/big
	equal "$(chunks_read b)" 0
	drop_caches
	probe map b/big | cmp - one/big
	[ "$(chunks_read b)" -gt 0 ]
	equal "$(cat b/name)" two
}

test_shared_pages_outlast_the_inodes_of_their_files() {
	mkdir tree
	seq 600000 >tree/big
	puzzlefs build -c tree store:one
	mount_image store:one a share_cache
	cmp a/big tree/big
	before=$(chunks_read a)
	echo 2 >/proc/sys/vm/drop_caches
	cmp a/big tree/big
	equal "$(chunks_read a)" "$before"

	echo "They go with the store's last mount."
	before=$(cached_kib)
	umount a
	[ $((before - $(cached_kib))) -gt 3000 ]
}

test_equal_files_share_pages_whatever_their_neighbours() {
	mkdir one two
	seq 100000 >numbers
	# Each file lies between others that differ, so it is cut differently in the two images.
	for size in $(seq 1000 1000 60000) 200000 500000; do
		tail -c "$size" numbers | tee "one/$size.same" >"two/$size.same"
		echo "$size" >"one/$size.own"
	done
	seq 600000 | tee one/big.same >two/big.same
	echo own | tee one/a.own >one/z.own
	expected=$(cat one/*.same | sha256sum)
	for flags in "" -c; do
		# shellcheck disable=SC2086
		puzzlefs build $flags one "store$flags:one" && puzzlefs build $flags two "store$flags:two"
		mount_image "store$flags:one" a share_cache
		mount_image "store$flags:two" b share_cache
		drop_caches
		equal "$(cat a/*.same | sha256sum)" "$expected"
		before=$(cached_kib)
		equal "$(cat b/*.same | sha256sum)" "$expected"
		equal $(($(cached_kib) - before)) 0
		umount a b
	done
}

test_files_that_differ_in_one_byte_share_nothing() {
	mkdir one two
	seq 600000 >text
	for at in 0 300000 524287 524288 2000000 $(($(stat -c %s text) - 1)); do
		cp text one/"$at" && cp text two/"$at"
		printf x | dd of="two/$at" bs=1 seek="$at" conv=notrunc 2>/dev/null
	done
	puzzlefs build one store:one
	puzzlefs build two store:two
	mount_image store:one a share_cache
	mount_image store:two b share_cache
	diff -r a one
	diff -r b two
}

test_a_bad_blob_at_the_start_fails_only_its_own_reads() {
	mkdir tree
	{ echo 'the start' && seq 300000; } >tree/big
	puzzlefs build tree store:one
	printf forged | dd of="$(grep -l 'the start' store/blobs/sha256/*)" conv=notrunc 2>/dev/null
	mount_image store:one a share_cache
	equal "$(dd if=a/big bs=4k skip=400 2>/dev/null | tail -n 1)" 300000
	fails "Input/output error" dd if=a/big of=/dev/null
}

test_nothing_is_shared_unless_both_ask() {
	make_images
	mount_image store:one a share_cache
	mount_image store:two b
	cmp a/big b/big
	[ "$(cat "$(sysfs_of b)/bytes_decoded")" -ge "$(stat -c %s b/big)" ]
}

test_unchecked_bytes_do_not_reach_a_mount_that_checks() {
	make_images
	printf forged | dd of="$blob" conv=notrunc 2>/dev/null
	mount_image store:one a share_cache,verify=none
	mount_image store:one b share_cache
	grep -q forged a/big
	fails "Input/output error" dd if=b/big of=/dev/null
}

test_another_store_cannot_supply_bytes() {
	make_images
	cp -r store honest
	printf forged | dd of="$blob" conv=notrunc 2>/dev/null
	mount_image store:one a share_cache,verify=none
	mount_image honest:one b share_cache,verify=none
	grep -q forged a/big
	cmp b/big one/big
}

test_a_mounter_who_may_not_read_a_blob_gets_no_pages() {
	make_images
	chmod 600 "$blob"
	mount_image store:one a share_cache
	cmp a/big one/big
	mkdir b
	as_user --inh-caps +sys_admin --ambient-caps +sys_admin probe fsopen b source=store:two share_cache
	fails "Input/output error" dd if=b/big of=/dev/null
}

test_a_policy_is_asked_although_the_pages_are_there() {
	make_images
	key=$(puzzlefs ext keygen key.pem)
	echo '(module (memory (export "memory") 1) (func (export "authorize") (result i32) i32.const 13))' >deny.wat
	puzzlefs ext sign --key key.pem deny.wat -o deny.wasm
	mount_image store:one a share_cache
	mount_image store:two b "share_cache,ext_key=$key,ext=deny.wasm"
	cmp a/big one/big
	fails "Permission denied" cat b/big
}
