# shellcheck shell=dash
# Mounts that must fail: with an errno, and one line in both the mount API's log and the kernel's.

# refused ERRNO PATTERN OPTION...
refused() {
	local errno="$1" pattern="$2" said
	shift 2
	mkdir -p mnt
	dmesg -c >/dev/null
	if said=$(timeout 20 probe fsopen mnt "$@" 2>&1); then fail "mounted: $*"; fi
	contains "$said" "^log: e puzzlefs: .*$pattern"
	contains "$said" "probe: $errno\$"
	equal "$(echo "$said" | wc -l)" 2
	logged "puzzlefs: .*$pattern"
	equal "$(dmesg | grep -c puzzlefs:)" 1
}

copy_store() {
	cp -r /data/upstream/faults-v020 store
	manifest=store/blobs/sha256/$(awk '$1 == "faults-v020" && $2 == "base" { print substr($3, 8) }' /data/upstream/tags)
	rootfs=store/blobs/sha256/$(sed 's/.*verity_root_hash[^}]*},"digest":"sha256:\([0-9a-f]*\).*/\1/' "$manifest")
}

# Stores standard input as a blob, and prints its digest.
add_blob() {
	local digest
	cat >blob
	digest=$(sha256sum <blob | cut -c 1-64)
	mv blob "store/blobs/sha256/$digest"
	echo "$digest"
}

# Makes standard input the manifest of the tag `base`.
replace_manifest() { sed -i "s/${manifest##*/}/$(add_blob)/" store/index.json; }

test_missing_and_wrong_options() {
	refused EINVAL oci_root_dir source=none
	refused EINVAL tag oci_root_dir=/data/store
	refused EINVAL colour colour=red
	refused EINVAL "64 hex" image_manifest=abc
	refused EINVAL verify verify=crc
}

test_a_user_namespace_neither_mounts_nor_fills_the_log() {
	mkdir mnt
	fails 'unknown option "colour"' as_user unshare -rm probe fsopen mnt colour=red
	fails EPERM as_user unshare -rm probe fsopen mnt source=/data/store:program
	fails 'unknown option "colour"' as_user probe foreign-context colour
	equal "$(dmesg | grep -c puzzlefs:)" 0
}

test_a_missing_store() {
	refused ENOENT "cannot open /nowhere/index.json" source=/nowhere:tag
	mkdir store
	mkfifo store/index.json
	refused EINVAL "not a regular file" source=store:tag
}

test_an_unknown_tag_names_the_others() {
	refused ENOENT '"lates".*first_try' source=/data/upstream/rfc-example:lates
	refused ENOENT 'a\\x0ab' oci_root_dir=/data/upstream/rfc-example "tag=$(printf 'a\nb')"
}

test_a_damaged_index() {
	copy_store
	truncate -s 100 store/index.json
	refused EUCLEAN index.json source=store:base
}

test_missing_and_damaged_metadata() {
	copy_store
	printf x | dd of="$rootfs" bs=1 seek=200 conv=notrunc 2>/dev/null
	refused 'E(IO|BADMSG|UCLEAN)' "${rootfs##*/}" source=store:base
	refused 'E(IO|BADMSG|UCLEAN)' "${rootfs##*/}" source=store:base verify=none
	rm "$rootfs"
	refused ENOENT "${rootfs##*/}.*missing" source=store:base
}

test_metadata_that_is_not_a_regular_file() {
	copy_store
	mv "$rootfs" real
	ln -s "$PWD/real" "$rootfs"
	refused 'E[A-Z]*' "not a regular file" source=store:base
	rm "$rootfs"
	mkfifo "$rootfs"
	refused 'E[A-Z]*' "not a regular file" source=store:base
}

test_a_newer_format_version() {
	copy_store
	# The version is the first word of the root struct, after the segment table and the root pointer.
	printf '\177' | dd of="$rootfs" bs=1 seek=16 conv=notrunc 2>/dev/null
	newer=$(add_blob <"$rootfs")
	sed "s/${rootfs##*/}/$newer/" "$manifest" | replace_manifest
	refused EOPNOTSUPP "version 127" source=store:base
}

test_an_ordinary_container_image() {
	copy_store
	sed 's|vnd.puzzlefs.image.[a-z]*.v1|vnd.oci.image.layer.v1.tar+gzip|g' "$manifest" | replace_manifest
	refused EMEDIUMTYPE "puzzlefs build" source=store:base
}

test_too_deep_a_stack() {
	mkdir upper work lower once empty twice
	cp -r /data/upstream/rfc-example lower/store
	mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none once
	mount -t overlay -o lowerdir=once:empty none twice
	refused EINVAL "too many file systems" source=twice/store:first_try
}

test_a_digest_without_verity() {
	refused 'E[A-Z]*' "fs-verity" source=/data/upstream/rfc-example:first_try \
		"digest=$(awk '$2 == "first_try" { print $4 }' /data/upstream/tags)"
}
