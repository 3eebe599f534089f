/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * All that differs between the kernels that we run on. The rest of this crate
 * is written as if there were one. Include this before any kernel header.
 */
#ifndef VFS_COMPAT_H
#define VFS_COMPAT_H

#include "probed.h"

/* The operation was only renamed, so Rust is shown its later name. */
#if defined(__BINDGEN__) && !defined(HAVE_GET_INODE_ACL)
#define get_acl get_inode_acl
#endif

#include <crypto/hash.h>
#include <crypto/sha2.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/fsverity.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/ns_common.h>
#include <linux/nsproxy.h>
#include <linux/pagemap.h>
#include <linux/sysfs.h>
#include <linux/uio.h>
#include <linux/workqueue.h>
#if __has_include(<linux/filelock.h>)
#include <linux/filelock.h>
#endif

/* Inodes and superblocks */

static inline bool compat_inode_is_new(struct inode *inode)
{
#ifdef HAVE_INODE_STATE_READ
	return inode_state_read_once(inode) & I_NEW;
#else
	return inode->i_state & I_NEW;
#endif
}

static inline void compat_set_times(struct inode *inode, struct timespec64 time)
{
#ifdef HAVE_SET_CTIME
	inode_set_ctime_to_ts(inode, time);
#else
	inode->i_ctime = time;
#endif
#ifdef HAVE_SET_MTIME
	inode_set_atime_to_ts(inode, inode_set_mtime_to_ts(inode, time));
#else
	inode->i_atime = inode->i_mtime = time;
#endif
}

static inline void compat_set_uuid(struct super_block *sb, const u8 *uuid)
{
#ifdef HAVE_SUPER_SET_UUID
	super_set_uuid(sb, uuid, UUID_SIZE);
#else
	import_uuid(&sb->s_uuid, uuid);
#endif
}

#ifdef HAVE_MNT_IDMAP
typedef struct mnt_idmap *compat_idmap_ptr;
#else
typedef struct user_namespace *compat_idmap_ptr;
#endif

#ifdef HAVE_FILLATTR_MASK
#define compat_fillattr generic_fillattr
#else
#define compat_fillattr(idmap, mask, inode, stat) generic_fillattr(idmap, inode, stat)
#endif

/* Dentries */

#ifdef HAVE_REVALIDATE_WITH_NAME
#define COMPAT_REVALIDATE_PARAMETERS \
	struct inode *dir, const struct qstr *name, struct dentry *dentry, unsigned int flags
#else
#define COMPAT_REVALIDATE_PARAMETERS struct dentry *dentry, unsigned int flags
#endif

#ifndef HAVE_SET_DEFAULT_D_OP
static inline void set_default_d_op(struct super_block *sb, const struct dentry_operations *ops)
{
	sb->s_d_op = ops;
}
#endif

/* Namespaces */

/*
 * from_mnt_ns() is not exported, and the structure is private. Its common part
 * has always come first, unless the compiler shuffles it.
 */
static inline unsigned int compat_mnt_ns_number(struct mnt_namespace *ns)
{
	return IS_ENABLED(CONFIG_RANDSTRUCT) ? 0 : ((struct ns_common *)ns)->inum;
}

/* The page cache */

#ifndef HAVE_FOLIO_END_READ
static inline void folio_end_read(struct folio *folio, bool success)
{
	if (success)
		folio_mark_uptodate(folio);
	folio_unlock(folio);
}
#endif

#ifdef EXPORTS_filemap_splice_read
#define compat_splice_read filemap_splice_read
#else
#define compat_splice_read generic_file_splice_read
#endif

/* Files of other file systems */

#ifdef HAVE_MNT_IDMAP
#define compat_idmap mnt_idmap
#else
#define compat_idmap mnt_user_ns
#endif

static inline struct dentry *compat_lookup(struct vfsmount *mnt, const char *name, int len)
{
#ifdef HAVE_LOOKUP_BY_QSTR
	struct qstr text = QSTR_INIT(name, len);

	return lookup_one_positive_unlocked(compat_idmap(mnt), &text, mnt->mnt_root);
#else
	return lookup_one_positive_unlocked(compat_idmap(mnt), name, mnt->mnt_root, len);
#endif
}

