# shellcheck shell=dash
# Failing allocations. These need the debug kernel.

# Lets the injector fail any allocation, however small, and without a stack dump.
allow_failures() {
	local faults=/sys/kernel/debug
	[ -d $faults/failslab ] || fail "this suite needs the debug kernel"
	echo 0 | tee $faults/failslab/verbose $faults/fail_page_alloc/verbose $faults/fail_page_alloc/min-order >/dev/null
	echo N | tee $faults/failslab/ignore-gfp-wait $faults/fail_page_alloc/ignore-gfp-* >/dev/null
	mkdir mnt
}

fail_each() { echo "# $1: $(probe fail-each "$@" || touch failed)" && [ ! -e failed ]; }

test_each_allocation_of_mount_lookup_and_read() {
	allow_failures
	fail_each /data/upstream/faults-cbor:edit "" mnt mnt/c
	fail_each /data/store:program share_cache mnt mnt/usr/local/bin/id
}

test_each_allocation_of_an_image_in_parts() {
	allow_failures
	fail_each /data/fixtures:parts "" mnt mnt/a/deep/say
}

test_each_allocation_of_an_extension_call() {
	allow_failures
	key=$(puzzlefs ext keygen key.pem)
	echo '(module (memory (export "memory") 1)
		(func (export "authorize") (result i32) (drop (memory.grow (i32.const 1))) i32.const 0))' >allow.wat
	puzzlefs ext sign --key key.pem allow.wat -o allow.wasm
	fail_each /data/upstream/faults-v020:edit "ext_key=$key,ext=allow.wasm" mnt mnt/c
}

# The count of a task does not reach the workers that load chunks, so those fail at random.
test_allocations_of_workers() {
	local faults=/sys/kernel/debug/failslab good=0 bad=0
	allow_failures
	mount_image /data/store:program mnt
	echo Y >$faults/task-filter
	echo -1 >$faults/times
	for _ in $(seq $((10 * ROUNDS))); do
		drop_caches
		workers=$(grep -l '^kworker/u' /proc/[0-9]*/comm 2>/dev/null | sed 's/comm$/make-it-fail/')
		for worker in $workers; do echo 1 >"$worker" || true; done
		echo 30 >$faults/probability
		if dd if=mnt/usr/local/bin/bash of=/tmp/got bs=64k 2>/dev/null; then good=$((good + 1)); else bad=$((bad + 1)); fi
		echo 0 >$faults/probability
		for worker in $workers; do echo 0 >"$worker" || true; done
		head -c "$(stat -c %s /tmp/got)" /data/program/usr/local/bin/bash | cmp - /tmp/got
	done
	echo "# $good reads survived, $bad gave an error"
	[ $bad -gt 0 ]
	cmp mnt/usr/local/bin/bash /data/program/usr/local/bin/bash
}
