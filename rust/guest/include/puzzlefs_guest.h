/* SPDX-License-Identifier: MIT OR GPL-2.0-only */
/*
 * ABI 1 of PuzzleFS extensions; docs/extensions-abi.md explains it. Build with
 *
 *	clang --target=wasm32 -O2 -nostdlib -mbulk-memory \
 *		-Wl,--no-entry,--stack-first,-z,stack-size=32768,--export=__stack_pointer
 *
 * Without --stack-first, a stack that overflows overwrites your data and does not trap.
 *
 * A string goes in as a pointer and a length. It comes out into a pointer and its room: the call
 * writes what fits, adds no NUL, and returns the whole length or a negative error number.
 */
#ifndef PUZZLEFS_GUEST_H
#define PUZZLEFS_GUEST_H

#include <stddef.h>
#include <stdint.h>

/* No path or argument is longer. */
#define PFS_TEXT_MAX 4096
/* A string literal as a pointer and a length. */
#define PFS_TEXT(literal) ("" literal), (sizeof(literal) - 1)

#define PFS_EPERM 1
#define PFS_ENOENT 2
#define PFS_EACCES 13
#define PFS_EINVAL 22

enum pfs_access { PFS_READ = 1, PFS_EXEC = 2 };

enum pfs_field {
	PFS_ACCESS,
	PFS_CALLER_UID,
	PFS_CALLER_GID,
	PFS_CALLER_PID,
	PFS_INO,
	PFS_MODE,
	PFS_UID,
	PFS_GID,
	PFS_SIZE,
	PFS_NLINK,
	PFS_OPERATION,
	PFS_CALLER_MOUNT_NS,
	PFS_CALLER_PID_NS,
	PFS_CALLER_USER_NS,
	PFS_CALLER_NET_NS,
	PFS_CALLER_UTS_NS,
	PFS_CALLER_IPC_NS,
	PFS_CALLER_CGROUP_NS,
};

enum pfs_text { PFS_CALLER_CGROUP, PFS_CALLER_COMMAND, PFS_XATTR_NAME };

enum pfs_operation { PFS_OPEN, PFS_LOOKUP, PFS_LIST, PFS_STAT, PFS_READLINK, PFS_XATTR };

struct pfs_stat {
	uint64_t ino, size;
	uint32_t mode, nlink, uid, gid;
};

#define PFS_S_IFMT 0170000
#define PFS_S_IFDIR 0040000
#define PFS_S_IFREG 0100000

#define PFS_EXPORT(name) __attribute__((export_name(#name))) pfs_##name
#define PFS_IMPORT(name) __attribute__((import_module("puzzlefs_v1"), import_name(#name))) pfs_##name

/* Hooks: define those that you want. An int32_t result is 0, or a positive error number. */
int32_t PFS_EXPORT(authorize)(void);
int32_t PFS_EXPORT(check_mount)(void);
int32_t PFS_EXPORT(generate)(void);
int32_t PFS_EXPORT(init)(void);
int32_t PFS_EXPORT(on_mount)(void);
void PFS_EXPORT(on_unmount)(void);
void PFS_EXPORT(on_timer)(uint32_t id);

/* A decoder defines these two and nothing else. decode returns the bytes written, or -1. */
void *PFS_EXPORT(reserve)(size_t len);
ptrdiff_t PFS_EXPORT(decode)(const uint8_t *stored, size_t len, uint8_t *plain, size_t room);

/* For every hook but decode. */
void PFS_IMPORT(log)(const char *line, size_t len);
int32_t PFS_IMPORT(output)(const char *line, size_t len);
_Noreturn void PFS_IMPORT(exit)(int32_t error);
int32_t PFS_IMPORT(arg)(const char *key, size_t key_len, uint32_t index, char *to, size_t room);
int32_t PFS_IMPORT(image_digest)(char *to, size_t room);

