# shellcheck shell=dash
# The second file system on the VFS abstractions.

test_hellofs_mounts_and_unloads() {
	insmod /modules/hellofs.ko
	mkdir mnt
	mount -t hellofs -o name=Ada none mnt
	equal "$(echo mnt/*)" "mnt/hello mnt/link"
	equal "$(cat mnt/link)" "Hello, Ada!"
	equal "$(probe map mnt/hello)" "Hello, Ada!"
	contains "$(grep hellofs /proc/mounts)" "ro,.*name=Ada"
	fails "in use|unavailable" rmmod hellofs
	umount mnt
	fails "Invalid argument" mount -t hellofs -o colour=red none mnt
	logged "hellofs: the only option is name=NAME"
	rmmod hellofs
}
