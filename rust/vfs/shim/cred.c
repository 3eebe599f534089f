// SPDX-License-Identifier: GPL-2.0-only
/* Credentials, and who the caller is. */

#include <linux/cgroup.h>
#include <linux/cred.h>
#include <linux/ipc_namespace.h>
#include <linux/pid_namespace.h>
#include <linux/user_namespace.h>
#include <linux/utsname.h>
#include <net/net_namespace.h>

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
