// SPDX-License-Identifier: GPL-2.0-only
/*
 * The inline functions and macros of the kernel that Rust cannot call.
 * bindgen reads this file too, so it also names every header that we bind.
 */

#include <crypto/hash.h>
#include <crypto/sha2.h>
#include <kunit/test.h>
#include <linux/backing-dev.h>
#include <linux/cred.h>
#include <linux/exportfs.h>
#include <linux/fadvise.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/fsverity.h>
#include <linux/highmem.h>
#include <linux/kobject.h>
#include <linux/memcontrol.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/seq_file.h>
#include <linux/statfs.h>
#include <linux/uio.h>
#include <linux/wait_bit.h>
#include <linux/xattr.h>
#include <linux/zstd.h>

/* bindgen cannot evaluate macros with casts. */
#ifdef __BINDGEN__
const gfp_t SHIM_GFP_KERNEL = GFP_KERNEL;
const loff_t SHIM_MAX_LFS_FILESIZE = MAX_LFS_FILESIZE;
const unsigned int SHIM_FMODE_EXEC = __FMODE_EXEC;
const unsigned int SHIM_FMODE_NONOTIFY = __FMODE_NONOTIFY;
const unsigned long SHIM_SB_RDONLY = SB_RDONLY;
const unsigned long SHIM_SB_NOATIME = SB_NOATIME;
const unsigned long SHIM_SB_POSIXACL = SB_POSIXACL;
const size_t SHIM_PAGE_SIZE = PAGE_SIZE;
#endif

/* Tasks */

bool shim_relax(void)
{
	cond_resched();
	return !fatal_signal_pending(current);
}

unsigned int shim_cpu(void)
{
	return raw_smp_processor_id();
}

unsigned int shim_online_cpus(void)
{
	return num_online_cpus();
}

static long ns_to_timeout(u64 ns)
{
	return min_t(u64, ns / TICK_NSEC + (ns % TICK_NSEC != 0), MAX_JIFFY_OFFSET);
}

/* Returns false if a fatal signal ended the wait. */
bool shim_wait_while(u32 *word, u32 value, u64 timeout_ns)
{
	long timeout = ns_to_timeout(timeout_ns);

	return ___wait_var_event(word, ___wait_cond_timeout(smp_load_acquire(word) != value),
				 TASK_KILLABLE, 0, timeout,
				 __ret = schedule_timeout(__ret)) >= 0;
}

void shim_wake_all(u32 *word)
{
	/* Orders the caller's store to the word before the look for sleepers. */
	smp_mb();
	wake_up_var(word);
}

unsigned int shim_nofs_save(void)
{
	return memalloc_nofs_save();
}

void shim_nofs_restore(unsigned int flags)
{
	memalloc_nofs_restore(flags);
}

struct mem_cgroup *shim_get_memcg(void)
{
	return get_mem_cgroup_from_mm(current->mm);
}

void shim_put_memcg(struct mem_cgroup *memcg)
{
	mem_cgroup_put(memcg);
}

struct mem_cgroup *shim_set_active_memcg(struct mem_cgroup *memcg)
{
	return set_active_memcg(memcg);
}

/* Credentials */

const struct cred *shim_get_current_cred(void)
{
	return get_current_cred();
}

void shim_put_cred(const struct cred *cred)
{
	put_cred(cred);
}

void shim_caller(u32 *uid, u32 *gid, u32 *pid)
{
	const struct cred *cred = current->flags & PF_KTHREAD ? current_cred() :
								current_real_cred();

	*uid = from_kuid_munged(&init_user_ns, cred->fsuid);
	*gid = from_kgid_munged(&init_user_ns, cred->fsgid);
	*pid = task_tgid_nr(current);
}

/* Work */

struct workqueue_struct *shim_alloc_workqueue(const char *name, int max_active)
{
	return alloc_workqueue("%s", WQ_UNBOUND, max_active, name);
}

void shim_queue_new_work(struct workqueue_struct *queue, struct work_struct *work, work_func_t func)
{
	INIT_WORK(work, func);
	queue_work(queue, work);
}

void shim_init_delayed_work(struct delayed_work *work, work_func_t func)
{
	INIT_DELAYED_WORK(work, func);
}

void shim_mod_delayed_work(struct delayed_work *work, u64 delay_ns)
{
	mod_delayed_work(system_unbound_wq, work, ns_to_timeout(delay_ns));
}

/* Messages. %pA prints Rust's fmt::Arguments. */

void shim_log(const char *prefix, bool error, const void *args)
{
	static DEFINE_RATELIMIT_STATE(limit, DEFAULT_RATELIMIT_INTERVAL, DEFAULT_RATELIMIT_BURST);

	if (!error)
		pr_info("%s: %pA\n", prefix, args);
	else if (___ratelimit(&limit, prefix))
		pr_err("%s: %pA\n", prefix, args);
}

