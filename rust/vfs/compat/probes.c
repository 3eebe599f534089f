// SPDX-License-Identifier: GPL-2.0-only
/*
 * Asks the kernel's headers what they offer, since vendors backport and a
 * version number says little. compat.h acts on the answers.
 *
 * Each probe is given its macro's name as a file name, so one run of the
 * compiler answers all: the macro is defined unless an error names it. A
 * probe that is called EXPORTS_symbol also needs that symbol to be exported.
 */

#include <crypto/sha2.h>
#include <linux/fs.h>
#include <linux/fsverity.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/sysfs.h>
#include <linux/uio.h>
#include <linux/workqueue.h>

#line 1 "HAVE_GET_INODE_ACL" /* 6.2 */
struct inode_operations acl = { .get_inode_acl = NULL };

#line 1 "HAVE_MNT_IDMAP" /* 6.3 */
int (*permission)(struct mnt_idmap *, struct inode *, int) = inode_permission;

#line 1 "HAVE_EXTRACT_PAGES" /* 6.3 */
void *extract_pages = iov_iter_extract_pages;

#line 1 "EXPORTS_filemap_splice_read" /* 6.3 */
void *splice_read = filemap_splice_read;

#line 1 "HAVE_KERNEL_FILE_OPEN_WITH_INODE" /* 6.5 to 6.9 */
struct file *open_with_inode(void) { return kernel_file_open(NULL, 0, NULL, NULL); }

#line 1 "EXPORTS_fsverity_get_digest" /* 6.5 */
int get_digest(void) { return fsverity_get_digest(NULL, NULL, NULL, NULL); }

#line 1 "HAVE_SET_CTIME" /* 6.6 */
void *set_ctime = inode_set_ctime_to_ts;

#line 1 "HAVE_FILLATTR_MASK" /* 6.6 */
void fill_attributes(void) { generic_fillattr(NULL, 0, NULL, NULL); }

#line 1 "HAVE_SET_MTIME" /* 6.7 */
void *set_mtime = inode_set_mtime_to_ts;

#line 1 "HAVE_FOLIO_END_READ" /* 6.7 */
void *end_read = folio_end_read;

#line 1 "HAVE_SUPER_SET_UUID" /* 6.9 */
void *set_uuid = super_set_uuid;

#line 1 "HAVE_KERNEL_FILE_OPEN" /* 6.10 */
struct file *(*open_file)(const struct path *, int, const struct cred *) = kernel_file_open;

#line 1 "EXPORTS_dentry_open_nonotify" /* after 6.13 */
void *open_nonotify = dentry_open_nonotify;

#line 1 "HAVE_REVALIDATE_WITH_NAME" /* 6.14 */
int revalidate(struct inode *, const struct qstr *, struct dentry *, unsigned int);
struct dentry_operations dentries = { .d_revalidate = revalidate };

#line 1 "HAVE_LOOKUP_BY_QSTR" /* 6.16 */
struct dentry *(*lookup)(struct mnt_idmap *, struct qstr *, struct dentry *) = lookup_one_positive_unlocked;

#line 1 "HAVE_CONST_BIN_ATTRIBUTE" /* 6.16 */
ssize_t read_const(struct file *, struct kobject *, const struct bin_attribute *, char *, loff_t, size_t);
struct bin_attribute attribute = { .read = read_const };

#line 1 "HAVE_SET_DEFAULT_D_OP" /* 6.17 */
void *default_dentries = set_default_d_op;

#line 1 "HAVE_SHA256_LIBRARY" /* 6.17 */
size_t sha256_context = sizeof(struct sha256_ctx);

#line 1 "EXPORTS_hmac_sha256_usingrawkey" /* 6.17 */
void *hmac = hmac_sha256_usingrawkey;

#line 1 "HAVE_SYSTEM_DFL_WQ" /* 6.17 */
void *default_queue = &system_dfl_wq;

#line 1 "HAVE_INODE_STATE_READ" /* 6.19 */
void *state_read = inode_state_read_once;
