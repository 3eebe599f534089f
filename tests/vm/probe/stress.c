// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Races and failures. */
#include "probe.h"
#include <dirent.h>
#include <signal.h>
#include <time.h>

/* Maps a file with none of its pages or chunks in memory. */
static char *map_cold(int fd, size_t size)
{
	int drop = MUST(open("/proc/sys/vm/drop_caches", O_WRONLY));

	MUST(write(drop, "3", 1));
	close(drop);
	return (char *)MUST(mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0));
}

/* The task holds the directory's lock when the kernel touches the mapping. */
static void list_into_mapping(int blobs, int fd, size_t size)
{
	char *bytes = map_cold(fd, size);

	for (size_t at = 0; at + 4096 <= size; at += size / 8) {
		MUST(lseek(blobs, 0, SEEK_SET));
		MUST(getdents64(blobs, bytes + at, 4096));
	}
	munmap(bytes, size);
}

/* The task holds a file's lock in the store, and freeze protection. */
static void write_from_mapping(int blobs, int fd, size_t size)
{
	char *bytes = map_cold(fd, size);
	int copy = MUST(openat(blobs, "copy", O_WRONLY | O_CREAT | O_TRUNC, 0600));

	if (MUST(write(copy, bytes, size)) != (long)size)
		errx(1, "a short write");
	close(copy);
	munmap(bytes, size);
}

/* A writer that waits for the directory's lock keeps new readers out. */
static void change_directory(int blobs, int fd, size_t size)
{
	(void)fd, (void)size;
	close(MUST(openat(blobs, "churn", O_WRONLY | O_CREAT, 0600)));
	MUST(unlinkat(blobs, "churn", 0));
}

int probe_fault_in_store(char **args)
{
	void (*const jobs[])(int, int, size_t) = { list_into_mapping, write_from_mapping, change_directory };
	const time_t end = time(NULL) + atoi(args[2]);
	int status, failures = 0;

	for (size_t i = 0; i < sizeof(jobs) / sizeof(*jobs); i++) {
		if (MUST(fork()) == 0) {
			int fd = MUST(open(args[0], O_RDONLY));
			int blobs = MUST(open(args[1], O_RDONLY));

			do
				jobs[i](blobs, fd, MUST(lseek(fd, 0, SEEK_END)));
			while (time(NULL) < end);
			return 0;
		}
	}
	while (wait(&status) > 0)
		failures += status != 0;
	return failures;
}

int probe_list_into(char **args)
{
	int fd = MUST(open(args[0], O_RDONLY)), dir = MUST(open(args[1], O_RDONLY));
	char *bytes = (char *)MUST(mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0));

	raise(SIGSTOP);
	return MUST(getdents64(dir, bytes, 4096)) == 0;
}

__attribute__((noinline)) static bool exists(const char *name)
{
	usleep(20000);
	return access(name, F_OK) == 0;
}

int probe_tick(char **args)
{
	extern char __executable_start[];

	printf("%#lx\n", (unsigned long)exists - (unsigned long)__executable_start);
	fflush(stdout);
	while (!exists(args[0]))
		;
	return 0;
}

int probe_pressure(char **args)
{
	MUST(mmap(NULL, atol(args[0]) << 20, PROT_READ | PROT_WRITE,
		  MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0));
	return 0;
}

/* Mounts IMAGE with OPTIONS on DIR, and reads FILE. Returns an errno, or 0 and a sum of the bytes. */
static int mount_and_read(char **args, unsigned long *sum)
{
	static unsigned char bytes[64 << 10];
	ssize_t len;
	int fd;

	if (mount(args[0], args[2], "puzzlefs", MS_RDONLY, args[1]))
		return errno;
	fd = open(args[3], O_RDONLY);
	if (fd < 0)
		return errno;
	for (*sum = 0; (len = read(fd, bytes, sizeof(bytes))) > 0;)
		for (ssize_t i = 0; i < len; i++)
			*sum = *sum * 31 + bytes[i];
	len = len < 0 ? errno : 0;
	close(fd);
	return len;
}

int probe_fail_each(char **args)
{
	int control = MUST(open("/proc/thread-self/fail-nth", O_RDWR));
	unsigned long expected = 0, sum = 0;
	int nth, failures = 0;
	char left[16] = "0";

	errno = mount_and_read(args, &expected);
	MUST(errno ? -1 : umount(args[2]));
	/* The counter is at zero afterwards only if the run got as far as that allocation. */
	for (nth = 1; atoi(left) == 0; nth++) {
		int error;

		MUST(pwrite(control, left, sprintf(left, "%d", nth), 0));
		error = mount_and_read(args, &sum);
		left[MUST(pread(control, left, sizeof(left) - 1, 0))] = 0;
		MUST(pwrite(control, "0", 1, 0));
		umount(args[2]);
		/* A policy that cannot run denies. */
		if (error ? error != ENOMEM && error != EACCES : sum != expected)
			errx(1, "allocation %d: %s", nth, error ? strerror(error) : "wrong bytes");
		failures += error != 0;
	}
	printf("%d allocations failed in turn, %d of them with an error\n", nth - 2, failures);
	return failures == 0;
}

int probe_cycle(char **args)
{
	unsigned long sum;

	for (int left = atoi(args[4]); left > 0; left--) {
		errno = mount_and_read(args, &sum);
		MUST(errno ? -1 : umount(args[2]));
	}
	return 0;
}
