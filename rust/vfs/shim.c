// SPDX-License-Identifier: GPL-2.0-only
/*
 * The inline functions and macros of the kernel that Rust cannot call.
 * bindgen reads this file too, so it also names every header that we bind.
 */

#include "compat/compat.h"

#include <crypto/aead.h>
#include <crypto/aes.h>
#include <crypto/gcm.h>
#include <keys/user-type.h>
#include <kunit/test.h>
#include <linux/backing-dev.h>
#include <linux/cgroup.h>
#include <linux/cred.h>
#include <linux/exportfs.h>
#include <linux/fadvise.h>
#include <linux/fs.h>
#include <linux/fs_context.h>
#include <linux/highmem.h>
#include <linux/ipc_namespace.h>
#include <linux/kernel_read_file.h>
#include <linux/kobject.h>
#include <linux/kthread.h>
#include <linux/memcontrol.h>
#include <linux/module.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/pid_namespace.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/scatterlist.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>
#include <linux/seq_file.h>
#include <linux/statfs.h>
#include <linux/uio.h>
#include <linux/user_namespace.h>
#include <linux/utsname.h>
#include <linux/vmalloc.h>
#include <linux/wait_bit.h>
#include <linux/xattr.h>
#include <linux/zstd.h>
#include <net/net_namespace.h>

/* bindgen cannot evaluate macros with casts. */
#ifdef __BINDGEN__
const gfp_t SHIM_GFP_KERNEL = GFP_KERNEL;
const loff_t SHIM_MAX_LFS_FILESIZE = MAX_LFS_FILESIZE;
const unsigned int SHIM_FMODE_EXEC = __FMODE_EXEC;
const unsigned long SHIM_SB_RDONLY = SB_RDONLY;
const unsigned long SHIM_SB_NOATIME = SB_NOATIME;
const unsigned long SHIM_SB_POSIXACL = SB_POSIXACL;
const unsigned int SHIM_LOOKUP_FOLLOW = LOOKUP_FOLLOW;
const unsigned int SHIM_LOOKUP_DIRECTORY = LOOKUP_DIRECTORY;
const size_t SHIM_PAGE_SIZE = PAGE_SIZE;
const int SHIM_HAS_VERITY = COMPAT_HAS_VERITY;
#endif

/* Tasks */

bool shim_relax(void)
{
	cond_resched();
	return !fatal_signal_pending(current);
}

