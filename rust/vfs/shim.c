// SPDX-License-Identifier: GPL-2.0-only
/*
 * The inline functions and macros of the kernel that Rust cannot call.
 * They are compiled as one file, which is also the input of bindgen.
 */

#include "compat/compat.h"

#include "shim/backing.c"
#include "shim/cred.c"
#include "shim/crypto.c"
#include "shim/folio.c"
#include "shim/fs.c"
#include "shim/log.c"
#include "shim/module.c"
#include "shim/task.c"
#include "shim/work.c"

/* Rust calls these directly. */
#include <linux/backing-dev.h>
#include <linux/exportfs.h>
#include <linux/posix_acl_xattr.h>
#include <linux/statfs.h>
#include <linux/xattr.h>
#include <linux/zstd.h>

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
