/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * libpuzzlefs: reads PuzzleFS images and runs WebAssembly modules.
 *
 * A function that can fail returns 0, a positive errno or a negative PUZZLEFS_ code. If its last
 * argument is not NULL, a failure writes the code and a message there. Other results are written
 * only on success, unless stated otherwise.
 *
 * Every pointer is NULL or valid for its type and stated length, and strings end with NUL. NULL
 * gives EINVAL where a value is needed. An array of length 0 may be NULL, and so may a handle
 * that is closed or freed. Handles may be released in any order, but not while a call uses them.
 *
 * Generated from rust/capi/src by `UPDATE_HEADER=1 cargo test -p puzzlefs-capi header`.
 */

#ifndef PUZZLEFS_H
#define PUZZLEFS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The guest trapped.
#define PUZZLEFS_TRAP -1

// The guest used up its fuel.
#define PUZZLEFS_OUT_OF_FUEL -2

// A callback ended the call.
#define PUZZLEFS_CALLBACK_FAILED -3

// The library has a bug. Release the handle that was used.
#define PUZZLEFS_INTERNAL -4

// A value's kind: a 32-bit integer, "i" in a signature.
#define PUZZLEFS_I32 0

// A value's kind: a 64-bit integer, "I" in a signature.
#define PUZZLEFS_I64 1

// A value's kind: a 32-bit float, "f" in a signature.
#define PUZZLEFS_F32 2

// A value's kind: a 64-bit float, "F" in a signature.
#define PUZZLEFS_F64 3

// An open regular file. Threads may share it.
typedef struct puzzlefs_file puzzlefs_file;

// An open image. Threads may share it.
typedef struct puzzlefs_image puzzlefs_image;

// A module with its memory and globals. Using it while a call is running in it, from a callback
// or from another thread, gives EBUSY.
typedef struct puzzlefs_instance puzzlefs_instance;

// A validated module. Threads may share it.
typedef struct puzzlefs_module puzzlefs_module;

// Why a function failed.
typedef struct puzzlefs_error {
  // What the function returned.
  int code;
  // One line of UTF-8 that names the cause.
  char message[508];
} puzzlefs_error;

// The attributes of a file, with the meanings that stat(2) gives them.
typedef struct puzzlefs_stat {
  uint64_t ino;
  uint64_t size;
  int64_t mtime_sec;
  uint32_t mtime_nsec;
  uint32_t mode;
  uint32_t nlink;
  uint32_t uid;
  uint32_t gid;
  uint32_t rdev_major;
  uint32_t rdev_minor;
} puzzlefs_stat;

// A name in a directory.
typedef struct puzzlefs_entry {
  struct puzzlefs_stat stat;
  char name[256];
} puzzlefs_entry;

// The content of a value.
typedef union puzzlefs_number {
  int32_t i32;
  int64_t i64;
  float f32;
  double f64;
} puzzlefs_number;

// An argument, a result or a global. `kind` says which member of `of` is set.
typedef struct puzzlefs_value {
  uint32_t kind;
  union puzzlefs_number of;
} puzzlefs_value;

// A guest's call of an import. Its pointers are valid until the callback returns.
typedef struct puzzlefs_host_call {
  // The import's `context`.
  void *context;
  // As many as the signature has parameters.
  const struct puzzlefs_value *args;
  // As many as it has results. They start as zeros of the right kinds.
  struct puzzlefs_value *results;
  // The guest's memory. Check every address from the guest against `memory_size`.
  uint8_t *memory;
  size_t memory_size;
} puzzlefs_host_call;

// Returns 0, or anything else to end the guest's call. It must not throw or `longjmp`.
typedef int (*puzzlefs_callback)(const struct puzzlefs_host_call *call);

// A function that a module may import.
typedef struct puzzlefs_import {
  const char *module;
  const char *name;
  // A letter for each parameter, a colon, and a letter for each result, such as "ii:I".
  const char *signature;
  puzzlefs_callback callback;
  void *context;
} puzzlefs_import;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "0.1.0".
const char *puzzlefs_version(void);

// Writes the files of the image `tag` of the layout directory `dir` to `destination`, which is
// created if need be. Nothing outside it is touched.
//
// Owners, xattrs and devices that the caller may not set are left out. So is a file whose data is
// damaged or that cannot be made, and the result is then EIO. The umask must spare the owner's bits.
int puzzlefs_extract(const char *dir,
                     const char *tag,
                     const char *destination,
                     struct puzzlefs_error *error);

