// SPDX-License-Identifier: GPL-2.0-only
/* Text for the kernel log, the mounter and the mount table. */

#include <linux/fs_context.h>
#include <linux/seq_file.h>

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
