// SPDX-License-Identifier: GPL-2.0-only
/* The C side of the crate that stands in for `kernel`. */

#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/slab.h>

static_assert(__alignof__(struct mutex) <= 8 && ARCH_KMALLOC_MINALIGN >= 8);

void *standalone_alloc(size_t size, gfp_t flags)
{
	return kvmalloc(size, flags);
}

void standalone_mutex_init(struct mutex *mutex, const char *name, struct lock_class_key *class)
{
	__mutex_init(mutex, name, class);
}

void standalone_mutex_lock(struct mutex *mutex)
{
	mutex_lock(mutex);
}

void standalone_mutex_unlock(struct mutex *mutex)
{
	mutex_unlock(mutex);
}

void standalone_report_panic(const char *file, int len, u32 line)
{
	pr_emerg("%s: Rust panicked at %.*s:%u\n", THIS_MODULE->name, len, file, line);
}

struct module *standalone_this_module(void)
{
	return THIS_MODULE;
}

/* Written by module!. */
int standalone_load(void);
void standalone_unload(void);

static int __init load(void)
{
	return standalone_load();
}
module_init(load);

static void __exit unload(void)
{
	standalone_unload();
}
module_exit(unload);
