// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Limits how fast files are opened: ext_arg=opens=N (100) in every ext_arg=period_ms=MS (1000).
 * An open that finds the bucket empty sleeps until the timer refills it, or fails at
 * ext_deadline.
 */
#include <puzzlefs_guest.h>

static int32_t capacity, period_ms, tokens;

/* Returns a mount argument as a number, or 0 if it is not one. */
static int32_t number(const char *key, size_t key_len, int32_t fallback)
{
	char digits[9];
	int32_t len = pfs_arg(key, key_len, 0, digits, sizeof(digits));
	int32_t value = 0;

	if (len < 0)
		return fallback;
	if ((size_t)len > sizeof(digits))
		return 0;
	for (int32_t i = 0; i < len; i++) {
		if (digits[i] < '0' || digits[i] > '9')
			return 0;
		value = value * 10 + (digits[i] - '0');
	}
	return value;
}

int32_t pfs_init(void)
{
	capacity = number(PFS_TEXT("opens"), 100);
	period_ms = number(PFS_TEXT("period_ms"), 1000);
	if (!capacity || !period_ms) {
		pfs_log(PFS_TEXT("opens and period_ms must be positive numbers"));
		return PFS_EINVAL;
	}
	tokens = capacity;
	return 0;
}

/* Asking for both keys here makes any other, such as a misspelt one, fail the mount. */
int32_t pfs_check_mount(void)
{
	return pfs_init();
}

void pfs_on_timer(uint32_t id)
{
	(void)id;
	tokens = capacity;
	pfs_wake_all(&tokens);
}

/* Calls take turns, and switch only in pfs_wait, so plain variables are safe. */
int32_t pfs_authorize(void)
{
	while (!tokens)
		pfs_wait(&tokens, 0);
	/* A period starts with its first open, so an idle mount has no timer. */
	if (tokens-- == capacity)
		pfs_timer_set(0, period_ms, 0);
	return 0;
}
