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

test_equal_files_are_read_once() {
	make_images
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

test_nothing_is_shared_unless_both_ask() {
	make_images
	mount_image store:one a share_cache
	mount_image store:two b
	cmp a/big b/big
	[ "$(chunks_read b)" -gt 0 ]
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
