# shellcheck shell=dash
# A real distribution.

test_python_runs_without_recompiling() {
	mount_image /data/debian:python mnt
	chroot mnt /usr/bin/python3 -v -c 'import json, email.message, argparse, asyncio; print(json.dumps([6 * 7]))' >out 2>log
	equal "$(cat out)" "[42]"
	[ "$(grep -c 'code object from.*\.pyc' log)" -gt 100 ]
	equal "$(grep -E 'bytecode is stale|code object from.*\.py$' log || true)" ""
}

test_debian_lists_as_its_source_and_runs_under_overlayfs() {
	mount_image /data/debian:python lower
	testkit list lower | cmp - /data/debian.jsonl
	mkdir upper work mnt
	mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work none mnt
	drop_caches
	chroot mnt /usr/bin/python3 -c 'import json; print(json.dumps([6 * 7]), file=open("/etc/debian_version", "a"))'
	equal "$(cat upper/etc/debian_version)" "$(cat lower/etc/debian_version && echo '[42]')"
	echo "# $(wc -l </data/debian.jsonl) entries on Linux $(uname -r)"
}
