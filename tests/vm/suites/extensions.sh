# shellcheck shell=dash
# What extensions do under the driver. As extensions-fuse.sh, the same checks run under FUSE.

EXT=${EXT:-/data/ext}
KEY=$(cat "$EXT/key")

if [ "${suite:-}" = extensions-fuse ]; then
	ext_mount() {
		mkdir -p "$2"
		rm -f ready && mkfifo ready
		puzzlefs mount -f -i ready --ext-report "$2.report" -o "allow_other${3:+,$3}" "$EXT/images:$1" "$2" 2>>log &
		echo $! >"$2.pid"
		[ "$(head -c 1 ready)" = s ] || wait $!
	}
	ext_umount() { umount "$1" && wait "$(cat "$1.pid")"; }
	ext_kill() { kill -USR2 "$(cat "$1.pid")"; }
	ext_log() { cat log; }
	ext_report() {
		: >"$1.report"
		kill -USR1 "$(cat "$1.pid")"
		eventually test -s "$1.report"
		cat "$1.report"
	}
	ext_status() { ext_report "$1" | sed -n "1s/.*\\b$2=\\([^ ]*\\).*/\\1/p"; }
	ext_output() { ext_report "$1" | sed 1d; }
else
	ext_mount() { mount_image "$EXT/images:$1" "$2" "${3:-}"; }
	ext_umount() { umount "$1"; }
	ext_kill() { echo 1 >"$(sysfs_of "$1")/kill"; }
	ext_log() { dmesg | sed -n '/puzzlefs: /p'; }
	ext_status() { cat "$(sysfs_of "$1")/ext0/$2"; }
	ext_output() { cat "$(sysfs_of "$1")/ext0/output"; }
fi

# with NAME [OPTIONS [DIR]]: mounts the plain image with that extension, by default at mnt.
with() { ext_mount plain "${3:-mnt}" "ext_key=$KEY,ext=$EXT/$1.wasm${2:+,$2}"; }

# has DIR FIELD VALUE
has() { [ "$(ext_status "$1" "$2")" = "$3" ]; }

# has_logged COUNT PATTERN
has_logged() { [ "$(ext_log | grep -c "$2")" -ge "$1" ]; }

# refused PATTERN COMMAND...: the mount fails, and the log gives the reason.
refused() {
	local pattern="$1"
	shift
	if "$@" 2>/dev/null; then fail "mounted: $*"; fi
	contains "$(ext_log | tail -n 1)" "$pattern"
}

# start_reader FILE: a user reads it in the background. Sets $reader; errors go to the file `said`.
start_reader() {
	util-setpriv --reuid=1000 --regid=1000 --clear-groups cat "$1" >/dev/null 2>>said &
	reader=$!
}

centiseconds() { cut -d ' ' -f 1 /proc/uptime | tr -d .; }

UNLIMITED=ext_fuel=1000000G,ext_deadline=3600s

test_bad_modules_are_refused() {
	refused "not signed" with unsigned/deny-path
	refused "signature is wrong" with altered
	refused "signer is not trusted" with foreign
	refused "imports file_write" with asks-import
	refused "needs ext_memory" with asks-memory
	refused "needs ext_fuel" with asks-fuel
	refused "mode must be at most 0777" with setuid-file
	refused "absent.wasm: no such file" with absent
	refused "needs ext_key" ext_mount plain mnt "ext=$EXT/allow.wasm"
	with asks-fuel ext_fuel=10G
	equal "$(cat mnt/plain)" public
}

test_an_attached_policy_needs_its_key() {
	refused "deny-path of the image.*not trusted" ext_mount guarded mnt
	ext_mount guarded mnt "ext_key=$KEY,ext_arg=deny=/plain"
	fails "Permission denied" cat mnt/plain
}

test_a_module_of_the_first_release() {
	ext_mount plain mnt "ext_key=$(cat "$EXT/pinned-key"),ext=$EXT/pinned.wasm,ext_arg=who=a,ext_arg=who=b"
	equal "$(cat mnt/made)" "$(printf 'blic\nb')"
	equal "$(stat -c '%a %u %g %s' mnt/made)" "640 5 6 6"
	eventually has mnt calls 5
	ext_umount mnt
	equal "$(ext_log | sed -n 's/.*extension abi-1: //p' | xargs)" "init mount timer unmount"
}

