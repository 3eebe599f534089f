# shellcheck shell=dash
# The implementations of AES-GCM that a distribution's kernel has as modules.

# shellcheck source=tests/vm/suites/encryption.sh
. /tests/suites/encryption.sh

show_ciphers() {
	echo "# $(awk '$1 == "name" { name = $3 } $1 == "driver" && name == "gcm(aes)" { print $3 }' /proc/crypto | xargs)"
}

test_it_reads_with_each_implementation() {
	make_image
	# The kernel would load the processor's implementation by itself.
	fast=$(find /lib/modules/ -name aesni-intel.ko -o -name ghash-ce.ko)
	name=$(basename "$fast" .ko | tr - _)
	mv "$fast" hidden.ko
	[ ! -d "/sys/module/$name" ] || eventually rmmod "$name"
	mount_image store:v1 generic key_file=key
	[ ! -d "/sys/module/$name" ] || fail "$name is back"
	diff -r tree generic
	show_ciphers
	mv hidden.ko "$fast"
	modprobe "$name" || echo "# this processor cannot run $name"
	mount_image store:v1 fastest key_file=key
	probe map fastest/noise | cmp - tree/noise
	diff -r tree fastest
	[ "$(stat -c %b fastest/sparse)" -lt 1100 ]
	show_ciphers
	util-mount -o remount,nosuid "$PWD/fastest"
}
