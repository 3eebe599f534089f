// SPDX-License-Identifier: GPL-2.0-only
/* Hashes, ciphers and keys. */

#include <crypto/aead.h>
#include <crypto/aes.h>
#include <crypto/gcm.h>
#include <keys/user-type.h>
#include <linux/scatterlist.h>
#include <linux/vmalloc.h>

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