/* For authorize. */
uint64_t PFS_IMPORT(request)(enum pfs_field field);
int32_t PFS_IMPORT(request_path)(char *to, size_t room);
int32_t PFS_IMPORT(request_text)(enum pfs_text field, char *to, size_t room);
/* The answer of this call holds for this inode, operation, kind of access, user and group. */
void PFS_IMPORT(remember)(void);

/* For check_mount: authorize is to be asked about this too. PFS_LOOKUP brings PFS_LIST along. */
void PFS_IMPORT(ask_about)(enum pfs_operation operation);

/* For an extension that has on_timer. */
void PFS_IMPORT(timer_set)(uint32_t id, uint32_t delay_ms, uint32_t period_ms);
void PFS_IMPORT(timer_cancel)(uint32_t id);

/* For generate. */
int64_t PFS_IMPORT(file_read)(const char *path, size_t len, uint64_t offset, void *to, size_t room);
void PFS_IMPORT(file_create)(const char *path, size_t len, uint32_t mode, uint32_t uid, uint32_t gid);
void PFS_IMPORT(file_write)(const void *data, size_t len);

/* For generate and check_mount. It returns 0, or a negative error number. */
int32_t PFS_IMPORT(file_stat)(const char *path, size_t len, int32_t follow, struct pfs_stat *to);

/*
 * For an extension with state. In authorize, pfs_sleep returns after the next pfs_wake.
 * Other calls run meanwhile and use the same stack addresses, so never share a local with them.
 */
void PFS_IMPORT(sleep)(void);
void PFS_IMPORT(wake)(void);

/* Whether a request's path is top, or lies below it. */
static inline int pfs_is_under(const char *path, size_t len, const char *top, size_t top_len)
{
	if (!top_len)
		return 0;
	top_len -= top[top_len - 1] == '/';
	if (len < top_len)
		return 0;
	for (size_t i = 0; i < top_len; i++)
		if (path[i] != top[i])
			return 0;
	return len == top_len || path[top_len] == '/';
}

/* In check_mount: whether a request's path can ever be this one, or lie below it. */
static inline int pfs_can_match(const char *path, size_t len)
{
	struct pfs_stat stat;

	if (!len || path[0] != '/')
		return 0;
	for (size_t start = 1, end = 1; start < len; start = ++end) {
		while (end < len && path[end] != '/')
			end++;
		if (end == start || (end - start <= 2 && path[start] == '.' && path[end - 1] == '.'))
			return 0;
		if (pfs_file_stat(path, end, 0, &stat) < 0)
			return 0;
		stat.mode &= PFS_S_IFMT;
		if (stat.mode != PFS_S_IFDIR && stat.mode != PFS_S_IFREG)
			return 0;
	}
	return 1;
}

/* For check_mount to return: there is an ext_arg=KEY=PATH, and each can match. */
static inline int32_t pfs_check_path_args(const char *key, size_t key_len)
{
	char path[PFS_TEXT_MAX];
	uint32_t count = 0;

	for (int32_t len; (len = pfs_arg(key, key_len, count, path, sizeof(path))) >= 0; count++) {
		if (!pfs_can_match(path, len)) {
			pfs_log(PFS_TEXT("this is no plain absolute path in the image:"));
			pfs_log(path, len);
			return PFS_EINVAL;
		}
	}
	if (count)
		return 0;
	pfs_log(PFS_TEXT("no ext_arg sets:"));
	pfs_log(key, key_len);
	return PFS_EINVAL;
}

#ifdef __wasm_atomics__
/* Waiting on one word, in place of pfs_sleep, needs -matomics -Wl,--shared-memory,--max-memory=BYTES. */

/* In authorize: sleeps until pfs_wake_all(word), unless *word differs from expected. */
static inline void pfs_wait(int32_t *word, int32_t expected)
{
	/* To the compiler, the wait alone neither reads nor changes other variables. */
	__asm__ volatile("" ::: "memory");
	__builtin_wasm_memory_atomic_wait32(word, expected, -1);
	__asm__ volatile("" ::: "memory");
}

static inline void pfs_wake_all(int32_t *word)
{
	__builtin_wasm_memory_atomic_notify(word, UINT32_MAX);
}
#endif

#endif