test_a_policy_that_cannot_do_as_asked_fails_the_mount() {
	refused "check_mount: it gave error 22" with deny-path ext_arg=deny=/shortcut
	contains "$(ext_log)" "is a symbolic link"
	refused "check_mount: it gave error 22" with exec-allow ext_arg=exec=
	refused "does not know ext_arg=dney" with deny-path ext_arg=deny=/secret,ext_arg=dney=/plain
}

test_a_grant_has_bounds() {
	refused "grant has expired" with expired
	refused "grant is for other images" ext_mount lz4 mnt "ext_key=$KEY,ext=$EXT/bound.wasm"
	with bound
	equal "$(cat mnt/plain)" public
}

test_a_remembered_answer_is_not_asked_for_again() {
	with remember
	cat mnt/plain mnt/plain mnt/plain >/dev/null
	as_user cat mnt/plain >/dev/null
	eventually has mnt calls 2
	ext_kill mnt
	fails "Permission denied" cat mnt/plain
}

test_deny_path() {
	with deny-path ext_arg=deny=/secret
	equal "$(cat mnt/secretary mnt/other-name | xargs)" "near linked"
	fails "Permission denied" cat mnt/secret/file
	fails "Permission denied" cat mnt/shortcut
	fails "Permission denied" cat mnt/etc/../secret/file
	fails "Permission denied" ls mnt/secret
	mkdir bound && mount --bind mnt/secret bound
	fails "Permission denied" cat bound/file
	equal "$(ext_status mnt name) $(ext_status mnt state) $(ext_status mnt traps)" "deny-path running 0"
}

test_a_policy_sees_the_container_that_asks() {
	with tells-caller
	group=$(cgroup asker)
	cat >asker <<-'END'
		#!/bin/sh
		true <mnt/plain
		for kind in mnt pid user net uts ipc cgroup; do readlink /proc/self/ns/$kind | tr -cd '0-9\n'; done
	END
	chmod +x asker
	spaces=$(in_cgroup "$group" unshare -m -u -i -n -p -f ./asker | xargs)
	digest=$(puzzlefs inspect --json "$EXT/images:plain")
	equal "$(puzzlefs ext output mnt | sed 1d | xargs)" "/${group##*/} asker $spaces"
	contains "$digest" "\"sha256:$(puzzlefs ext output mnt | head -n 1)\""
}

test_a_hidden_path_is_absent_whoever_has_cached_it() {
	group=$(cgroup trusted)
	with hide-path "ext_arg=hide=/secret,ext_arg=hide=/bin/good,ext_arg=except=/${group##*/}"
	for _ in cold cached; do
		fails "No such file" stat mnt/secret
		fails "No such file" cat mnt/shortcut
		equal "$(echo mnt/s* mnt/bin/*)" "mnt/secretary mnt/shortcut mnt/bin/*"
		equal "$(in_cgroup "$group" sh -c 'cat mnt/secret/file; echo mnt/s*' | xargs)" \
			"hidden mnt/secret mnt/secretary mnt/shortcut"
	done
	equal "$(cat mnt/other-name)" linked
}

# on_overlay LOWER DIR
on_overlay() {
	grep -qw overlay /proc/filesystems || modprobe overlay
	mkdir "$2" "$2.upper" "$2.work"
	mount -t overlay -o "lowerdir=$1,upperdir=$2.upper,workdir=$2.work" overlay "$2"
}

# guarded OPERATION COMMAND...: root may do it in the mount and in an overlay, and a user in neither.
guarded() {
	local operation="$1" dir
	shift
	ext_mount noted "low$operation" "ext_key=$KEY,ext=$EXT/asks-about.wasm,ext_arg=operation=$operation"
	on_overlay "low$operation" "top$operation"
	for dir in low top; do (
		cd "$dir$operation" || exit
		fails "not permitted" as_user "$@"
		"$@" >/dev/null
		# FUSE tells an overlay only that a name which it has cached is no longer good.
		fails "not permitted|Stale" as_user "$@"
		"$@" >/dev/null
	) done
}