void shim_mount_error(struct fs_context *fc, const void *args)
{
	/* mount(2) has no log of its own; logfc() would print the line again. */
	if (fc->log.log)
		logfc(fc->log.log, fc->fs_type->name, 'e', "%pA", args);
	/* Anyone can set options in a user namespace, though not mount. */
	if (current_user_ns() == &init_user_ns)
		pr_err("%s: %pA\n", fc->fs_type->name, args);
}

void shim_seq_escape(struct seq_file *seq, const char *text, size_t len)
{
	seq_escape_mem(seq, text, len, ESCAPE_OCTAL | ESCAPE_NAP | ESCAPE_APPEND, ", \\\"");
}

/* Mounts and inodes */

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
	super_set_uuid(sb, uuid, UUID_SIZE);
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
	return inode->i_state & I_NEW;
}

void shim_set_owner(struct inode *inode, uid_t uid, gid_t gid)
{
	i_uid_write(inode, uid);
	i_gid_write(inode, gid);
}

void shim_set_times(struct inode *inode, time64_t seconds, long nanoseconds)
{
	inode_set_atime_to_ts(inode, inode_set_mtime_to_ts(inode,
			      inode_set_ctime(inode, seconds, nanoseconds)));
}

void shim_set_fop(struct inode *inode, const struct file_operations *fop)
{
	inode->i_fop = fop;
}

void shim_set_link(struct inode *inode, char *link)
{
	inode->i_link = link;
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

bool shim_dir_emit_dots(struct file *file, struct dir_context *ctx)
{
	return dir_emit_dots(file, ctx);
}

/* The page cache */

void shim_set_large_folios(struct address_space *mapping)
{
	mapping_set_large_folios(mapping);
}

struct folio *shim_readahead_folio(struct readahead_control *rac)
{
	return readahead_folio(rac);
}

loff_t shim_readahead_pos(struct readahead_control *rac)
{
	return readahead_pos(rac);
}

size_t shim_readahead_length(struct readahead_control *rac)
{
	return readahead_length(rac);
}

loff_t shim_folio_pos(struct folio *folio)
{
	return folio_pos(folio);
}

size_t shim_folio_size(struct folio *folio)
{
	return folio_size(folio);
}

struct address_space *shim_folio_mapping(struct folio *folio)
{
	return folio->mapping;
}

void shim_memcpy_to_folio(struct folio *folio, size_t offset, const u8 *from, size_t len)
{
	/* memcpy_to_folio() goes page by page, even where a folio is mapped whole. */
	BUILD_BUG_ON(IS_ENABLED(CONFIG_HIGHMEM));
	memcpy(folio_address(folio) + offset, from, len);
}

void shim_folio_zero_from(struct folio *folio, size_t offset)
{
	memset(folio_address(folio) + offset, 0, folio_size(folio) - offset);
	flush_dcache_folio(folio);
}

/* Files of other file systems */

struct mnt_idmap *shim_mnt_idmap(struct vfsmount *mnt)
{
	return mnt_idmap(mnt);
}

loff_t shim_file_size(struct file *file)
{
	return i_size_read(d_real_inode(file->f_path.dentry));
}

/* A stacked file system keeps its pages in the one below. */
bool shim_may_have_pages(struct file *file)
{
	return file->f_mapping->nrpages || file_inode(file)->i_sb->s_stack_depth;
}

bool shim_can_read_direct(struct file *file)
{
	return file->f_mode & FMODE_CAN_ODIRECT;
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
	struct inode *inode = d_real_inode(file->f_path.dentry);
	u8 raw[FS_VERITY_MAX_DIGEST_SIZE];
	enum hash_algo algorithm;

	if (fsverity_get_digest(inode, raw, NULL, &algorithm) != SHA256_DIGEST_SIZE ||
	    algorithm != HASH_ALGO_SHA256)
		return false;
	memcpy(digest, raw, SHA256_DIGEST_SIZE);
	return true;
}

/* Hashing */

void shim_free_shash(struct crypto_shash *tfm)
{
	crypto_free_shash(tfm);
}

int shim_shash_digest(struct crypto_shash *tfm, const u8 *data, size_t len, u8 *digest)
{
	SHASH_DESC_ON_STACK(desc, tfm);
	int err;

	desc->tfm = tfm;
	err = crypto_shash_init(desc);
	while (!err && len) {
		size_t step = min_t(size_t, len, SZ_256K);

		err = crypto_shash_update(desc, data, step);
		data += step;
		len -= step;
		cond_resched();
	}
	return err ?: crypto_shash_final(desc, digest);
}

/* sysfs */

void shim_bin_attr_init(struct bin_attribute *attr)
{
	sysfs_bin_attr_init(attr);
}

#if IS_ENABLED(CONFIG_KUNIT) && defined(VFS_KUNIT)
void shim_kunit_fail(struct kunit *test, const void *args)
{
	KUNIT_FAIL(test, "%pA", args);
}
#endif
