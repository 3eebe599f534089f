# shellcheck shell=dash
# The module's KUnit suites, which run when it is loaded. The kernel needs kunit.enable=1.

test_all_cases_pass() {
	for suite in vfs puzzlefs_cache puzzlefs_wasm; do
		results=/sys/kernel/debug/kunit/$suite/results
		! grep -E "not ok|failed at" $results || fail "$suite failed"
		contains "$(cat $results)" "^ok [0-9]* $suite"
		echo "# KUnit $suite: $(grep -c '^    ok ' $results) cases passed"
	done
}
