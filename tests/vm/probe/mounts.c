// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The new mount API. */
#include "probe.h"
#include <sched.h>
#include <signal.h>

static void configure(int context, unsigned int command, const char *key, const char *value)
{
	char line[1024];
	ssize_t len;
	int error;

	if (fsconfig(context, command, key, value, 0) == 0)
		return;
	error = errno;
	while ((len = read(context, line, sizeof(line))) > 0)
		fprintf(stderr, "log: %.*s", (int)len, line);
	errx(1, "%s", strerrorname_np(error));
}

int probe_fsopen(char **args)
{
	int context = MUST(fsopen("puzzlefs", 0));
	int mount;

	for (char **option = args + 1; *option; option++) {
		const char *key = strsep(option, "=");

		configure(context, *option ? FSCONFIG_SET_STRING : FSCONFIG_SET_FLAG, key, *option);
	}
	configure(context, FSCONFIG_CMD_CREATE, NULL, NULL);
	mount = MUST(fsmount(context, 0, 0));
	return MUST(move_mount(mount, "", AT_FDCWD, args[0], MOVE_MOUNT_F_EMPTY_PATH));
}

static int open_context(void *unused)
{
	(void)unused;
	return MUST(fsopen("puzzlefs", 0));
}

int probe_foreign_context(char **args)
{
	static _Alignas(16) char stack[1 << 16];
	const int flags = CLONE_NEWUSER | CLONE_NEWNS | CLONE_FILES | SIGCHLD;
	int status;

	MUST(waitpid(MUST(clone(open_context, stack + sizeof(stack), flags, NULL)), &status, 0));
	configure(WEXITSTATUS(status), FSCONFIG_SET_FLAG, args[0], NULL);
	return 0;
}

static int open_of(pid_t pid, const char *name, int flags)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, name);
	return MUST(open(path, flags));
}

int probe_idmap(char **args)
{
	struct mount_attr attr = { .attr_set = MOUNT_ATTR_IDMAP };
	pid_t child = MUST(fork());
	int tree;

	if (child == 0) {
		MUST(unshare(CLONE_NEWUSER));
		return raise(SIGSTOP);
	}
	MUST(waitpid(child, NULL, WUNTRACED));
	MUST(dprintf(open_of(child, "uid_map", O_WRONLY), "0 %s 65536", args[2]));
	MUST(dprintf(open_of(child, "gid_map", O_WRONLY), "0 %s 65536", args[2]));
	attr.userns_fd = open_of(child, "ns/user", O_RDONLY);
	MUST(kill(child, SIGKILL));

	tree = MUST(open_tree(AT_FDCWD, args[0], OPEN_TREE_CLONE));
	MUST(mount_setattr(tree, "", AT_EMPTY_PATH, &attr, sizeof(attr)));
	return MUST(move_mount(tree, "", AT_FDCWD, args[1], MOVE_MOUNT_F_EMPTY_PATH));
}
