"""The measurements of `run`. The contenders take turns, each on a new node."""

import itertools
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from daemons import (
    PUZZLEFS,
    WORK,
    Containerd,
    Daemon,
    Registry,
    Snapshotter,
    Word,
    mounts_below,
    run,
)
from images import Layout, digest

INPUTS = Path(os.environ["INPUTS"])
ROUNDS = int(os.environ.get("ROUNDS", 3))
APPLICATION = (
    "python3",
    "-c",
    "import django.core.wsgi, numpy, pandas, time\n"
    "print(pandas.Series(numpy.arange(4)).sum(), flush=True); time.sleep(1)",
)
AT_ONCE = 50
numbers = itertools.count()


@dataclass(frozen=True)
class Contender:
    title: str
    snapshotter: str
    repository: str


OVERLAY = Contender("overlayfs", "overlayfs", "ordinary")
STARGZ = Contender("stargz, optimized", "stargz", "stargz")
ORDINARY = Contender("PuzzleFS, ordinary image", "puzzlefs", "ordinary")
PUBLISHED = Contender("PuzzleFS, published", "puzzlefs", "published")
RECORDED = Contender("PuzzleFS, published with `--record`", "puzzlefs", "recorded")


class Node:
    """A machine that has no image yet."""

    def __init__(self, contender: Contender, registry: Registry) -> None:
        self.contender, self.registry = contender, registry
        self.dir = WORK / f"n{next(numbers)}"
        self.service: Daemon | None = None
        self.ours, extra = None, ""
        if contender.snapshotter == "puzzlefs":
            self.service = self.ours = Snapshotter(self.dir / "pz")
        elif contender.snapshotter == "stargz":
            self.service = stargz = Daemon(self.dir / "stargz")
            places = [stargz.dir / "root", stargz.dir / "sock"]
            stargz.launch([INPUTS / "stargz", *places, registry.host], "serving")
            extra = f"""
                [proxy_plugins.stargz]
                type = "snapshot"
                address = "{stargz.dir}/sock"
                exports = {{ enable_remote_snapshot_annotations = "true" }}
                [[plugins."io.containerd.transfer.v1.local".unpack_config]]
                platform = "linux"
                snapshotter = "stargz"
            """
        self.engine = Containerd(self.dir / "cd", 2, self.ours, extra)

    def pull(self, tag: str) -> str:
        image = f"{self.registry.host}/{self.contender.repository}:{tag}"
        self.engine.pull(image, self.contender.snapshotter)
        return image

    def start(self, image: str, *command: str) -> subprocess.Popen[bytes]:
        options = ["--rm", "--snapshotter", self.contender.snapshotter]
        words = self.engine.command("run", *options, image, self.engine.new_name(), *command)
        return subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)

    def settle(self) -> None:
        if self.ours:
            self.ours.wait_until_whole()


@contextmanager
def node(contender: Contender, registry: Registry) -> Iterator[Node]:
    new = Node(contender, registry)
    run("sync", "--file-system", WORK)
    yield new
    new.engine.stop()
    if new.service:
        new.service.stop(signal.SIGKILL)
    for worker in new.ours.workers() if new.ours else []:
        os.kill(worker, signal.SIGKILL)
    while points := mounts_below(new.dir):
        run("umount", "--lazy", points[-1])
    run("rm", "-rf", new.dir)


def first_line(container: subprocess.Popen[bytes], expected: bytes) -> None:
    assert container.stdout and container.stdout.readline() == expected


def cpu_seconds() -> float:
    """Of every process but the registries; the benchmark has a process namespace of its own."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            name, fields = path.read_text().rsplit(")", 1)
        except OSError:
            continue
        if not name.endswith("docker-registry"):
            ticks += sum(map(int, fields.split()[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def received_bytes() -> int:
    rows = Path("/proc/net/dev").read_text().splitlines()[2:]
    return sum(int(row.split(":")[1].split()[0]) for row in rows)


def add_peers_images(registry: Registry) -> None:
    layout, base = Layout(WORK / "layout"), (INPUTS / "base.tar").read_bytes()
    for tag in ("v1", "v2"):
        layers = [base, (INPUTS / f"{tag}.tar").read_bytes()]
        source = layout.tag(tag, layout.image(layers, APPLICATION))
        copy = ["skopeo", "--insecure-policy", "copy", "--dest-tls-verify=false"]
        run(*copy, source, f"docker://{registry.host}/ordinary:{tag}")

    engine = Containerd(WORK / "convert/cd", 1, None)
    engine.pull(ordinary := f"{registry.host}/ordinary:v1", "overlayfs")
    remote: list[Word] = [INPUTS / "ctr-remote", *engine.command("images")[1:]]
    optimized = f"{registry.host}/stargz:v1"
    run(*remote, "optimize", "--oci", "--estargz-compression-level=6", ordinary, optimized)
    engine.ctr("images", "push", "--plain-http", optimized)
    engine.stop()
    run("rm", "-rf", engine.dir, layout.dir)


def fill(registry: Registry) -> None:
    """The peers' images take minutes to make, so they are kept in the cache."""
    kept, data = (
        INPUTS / f"registry-{digest(str(APPLICATION).encode())[-8:]}",
        registry.dir / "data",
    )
    if kept.exists():
        run("cp", "-aT", kept, data)
    else:
        add_peers_images(registry)
        run("cp", "-aT", data, INPUTS / "partial")
        (INPUTS / "partial").rename(kept)
    size = sum((INPUTS / f"{name}.tar").stat().st_size for name in ("base", "v1"))
    print(f"The image has {size / 1e6:.0f} MB in two layers.\n")
    for name, tag, *options in [
        ("published", "v1"),
        ("published", "v2", "--base", "v1"),
        ("recorded", "v1", "--record"),
    ]:
        places = [f"docker://{registry.host}/ordinary:{tag}", f"{registry.host}/{name}:{tag}"]
        run(PUZZLEFS, "publish", "--plain-http", *options, *places)


