// SPDX-License-Identifier: GPL-2.0-only
/* Modules, sysfs and KUnit. */

#include <kunit/test.h>
#include <linux/kobject.h>
#include <linux/module.h>

void shim_module_get(struct module *module)
{
	__module_get(module);
}

void shim_module_put(struct module *module)
{
	module_put(module);
}

void shim_bin_attr_init(struct bin_attribute *attr)
{
	sysfs_bin_attr_init(attr);
}

#if IS_ENABLED(CONFIG_KUNIT) && defined(VFS_KUNIT)
void shim_kunit_fail(struct kunit *test, const char *file, int len, u32 line)
{
	KUNIT_FAIL(test, "failed at %.*s:%u", len, file, line);
}
#endif
