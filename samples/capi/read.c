// Shows a path of an image: a file's content, or a directory's entries.
//
//     cc read.c $(pkg-config --cflags --libs puzzlefs) -o read
//     ./read DIR TAG PATH

#include <inttypes.h>
#include <puzzlefs.h>
#include <stdio.h>
#include <sys/stat.h>

static int print_file(const puzzlefs_image *image, const char *path, puzzlefs_error *error)
{
	puzzlefs_file *file = NULL;
	char buffer[65536];
	size_t count = sizeof(buffer);
	int code = puzzlefs_file_open(image, path, &file, error);

	for (uint64_t offset = 0; !code && count == sizeof(buffer); offset += count) {
		code = puzzlefs_file_read(file, offset, buffer, sizeof(buffer), &count, error);
		if (!code)
			fwrite(buffer, 1, count, stdout);
	}
	puzzlefs_file_close(file);
	return code;
}

static int print_directory(const puzzlefs_image *image, const char *path, puzzlefs_error *error)
{
	enum { BATCH = 64 };
	puzzlefs_entry entries[BATCH];
	size_t count = BATCH;

	for (uint64_t start = 0; count == BATCH; start += count) {
		if (puzzlefs_image_list(image, path, start, entries, BATCH, &count, error))
			return error->code;
		for (const puzzlefs_entry *entry = entries; entry < entries + count; entry++) {
			printf("%06" PRIo32 " %" PRIu64 " ", entry->stat.mode, entry->stat.size);
			// A name may hold any byte, including those that steer a terminal.
			for (const char *c = entry->name; *c; c++)
				putchar(*c >= ' ' && *c <= '~' ? *c : '?');
			putchar('\n');
		}
	}
	return 0;
}

int main(int argc, char **argv)
{
	puzzlefs_image *image = NULL;
	puzzlefs_error error;
	puzzlefs_stat found;
	int failed;

	if (argc != 4) {
		fprintf(stderr, "usage: %s DIR TAG PATH\n", argv[0]);
		return 2;
	}
	failed = puzzlefs_image_open(argv[1], argv[2], NULL, &image, &error) ||
		 puzzlefs_image_stat(image, argv[3], true, &found, &error) ||
		 (S_ISDIR(found.mode) ? print_directory : print_file)(image, argv[3], &error);
	if (failed)
		fprintf(stderr, "%s\n", error.message);
	puzzlefs_image_close(image);
	return failed || fflush(stdout) || ferror(stdout);
}
