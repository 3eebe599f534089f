/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/* System calls for the VM tests that busybox has no applet for. */
#ifndef PROBE_H
#define PROBE_H

#define _GNU_SOURCE
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns the result of a call, or ends the program with its error. */
#define MUST(call) must((long)(call), #call)

static inline long must(long result, const char *what)
{
	if (result == -1)
		err(1, "%s", what);
	return result;
}

/* Each takes the arguments after its name; main.c lists them. */
int probe_fsopen(char **args);
int probe_foreign_context(char **args);
int probe_idmap(char **args);
int probe_map(char **args);
int probe_pread(char **args);
int probe_direct(char **args);
int probe_regions(char **args);
int probe_resident(char **args);
int probe_lease(char **args);
int probe_entries(char **args);
int probe_handle(char **args);
int probe_by_handle(char **args);
int probe_walk(char **args);
int probe_try(char **args);
int probe_fault_in_store(char **args);
int probe_list_into(char **args);
int probe_tick(char **args);
int probe_pressure(char **args);
int probe_fail_each(char **args);
int probe_cycle(char **args);

#endif
