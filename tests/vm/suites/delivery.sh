# shellcheck shell=dash
# Debian, signed and encrypted, after it has been through a registry.

store=/data/delivery/images
signer=image_key=$(cat /data/delivery/root.pub)
secret=key_file=/data/delivery/tenant.key

# refused ERRNO PATTERN OPTION...
refused() {
	local errno="$1" pattern="$2" said
	shift 2
	mkdir -p mnt
	if said=$(timeout 60 probe fsopen mnt "$@" 2>&1); then fail "mounted: $*"; fi
	contains "$said" "^log: e puzzlefs: .*$pattern"
	contains "$said" "probe: $errno\$"
}

answer() { chroot mnt /usr/bin/python3 -c 'import json; print(json.dumps([6 * 7]))'; }

# flip FILE OFFSET: changes one bit. A second call undoes that.
flip() {
	local byte
	byte=$(od -An -tu1 -j "$2" -N 1 "$1")
	printf %b "\\0$(printf %o $((byte ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc 2>/dev/null
}

test_python_runs() {
	mount_image $store:python mnt "$signer,$secret"
	equal "$(answer)" "[42]"
	echo "# on Linux $(uname -r)"
}

test_a_wrong_key_is_refused() {
	refused ENOKEY "no trusted key" source=$store:python "image_key=$(puzzlefs keygen other.pem)" $secret
	head -c 32 /dev/urandom >other.key
	refused EKEYREJECTED "wrong key" source=$store:python "$signer" key_file=other.key
	refused ENOKEY encrypted source=$store:python "$signer"
}

test_a_swapped_tag_is_refused() {
	refused EKEYREJECTED 'another name, "other"' source=/data/delivery/swapped:python "$signer" $secret
	# Nothing else would have noticed.
	mount_image /data/delivery/swapped:python mnt $secret
	equal "$(cat mnt/motd)" "another product"
}

test_an_altered_bit_is_refused_wherever_it_is() {
	local blobs=$store/blobs/sha256 manifest metadata blob size offset
	manifest=$(puzzlefs tags -l $store | awk '$1 == "python" { print substr($2, 8) }')
	metadata=$(grep -o '"digest":"sha256:[0-9a-f]*' "$blobs/$manifest" | sed -n '2s/.*://p')
	for blob in "$manifest" "$metadata"; do
		size=$(stat -c %s "$blobs/$blob")
		for offset in 0 $((size / 2)) $((size - 1)); do
			flip "$blobs/$blob" "$offset"
			refused "E.*" "$blob is damaged" source=$store:python "$signer" $secret
			flip "$blobs/$blob" "$offset"
		done
	done

	# The signature and the delegation.
	size=$(grep -o 'puzzlefs-image-1[^"]*' $store/index.json | sed -n 1p | wc -c)
	for step in $(seq 0 61 $((size - 2))); do
		offset=$(awk -v step="$step" '{ print index($0, "puzzlefs-image-1") - 1 + step }' $store/index.json)
		flip $store/index.json "$offset"
		refused "E(NOKEY|KEYREJECTED)" "refuses the image" source=$store:python "$signer" $secret
		flip $store/index.json "$offset"
	done

	# Chunks of the interpreter.
	count=0
	while read -r blob; do
		offset=$((count * 997 % $(stat -c %s "$blobs/$blob"))) count=$((count + 1))
		flip "$blobs/$blob" "$offset"
		mount_image $store:python mnt "$signer,$secret"
		fails "Input/output error" dd if="mnt/usr/bin/$(readlink mnt/usr/bin/python3)" of=/dev/null bs=1M
		umount mnt
		flip "$blobs/$blob" "$offset"
	done </data/delivery/interpreter
	equal $count 4

	mount_image $store:python mnt "$signer,$secret"
	equal "$(answer)" "[42]"
}
