// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* The benchmark's workloads. Each prints the seconds that it took, or `sum` a checksum. */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MUST(call) must((call), #call)

static uint64_t buffer[(128 << 10) / 8];
static uint64_t sum;

static long must(long result, const char *what)
{
	if (result == -1)
		err(1, "%s", what);
	return result;
}

/* Returns a hash of the bytes if asked to. A read ends short only at the end of the file. */
static uint64_t read_file(const char *path, int hashed)
{
	int fd = MUST(open(path, O_RDONLY));
	uint64_t hash = 0;
	ssize_t len;

	while ((len = MUST(read(fd, buffer, sizeof(buffer)))) > 0) {
		if (!hashed)
			continue;
		memset((char *)buffer + len, 0, -len & 7);
		for (ssize_t word = 0; word * 8 < len; word++)
			hash = (hash ^ buffer[word] ^ len) * 0x9e3779b97f4a7c15 + (hash >> 29);
	}
	close(fd);
	return hash;
}

static enum { STAT, READ, SUM } visiting;

static int visit(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)place;
	if (type == FTW_NS || type == FTW_DNR)
		errx(1, "cannot visit %s", path);
	if (visiting != STAT && S_ISREG(status->st_mode))
		sum += read_file(path, visiting == SUM);
	return 0;
}

static void walk(int how)
{
	visiting = how;
	MUST(nftw(".", visit, 64, FTW_PHYS));
}

static void wait_for_children(void)
{
	int status;

	while (wait(&status) > 0)
		if (status)
			errx(1, "a child failed");
}

/* Each list is read by a process of its own. A line is an offset, or -1 for all, and a path. */
static void read_lists(char **lists)
{
	for (; *lists; lists++) {
		char path[4096];
		long offset;
		FILE *list;

		if (MUST(fork()))
			continue;
		list = fopen(*lists, "r");
		if (!list)
			err(1, "%s", *lists);
		while (fscanf(list, "%ld %4095[^\n]", &offset, path) == 2) {
			if (offset < 0) {
				read_file(path, 0);
			} else {
				int fd = MUST(open(path, O_RDONLY));

				MUST(pread(fd, buffer, 4096, offset));
				close(fd);
			}
		}
		_exit(0);
	}
	wait_for_children();
}

static void run(char **command, const char *root)
{
	if (MUST(fork()) == 0) {
		MUST(chroot(root));
		MUST(execvp(command[0], command));
	}
	wait_for_children();
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

static double open_and_close(const char *path, int count)
{
	double start = now();

	for (int left = count; left > 0; left--)
		close(MUST(open(path, O_RDONLY)));
	return (now() - start) / count;
}

static int ascending(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* The median times of an open and close. Short turns let the host's changes of speed hit both. */
static void open_in_turns(char **paths)
{
	enum { TURNS = 201, OPENS = 200 };
	double times[2][TURNS];

	for (int turn = 0; turn < TURNS; turn++)
		for (int which = 0; which < 2; which++)
			times[which][turn] = open_and_close(paths[which], OPENS);
	for (int which = 0; which < 2; which++) {
		qsort(times[which], TURNS, sizeof(double), ascending);
		printf("%.9f\n", times[which][TURNS / 2]);
	}
}

int main(int argc, char **argv)
{
	const char *name = argc > 2 ? argv[2] : "";
	double start;

	if (argc > 2)
		MUST(chdir(argv[1]));
	if (!strcmp(name, "turns") && argc == 5) {
		open_in_turns(argv + 3);
		return 0;
	}
	start = now();
	if (!strcmp(name, "walk"))
		walk(STAT);
	else if (!strcmp(name, "read"))
		walk(READ);
	else if (!strcmp(name, "sum"))
		walk(SUM);
	else if (!strcmp(name, "lists"))
		read_lists(argv + 3);
	else if (!strcmp(name, "run") && argc > 3)
		run(argv + 3, ".");
	else if (!strcmp(name, "mount") && argc == 7)
		MUST(mount(argv[4], argv[6], argv[3], MS_RDONLY, argv[5]));
	else if (!strcmp(name, "open") && argc == 4)
		open_and_close(argv[3], 1);
	else
		errx(2, "usage: workload DIR walk|read|sum|lists LIST...|run COMMAND...|"
			"mount TYPE SOURCE OPTIONS DIR|open FILE|turns FILE FILE");
	if (visiting == SUM)
		printf("%016lx\n", sum);
	else
		printf("%.4f\n", now() - start);
	return 0;
}
