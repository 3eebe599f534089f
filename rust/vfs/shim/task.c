// SPDX-License-Identifier: GPL-2.0-only
/* Scheduling, and whom memory and I/O are charged to. */

#include <linux/cgroup.h>
#include <linux/kthread.h>
#include <linux/memcontrol.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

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
