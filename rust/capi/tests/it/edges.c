// Every function of the library at its edges. usage: edges GOLDEN_DIR MANIFEST <edges.wasm

#include <assert.h>
#include <errno.h>
#include <puzzlefs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static puzzlefs_error error;

static void expect(int line, int code, int expected, const char *cause)
{
	if (code == expected && (!code || (error.code == code && strstr(error.message, cause))))
		return;
	fprintf(stderr, "line %d: %d, not %d: %s\n", line, code, expected, error.message);
	exit(1);
}

#define FAILS(expected, cause, function, ...) \
	expect(__LINE__, puzzlefs_##function(__VA_ARGS__, &error), expected, cause)
#define WORKS(...) FAILS(0, "", __VA_ARGS__)

static void opening(const char *dir, const char *manifest)
{
	puzzlefs_image *image = NULL;

	FAILS(ENOENT, "/absent", image_open, "/absent", "plain", NULL, &image);
	FAILS(ENOENT, "plain", image_open, dir, "plan", NULL, &image);
	FAILS(EINVAL, "hex digits", image_open, dir, "sha256:1", NULL, &image);
	FAILS(ENODATA, "fs-verity", image_open, dir, "plain", manifest, &image);
	FAILS(EINVAL, "NULL", image_open, NULL, "plain", NULL, &image);
	FAILS(EINVAL, "NULL", image_open, dir, "plain", NULL, NULL);
	assert(puzzlefs_image_open(dir, "plan", NULL, &image, NULL) == ENOENT && !image);
	puzzlefs_image_close(NULL);
	WORKS(image_open, dir, manifest, NULL, &image);
	puzzlefs_image_close(image);
}

static void metadata(const puzzlefs_image *image)
{
	puzzlefs_entry entries[4];
	puzzlefs_stat found;
	char target[4096];
	size_t count;

	WORKS(image_stat, image, "modes/large-ids", false, &found);
	assert(found.mode == (S_IFREG | 0644) && found.uid == 4000000000 && found.gid == 70000);
	WORKS(image_stat, image, "/special/char-wide", false, &found);
	assert(S_ISCHR(found.mode) && found.rdev_major == 4095 && found.rdev_minor == 1048575);
	WORKS(image_stat, image, "/../../hard/empty-a", false, &found);
	assert(found.nlink == 2);
	WORKS(image_stat, image, "links/absolute", true, &found);
	assert(found.size == 511);
	WORKS(image_stat, image, "links/loop", false, &found);
	FAILS(ELOOP, "links/loop", image_stat, image, "links/loop", true, &found);
	FAILS(ENOENT, "\\x1b", image_stat, image, "\x1b", true, &found);

	WORKS(image_list, image, "many", 1498, entries, 4, &count);
	assert(count == 2 && !strcmp(entries[1].name, "f1499"));
	WORKS(image_list, image, "many", UINT64_MAX, entries, 4, &count);
	assert(count == 0);
	WORKS(image_list, image, "many", 0, NULL, 0, &count);
	FAILS(ENOTDIR, "empty", image_list, image, "empty", 0, entries, 4, &count);

	WORKS(image_readlink, image, "links/long", target, 4096);
	assert(strlen(target) == 4095);
	FAILS(ERANGE, "fit", image_readlink, image, "links/long", target, 4095);
	FAILS(EINVAL, "symlink", image_readlink, image, "empty", target, 4096);
}

static void reading(puzzlefs_image *image)
{
	puzzlefs_file *file;
	char buffer[100];
	size_t count;

	FAILS(EISDIR, "directory", file_open, image, "many", &file);
	FAILS(EINVAL, "regular", file_open, image, "special/fifo", &file);
	WORKS(file_open, image, "links/relative", &file);
	puzzlefs_image_close(image);
	WORKS(file_read, file, 4, buffer, sizeof(buffer), &count);
	assert(count == 10 && buffer[9] == '\n');
	WORKS(file_read, file, UINT64_MAX, buffer, sizeof(buffer), &count);
	assert(count == 0);
	FAILS(EINVAL, "NULL", file_read, file, 0, NULL, 1, &count);
	puzzlefs_file_close(file);
}

static void extracting(const char *dir)
{
	struct stat found;

	FAILS(ENOENT, "plan", extract, dir, "plan", "tree");
	FAILS(ENOTDIR, "program/tree", extract, dir, "plain", "program/tree");
	FAILS(EINVAL, "NULL", extract, dir, "plain", NULL);
	umask(027);
	WORKS(extract, dir, "zstd", "tree");
	assert(umask(022) == 027);
	assert(!stat("tree/hard/empty-a", &found) && found.st_nlink == 2);
	assert(!stat("tree/small/size-511", &found) && found.st_size == 511);
}

enum { ANSWER, REFUSE, CHANGE_KIND };

static int mix(const puzzlefs_host_call *call)
{
	const puzzlefs_instance *const *guest = call->context;
	puzzlefs_value value;

	FAILS(EBUSY, "running", instance_get_global, *guest, "count", &value);
	call->results[0].of.f64 = call->args[2].of.f32 + call->args[3].of.f64;
	call->results[1].of.i64 = -call->args[1].of.i64;
	call->memory[call->memory_size - 1] = 42;
	if (call->args[0].of.i32 == CHANGE_KIND)
		call->results[0].kind = PUZZLEFS_I32;
	return call->args[0].of.i32 == REFUSE ? 9 : 0;
}

static void instantiate(puzzlefs_instance **guest)
{
	static uint8_t bytes[4096];
	size_t size = fread(bytes, 1, sizeof(bytes), stdin);
	puzzlefs_import import = { "host", "mix", "ii", mix, guest };
	puzzlefs_module *module;

	FAILS(ENOEXEC, "", module_new, bytes, 20, &module);
	FAILS(ENOEXEC, "", module_new, NULL, 0, &module);
	WORKS(module_new, bytes, size, &module);
	FAILS(ENOEXEC, "mix", instance_new, module, NULL, 0, 2, 100, guest);
	FAILS(EINVAL, "signature", instance_new, module, &import, 1, 2, 100, guest);
	import.signature = "i:";
	FAILS(ENOEXEC, "mix", instance_new, module, &import, 1, 2, 100, guest);
	import.signature = "iIfF:FI";
	FAILS(E2BIG, "", instance_new, module, &import, 1, 0, 100, guest);
	FAILS(PUZZLEFS_OUT_OF_FUEL, "fuel", instance_new, module, &import, 1, 2, 0, guest);
	WORKS(instance_new, module, &import, 1, 2, 100, guest);
	puzzlefs_module_free(module);
}

static void calls(const puzzlefs_instance *guest)
{
	puzzlefs_value out[2], in[] = {
		{ PUZZLEFS_I32, { .i32 = REFUSE } },
		{ PUZZLEFS_I64, { .i64 = INT64_MAX } },
		{ PUZZLEFS_F32, { .f32 = 0.5 } },
		{ PUZZLEFS_F64, { .f64 = 0.25 } },
	};
	uint64_t fuel = 1000000;

	FAILS(PUZZLEFS_CALLBACK_FAILED, "mix: the callback returned 9", instance_call, guest, "mix", in, 4, out, 2, &fuel);
	in[0].of.i32 = CHANGE_KIND;
	FAILS(PUZZLEFS_CALLBACK_FAILED, "kind", instance_call, guest, "mix", in, 4, out, 2, &fuel);
	in[0].of.i32 = ANSWER;
	WORKS(instance_call, guest, "mix", in, 4, out, 2, &fuel);
	assert(out[0].kind == PUZZLEFS_F64 && out[0].of.f64 == 0.75 && out[1].of.i64 == -INT64_MAX);
	assert(fuel < 1000000 && fuel > 999000);

	FAILS(EINVAL, "i32, i64", instance_call, guest, "mix", in, 3, out, 2, &fuel);
	FAILS(EINVAL, "i32, i64", instance_call, guest, "mix", in, 4, out, 1, &fuel);
	FAILS(EINVAL, "references", instance_call, guest, "reference", NULL, 0, out, 1, &fuel);
	FAILS(ENOEXEC, "absent", instance_call, guest, "absent", NULL, 0, NULL, 0, &fuel);
	FAILS(PUZZLEFS_TRAP, "stack", instance_call, guest, "recurse", NULL, 0, NULL, 0, &fuel);
	FAILS(PUZZLEFS_OUT_OF_FUEL, "fuel", instance_call, guest, "spin", NULL, 0, NULL, 0, &fuel);
	assert(fuel < 10);
	in[0].kind = 4;
	FAILS(EINVAL, "kind", instance_call, guest, "load", in, 1, out, 1, &fuel);
}

static void state(const puzzlefs_instance *guest)
{
	puzzlefs_value value = { PUZZLEFS_I32, { .i32 = 65536 } }, one = { PUZZLEFS_I32, { .i32 = 1 } }, out;
	uint64_t fuel = UINT64_MAX;
	uint8_t *memory;
	size_t size;

	FAILS(PUZZLEFS_TRAP, "bounds", instance_call, guest, "load", &value, 1, &out, 1, &fuel);
	WORKS(instance_call, guest, "grow", &one, 1, &out, 1, &fuel);
	WORKS(instance_call, guest, "grow", &one, 1, &out, 1, &fuel);
	assert(out.of.i32 == -1);
	WORKS(instance_memory, guest, "memory", &memory, &size);
	assert(size == 2 * 65536 && memory[65535] == 42);
	memory[65536] = 43;
	WORKS(instance_call, guest, "load", &value, 1, &value, 1, &fuel);
	assert(value.of.i32 == 43);
	FAILS(ENOEXEC, "count", instance_memory, guest, "count", &memory, &size);

	WORKS(instance_get_global, guest, "count", &value);
	assert(value.kind == PUZZLEFS_I64 && value.of.i64 == 7);
	value.of.i64 = -8;
	WORKS(instance_set_global, guest, "count", &value);
	WORKS(instance_call, guest, "get", NULL, 0, &out, 1, &fuel);
	assert(out.of.i64 == -8);
	FAILS(EINVAL, "count", instance_set_global, guest, "count", &one);
	WORKS(instance_get_global, guest, "fixed", &value);
	assert(value.of.f32 == 1.5);
	FAILS(EINVAL, "fixed", instance_set_global, guest, "fixed", &value);
}

int main(int argc, char **argv)
{
	puzzlefs_instance *guest;
	puzzlefs_image *image;

	assert(argc == 3);
	opening(argv[1], argv[2]);
	WORKS(image_open, argv[1], "zstd", NULL, &image);
	metadata(image);
	reading(image);
	extracting(argv[1]);
	instantiate(&guest);
	calls(guest);
	state(guest);
	puzzlefs_instance_free(guest);
	return puts(puzzlefs_version()) == EOF;
}
