// SPDX-License-Identifier: GPL-2.0-only
/*
 * Numbers from the compiler that built the kernel, which Kbuild turns into
 * Rust constants. bindgen reads the headers with libclang; src/bindings.rs
 * makes sure that both lay out our structures alike.
 */

#include <linux/backing-dev.h>
#include <linux/exportfs.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/kbuild.h>
#include <linux/mount.h>
#include <linux/pagemap.h>
#include <linux/statfs.h>
#include <linux/xattr.h>

#define SIZE(type) DEFINE(size_of_##type, sizeof(struct type))
#define FIELD(type, field) DEFINE(offset_of_##field, offsetof(struct type, field))

void layout(void)
{
	SIZE(address_space);
	SIZE(address_space_operations);
	SIZE(backing_dev_info);
	SIZE(bin_attribute);
	SIZE(delayed_work);
	SIZE(dentry);
	SIZE(dentry_operations);
	SIZE(dir_context);
	SIZE(export_operations);
	SIZE(file);
	SIZE(file_operations);
	SIZE(file_system_type);
	SIZE(fs_context);
	SIZE(inode);
	SIZE(inode_operations);
	SIZE(kstatfs);
	SIZE(readahead_control);
	SIZE(super_block);
	SIZE(super_operations);
	SIZE(vfsmount);
	SIZE(xattr_handler);
	/* Padding at the end could hide a difference, so late fields are compared too. */
	FIELD(address_space, a_ops);
	FIELD(dentry, d_sb);
	FIELD(file, f_mapping);
	FIELD(inode, i_private);
	FIELD(super_block, s_stack_depth);

	/* For the standalone crate, which has no bindings. */
	SIZE(lock_class_key);
	SIZE(mutex);
	DEFINE(gfp_kernel, GFP_KERNEL);
	DEFINE(gfp_kernel_account, GFP_KERNEL_ACCOUNT);
	DEFINE(gfp_nowarn, __GFP_NOWARN);
}
