"""A second reader of encrypted images, written from docs/format.md on OpenSSL's primitives.

    decrypt.py KEYFILE DIR TAG FILE

The image must hold just FILE, which has no holes. This decrypts every blob, and computes each
nonce, each padding and each cut point again. It prints the number of chunks.
"""

import hashlib
import hmac
import json
import struct
import subprocess
import sys
from pathlib import Path

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

LEAST, AVERAGE, MOST = 16 << 10, 64 << 10, 256 << 10
STRICT, LOOSE = 0xD907_0353_7000, 0xD90F_0353_0000
GEAR_OF_ZERO = 0x3B5D_3C7D_207E_37DC


def derive(key: bytes, info: str) -> bytes:
    return bytes(HKDF(SHA256(), 32, b"PuzzleFS encryption 1", info.encode()).derive(key))


def unseal(key: bytes, kind: str, message: bytes) -> bytes:
    nonce = message[-12:]
    plaintext = bytes(AESGCM(derive(key, f"{kind} key")).decrypt(nonce, message[:-12], None))
    assert nonce == hmac.digest(derive(key, f"{kind} nonce"), plaintext, "sha256")[:12]
    (length,) = struct.unpack("<I", plaintext[-4:])
    assert not any(plaintext[length:-4])
    exponent = (length + 32).bit_length() - 1
    step = max(1024, 1 << (exponent - exponent.bit_length()))
    assert len(message) == -(-(length + 32) // step) * step
    return plaintext[:length]


def unzstd(frames: bytes) -> bytes:
    return subprocess.run(["zstd", "-dc"], input=frames, stdout=subprocess.PIPE, check=True).stdout


def first_cut(gear: list[int], data: bytes) -> int:
    fingerprint = 0
    for place in range(LEAST, min(len(data), MOST) & ~1):
        fingerprint = (2 * fingerprint + gear[data[place]]) % (1 << 64)
        if not fingerprint & (STRICT if place < AVERAGE else LOOSE):
            return place
    return min(len(data), MOST)


def main(key_file: str, store: str, tag: str, file: str) -> None:
    key, rest = bytes.fromhex(Path(key_file).read_text()), Path(file).read_bytes()

    def blob(descriptor: dict[str, str]) -> bytes:
        name = descriptor["digest"].removeprefix("sha256:")
        content = Path(store, "blobs/sha256", name).read_bytes()
        assert hashlib.sha256(content).hexdigest() == name
        return content

    entries = json.loads(Path(store, "index.json").read_text())["manifests"]
    (entry,) = (it for it in entries if tag in it["annotations"].values())
    manifest = json.loads(blob(entry))
    assert json.loads(blob(manifest["config"])) == {"keyId": derive(key, "key id").hex()}

    header = struct.pack("<IIIHHQQQ", 0, 4, 0, 1, 2, (2 << 32) + 3, 0, 0) + derive(key, "key id")
    stored = blob(manifest["layers"][0])
    assert stored.startswith(header)
    content = unseal(key, "metadata", stored[len(header) :])
    rootfs = unzstd(content[8:])
    assert struct.unpack("<II", content[:8]) == (len(rootfs), len(content) - 8)
    assert rootfs[16] == 3 and Path(file).name.encode() in rootfs

    macs = (hmac.digest(derive(key, "cut points"), bytes([it]), "sha256") for it in range(1, 256))
    gear = [GEAR_OF_ZERO, *(int.from_bytes(mac[:8], "little") for mac in macs)]
    layers = [it for it in manifest["layers"] if it["mediaType"].endswith("+aes256gcm")]
    for layer in layers:
        length = first_cut(gear, rest)
        assert unzstd(unseal(key, "chunk", blob(layer))) == rest[:length]
        assert bytes.fromhex(layer["digest"].removeprefix("sha256:")) in rootfs
        rest = rest[length:]
    assert not rest
    print(len(layers))


if __name__ == "__main__":
    main(*sys.argv[1:])
