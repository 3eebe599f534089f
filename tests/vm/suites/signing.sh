# shellcheck shell=dash
# The driver itself refuses an image that is not signed.

# Makes store:v1 and store:v2, and the keys `root` and `build`. The root key signs v1.
make_store() {
	mkdir tree mnt
	for tag in v2 v1; do
		echo $tag >tree/version
		digest=$(puzzlefs build tree store:$tag | cut -d ' ' -f 5)
	done
	root=$(puzzlefs keygen root.pem) build=$(puzzlefs keygen build.pem)
	puzzlefs sign --key root.pem store:v1
}

manifest_of() { puzzlefs tags -l store | awk -v tag="$1" '$1 == tag { print substr($2, 8) }'; }

# refused ERRNO PATTERN OPTION...
refused() {
	local errno="$1" pattern="$2" said
	shift 2
	if said=$(timeout 60 probe fsopen mnt "$@" 2>&1); then fail "mounted: $*"; fi
	contains "$said" "^log: e puzzlefs: .*$pattern"
	contains "$said" "probe: $errno\$"
}

# shows VERSION IMAGE [OPTIONS]
shows() {
	mount_image "$2" mnt "${3:-}"
	equal "$(cat mnt/version)" "$1"
	umount mnt
}

test_only_a_signed_image_mounts_and_only_under_its_name() {
	make_store
	mount_image store:v1 mnt "image_key=$build,image_key=$root"
	contains "$(cat /proc/mounts)" "mnt puzzlefs .*image_key=$root"
	util-mount -i -o remount,nosuid mnt
	umount mnt
	shows v1 store "image_manifest=$(manifest_of v1),image_key=$root"
	refused EKEYREJECTED "it is not signed" source=store:v2 "image_key=$root"
	refused ENOKEY "claims the key $root" source=store:v1 "image_key=$build"
	refused EINVAL verify=none source=store:v1 "image_key=$root" verify=none

	sed -i 's/"v2"/"old"/; s/"v1"/"v2"/' store/index.json
	refused EKEYREJECTED 'another name, "v1"' source=store:v2 "image_key=$root"
	shows v1 store:v2 "image_key=$root,image_name=v1"
	sed -i 's/ v1 / v2 /' store/index.json
	refused EKEYREJECTED "altered or forged" source=store:v2 "image_key=$root"
}

# With digest=, no other check compares a manifest with its name.
test_fs_verity_does_not_stand_in_for_the_signed_digest() {
	linux_is_at_least 6 5 || return 0
	make_store
	puzzlefs enable-fs-verity store:v1 "$digest"
	shows v1 store:v1 "image_key=$root,digest=$digest"
	digest=$(puzzlefs inspect store:v2 | awk '$1 == "fs-verity" { print $3 }')
	puzzlefs enable-fs-verity store:v2 "$digest"
	ln -f "store/blobs/sha256/$(manifest_of v2)" "store/blobs/sha256/$(manifest_of v1)"
	shows v2 store:v1 "digest=$digest"
	refused E.* "manifest blob .* damaged" source=store:v1 "image_key=$root" "digest=$digest"
}

test_a_delegation_expires_and_can_be_revoked() {
	make_store
	puzzlefs delegate --key root.pem --expires 1d "$build" >proof
	puzzlefs sign --key build.pem --delegation proof store:v2
	shows v2 store:v2 "image_key=$root"
	puzzlefs revoke --key root.pem "$build" >revoked
	refused EKEYREVOKED "$build was revoked" source=store:v2 "image_key=$root" trust_file=revoked
	shows v1 store:v1 "image_key=$root,trust_file=revoked"

	trap 'date -s "@$(($(date +%s) - 90000))"' EXIT
	date -s "@$(($(date +%s) + 90000))"
	refused EKEYEXPIRED "has expired" source=store:v2 "image_key=$root"
}

test_the_key_of_an_extension_is_delegated_and_revoked_alike() {
	make_store
	echo '(module (memory (export "memory") 1) (func (export "authorize") (result i32) (i32.const 1)))' >deny.wat
	puzzlefs delegate --key root.pem --expires 1d --for extensions "$build" >proof
	puzzlefs ext sign --key build.pem --delegation proof deny.wat -o deny.wasm
	mount_image store:v1 mnt "ext=deny.wasm,ext_key=$root"
	fails "not permitted" cat mnt/version
	umount mnt
	puzzlefs revoke --key root.pem "$build" >revoked
	refused EKEYREVOKED "$build was revoked" source=store:v1 ext=deny.wasm "ext_key=$root" trust_file=revoked
}

test_the_host_binds_both_ways_to_mount_and_every_namespace() {
	make_store
	trap 'rm -r /etc/puzzlefs' EXIT
	mkdir /etc/puzzlefs
	printf '# ours\r\nimage_key=%s\r\n' "$root" >/etc/puzzlefs/trust
	shows v1 store:v1
	puzzlefs sign --key build.pem store:v2
	refused ENOKEY "/etc/puzzlefs/trust refuses" source=store:v2 "image_key=$build"
	fails "/etc/puzzlefs/trust refuses" puzzlefs mount --fuse store:v2 mnt
	fails "/etc/puzzlefs/trust refuses" unshare -m sh -c 'mount -t tmpfs none /etc && probe fsopen mnt source=store:v2'

	echo "revoked_key=$root" >>/etc/puzzlefs/trust
	refused EKEYREVOKED "was revoked" source=store:v1
	echo typo >>/etc/puzzlefs/trust
	refused EINVAL "trust: line 4 is not" source=store:v1
	: >/etc/puzzlefs/trust
	refused EINVAL "it is empty" source=store:v1
	rm /etc/puzzlefs/trust
	shows v2 store:v2
}
