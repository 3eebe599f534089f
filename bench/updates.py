#!/usr/bin/env python3
"""What bench/updates cannot do in a shell.

files OLD NEW           the bytes of the files that only NEW has, each at zstd level 3
patches OLD NEW LEVEL   the same, each as a zstd delta from the old file with the nearest name
measure COMMAND...      its wall time, processor time, peak memory, and the bytes that it reports
throttle HOST MBIT      relays to HOST at that rate, and prints where it listens
edit FILE...            changes a byte in every 4 KiB of each
"""

import contextlib
import difflib
import hashlib
import json
import os
import re
import resource
import socket
import subprocess
import sys
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def contents(root: Path) -> dict[str, bytes]:
    """The digest of each regular file, by its path in the tree."""
    paths = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    files = (path for path in sorted(paths) if not path.is_symlink() and path.is_file())
    return {str(it.relative_to(root)): hashlib.sha256(it.read_bytes()).digest() for it in files}


def shipped(old_root: Path, new_root: Path, patch_level: int | None) -> int:
    old, new = contents(old_root), contents(new_root)
    known = set(old.values())
    changed = {digest: name for name, digest in new.items() if digest not in known}
    gone = [name for name in old if name not in new]
    without_digits = defaultdict(list)
    for name in old:
        without_digits[re.sub(r"\d+", "", name)].append(name)

    def size(name: str) -> int:
        options = ["-3"]
        if patch_level:
            others = [name] if name in old else without_digits.get(re.sub(r"\d+", "", name), gone)
            nearest = difflib.get_close_matches(name, others, n=1)
            options = [f"-{patch_level}", *(f"--patch-from={old_root / it}" for it in nearest)]
        command = ["zstd", "-qqc", "--no-check", *options, str(new_root / name)]
        return len(subprocess.run(command, check=True, capture_output=True).stdout)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return sum(pool.map(size, changed.values()))


def measure(command: list[str]) -> str:
    start = time.monotonic()
    report = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    wall, usage = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    return f"{wall:.2f} {cpu:.2f} {memory:.0f} {report.get('transferred', report.get('bytes'))}"


class Link:
    """One direction of a line that all connections share."""

    def __init__(self, mbit: float) -> None:
        self.seconds_per_byte = 8 / (mbit * 1e6)
        self.free_at = 0.0
        self.lock = threading.Lock()

    def carry(self, source: socket.socket, sink: socket.socket) -> None:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                with self.lock:
                    # A sleep that ran over is made up for, as far as a queue would.
                    start = max(self.free_at, time.monotonic() - 0.005)
                    self.free_at = done_at = start + len(data) * self.seconds_per_byte
                time.sleep(max(0, done_at - time.monotonic()))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def throttle(target: str, mbit: float) -> None:
    host, port = target.rsplit(":", 1)
    listener, up, down = socket.create_server(("127.0.0.1", 0)), Link(mbit), Link(mbit)
    print(f"127.0.0.1:{listener.getsockname()[1]}", flush=True)
    while True:
        client, server = listener.accept()[0], socket.create_connection((host, int(port)))
        threading.Thread(target=up.carry, args=(client, server), daemon=True).start()
        threading.Thread(target=down.carry, args=(server, client), daemon=True).start()


def edit(path: Path) -> None:
    data = bytearray(path.read_bytes())
    data[::4096] = bytes((byte + 1) % 256 for byte in data[::4096])
    path.write_bytes(data)


def main() -> None:
    match sys.argv[1:]:
        case ["files", old, new]:
            print(shipped(Path(old), Path(new), None))
        case ["patches", old, new, level]:
            print(shipped(Path(old), Path(new), int(level)))
        case ["measure", *command]:
            print(measure(command))
        case ["throttle", host, mbit]:
            throttle(host, float(mbit))
        case ["edit", *paths]:
            for path in paths:
                edit(Path(path))
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
