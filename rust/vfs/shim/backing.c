// SPDX-License-Identifier: GPL-2.0-only
/* Files of other file systems. */

#include <linux/fadvise.h>
#include <linux/fs.h>
#include <linux/kernel_read_file.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/uio.h>
#include <linux/vmalloc.h>

struct vfsmount *shim_clone_read_only(const struct path *path)
{
	struct vfsmount *mnt = clone_private_mount(path);

	/* The last mntput() of an internal mount does not put off its work, even in a worker. */
	if (!IS_ERR(mnt))
		mnt->mnt_flags |= MNT_READONLY | MNT_NOATIME | MNT_INTERNAL;
	return mnt;
}

struct dentry *shim_lookup(struct vfsmount *mnt, const char *name, int len)
{
	return compat_lookup(mnt, name, len);
}

int shim_may_read(const struct path *path)
{
	return inode_permission(compat_idmap(path->mnt), d_inode(path->dentry), MAY_READ | MAY_OPEN);
}

struct file *shim_open(const struct path *path)
{
	return compat_open_quietly(path, O_RDONLY | O_LARGEFILE | O_NONBLOCK);
}

void shim_close(struct file *file)
{
	compat_close(file);
}

ssize_t shim_read_host_file(const char *path, void **buffer, size_t max_len)
{
	return kernel_read_file_from_path_initns(path, 0, buffer, max_len, NULL, READING_POLICY);
}

void shim_vfree(void *buffer)
{
	vfree(buffer);
}

/* overlayfs keeps a file's size, pages and digest in a file system below it. */
static struct inode *real_inode(struct file *file)
{
	return d_real_inode(file->f_path.dentry);
}

loff_t shim_file_size(struct file *file)
{
	return i_size_read(real_inode(file));
}

bool shim_has_pages(struct file *file)
{
	return READ_ONCE(READ_ONCE(real_inode(file)->i_mapping)->nrpages);
}

bool shim_can_read_direct(struct file *file)
{
	return COMPAT_HAS_DIRECT_KVEC && file->f_mode & FMODE_CAN_ODIRECT;
}

ssize_t shim_read(struct file *file, loff_t pos, u8 *buffer, size_t len, bool direct)
{
	struct kvec vec = { .iov_base = buffer, .iov_len = min_t(size_t, len, MAX_RW_COUNT) };
	struct iov_iter iter;
	struct kiocb iocb;

	init_sync_kiocb(&iocb, file);
	iocb.ki_pos = pos;
	if (direct)
		iocb.ki_flags |= IOCB_DIRECT;
	iov_iter_kvec(&iter, ITER_DEST, &vec, 1, vec.iov_len);
	return vfs_iocb_iter_read(file, &iocb, &iter);
}

/* Returns false unless the open file has fs-verity with SHA-256. */
bool shim_verity_sha256(struct file *file, u8 *digest)
{
	u8 raw[FS_VERITY_MAX_DIGEST_SIZE];
	enum hash_algo algorithm;

	if (compat_verity_digest(real_inode(file), raw, &algorithm) != SHA256_DIGEST_SIZE ||
	    algorithm != HASH_ALGO_SHA256)
		return false;
	memcpy(digest, raw, SHA256_DIGEST_SIZE);
	return true;
}
