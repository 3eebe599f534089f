# shellcheck shell=dash
# A real distribution.

test_python_runs_without_recompiling() {
	mount_image /data/debian:python mnt
	chroot mnt /usr/bin/python3 -v -c 'import json, email.message, argparse, asyncio; print(json.dumps([6 * 7]))' >out 2>log
	equal "$(cat out)" "[42]"
	[ "$(grep -c 'code object from.*\.pyc' log)" -gt 100 ]
	equal "$(grep -E 'bytecode is stale|code object from.*\.py$' log || true)" ""
}
