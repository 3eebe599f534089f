// SPDX-License-Identifier: GPL-2.0-only
/* The page cache. */

#include <linux/highmem.h>
#include <linux/pagemap.h>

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
