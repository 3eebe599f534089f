# shellcheck shell=dash
# A large image, whose metadata the driver reads a part at a time.

# rootfs_of STORE: prints the path of its largest blob.
rootfs_of() { find "$1/blobs/sha256" -type f -size +400k; }

test_it_lists_as_its_source_for_many_readers_at_once() {
	mount_image /data/parts/store:tag mnt
	for reader in 1 2 3 4; do probe walk stat mnt >$reader & done
	wait
	equal "$(sort -u 1 2 3 4)" "6023 names, 0 errors, sum 0"
	testkit list /data/parts/tree | grep '"19' >expected
	drop_caches
	testkit list mnt | grep '"19' | cmp - expected
	equal "$(stat -c %h mnt mnt/10 mnt/19/again | xargs) $(stat -fc %c mnt)" "12 3 2 6022"
}

test_a_damaged_part_fails_its_own_files_until_it_is_repaired() {
	cp -r /data/parts/store store
	rootfs=$(rootfs_of store)
	cp "$rootfs" sound
	printf damage | dd of="$rootfs" bs=1 seek=$(($(stat -c %s sound) - 20000)) conv=notrunc 2>/dev/null
	mount_image store:tag mnt
	equal "$(cat mnt/10/below/000)" "file 1 of 10"
	fails "Input/output error" cat mnt/19/below/599
	logged "metadata blob ${rootfs##*/} is damaged"
	equal "$(cat "$(sysfs_of mnt)/failed_checks")" 1

	echo "A blob that is gone is no file that is absent."
	rm "$rootfs"
	fails "Input/output error" stat mnt/15/below/300
	mv sound "$rootfs"
	equal "$(cat mnt/19/below/599 mnt/15/below/300 | xargs)" "file 600 of 19 file 301 of 15"
}

test_a_file_handle_loads_its_part() {
	mount_image /data/parts/store:tag first
	mount_image /data/parts/store:tag mnt
	equal "$(probe by-handle mnt "$(probe handle first/17/below/300)")" "file 301 of 17"
	equal "$(probe by-handle mnt "$(probe handle first/14/below)")" "$PWD/mnt/14/below"
}

test_a_lookup_in_a_hung_store_can_be_killed() {
	mkdir tree
	cp -r /data/parts/store tree
	serve_with_fuse tree fuse
	mount_image fuse/store:tag mnt
	kill -STOP "${server:?}"
	trap 'kill -CONT "$server"' EXIT
	drop_caches
	stat mnt/19/below/599 &
	reader=$!
	eventually grep -q '\[puzzlefs\]' /proc/$reader/stack
	kill -KILL $reader
	eventually has_ended $reader
	kill -CONT "$server"
	equal "$(cat mnt/19/below/599)" "file 600 of 19"
}

test_a_policy_gets_the_whole_image() {
	key=$(puzzlefs ext keygen key.pem)
	echo '(module (memory (export "memory") 1) (func (export "authorize") (result i32) i32.const 0))' >allow.wat
	puzzlefs ext sign --key key.pem allow.wat -o allow.wasm
	cp -r /data/parts/store store
	mount_image store:tag mnt "ext_key=$key,ext=allow.wasm"
	rm "$(rootfs_of store)"
	equal "$(cat mnt/19/below/599)" "file 600 of 19"
}

test_mutants_are_walked_to_their_end() {
	local tag errno names sound=0
	mkdir mnt
	while read -r tag errno names _; do
		outcome=$(timeout 60 probe try "/data/parts/mutants:$tag" mnt) || fail "$tag: killed, or out of time"
		[ "$errno" -eq 0 ] || continue
		equal "$tag ${outcome%%,*}" "$tag $names names"
		sound=$((sound + 1))
	done </data/parts/mutants/expected
	between 10 $sound $((ROUNDS * 90))
}