static inline struct file *compat_kernel_open(const struct path *path, int flags)
{
#if defined(HAVE_KERNEL_FILE_OPEN)
	return kernel_file_open(path, flags, current_cred());
#elif defined(HAVE_KERNEL_FILE_OPEN_WITH_INODE)
	return kernel_file_open(path, flags, d_inode(path->dentry), current_cred());
#else
	return open_with_fake_path(path, flags, d_inode(path->dentry), current_cred());
#endif
}

/* Opens a file whose reads raise no fsnotify event. */
static inline struct file *compat_open_quietly(const struct path *path, int flags)
{
#if defined(__FMODE_NONOTIFY)
	return compat_kernel_open(path, flags | __FMODE_NONOTIFY);
#elif defined(EXPORTS_dentry_open_nonotify)
	return dentry_open_nonotify(path, flags, current_cred());
#else
	/* Here the opening itself is an event. */
	struct file *file = compat_kernel_open(path, flags);

	if (!IS_ERR(file))
		file->f_mode = (file->f_mode & ~FMODE_FSNOTIFY_MASK) | FMODE_NONOTIFY;
	return file;
#endif
}

/*
 * fput() would let the files of a worker pile up. Before 6.6, any other task
 * that closes one at once hits a BUG(), and no header tells of that.
 */
static inline void compat_close(struct file *file)
{
	if (current->flags & PF_KTHREAD)
		__fput_sync(file);
	else
		fput(file);
}

/* Earlier, block I/O takes no kernel address. */
#ifdef HAVE_EXTRACT_PAGES
#define COMPAT_HAS_DIRECT_KVEC true
#else
#define COMPAT_HAS_DIRECT_KVEC false
#endif

#ifndef ITER_DEST
#define ITER_DEST READ
#endif

/* Earlier, only built-in code may ask for the digest that fs-verity enforces. */
#ifdef EXPORTS_fsverity_get_digest
#define COMPAT_HAS_VERITY true
#define compat_verity_digest(inode, raw, algorithm) fsverity_get_digest(inode, raw, NULL, algorithm)
#else
#define COMPAT_HAS_VERITY false
#define compat_verity_digest(inode, raw, algorithm) 0
#endif

/* Services */

#ifdef HAVE_SYSTEM_DFL_WQ
#define compat_unbound_wq system_dfl_wq
#else
#define compat_unbound_wq system_unbound_wq
#endif

#ifdef HAVE_CONST_BIN_ATTRIBUTE
typedef const struct bin_attribute *compat_bin_attribute_ptr;
#else
typedef struct bin_attribute *compat_bin_attribute_ptr;
#endif

/* The library has the CPU's instructions only since it has this context. */
#ifdef HAVE_SHA256_LIBRARY
#define compat_sha256_alloc() NULL
#define compat_sha256_free(tfm) ((void)0)
#define COMPAT_SHA256_ON_STACK(state) struct sha256_ctx state
#define compat_sha256_init(state, tfm) (sha256_init(&(state)), 0)
#define compat_sha256_update(state, data, len) (sha256_update(&(state), data, len), 0)
#define compat_sha256_final(state, digest) (sha256_final(&(state), digest), 0)
#else
#define compat_sha256_alloc() crypto_alloc_shash("sha256", 0, 0)
#define compat_sha256_free crypto_free_shash
#define COMPAT_SHA256_ON_STACK(state) SHASH_DESC_ON_STACK(state, unused)
#define compat_sha256_init(state, transform) ((state)->tfm = (transform), crypto_shash_init(state))
#define compat_sha256_update crypto_shash_update
#define compat_sha256_final crypto_shash_final
#endif

/* Both ways wipe all that they derive from the key. */
static inline int compat_hmac_sha256(const u8 *key, u32 key_len, const u8 *data, u32 len, u8 *mac)
{
#ifdef EXPORTS_hmac_sha256_usingrawkey
	hmac_sha256_usingrawkey(key, key_len, data, len, mac);
	return 0;
#else
	struct crypto_shash *tfm = crypto_alloc_shash("hmac(sha256)", 0, 0);
	int err;

	if (IS_ERR(tfm))
		return PTR_ERR(tfm);
	err = crypto_shash_setkey(tfm, key, key_len) ?: crypto_shash_tfm_digest(tfm, data, len, mac);
	crypto_free_shash(tfm);
	return err;
#endif
}

#endif
