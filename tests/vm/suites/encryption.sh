# shellcheck shell=dash
# Encrypted images, with the kernel's ciphers and keyrings.

make_image() {
	mkdir tree
	seq 150000 >tree/text
	head -c 700000 /dev/urandom >tree/noise
	truncate -s 2M tree/sparse
	echo end >>tree/sparse
	echo secret >tree/small
	head -c 32 /dev/urandom >key
	head -c 32 /dev/urandom >other
	puzzlefs build --encrypt key tree store:v1
}

hex_of() { od -An -tx1 "$1" | tr -d ' \n'; }

# refused ERRNO PATTERN IMAGE OPTION...
refused() {
	local said
	mkdir -p refused
	if said=$(probe fsopen refused "source=$3" "${4:-ro}" 2>&1); then fail "it mounted with ${4:-no key}"; fi
	contains "$said" "$1"
	contains "$said" "$2"
	! echo "$said $(dmesg)" | grep -q "$(hex_of key)" || fail "the key was shown"
}

test_the_fixture_mounts_also_with_large_metadata() {
	mount_image /data/encrypted/images:v1 fixture key_file=/data/encrypted/key
	(cd fixture && sha256sum -c /data/encrypted/v1.sha256)

	echo "Metadata of several frames, whose blob is not contiguous in memory."
	mkdir tree
	for part in $(seq 80); do
		: >"tree/$part"
		setfattr -n user.a -v "0s$(head -c 3000 /dev/urandom | base64 -w 0)" "tree/$part"
	done
	truncate -s 80G tree/holes
	puzzlefs build --encrypt /data/encrypted/key tree store:v1
	mount_image store:v1 large key_file=/data/encrypted/key
	equal "$(getfattr --only-values -n user.a large/80 | md5sum)" "$(getfattr --only-values -n user.a tree/80 | md5sum)"
	equal "$(stat -c %s large/holes)" $((80 << 30))
}

test_keys_come_from_the_keyring() {
	make_image
	keyctl padd user tenant @u <key >/dev/null
	logon=$(hex_of key | keyctl padd logon puzzlefs:tenant @u)
	mount_image store:v1 user key=tenant
	mount_image store:v1 logon key=puzzlefs:tenant
	mkdir fuse
	puzzlefs mount --fuse -o key=tenant store:v1 fuse
	keyctl revoke "$logon"
	refused EKEYREVOKED "has been revoked" store:v1 key=puzzlefs:tenant
	keyctl clear @u
	for dir in user logon fuse; do cmp $dir/text tree/text; done
	! grep "$(hex_of key)" /proc/mounts || fail "the key was shown"
}

test_a_missing_or_wrong_key_is_refused() {
	make_image
	puzzlefs build tree store:clear
	echo short >short
	mkfifo pipe
	refused ENOKEY "the image is encrypted" store:v1
	refused ENOKEY "does not exist" store:v1 key_file=absent
	refused ENOKEY "none of your keyrings" store:v1 key=absent
	refused EKEYREJECTED "wrong key" store:v1 key_file=other
	refused EKEYREJECTED "must have 32 bytes" store:v1 key_file=short
	refused EKEYREJECTED "must have 32 bytes" store:v1 key_file=tree/text
	refused EKEYREJECTED "not encrypted" store:clear key_file=key
	refused EINVAL "not a regular file" store:v1 key_file=pipe
	refused EINVAL "never the key itself" store:v1 "key=$(hex_of key)"
}

test_an_altered_chunk_is_refused_even_if_it_is_not_hashed() {
	make_image
	find store/blobs -type f -size +16k | while read -r blob; do
		printf altered | dd of="$blob" bs=1 seek=1000 conv=notrunc 2>/dev/null
	done
	mount_image store:v1 mnt key_file=key,verify=none
	fails "Input/output error" cat mnt/noise
	logged "the image's key did not encrypt it"
}

test_pages_are_shared_within_a_key_and_never_across() {
	make_image
	echo more >tree/added
	puzzlefs build --encrypt key tree store:v2
	puzzlefs build --encrypt other tree store:theirs
	puzzlefs build -c tree store:clear
	mount_image store:v1 first key_file=key,share_cache
	mount_image store:v2 second key_file=key,share_cache
	mount_image store:theirs theirs key_file=other,share_cache
	mount_image store:clear clear share_cache
	cat first/text first/small >/dev/null
	for file in text small; do
		[ "$(probe resident second/$file)" -gt 0 ]
		equal "$(probe resident theirs/$file clear/$file)" 0
	done
}

test_fs_verity_is_enabled_without_the_key() {
	linux_is_at_least 6 5 || { echo "# the driver needs Linux 6.5 for digest=" && return; }
	make_image
	digest=$(puzzlefs build --encrypt key tree store:v1 | sed 's/.* //')
	puzzlefs enable-fs-verity store:v1 "$digest"
	mount_image store:v1 mnt "key_file=key,digest=$digest"
	diff -r tree mnt
}
