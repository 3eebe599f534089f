// SPDX-License-Identifier: GPL-2.0-only
/* Waits, workqueues and timers. */

#include <linux/wait_bit.h>
#include <linux/workqueue.h>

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

struct shim_call {
	struct work_struct work;
	void (*func)(void *data);
	void *data;
};

static void run_call(struct work_struct *work)
{
	struct shim_call *call = container_of(work, struct shim_call, work);

	call->func(call->data);
}

void shim_call_on_fresh_stack(void (*func)(void *data), void *data)
{
	struct shim_call call = { .func = func, .data = data };

	INIT_WORK_ONSTACK(&call.work, run_call);
	queue_work(compat_unbound_wq, &call.work);
	flush_work(&call.work);
	destroy_work_on_stack(&call.work);
}
