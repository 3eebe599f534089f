// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Uses everything in a tree that may be damaged, counting errors instead of stopping at them. */
#include "probe.h"
#include <ftw.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/xattr.h>

/* A malformed image can claim any size. */
#define MOST_BYTES (8 << 20)

static const char *how;
static unsigned long names, errors, sum;
static sigjmp_buf bus_error;
static unsigned char buffer[128 << 10];

static void on_bus_error(int signal)
{
	siglongjmp(bus_error, signal);
}

static void map_file(int fd, size_t size)
{
	unsigned char *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);

	if (bytes == MAP_FAILED) {
		errors++;
		return;
	}
	if (sigsetjmp(bus_error, 1))
		errors++;
	else
		for (size_t at = 0; at < size; at += 4096)
			sum += bytes[at];
	munmap(bytes, size);
}

/* Gives the same sum as map_file(). */
static void read_file(int fd, size_t size)
{
	for (size_t done = 0; done < size; done += sizeof(buffer)) {
		ssize_t len = pread(fd, buffer, sizeof(buffer), done);

		errors += len <= 0;
		for (ssize_t at = 0; at < len; at += 4096)
			sum += buffer[at];
	}
}

static void read_xattrs(const char *path)
{
	static char list[64 << 10];
	ssize_t len = llistxattr(path, list, sizeof(list));

	errors += len < 0;
	for (char *name = list; name < list + len; name += strlen(name) + 1)
		errors += lgetxattr(path, name, buffer, sizeof(buffer)) < 0;
}

static int visit(const char *path, const struct stat *status, int type, struct FTW *place)
{
	int fd;

	(void)place;
	names++;
	errors += type == FTW_NS || type == FTW_DNR;
	if (type == FTW_NS || !strcmp(how, "stat"))
		return 0;
	read_xattrs(path);
	if (S_ISLNK(status->st_mode))
		errors += readlink(path, (char *)buffer, sizeof(buffer)) < 0;
	if (!S_ISREG(status->st_mode) || status->st_size == 0)
		return 0;
	fd = open(path, O_RDONLY);
	errors += fd < 0;
	if (fd >= 0) {
		(strcmp(how, "map") ? read_file : map_file)(fd, status->st_size < MOST_BYTES ? status->st_size : MOST_BYTES);
		close(fd);
	}
	return 0;
}

int probe_walk(char **args)
{
	how = args[0];
	signal(SIGBUS, on_bus_error);
	errors += nftw(args[1], visit, 64, FTW_PHYS) != 0;
	printf("%lu names, %lu errors, sum %lu\n", names, errors, sum);
	return 0;
}

int probe_try(char **args)
{
	char *walk[] = { "read", args[1] };

	if (mount(args[0], args[1], "puzzlefs", MS_RDONLY, NULL)) {
		printf("errno %d\n", errno);
		return 0;
	}
	probe_walk(walk);
	return MUST(umount(args[1]));
}
