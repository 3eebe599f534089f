# shellcheck shell=dash
# Damaged blobs give errors, and never other bytes.

# A store with two files that share no chunk. Sets `blob` to one in the middle of `victim`.
make_store() {
	mkdir tree
	head -c 1500000 /dev/urandom | base64 >tree/victim
	head -c 600000 /dev/urandom >tree/wall
	echo intact >tree/witness
	puzzlefs build "$@" tree store:tag >digest
	manifest=store/blobs/sha256/$(sed 's/.*"sha256:\([0-9a-f]*\)".*/\1/' store/index.json)
	cp -r store sound
	# The one whose absence hurts only the victim.
	for blob in store/blobs/sha256/*; do
		mv "$blob" aside
		hurt=$(puzzlefs verify store:tag 2>&1 || true)
		mv aside "$blob"
		case $hurt in *wall* | *witness*) ;; *victim*) return ;; esac
	done
	fail "no blob belongs to the victim alone"
}

alter() { printf '\0' | dd of="$blob" bs=1 seek=9000 conv=notrunc 2>/dev/null && printf '\1' | dd of="$blob" bs=1 seek=9001 conv=notrunc 2>/dev/null; }
shorten() { truncate -s 5000 "$blob"; }
swap() { cp "$manifest" other && mv other "$blob"; }
remove() { rm "$blob"; }
make_symlink() { ln -sf "$PWD/sound/${blob#store/}" "$blob"; }
make_fifo() { rm "$blob" && mkfifo "$blob"; }
make_device() { rm "$blob" && mknod "$blob" c 1 5; }
repair() { cp "sound/${blob#store/}" repaired && mv -f repaired "$blob"; }

victim_fails() {
	fails "Input/output error" timeout 20 dd if=mnt/victim of=got bs=4k
	head -c "$(stat -c %s got)" tree/victim | cmp - got
	status=0
	probe map mnt/victim >/dev/null || status=$?
	equal "$(kill -l $status)" BUS
	equal "$(cat mnt/witness)" intact
}

each_damage() {
	make_store "$@"
	for damage in alter shorten swap remove make_symlink make_fifo make_device; do
		echo "$damage before the mount"
		$damage
		mount_image store:tag mnt
		victim_fails
		repair
		probe map mnt/victim | cmp - tree/victim

		echo "$damage during the mount"
		$damage
		drop_caches
		victim_fails
		repair
		cmp mnt/victim tree/victim
		[ "$(cat "$(sysfs_of mnt)/failed_checks")" -gt 0 ]
		umount mnt
	done
	logged "puzzlefs: image .*${blob##*/}"
}

test_damage_to_raw_chunks() { each_damage; }
test_damage_to_compressed_chunks() { each_damage -c; }

test_a_repair_reaches_a_file_that_is_open() {
	make_store
	alter
	mount_image store:tag mnt
	exec 3<mnt/victim
	fails "Input/output error" dd of=/dev/null bs=4k <&3
	repair
	probe pread - 0 1048576 <&3 >got
	dd bs=4k <&3 >rest 2>/dev/null
	tail -c "$(stat -c %s rest)" tree/victim | cmp - rest
	[ -s rest ]
}

test_without_checks_a_short_blob_still_fails() {
	make_store
	shorten
	mount_image store:tag mnt verify=none
	victim_fails
	repair
	cmp mnt/victim tree/victim
}

# An older kernel keeps the digests from modules. There the driver must refuse, and FUSE serves.
has_verity() { linux_is_at_least 6 5; }

# Includes the tags whose verity tables upstream got wrong.
test_verity_in_all_generations() {
	local image tag digest listing
	while read -r image tag _ digest listing; do
		case $image:$tag in golden-cbor:zstd | golden-v010:delta-zstd | golden-v020:zstd | golden-head:delta) ;; *) continue ;; esac
		cp -r "/data/upstream/$image" .
		puzzlefs enable-fs-verity "$image:$tag" "$digest"
		if has_verity; then
			mount_image "$image:$tag" mnt "digest=$digest"
			testkit list mnt | cmp - "/data/upstream/$listing"
			umount mnt
		else
			fails "not supported" mount_image "$image:$tag" mnt "digest=$digest"
			logged "digest= needs fs-verity.*Linux 6.5"
		fi
		puzzlefs mount --fuse --digest "$digest" "$image:$tag" mnt
		equal "$(sha256sum <mnt/big/mixed.bin | cut -c 1-64)" \
			"$(sed -n 's/.*"\/big\/mixed.bin".*"sha256":"\([0-9a-f]*\)".*/\1/p' "/data/upstream/$listing")"
		umount mnt
		fails . mount_image "$image:$tag" mnt "digest=$(printf '%064d' 0)"
		fails fs-verity puzzlefs mount --fuse --digest "$(printf '%064d' 0)" "$image:$tag" mnt
	done </data/upstream/tags
	equal "$(echo golden-*)" "golden-cbor golden-head golden-v010 golden-v020"
}

test_verity_is_demanded_of_every_chunk() {
	local digest driver
	make_store
	digest=$(awk '{ print $NF }' digest)
	puzzlefs enable-fs-verity store:tag "$digest"
	mkdir mnt
	for driver in $(! has_verity || echo --kernel) --fuse; do
		# The right bytes, without fs-verity.
		repair
		puzzlefs mount "$driver" --digest "$digest" store:tag mnt
		victim_fails
		# Other bytes, with it.
		rm "$blob" && ln "$manifest" "$blob"
		victim_fails
		repair
		puzzlefs enable-fs-verity store:tag "$digest"
		cmp mnt/victim tree/victim
		umount mnt
	done
}
