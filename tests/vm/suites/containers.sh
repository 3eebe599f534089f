# shellcheck shell=dash
# What container runtimes do with a mount.

golden() { mount_image /data/upstream/golden-v020:zstd "$1"; }

test_overlayfs_on_top() {
	golden lower
	mkdir upper work mnt
	mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work,index=on,xino=on,redirect_dir=on none mnt
	contains "$(grep overlay /proc/mounts)" "index=on.*xino=on"
	ino=$(stat -c %d:%i mnt/hard/one)

	echo more >>mnt/hard/one
	equal "$(tail -c 5 mnt/hard/sub/three)" more
	equal "$(stat -c '%h %d:%i' mnt/hard/two)" "3 $ino"
	touch mnt/big/mixed.bin mnt/xattr/user
	cmp upper/big/mixed.bin lower/big/mixed.bin
	equal "$(getfattr --only-values -n user.apple upper/xattr/user)" "set second"

	rm mnt/hello.txt
	rm -r mnt/wares
	mv mnt/small mnt/moved
	ln mnt/moved/size-511 mnt/linked
	drop_caches
	for gone in hello.txt wares small; do [ ! -e mnt/$gone ]; done
	[ -c upper/hello.txt ]
	cmp mnt/linked lower/small/size-511
	cmp mnt/moved/size-4097 lower/small/size-4097
	equal "$(stat -c %d:%i mnt/hard/one)" "$ino"
}

test_whiteouts_in_an_image_hide_lower_files() {
	mkdir tree below mnt
	mknod tree/gone c 0 0
	touch below/gone below/kept
	puzzlefs build tree store:tag
	mount_image store:tag image
	mount -t overlay -o lowerdir=image:below none mnt
	equal "$(ls mnt)" kept
}

test_crun_on_an_idmapped_mount() {
	mount_image /data/store:program image
	mkdir rootfs
	probe idmap image rootfs 100000
	equal "$(stat -c %u:%g rootfs/etc/motd)" 100000:100000
	cat >config.json <<-'END'
		{
		  "ociVersion": "1.0.0",
		  "root": { "path": "rootfs", "readonly": true },
		  "process": {
		    "cwd": "/", "user": { "uid": 0, "gid": 0 }, "env": ["PATH=/usr/local/bin"],
		    "args": ["bash", "-c", "[ -O /etc/motd ] && cat /etc/motd /proc/self/uid_map"]
		  },
		  "mounts": [
		    { "destination": "/proc", "type": "proc", "source": "proc" },
		    { "destination": "/dev", "type": "tmpfs", "source": "tmpfs" }
		  ],
		  "linux": {
		    "namespaces": [{ "type": "user" }, { "type": "mount" }, { "type": "pid" }, { "type": "uts" }],
		    "uidMappings": [{ "containerID": 0, "hostID": 100000, "size": 65536 }],
		    "gidMappings": [{ "containerID": 0, "hostID": 100000, "size": 65536 }]
		  }
		}
	END
	equal "$(crun --cgroup-manager=disabled run --no-new-keyring test | xargs)" "from the image 0 100000 65536"
}

test_file_handles_outlive_the_caches() {
	golden mnt
	file=$(probe handle mnt/hello.txt)
	dir=$(probe handle mnt/deep/d0/d1/d2)
	drop_caches
	equal "$(probe by-handle mnt "$file")" "hello, puzzle"
	equal "$(probe by-handle mnt "$dir")" "$PWD/mnt/deep/d0/d1/d2"
	umount mnt
	golden mnt
	equal "$(probe by-handle mnt "$file")" "hello, puzzle"
	for forged in 81ffffff000000000000000000 81000000000000000000000000 8101000000 0101000000; do
		fails "Stale file handle" probe by-handle mnt $forged
	done
}

test_every_way_to_mount() {
	local image=/data/upstream/rfc-example:first_try way
	mkdir mnt
	echo "$image $PWD/mnt puzzlefs ro,nosuid,verify=none 0 0" >fstab
	for way in "probe fsopen mnt source=$image" "util-mount -t puzzlefs $image mnt" \
		"util-mount -t puzzlefs -o oci_root_dir=${image%:*},tag=first_try none mnt" \
		"util-mount --fstab fstab $PWD/mnt" "puzzlefs mount $image mnt"; do
		$way
		equal "$(awk -v dir="$PWD/mnt" '$2 == dir { print $3 }' /proc/mounts)" puzzlefs
		equal "$(cat mnt/file2)" "a line of 25 characters."
		puzzlefs umount mnt
	done
	fails 'no tag "lates"' puzzlefs mount "${image%:*}:lates" mnt
}

test_the_tool_mounts_a_writable_overlay() {
	mkdir mnt
	puzzlefs mount --persist kept /data/upstream/rfc-example:first_try mnt
	echo changed >mnt/file2
	contains "$(grep "$PWD/mnt/ro" /proc/mounts)" " puzzlefs "
	puzzlefs umount mnt
	equal "$(cat kept/file2)" changed
	equal "$(grep -c "$PWD" /proc/mounts || true)" 0
}

test_stores_on_other_file_systems() {
	mkdir tmpfs upper work overlay linked linked/blobs
	mount -t tmpfs none tmpfs
	cp -r /data/upstream/golden-head/. tmpfs
	mount -t overlay -o lowerdir=/data/upstream/golden-head,upperdir=upper,workdir=work none overlay
	cp tmpfs/index.json linked
	ln -s "$PWD/tmpfs/blobs/sha256" linked/blobs/sha256
	for store in tmpfs overlay linked; do
		mount_image $store:zstd mnt
		testkit list mnt | cmp - /data/upstream/listings/base.jsonl
		umount mnt
	done
}

test_a_mount_outlives_the_path_of_its_store() {
	mkdir tmpfs
	mount -t tmpfs none tmpfs
	cp -r /data/upstream/rfc-example/. tmpfs
	mount_image tmpfs:first_try mnt
	umount tmpfs
	equal "$(cat mnt/file2)" "a line of 25 characters."
}

test_a_user_needs_no_access_to_the_store() {
	cp -r /data/upstream/golden-v020 store
	chmod -R go= store
	mount_image store:zstd mnt
	fails "Permission denied" as_user ls store
	equal "$(as_user cat mnt/hello.txt)" "hello, puzzle"
	USER_ID=2000 fails "Permission denied" as_user cat mnt/modes/private
	fails "Permission denied" as_user cat "$(sysfs_of mnt)/cache_hits"
}

test_blobs_are_opened_as_the_mounter() {
	cp -r /data/upstream/rfc-example store
	chmod -R a+rX store
	chmod 600 "$(grep -l 'a line of 25' store/blobs/sha256/*)"
	mkdir mnt
	as_user --inh-caps +sys_admin --ambient-caps +sys_admin probe fsopen mnt source=store:first_try
	fails "Input/output error" cat mnt/file2
	logged "permission denied"
}

test_a_user_namespace_cannot_mount() {
	mkdir mnt
	fails EPERM as_user unshare -Urm probe fsopen mnt source=/data/upstream/rfc-example:first_try
}
