# shellcheck shell=dash
# Malformed images whose digests are right. The kernel must judge each as user space does.

test_each_is_refused_or_walked() {
	local tag errno names refused=0 walked=0
	mkdir mnt
	# A cap on memory: past it the mounter would be killed.
	echo +memory >/sys/fs/cgroup/cgroup.subtree_control
	mkdir -p /sys/fs/cgroup/malformed
	echo 128M >/sys/fs/cgroup/malformed/memory.max
	echo 0 >/sys/fs/cgroup/malformed/cgroup.procs
	while read -r tag errno names _; do
		outcome=$(timeout 60 probe try "/data/malformed:$tag" mnt) || fail "$tag: killed, or out of time"
		if [ "$errno" -ne 0 ]; then
			equal "$tag $outcome" "$tag errno $errno"
			refused=$((refused + 1))
		else
			equal "$tag ${outcome%%,*}" "$tag $names names"
			walked=$((walked + 1))
		fi
	done </data/malformed/expected
	echo "# $refused refused, $walked mounted and walked"
	[ $refused -gt 100 ] && [ $walked -gt 10 ]
}
