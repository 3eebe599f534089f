# shellcheck shell=dash
# Images that upstream's tools wrote.

test_every_tag_equals_its_listing() {
	local count=0 image tag listing
	while read -r image tag _ _ listing; do
		mount_image "/data/upstream/$image:$tag" mnt
		testkit list mnt | cmp - "/data/upstream/$listing" || fail "$image:$tag differs"
		umount mnt
		count=$((count + 1))
	done </data/upstream/tags
	equal $count 29
}

test_the_three_forms_of_mount() {
	local dir=/data/upstream/rfc-example manifest
	manifest=$(awk '$2 == "first_try" { print $3 }' /data/upstream/tags)
	mkdir mnt
	for options in "image_manifest=${manifest#sha256:}" "image_manifest=$manifest" tag=first_try; do
		mount -t puzzlefs -o "oci_root_dir=$dir,$options" none mnt
		equal "$(cat mnt/file2)" "a line of 25 characters."
		contains "$(grep puzzlefs /proc/mounts)" " ro,.*oci_root_dir=$dir,$options "
		umount mnt
	done
	mount -t puzzlefs $dir:first_try mnt
	testkit list mnt | cmp - /data/upstream/listings/rfc.jsonl
}

test_an_index_that_other_tools_rewrote() {
	cp -r /data/upstream/faults-v020 store
	{
		printf '\357\273\277'
		sed 's/[,{]/&\r\n\t/g; s/"base"/"b\\u0061se"/; s/"schemaVersion"/"other": [{"manifests": 1e3}], &/' \
			/data/upstream/faults-v020/index.json
	} >store/index.json
	mount_image store:base mnt
	testkit list mnt | cmp - /data/upstream/listings/f-base.jsonl
}