/* Neither an exiting task nor a kernel thread gets signals. */
bool shim_is_unkillable(void)
{
	return current->flags & (PF_EXITING | PF_KTHREAD);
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

struct cgroup_subsys_state *shim_get_io_cgroup(void)
{
#ifdef CONFIG_BLK_CGROUP
	return task_get_css(current, io_cgrp_id);
#else
	return NULL;
#endif
}

void shim_put_io_cgroup(struct cgroup_subsys_state *css)
{
#ifdef CONFIG_BLK_CGROUP
	css_put(css);
#endif
}

/* This does nothing unless the task is a kernel thread. */
void shim_set_io_cgroup(struct cgroup_subsys_state *css)
{
	kthread_associate_blkcg(css);
}

/* Modules */

void shim_module_get(struct module *module)
{
	__module_get(module);
}

void shim_module_put(struct module *module)
{
	module_put(module);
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

const struct cred *shim_override_creds(const struct cred *cred)
{
	return override_creds(cred);
}

void shim_revert_creds(const struct cred *cred)
{
	revert_creds(cred);
}

void shim_caller(u32 *uid, u32 *gid, u32 *pid)
{
	const struct cred *cred = current->flags & PF_KTHREAD ? current_cred() :
								current_real_cred();

	*uid = from_kuid_munged(&init_user_ns, cred->fsuid);
	*gid = from_kgid_munged(&init_user_ns, cred->fsgid);
	*pid = task_tgid_nr(current);
}

/* Returns the length, or a negative number. cgroup_path_ns() would take the global mutex. */
int shim_caller_cgroup(char *buffer, size_t size)
{
	int len = -ENOENT;

#ifdef CONFIG_CGROUPS
	rcu_read_lock();
	len = cgroup_path(task_dfl_cgroup(current), buffer, size);
	rcu_read_unlock();
#endif
	return len >= 0 && len < size ? len : -E2BIG;
}

ssize_t shim_caller_command(char *buffer, size_t size)
{
	char name[TASK_COMM_LEN];

	get_task_comm(name, current);
	return strscpy(buffer, name, size);
}

#define NS_NUMBER(space) ((space) ? (space)->ns.inum : 0)

/* Only a task itself changes its namespaces, so this needs no lock. */
unsigned int shim_caller_namespace(unsigned int kind)
{
	struct nsproxy *spaces = current->nsproxy;

	if (!spaces)
		return 0;
	switch (kind) {
	case CLONE_NEWNS:
		return compat_mnt_ns_number(spaces->mnt_ns);
	case CLONE_NEWPID:
		return NS_NUMBER(task_active_pid_ns(current));
	case CLONE_NEWUSER:
		return NS_NUMBER(current_real_cred()->user_ns);
	case CLONE_NEWNET:
		return NS_NUMBER(spaces->net_ns);
	case CLONE_NEWUTS:
		return NS_NUMBER(spaces->uts_ns);
	case CLONE_NEWIPC:
		return NS_NUMBER(spaces->ipc_ns);
	case CLONE_NEWCGROUP:
		return NS_NUMBER(spaces->cgroup_ns);
	default:
		return 0;
	}
}

/* Work */

struct workqueue_struct *shim_alloc_workqueue(const char *name, int max_active)
{
	return alloc_workqueue("%s", WQ_UNBOUND, max_active, name);
}

/* Each INIT_WORK() is a class to lockdep, and work cannot wait for its own class. */
void shim_queue_new_work(struct workqueue_struct *queue, struct work_struct *work, work_func_t func,
			 bool drains_queues)
{
	if (drains_queues)
		INIT_WORK(work, func);
	else
		INIT_WORK(work, func);
	queue_work(queue, work);
}

struct shim_timer {
	struct delayed_work work;
	spinlock_t lock;
	bool stopped;
};

void shim_timer_init(struct shim_timer *timer, work_func_t func)
{
	INIT_DELAYED_WORK(&timer->work, func);
	spin_lock_init(&timer->lock);
	timer->stopped = false;
}

void shim_timer_arm(struct shim_timer *timer, u64 delay_ns)
{
	spin_lock(&timer->lock);
	if (!timer->stopped)
		mod_delayed_work(compat_unbound_wq, &timer->work, ns_to_timeout(delay_ns));
	spin_unlock(&timer->lock);
}

void shim_timer_stop(struct shim_timer *timer)
{
	spin_lock(&timer->lock);
	timer->stopped = true;
	spin_unlock(&timer->lock);
	cancel_delayed_work_sync(&timer->work);
}

/* Messages */

void shim_log(const char *prefix, bool error, const char *text, int len)
{
	static DEFINE_RATELIMIT_STATE(limit, DEFAULT_RATELIMIT_INTERVAL, DEFAULT_RATELIMIT_BURST);

	if (!error)
		pr_info("%s: %.*s\n", prefix, len, text);
	else if (___ratelimit(&limit, prefix))
		pr_err("%s: %.*s\n", prefix, len, text);
}

void shim_mount_error(struct fs_context *fc, const char *text, int len)
{
	/* mount(2) has no log of its own; logfc() would print the line again. */
	if (fc->log.log)
		logfc(fc->log.log, fc->fs_type->name, 'e', "%.*s", len, text);
	/* Anyone can make a context in a user namespace, and set its options from anywhere. */
	if (ns_capable_noaudit(&init_user_ns, CAP_SYS_ADMIN))
		pr_err("%s: %.*s\n", fc->fs_type->name, len, text);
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

/* The page cache */

void shim_set_large_folios(struct address_space *mapping)
{
	mapping_set_large_folios(mapping);
}

ssize_t shim_splice_read(struct file *file, loff_t *pos, struct pipe_inode_info *pipe, size_t len,
			 unsigned int flags)
{
	return compat_splice_read(file, pos, pipe, len, flags);
}

void shim_folio_end_read(struct folio *folio, bool success)
{
	folio_end_read(folio, success);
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

/* Hashing */

/* Returns NULL where hashing needs no transform. */
struct crypto_shash *shim_sha256_alloc(void)
{
	return compat_sha256_alloc();
}

void shim_sha256_free(struct crypto_shash *tfm)
{
	compat_sha256_free(tfm);
}

int shim_sha256(struct crypto_shash *tfm, const u8 *data, size_t len, u8 *digest)
{
	COMPAT_SHA256_ON_STACK(state);
	int err = compat_sha256_init(state, tfm);

	while (!err && len) {
		size_t step = min_t(size_t, len, SZ_256K);

		err = compat_sha256_update(state, data, step);
		data += step;
		len -= step;
		cond_resched();
	}
	return err ?: compat_sha256_final(state, digest);
}

/* Ciphers and keys */

int shim_hmac_sha256(const u8 *key, u32 key_len, const u8 *data, u32 len, u8 *mac)
{
	return compat_hmac_sha256(key, key_len, data, len, mac);
}

struct crypto_aead *shim_gcm_alloc(const u8 *key)
{
	/* No offload engine: a chunk is short, its reader waits, and its buffer is unfit for DMA. */
	const u32 unwanted = CRYPTO_ALG_KERN_DRIVER_ONLY | CRYPTO_ALG_ALLOCATES_MEMORY;
	struct crypto_aead *tfm;
	int err;

	if (!IS_REACHABLE(CONFIG_CRYPTO_AEAD2))
		return ERR_PTR(-EOPNOTSUPP);
	tfm = crypto_alloc_aead("gcm(aes)", 0, unwanted);
	if (IS_ERR(tfm))
		return tfm;
	err = crypto_aead_setkey(tfm, key, AES_KEYSIZE_256) ?:
		      crypto_aead_setauthsize(tfm, AES_BLOCK_SIZE);
	if (!err)
		return tfm;
	crypto_free_aead(tfm);
	return ERR_PTR(err);
}

void shim_gcm_free(struct crypto_aead *tfm)
{
	crypto_free_aead(tfm);
}

static int describe_pages(struct sg_table *table, u8 *buffer, u32 len)
{
	u32 count = DIV_ROUND_UP(offset_in_page(buffer) + len, PAGE_SIZE), i;
	bool is_virtual = is_vmalloc_addr(buffer);
	struct scatterlist *sg;
	int err;

	if (!len || !(is_virtual || virt_addr_valid(buffer)))
		return -EINVAL;
	err = sg_alloc_table(table, count, GFP_KERNEL);
	if (err)
		return err;
	for_each_sgtable_sg(table, sg, i) {
		u32 offset = offset_in_page(buffer), step = min_t(u32, len, PAGE_SIZE - offset);

		sg_set_page(sg, is_virtual ? vmalloc_to_page(buffer) : virt_to_page(buffer), step, offset);
		buffer += step;
		len -= step;
	}
	return 0;
}

int shim_gcm_decrypt(struct crypto_aead *tfm, const u8 *nonce, u8 *message, u32 len)
{
	u8 iv[GCM_AES_IV_SIZE];
	DECLARE_CRYPTO_WAIT(wait);
	struct aead_request *req;
	struct sg_table table;
	int err;

	if (!IS_REACHABLE(CONFIG_CRYPTO_AEAD2))
		return -EOPNOTSUPP;
	req = aead_request_alloc(tfm, GFP_KERNEL);
	if (!req)
		return -ENOMEM;
	err = describe_pages(&table, message, len);
	if (!err) {
		memcpy(iv, nonce, sizeof(iv));
		aead_request_set_callback(req, CRYPTO_TFM_REQ_MAY_SLEEP | CRYPTO_TFM_REQ_MAY_BACKLOG,
					  crypto_req_done, &wait);
		aead_request_set_ad(req, 0);
		aead_request_set_crypt(req, table.sgl, table.sgl, len, iv);
		/* Older kernels offer AES-NI only behind an asynchronous wrapper. */
		err = crypto_wait_req(crypto_aead_decrypt(req), &wait);
		sg_free_table(&table);
	}
	aead_request_free(req);
	return err;
}

/* Returns the length of the key, of which at most @room bytes are copied. */
int shim_read_key(const u8 *name, size_t name_len, u8 *buffer, size_t room)
{
#ifdef CONFIG_KEYS
	char *description = kmemdup_nul((const char *)name, name_len, GFP_KERNEL);
	const struct user_key_payload *payload;
	struct key *key;
	int len = -EKEYREVOKED;

	if (!description)
		return -ENOMEM;
	key = request_key(&key_type_user, description, NULL);
	if (key == ERR_PTR(-ENOKEY))
		key = request_key(&key_type_logon, description, NULL);
	kfree(description);
	if (IS_ERR(key))
		return PTR_ERR(key);
	down_read(&key->sem);
	payload = user_key_payload_locked(key);
	if (payload) {
		len = payload->datalen;
		memcpy(buffer, payload->data, min_t(size_t, len, room));
	}
	up_read(&key->sem);
	key_put(key);
	return len;
#else
	return -EOPNOTSUPP;
#endif
}

/* sysfs */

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
