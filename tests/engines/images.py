"""Small container images, made as other tools make them, and listings of what they unpack to."""

import functools
import gzip
import hashlib
import io
import json
import os
import random
import stat
import struct
import tarfile
from pathlib import Path
from typing import Any

from daemons import run

ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}[os.uname().machine]
OCI = "application/vnd.oci.image"


def digest(data: bytes) -> str:
    return f"sha256:{hashlib.sha256(data).hexdigest()}"


@functools.cache
def compress(layer: bytes) -> bytes:
    return gzip.compress(layer, 6, mtime=0)


def noise(seed: int, size: int) -> bytes:
    return random.Random(seed).randbytes(size)


def acl_for(user: int) -> str:
    nobody = 0xFFFFFFFF
    entries = [(1, 6, nobody), (2, 4, user), (4, 0, nobody), (0x10, 4, nobody), (0x20, 0, nobody)]
    data = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
    return data.decode(errors="surrogateescape")


class Layer:
    def __init__(self) -> None:
        self.buffer = io.BytesIO()
        self.tar = tarfile.open(fileobj=self.buffer, mode="w", format=tarfile.PAX_FORMAT)

    def add(self, name: str, data: bytes = b"", **fields: object) -> "Layer":
        entry = tarfile.TarInfo(name)
        entry.size, entry.mtime = len(data), 1_700_000_000
        if name.endswith("/"):
            entry.type, entry.mode = tarfile.DIRTYPE, 0o755
        for field, value in fields.items():
            setattr(entry, field, value)
        self.tar.addfile(entry, io.BytesIO(data))
        return self

    def finish(self) -> bytes:
        self.tar.close()
        return self.buffer.getvalue()


def base_layer() -> bytes:
    """Busybox, with the libraries that it may need."""
    busybox = Path(run("sh", "-c", "command -v busybox").strip())
    layer = Layer().add("bin/").add("bin/busybox", busybox.read_bytes(), mode=0o755)
    for library in run("sh", "-c", f"ldd {busybox} | grep -o '/[^ ]*' || :").split():
        layer.add(library[1:], Path(library).read_bytes(), mode=0o755)
    for tool in set(run(busybox, "--list").split()) - {"busybox"}:
        layer.add(f"bin/{tool}", type=tarfile.SYMTYPE, linkname="busybox")
    layer.add("etc/").add("etc/passwd", b"root:x:0:0::/:/bin/sh\n").add("etc/group", b"root:x:0:\n")
    return layer.add("tmp/", mode=0o1777).finish()


def app_layers(version: int = 1) -> list[bytes]:
    """Each version has the same large files, but for a little in one of them."""
    layer = Layer().add("app/").add("app/version", b"%d\n" % version)
    for number in range(24):
        layer.add(f"app/data{number}", noise(number, 250_000) + b"%d" % (version * (number == 0)))
    acl = {"SCHILY.xattr.system.posix_acl_access": acl_for(7)}
    layer.add("app/private", b"private\n", uid=5, gid=6, mode=0o640, pax_headers=acl)
    return [base_layer(), layer.add("app/old").finish(), Layer().add("app/.wh.old").finish()]


def awkward_layers() -> list[bytes]:
    """All the ways in which a layer can change those below it."""
    first = Layer().add("home/", mode=0o750, uid=7, pax_headers={"SCHILY.xattr.user.a": "b"})
    for dir in ("gone/", "opaque/", "opaque/deep/", "to-file/", "emptied/"):
        first.add(dir).add(f"{dir}old", b"old")
    first.add("home/a", b"a").add("home/b", b"b").add("to-dir", b"file").add("café \n", b"odd")
    first.add("link", type=tarfile.SYMTYPE, linkname="home").add("setuid", b"x", mode=0o4755)
    first.add("one", b"linked").add("two", type=tarfile.LNKTYPE, linkname="one")
    first.add("fifo", type=tarfile.FIFOTYPE)
    first.add("null", type=tarfile.CHRTYPE, devmajor=1, devminor=3).add("zeros", bytes(1 << 20))
    second = Layer().add(".wh.gone").add("home/.wh.a").add("home/c", b"c").add("to-file", b"file")
    second.add("opaque/").add("opaque/!new", b"new").add("opaque/.wh..wh..opq").add("to-dir/")
    second.add("link/").add("link/own", b"own").add("emptied/").add("emptied/.wh.old")
    # Only the engine may tell overlayfs what to do.
    third = Layer().add("gone/").add("gone/new", b"again")
    third.add("etc/", pax_headers={"SCHILY.xattr.trusted.overlay.opaque": "y"})
    return [base_layer(), first.finish(), second.finish(), Layer().finish(), third.finish()]


class Layout:
    """An OCI layout directory."""

    def __init__(self, dir: Path) -> None:
        self.dir = dir
        self.entries: list[dict[str, Any]] = []
        (dir / "blobs/sha256").mkdir(parents=True)
        (dir / "oci-layout").write_text('{"imageLayoutVersion":"1.0.0"}')

    def put(self, kind: str, content: bytes | dict[str, Any]) -> dict[str, Any]:
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (self.dir / "blobs" / digest(data).replace(":", "/")).write_bytes(data)
        return {"mediaType": f"{OCI}.{kind}", "digest": digest(data), "size": len(data)}

    def image(
        self,
        layers: list[bytes],
        command: tuple[str, ...] = ("sh", "-c", "cat /app/version /app/data1? | wc -c"),
        architecture: str = ARCHITECTURE,
        diff_ids: list[str] | None = None,
    ) -> dict[str, Any]:
        platform = {"os": "linux", "architecture": architecture}
        config = {
            "config": {"Cmd": command, "Env": ["PATH=/usr/local/bin:/usr/bin:/bin"]},
            "rootfs": {"type": "layers", "diff_ids": diff_ids or [digest(it) for it in layers]},
            "history": [{"created": "2024-01-01T00:00:00Z", "created_by": "test"} for _ in layers],
        }
        blobs = [self.put("layer.v1.tar+gzip", compress(it)) for it in layers]
        manifest = {"config": self.put("config.v1+json", config | platform), "layers": blobs}
        return self.document("manifest", manifest) | {"platform": platform}

    def document(self, kind: str, content: dict[str, Any]) -> dict[str, Any]:
        head = {"schemaVersion": 2, "mediaType": f"{OCI}.{kind}.v1+json"}
        return self.put(f"{kind}.v1+json", head | content)

    def tag(self, tag: str, entry: dict[str, Any]) -> str:
        """Returns its name as a source."""
        self.entries.append(entry | {"annotations": {"org.opencontainers.image.ref.name": tag}})
        index = {"schemaVersion": 2, "manifests": self.entries}
        (self.dir / "index.json").write_text(json.dumps(index))
        return f"oci:{self.dir}:{tag}"


def listing(root: Path) -> dict[str, tuple[object, ...]]:
    """All that a container can tell of a tree, but for the times and sizes of directories."""
    found: dict[str, tuple[object, ...]] = {}
    for path in root.rglob("*"):
        it = path.lstat()
        names = os.listxattr(path, follow_symlinks=False)
        xattrs = {name: os.getxattr(path, name, follow_symlinks=False) for name in names}
        content: object = it.st_rdev
        if stat.S_ISREG(it.st_mode):
            content = (digest(path.read_bytes()), it.st_mtime, it.st_nlink)
        elif stat.S_ISLNK(it.st_mode):
            content = os.readlink(path)
        found[str(path.relative_to(root))] = (it.st_mode, it.st_uid, it.st_gid, xattrs, content)
    return found
