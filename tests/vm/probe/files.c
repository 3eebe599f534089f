// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Ways to read a file or a directory. */
#include "probe.h"
#include <dirent.h>
#include <limits.h>

int probe_map(char **args)
{
	int fd = MUST(open(args[0], O_RDONLY));
	off_t size = MUST(lseek(fd, 0, SEEK_END));
	const char *bytes = (char *)MUST(mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0));

	/* Touching the bytes here makes a failure a SIGBUS, where write() would give EFAULT. */
	for (off_t i = 0; i < size; i++)
		putchar_unlocked(bytes[i]);
	for (off_t i = size; i % 4096; i++)
		if (bytes[i])
			errx(1, "the last page is not zero past the end");
	return 0;
}

int probe_pread(char **args)
{
	static char bytes[1 << 20];
	int fd = strcmp(args[0], "-") ? MUST(open(args[0], O_RDONLY)) : STDIN_FILENO;
	size_t len = MUST(pread(fd, bytes, atol(args[2]), atol(args[1])));

	return fwrite(bytes, 1, len, stdout) != len;
}

int probe_direct(char **args)
{
	static _Alignas(4096) char bytes[1 << 16];
	int fd = MUST(open(args[0], O_RDONLY | O_DIRECT));
	size_t len;

	while ((len = MUST(read(fd, bytes, sizeof(bytes)))) > 0)
		fwrite(bytes, 1, len, stdout);
	return 0;
}

int probe_regions(char **args)
{
	int fd = MUST(open(args[0], O_RDONLY));
	off_t start, end = 0;

	while ((start = lseek(fd, end, SEEK_DATA)) != -1) {
		end = MUST(lseek(fd, start, SEEK_HOLE));
		printf("%ld %ld\n", start, end);
	}
	return errno != ENXIO;
}

int probe_resident(char **args)
{
	long count = 0;

	for (; *args; args++) {
		int fd = MUST(open(*args, O_RDONLY));
		off_t size = MUST(lseek(fd, 0, SEEK_END));
		char *bytes = (char *)MUST(mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0));

		for (off_t at = 0; at < size; at += 4096) {
			unsigned char is_cached;

			MUST(mincore(bytes + at, 1, &is_cached));
			count += is_cached & 1;
		}
		munmap(bytes, size);
		close(fd);
	}
	return printf("%ld\n", count) < 0;
}

int probe_lease(char **args)
{
	return MUST(fcntl(MUST(open(args[0], O_RDONLY)), F_SETLEASE, F_RDLCK));
}

int probe_entries(char **args)
{
	long position = 0;

	for (;;) {
		DIR *dir = fdopendir(MUST(open(args[0], O_RDONLY)));
		struct dirent *entry;
		struct stat status;

		if (!dir)
			err(1, "fdopendir");
		seekdir(dir, position);
		entry = readdir(dir);
		if (!entry)
			return closedir(dir);
		MUST(fstatat(MUST(dirfd(dir)), entry->d_name, &status, AT_SYMLINK_NOFOLLOW));
		if (entry->d_ino != status.st_ino || entry->d_type != IFTODT(status.st_mode))
			errx(1, "%s: readdir and stat disagree", entry->d_name);
		puts(entry->d_name);
		position = entry->d_off;
		closedir(dir);
	}
}

static union {
	struct file_handle header;
	char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
} handle;

int probe_handle(char **args)
{
	int mount_id;

	handle.header.handle_bytes = MAX_HANDLE_SZ;
	MUST(name_to_handle_at(AT_FDCWD, args[0], &handle.header, &mount_id, 0));
	printf("%02x", handle.header.handle_type);
	for (unsigned int i = 0; i < handle.header.handle_bytes; i++)
		printf("%02x", handle.header.f_handle[i]);
	return puts("") == EOF;
}

int probe_by_handle(char **args)
{
	char text[PATH_MAX], link[64];
	unsigned char type;
	ssize_t len;
	int fd;

	sscanf(args[1], "%2hhx", &type);
	handle.header.handle_type = type;
	for (const char *digits = args[1] + 2; *digits; digits += 2)
		sscanf(digits, "%2hhx", &handle.header.f_handle[handle.header.handle_bytes++]);
	fd = MUST(open_by_handle_at(MUST(open(args[0], O_RDONLY)), &handle.header, O_RDONLY));
	len = read(fd, text, sizeof(text));
	if (len == -1 && errno == EISDIR) {
		snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
		len = readlink(link, text, sizeof(text));
	}
	return write(STDOUT_FILENO, text, MUST(len)) != len;
}