// Opens an image of the layout directory `dir`. `name` is a tag, or "sha256:HEX" of a manifest.
//
// All that is read is checked against its digest. If `verity` is not NULL, it is the fs-verity
// digest that `puzzlefs build` printed, and every blob must have fs-verity.
int puzzlefs_image_open(const char *dir,
                        const char *name,
                        const char *verity,
                        struct puzzlefs_image **image,
                        struct puzzlefs_error *error);

// Closes an image. Its open files stay usable.
void puzzlefs_image_close(struct puzzlefs_image *image);

// Gets the attributes of `path`, or, with `follow`, of what a symlink there leads to.
//
// Every path starts at the image's root, and neither ".." nor a symlink leads out of the image.
int puzzlefs_image_stat(const struct puzzlefs_image *image,
                        const char *path,
                        bool follow,
                        struct puzzlefs_stat *stat,
                        struct puzzlefs_error *error);

// Lists a directory in the order of names, without "." and "..", skipping `start` entries.
//
// `*count` is less than `capacity` only at the end.
int puzzlefs_image_list(const struct puzzlefs_image *image,
                        const char *path,
                        uint64_t start,
                        struct puzzlefs_entry *entries,
                        size_t capacity,
                        size_t *count,
                        struct puzzlefs_error *error);

// Gets a symlink's target, with a NUL after it. 4096 bytes are always enough.
int puzzlefs_image_readlink(const struct puzzlefs_image *image,
                            const char *path,
                            char *target,
                            size_t capacity,
                            struct puzzlefs_error *error);

// Opens a regular file, following symlinks.
int puzzlefs_file_open(const struct puzzlefs_image *image,
                       const char *path,
                       struct puzzlefs_file **file,
                       struct puzzlefs_error *error);

// Reads from `offset` on. `*count` is less than `size` only at the end of the file.
//
// A damaged or missing chunk gives EIO. The buffer may be overwritten even then.
int puzzlefs_file_read(const struct puzzlefs_file *file,
                       uint64_t offset,
                       void *buffer,
                       size_t size,
                       size_t *count,
                       struct puzzlefs_error *error);

// Closes a file.
void puzzlefs_file_close(struct puzzlefs_file *file);

// Validates a module in the binary format. A bad one gives ENOEXEC, or E2BIG if it is past a limit.
int puzzlefs_module_new(const uint8_t *bytes,
                        size_t size,
                        struct puzzlefs_module **module,
                        struct puzzlefs_error *error);

// Frees a module. Its instances stay usable.
void puzzlefs_module_free(struct puzzlefs_module *module);

// Instantiates a module, and runs its start function with `fuel`.
//
// `imports` is copied. An import that it lacks, or has with another type, gives ENOEXEC. The
// guest's memory is limited to `max_pages` of 64 KiB.
int puzzlefs_instance_new(const struct puzzlefs_module *module,
                          const struct puzzlefs_import *imports,
                          size_t import_count,
                          uint32_t max_pages,
                          uint64_t fuel,
                          struct puzzlefs_instance **instance,
                          struct puzzlefs_error *error);

// Frees an instance.
void puzzlefs_instance_free(struct puzzlefs_instance *instance);

// Calls an exported function. The arguments and `result_count` must match its type.
//
// `*fuel` is about how many instructions it may run, and is lowered by what it used, also on
// failure. After a failure the instance takes further calls, with its state as the guest left it.
int puzzlefs_instance_call(const struct puzzlefs_instance *instance,
                           const char *name,
                           const struct puzzlefs_value *args,
                           size_t arg_count,
                           struct puzzlefs_value *results,
                           size_t result_count,
                           uint64_t *fuel,
                           struct puzzlefs_error *error);

// Gets an exported memory. The pointer is valid until the next call in the instance.
int puzzlefs_instance_memory(const struct puzzlefs_instance *instance,
                             const char *name,
                             uint8_t **data,
                             size_t *size,
                             struct puzzlefs_error *error);

// Gets the value of an exported global.
int puzzlefs_instance_get_global(const struct puzzlefs_instance *instance,
                                 const char *name,
                                 struct puzzlefs_value *value,
                                 struct puzzlefs_error *error);

// Sets an exported global, which must be mutable and of the value's kind.
int puzzlefs_instance_set_global(const struct puzzlefs_instance *instance,
                                 const char *name,
                                 const struct puzzlefs_value *value,
                                 struct puzzlefs_error *error);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* PUZZLEFS_H */
