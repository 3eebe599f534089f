// SPDX-License-Identifier: MIT OR GPL-2.0-only
#include "probe.h"

static const struct {
	const char *name;
	int (*run)(char **args);
	int arguments;
	const char *usage;
} commands[] = {
	{ "fsopen", probe_fsopen, 1, "DIR [KEY[=VALUE]...]: mounts with the new API, printing its log" },
	{ "foreign-context", probe_foreign_context, 1, "KEY: sets a flag on a context from a user namespace" },
	{ "idmap", probe_idmap, 3, "FROM TO FIRST_ID: binds FROM to TO with ids moved up" },
	{ "map", probe_map, 1, "FILE: prints a file through mmap" },
	{ "pread", probe_pread, 3, "FILE OFFSET LENGTH: prints part of a file" },
	{ "direct", probe_direct, 1, "FILE: prints a file, read with O_DIRECT" },
	{ "regions", probe_regions, 1, "FILE: prints where each run of data starts and ends" },
	{ "resident", probe_resident, 1, "FILE...: prints how many of their pages are cached" },
	{ "lease", probe_lease, 1, "FILE: takes a read lease" },
	{ "entries", probe_entries, 1, "DIR: lists a directory, reopening it for each entry" },
	{ "handle", probe_handle, 1, "PATH: prints a file handle" },
	{ "by-handle", probe_by_handle, 2, "MOUNT HANDLE: prints a file, or a directory's path" },
	{ "walk", probe_walk, 2, "stat|read|map DIR: visits a tree, and prints counts" },
	{ "try", probe_try, 2, "IMAGE DIR: mounts and walks an image, or prints the errno" },
	{ "fault-in-store", probe_fault_in_store, 3, "FILE BLOBS SECONDS: faults under the store's locks" },
	{ "list-into", probe_list_into, 2, "FILE DIR: stops, and then lists DIR into a mapping of FILE" },
	{ "tick", probe_tick, 1, "FILE: prints a function's offset, and calls it until FILE exists" },
	{ "pressure", probe_pressure, 1, "MIB: uses memory for a moment" },
	{ "fail-each", probe_fail_each, 4, "IMAGE OPTIONS DIR FILE: fails each allocation in turn" },
	{ "cycle", probe_cycle, 5, "IMAGE OPTIONS DIR FILE COUNT: mounts, reads and unmounts" },
};

int main(int argc, char **argv)
{
	const size_t count = sizeof(commands) / sizeof(*commands);

	for (size_t i = 0; i < count && argc > 1; i++)
		if (!strcmp(argv[1], commands[i].name) && argc - 2 >= commands[i].arguments)
			return commands[i].run(argv + 2);
	for (size_t i = 0; i < count; i++)
		fprintf(stderr, "probe %s %s\n", commands[i].name, commands[i].usage);
	return 2;
}