test_each_operation_is_judged_for_the_real_caller() {
	mkdir noted
	echo text >noted/file
	ln -s file noted/link
	setfattr -n user.note -v private noted/file
	puzzlefs build noted "$EXT/images:noted" >/dev/null
	guarded 1 stat file
	guarded 3 stat file
	guarded 4 cat link
	guarded 5 getfattr -n user.note file
	for dir in low top; do
		equal "$(as_user ls ${dir}1)/$(echo ${dir}1/*)" "/${dir}1/file ${dir}1/link"
		equal "$(as_user readlink ${dir}4/link || :)/$(readlink ${dir}4/link)" /file
		equal "$(as_user getfattr ${dir}5/file)/$(getfattr ${dir}5/file | grep ^user)" /user.note
		equal "$(as_user cat ${dir}5/link)" text
	done
}

test_hiding_brings_back_no_file_that_a_layer_deleted() {
	mkdir -p base layer/dir base/dir
	echo old | tee base/deleted >base/dir/old
	mknod layer/deleted c 0 0
	setfattr -n trusted.overlay.opaque -v y layer/dir
	puzzlefs build layer "$EXT/images:layer" >/dev/null
	for operation in 1 5; do
		ext_mount layer "low$operation" "ext_key=$KEY,ext=$EXT/asks-about.wasm,ext_arg=operation=$operation"
		on_overlay "low$operation:base" "top$operation"
		fails "No such file" as_user cat "top$operation/deleted"
		equal "$(as_user sh -c "echo top$operation/*")" "top$operation/dir"
	done
	fails "No such file" as_user cat top5/dir/old
}

test_a_policy_is_replaced_under_its_readers() {
	cp "$EXT/deny-path.wasm" policy.wasm
	ext_mount plain mnt "ext_key=$KEY,ext=$PWD/policy.wasm,ext_arg=deny=/secret"
	(while [ ! -e enough ]; do
		true <mnt/plain
		if (true <mnt/secret/file) 2>/dev/null; then exit 1; fi
	done) &
	reader=$!
	for _ in $(seq $((4 * ROUNDS))); do puzzlefs ext reload mnt; done
	cp "$EXT/foreign.wasm" policy.wasm
	fails "policy.wasm: its signer is not trusted" puzzlefs ext reload mnt
	touch enough
	wait $reader

	cp "$EXT/allow.wasm" policy.wasm
	fails "Error" as_user puzzlefs ext reload mnt
	fails "Permission denied" cat mnt/secret/file
	puzzlefs ext reload mnt
	equal "$(cat mnt/secret/file) $(ext_status mnt name)" "hidden allow"
	ext_mount plain bare
	fails "no policy that ext= named" puzzlefs ext reload bare
}

test_exec_allow() {
	with exec-allow ext_arg=exec=/bin
	equal "$(mnt/bin/good)" ran
	cat mnt/tools/bad >/dev/null
	fails "not permitted" env mnt/tools/bad
	contains "$(ext_log)" "exec-allow: denied exec of /tools/bad"
}

test_recorder() {
	with recorder
	cat mnt/plain mnt/shortcut mnt/plain >/dev/null
	stat mnt/numbers >/dev/null
	mnt/bin/good >/dev/null
	equal "$(ext_output mnt | xargs)" "read /plain read /secret/file exec /bin/good read /bin/good"
}

test_template() {
	refused "generate: it gave error 22" with template ext_arg=template=/etc/app.conf.in
	contains "$(ext_log)" "no ext_arg sets: name"
	with template ext_arg=template=/etc/app.conf.in,ext_arg=name=one one
	ext_mount lz4 two "ext_key=$KEY,ext=$EXT/template.wasm,ext_arg=template=/etc/app.conf.in,ext_arg=name=two"
	# shellcheck disable=SC2016
	equal "$(cat one/etc/app.conf two/etc/app.conf | xargs)" 'name = one price = $5 name = two price = $5'
	equal "$(echo one/etc/*)" "one/etc/app.conf one/etc/app.conf.in"
}

test_lz4() {
	refused "lz4 of the image.*not trusted" ext_mount lz4 mnt
	ext_mount lz4 mnt "ext_key=$KEY"
	diff -r mnt "$EXT/tree"
	[ "$(ext_status mnt calls)" -gt 1 ]
}

test_rate_limit() {
	refused "init: it gave error 22" with rate-limit ext_arg=opens=many
	with rate-limit ext_arg=opens=2,ext_arg=period_ms=500,ext_deadline=600s
	start=$(centiseconds) readers=
	for _ in $(seq 7); do
		start_reader mnt/plain
		readers="$readers $reader"
	done
	for reader in $readers; do wait "$reader"; done
	[ $(($(centiseconds) - start)) -ge 149 ]
	equal "$(ext_status mnt traps)" 0
}

test_a_wait_ends_at_the_deadline_or_on_kill() {
	slow=ext_arg=opens=1,ext_arg=period_ms=3600000
	with rate-limit $slow,ext_deadline=1s brief
	cat brief/plain >/dev/null
	fails "Permission denied" cat brief/plain
	contains "$(ext_log)" "past its deadline"

	with rate-limit "$slow,$UNLIMITED"
	cat mnt/plain >/dev/null
	start_reader mnt/plain
	eventually has mnt calls 4
	ext_kill mnt
	if wait $reader; then fail "the open was allowed"; fi
	contains "$(cat said)" "Permission denied"
}

test_a_misbehaving_policy_fails_its_caller_alone() {
	with allow "" other
	for guest in endless-loop deep-recursion endless-growth wild-read wild-write log-flood; do
		with $guest ext_fuel=5M,ext_memory=4M
		equal "$(cat mnt/plain)" public
		fails "Permission denied" as_user cat mnt/plain
		equal "$(cat mnt/plain) $(as_user cat other/plain)" "public public"
		equal "$(ext_status mnt calls) $(ext_status mnt traps)" "3 1"
		[ "$(ext_status mnt fuel)" -gt 0 ]
		ext_umount mnt
	done
	equal "$(ext_log | grep -c 'log-flood: .x1b.2J.x0a$' | sed 's/^[3-6].$/limited/')" limited
}

test_a_bad_decoder_gives_eio() {
	ext_mount fickle honest "ext_key=$KEY"
	ext_mount fickle lying "ext_key=$KEY,ext_memory=1M,verify=none"
	ext_mount fickle endless "ext_key=$KEY,ext_memory=4M,ext_fuel=1M"
	cmp honest/numbers "$EXT/tree/numbers"
	fails "(Input/output|I/O) error" cat lying/numbers
	fails "(Input/output|I/O) error" cat endless/numbers
	[ "$(ext_status endless traps)" -gt 0 ]
	cmp honest/numbers "$EXT/tree/numbers"
}

test_the_kill_switch_frees_a_stuck_reader() {
	with endless-loop $UNLIMITED
	start_reader mnt/plain
	eventually has mnt calls 1
	equal "$(cat mnt/secretary)" near
	ext_kill mnt
	if wait $reader; then fail "the open was allowed"; fi
	equal "$(ext_status mnt state)" killed
	fails "Permission denied" cat mnt/plain
	ext_umount mnt
}

test_kill_unmount_and_timers_race_with_calls() {
	for round in $(seq $((6 * ROUNDS))); do
		with busy-timers
		readers=
		for _ in 1 2 3; do
			(while true <mnt/plain; do :; done) 2>/dev/null &
			readers="$readers $!"
		done
		sleep "0.$((round % 4))"
		[ $((round % 2)) = 1 ] || ext_kill mnt
		umount -l mnt
		for reader in $readers; do wait "$reader" || true; done
	done
	# Those that were not killed have run on_unmount.
	eventually has_logged $((3 * ROUNDS)) 'busy-timers: unmounted'
}