def behind_a_slow_link(near: Registry) -> Registry:
    far = "ip netns exec far"
    script = f"""
        ip netns add far
        ip link add near type veth peer name far netns far
        ip address add 192.0.2.1/24 dev near && ip link set near up
        {far} ip address add 192.0.2.2/24 dev far && {far} ip link set far up
        {far} tc qdisc add dev far root tbf rate 100mbit burst 64kb latency 20ms
    """
    run("sh", "-ec", script)
    (WORK / "far").mkdir()
    (WORK / "far/data").symlink_to(near.dir / "data")
    return Registry(WORK / "far", "192.0.2.2:5000", far.split())


def table(title: str, units: str, results: dict[Contender, list[tuple[float, ...]]]) -> None:
    """The first figure of each result is a time."""
    print(f"| {title} | Seconds | Range | To overlayfs | {units} |")
    print("|---" * (5 + units.count("|")) + "|")
    peer = median(result[0] for result in results[OVERLAY])
    for contender, rounds in results.items():
        times, *others = zip(*rounds, strict=True)
        cells = [f"{median(times):.2f}", f"{min(times):.2f}–{max(times):.2f}"]
        cells += [f"{median(times) / peer:.2f}", *(f"{median(it):.1f}" for it in others)]
        print(f"| {contender.title} | {' | '.join(cells)} |")
    print()


def start(near: Registry) -> None:
    for link, registry in [("On loopback", near), ("At 100 Mbit/s", behind_a_slow_link(near))]:
        contenders = [OVERLAY, STARGZ, ORDINARY, PUBLISHED, RECORDED]
        results: dict[Contender, list[tuple[float, ...]]] = {it: [] for it in contenders}
        for contender in contenders * ROUNDS:
            with node(contender, registry) as it:
                cpu, received, began = cpu_seconds(), received_bytes(), time.monotonic()
                container = it.start(it.pull("v1"))
                first_line(container, b"6\n")
                seconds, megabytes = time.monotonic() - began, (received_bytes() - received) / 1e6
                results[contender].append((seconds, cpu_seconds() - cpu, megabytes))
                assert container.wait() == 0
                if contender is STARGZ:
                    assert len(mounts_below(it.dir / "stargz")) == 2, "stargz was not lazy"
        table(link, "CPU seconds | MB received", results)


def memory(process: int) -> float:
    rollup = Path(f"/proc/{process}/smaps_rollup").read_text()
    return int(re.findall(r"^Rss: *(\d+)", rollup, re.MULTILINE)[0]) * 1024 / 1e6


def disk(registry: Registry) -> None:
    print("| Two versions | MB on disk | To overlayfs | MB for the second | Idle service, MB |")
    print("|---|---|---|---|---|")
    peer = 0
    for contender in (OVERLAY, ORDINARY, PUBLISHED):
        with node(contender, registry) as it:
            for tag in ("v1", "v2"):
                received = received_bytes()
                container = it.start(it.pull(tag))
                first_line(container, b"6\n")
                assert container.wait() == 0
                it.settle()
            used = int(run("du", "-sxB1", it.dir).split()[0])
            peer = peer or used
            cells = [f"{used / 1e6:.0f}", f"{used / peer:.2f}"]
            cells += [f"{(received_bytes() - received) / 1e6:.1f}", ""]
            if it.ours:
                servers = [memory(server) for server in it.ours.workers()]
                cells[-1] = f"{memory(it.ours.process.pid):.1f}"
                cells[-1] += f", and {sum(servers):.0f} in {len(servers)} FUSE servers"
            print(f"| {contender.title} | {' | '.join(cells)} |")
    print()


def many(registry: Registry) -> None:
    results: dict[Contender, list[tuple[float, ...]]] = {OVERLAY: [], PUBLISHED: []}
    with node(OVERLAY, registry) as peer, node(PUBLISHED, registry) as ours:
        images = [(it, it.pull("v1")) for it in (peer, ours)]
        ours.settle()
        for it, image in images * ROUNDS:
            run("sync", "--file-system", WORK)
            cpu, began = cpu_seconds(), time.monotonic()
            command = ("python3", "-c", "import json, time; print(6, flush=True); time.sleep(3)")
            containers = [it.start(image, *command) for _ in range(AT_ONCE)]
            for container in containers:
                first_line(container, b"6\n")
            results[it.contender].append((time.monotonic() - began, cpu_seconds() - cpu))
            assert all(container.wait() == 0 for container in containers)
    table(f"{AT_ONCE} containers at once", "CPU seconds", results)


def main() -> None:
    parts = {"start": start, "disk": disk, "many": many}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown part: {unknown.pop()}; there are {', '.join(parts)}")
    registry = Registry(WORK / "registry")
    fill(registry)
    for part in sys.argv[1:] or parts:
        parts[part](registry)


if __name__ == "__main__":
    main()
