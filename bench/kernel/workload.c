// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * The benchmark's workloads. Each prints the seconds of its mounts, the seconds of the whole, the
 * CPU seconds of the machine and the bytes that its disks gave; `sum` prints a checksum.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <linux/fsverity.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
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

static void enable_verity(const char *path)
{
	struct fsverity_enable_arg sha256 = {
		.version = 1, .hash_algorithm = FS_VERITY_HASH_ALG_SHA256, .block_size = 4096
	};
	int fd = MUST(open(path, O_RDONLY));

	MUST(ioctl(fd, FS_IOC_ENABLE_VERITY, &sha256));
	close(fd);
}

static enum { STAT, READ, SUM, SEAL } visiting;

static int visit(const char *path, const struct stat *status, int type, struct FTW *place)
{
	(void)place;
	if (type == FTW_NS || type == FTW_DNR)
		errx(1, "cannot visit %s", path);
	if (visiting == STAT || !S_ISREG(status->st_mode))
		return 0;
	if (visiting == SEAL)
		enable_verity(path);
	else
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

static double idle_seconds(void)
{
	FILE *stat = fopen("/proc/stat", "r");
	double idle, waiting;

	if (!stat || fscanf(stat, "cpu %*f %*f %*f %lf %lf", &idle, &waiting) != 2)
		errx(1, "cannot read /proc/stat");
	fclose(stat);
	return (idle + waiting) / sysconf(_SC_CLK_TCK);
}

static long bytes_read(void)
{
	FILE *disks = fopen("/proc/diskstats", "r");
	long total = 0, sectors;
	char name[64];

	if (!disks)
		err(1, "/proc/diskstats");
	while (fscanf(disks, "%*d %*d %63s %*d %*d %ld %*[^\n]", name, &sectors) == 2)
		if (strncmp(name, "dm-", 3))
			total += sectors * 512;
	fclose(disks);
	return total;
}

static void read_first_byte(const char *path)
{
	int fd = MUST(open(path, O_RDONLY));

	if (MUST(read(fd, buffer, 1)) != 1)
		errx(1, "%s is empty", path);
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

static void work(const char *name, int count, char **words)
{
	if (!strcmp(name, "walk"))
		walk(STAT);
	else if (!strcmp(name, "read"))
		walk(READ);
	else if (!strcmp(name, "sum"))
		walk(SUM);
	else if (!strcmp(name, "seal"))
		walk(SEAL);
	else if (!strcmp(name, "lists"))
		read_lists(words);
	else if (!strcmp(name, "run") && count > 0)
		run(words, ".");
	else if (!strcmp(name, "open") && count == 1)
		open_and_close(words[0], 1);
	else if (!strcmp(name, "byte") && count == 1)
		read_first_byte(words[0]);
	else
		errx(2, "usage: workload [mount TYPE SOURCE OPTIONS DIR]... DIR walk|read|sum|seal|"
			"lists LIST...|run COMMAND...|open FILE|byte FILE|turns FILE FILE");
}

int main(int argc, char **argv)
{
	long bytes = bytes_read(), cpus = sysconf(_SC_NPROCESSORS_ONLN);
	double idle = idle_seconds(), start = now(), mounted, all;

	for (; argc > 5 && !strcmp(argv[1], "mount"); argc -= 5, argv += 5)
		MUST(mount(argv[3], argv[5], argv[2], MS_RDONLY, argv[4]));
	mounted = now() - start;
	if (argc > 2)
		MUST(chdir(argv[1]));
	if (argc == 5 && !strcmp(argv[2], "turns")) {
		open_in_turns(argv + 3);
		return 0;
	}
	work(argc > 2 ? argv[2] : "", argc - 3, argv + 3);
	all = now() - start;
	if (visiting == SUM)
		printf("%016lx\n", sum);
	else
		printf("%.6f %.6f %.3f %ld\n", mounted, all, all * cpus - (idle_seconds() - idle),
		       bytes_read() - bytes);
	return 0;
}
