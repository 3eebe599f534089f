/* Lets only root open each ext_arg=private=PATH and what is below it. */
#include <puzzlefs_guest.h>

/* A path that could never match fails the mount. */
int32_t pfs_check_mount(void)
{
	return pfs_check_path_args(PFS_TEXT("private"));
}

int32_t pfs_authorize(void)
{
	char path[PFS_TEXT_MAX], top[PFS_TEXT_MAX];
	int32_t len, top_len;

	if (pfs_request(PFS_CALLER_UID) == 0)
		return 0;
	len = pfs_request_path(path, sizeof(path));
	for (uint32_t i = 0; (top_len = pfs_arg(PFS_TEXT("private"), i, top, sizeof(top))) >= 0; i++)
		if (pfs_is_under(path, len, top, top_len))
			return PFS_EACCES;
	return 0;
}
