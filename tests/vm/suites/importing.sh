# shellcheck shell=dash
# What `puzzlefs build` makes of its sources, as the kernel sees it.

test_escaped_whiteouts_work_in_a_nested_overlay() {
	mkdir -p tree/top tree/below empty image outer inner
	mknod tree/top/gone c 0 0
	touch tree/below/gone tree/below/kept
	puzzlefs build --escape-overlay trusted tree store:tag
	# Over the driver, a second overlay would exceed the kernel's stacking depth.
	puzzlefs mount --fuse store:tag image
	mount -t overlay -o lowerdir=image:empty none outer
	equal "$(ls outer/top)" gone
	mount -t overlay -o lowerdir=outer/top:outer/below none inner
	# An older overlayfs does not know such a whiteout, and shows it as an empty file.
	if linux_is_at_least 6 8; then equal "$(ls inner)" kept; else equal "$(stat -c %s inner/gone)" 0; fi
}

test_a_wasmer_package() {
	mount_image /data/packages:v3 mnt
	equal "$(cat mnt/manifest.json)" '{"entrypoint":"app"}'
	equal "$(tail -c 3 mnt/modules/app)" asm
	equal "$(cat mnt/volumes/data/s)" text
	equal "$(stat -c %Y mnt/volumes/data/d/f)" 1700000000
}
