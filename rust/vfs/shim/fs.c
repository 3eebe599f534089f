// SPDX-License-Identifier: GPL-2.0-only
/* Mounts, inodes, dentries and open files. */

#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/posix_acl.h>

/* Returns false unless the parameter is a flag, for which *value is NULL, or a string. */
bool shim_param_value(struct fs_parameter *param, const char **value)
{
	*value = param->type == fs_value_is_string ? param->string : NULL;
	return param->type == fs_value_is_string || param->type == fs_value_is_flag;
}

bool shim_is_reconfigure(struct fs_context *fc)
{
	return fc->purpose == FS_CONTEXT_FOR_RECONFIGURE;
}

void shim_set_uuid(struct super_block *sb, const u8 *uuid)
{
	compat_set_uuid(sb, uuid);
}

struct kmem_cache *shim_inode_cache_create(const char *name, unsigned int size,
					   void (*ctor)(void *))
{
	return kmem_cache_create(name, size, __alignof__(struct inode),
				 SLAB_RECLAIM_ACCOUNT | SLAB_ACCOUNT, ctor);
}

void *shim_alloc_inode_sb(struct super_block *sb, struct kmem_cache *cache)
{
	return alloc_inode_sb(sb, cache, GFP_KERNEL);
}

bool shim_inode_is_new(struct inode *inode)
{
	return compat_inode_is_new(inode);
}

void shim_set_owner(struct inode *inode, uid_t uid, gid_t gid)
{
	i_uid_write(inode, uid);
	i_gid_write(inode, gid);
}

void shim_set_times(struct inode *inode, time64_t seconds, long nanoseconds)
{
	compat_set_times(inode, (struct timespec64){ seconds, nanoseconds });
}

void shim_set_fop(struct inode *inode, const struct file_operations *fop)
{
	inode->i_fop = fop;
}

void shim_set_link(struct inode *inode, char *link)
{
	inode->i_link = link;
}

void shim_fill_attributes(compat_idmap_ptr idmap, u32 mask, struct inode *inode, struct kstat *stat)
{
	compat_fillattr(idmap, mask, inode, stat);
}

void shim_cache_no_acl(struct inode *inode)
{
	cache_no_acl(inode);
}

void shim_posix_acl_release(struct posix_acl *acl)
{
	posix_acl_release(acl);
}

const unsigned char *shim_dentry_name(struct dentry *dentry, u32 *len)
{
	*len = dentry->d_name.len;
	return dentry->d_name.name;
}

/* Whether the dentry's chain of parents ends at the root; that of a file handle may not. */
bool shim_dentry_is_connected(struct dentry *dentry)
{
	return is_subdir(dentry, dentry->d_sb->s_root);
}

/* The parameters of d_revalidate() differ between kernels, so Rust is called through this. */
struct shim_dentry_operations {
	struct dentry_operations operations;
	int (*permit)(struct dentry *dentry);
};

void shim_set_dentry_operations(struct super_block *sb, const struct shim_dentry_operations *ops)
{
	set_default_d_op(sb, &ops->operations);
}

int shim_revalidate(COMPAT_REVALIDATE_PARAMETERS)
{
	const struct shim_dentry_operations *ops;

	/* A name that is absent stays so. */
	if (!d_inode_rcu(dentry))
		return 1;
	if (flags & LOOKUP_RCU)
		return -ECHILD;
	ops = container_of(dentry->d_op, struct shim_dentry_operations, operations);
	return ops->permit(dentry) ?: 1;
}

/* Under an older overlayfs, f_path is the overlay's. */
struct dentry *shim_file_dentry(struct file *file)
{
	return file_dentry(file);
}

void shim_allow_direct_io(struct file *file)
{
	file->f_mode |= FMODE_CAN_ODIRECT;
}

bool shim_dir_emit_dots(struct file *file, struct dir_context *ctx)
{
	return dir_emit_dots(file, ctx);
}
