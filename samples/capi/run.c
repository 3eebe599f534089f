// Runs guest.wat: gives it a host function, calls it under fuel, and reaches its state.
//
//     wat2wasm guest.wat
//     cc run.c $(pkg-config --cflags --libs puzzlefs) -o run
//     ./run <guest.wasm

#include <inttypes.h>
#include <puzzlefs.h>
#include <stdio.h>
#include <string.h>

static int say(const puzzlefs_host_call *call)
{
	uint32_t text = call->args[0].of.i32, length = call->args[1].of.i32;

	if ((uint64_t)text + length > call->memory_size)
		return 1;
	fwrite(call->memory + text, 1, length, call->context);
	return fputc('\n', call->context) == EOF;
}

static int converse(const puzzlefs_instance *guest, puzzlefs_error *error)
{
	static const char name[] = "world";
	puzzlefs_value length = { PUZZLEFS_I32, { .i32 = sizeof(name) - 1 } }, result, greetings;
	uint64_t fuel = 100000;
	uint8_t *memory;
	size_t size;

	if (puzzlefs_instance_memory(guest, "memory", &memory, &size, error))
		return error->code;
	if (size >= 7 + sizeof(name))
		memcpy(memory + 7, name, sizeof(name));
	if (puzzlefs_instance_call(guest, "greet", &length, 1, &result, 1, &fuel, error) ||
	    puzzlefs_instance_get_global(guest, "greetings", &greetings, error))
		return error->code;
	printf("greeting %" PRId32 " had %" PRId32 " bytes\n", greetings.of.i32, result.of.i32);

	int code = puzzlefs_instance_call(guest, "spin", NULL, 0, NULL, 0, &fuel, error);
	if (code != PUZZLEFS_OUT_OF_FUEL)
		return code;
	printf("spin was stopped\n");
	return 0;
}

int main(void)
{
	static uint8_t bytes[1 << 20];
	size_t size = fread(bytes, 1, sizeof(bytes), stdin);
	const puzzlefs_import import = { "host", "say", "ii:", say, stdout };
	const uint32_t max_pages = 16;
	const uint64_t start_fuel = 1000;
	puzzlefs_module *module = NULL;
	puzzlefs_instance *guest = NULL;
	puzzlefs_error error;
	int failed = puzzlefs_module_new(bytes, size, &module, &error) ||
		     puzzlefs_instance_new(module, &import, 1, max_pages, start_fuel, &guest, &error) ||
		     converse(guest, &error);

	if (failed)
		fprintf(stderr, "%s\n", error.message);
	puzzlefs_instance_free(guest);
	puzzlefs_module_free(module);
	return failed;
}
