"""What each test starts with."""

import itertools
import unittest
from pathlib import Path

from daemons import PUZZLEFS, WORK, Containerd, Daemon, Registry, Snapshotter, mounts_below, run
from images import Layout, listing

numbers = itertools.count()


class Case(unittest.TestCase):
    maxDiff = None

    def setUp(self) -> None:
        self.dir = WORK / f"t{next(numbers)}"
        self.addCleanup(self.clear)
        self.registry = Registry(self.dir / "registry")
        self.addCleanup(self.finish, self.registry)
        self.layout = Layout(self.dir / "layout")

    def clear(self) -> None:
        while points := mounts_below(self.dir):
            run("umount", "--lazy", points[-1])
        run("rm", "-rf", self.dir)

    def finish(self, daemon: Daemon) -> None:
        if daemon.process.poll() is None:
            daemon.stop()
        self.assertNotIn("panicked", daemon.log.read_text(errors="replace"))

    def start_snapshotter(self, *options: str) -> None:
        self.snapshotter = Snapshotter(self.dir / "pz", *options)
        self.addCleanup(self.finish, self.snapshotter)

    def start(self, version: int, *options: str, extra: str = "", cri: bool = False) -> None:
        self.start_snapshotter(*options)
        self.engine = Containerd(self.dir / "cd", version, self.snapshotter, extra, cri)
        self.addCleanup(self.finish, self.engine)
        self.addCleanup(self.engine.remove_containers)

    def name(self, tag: str) -> str:
        return f"{self.registry.host}/app:{tag}"

    def copy(self, source: str, tag: str) -> str:
        options = ["--all", "--preserve-digests", "--src-tls-verify=false"]
        options += ["--dest-tls-verify=false", source, f"docker://{self.name(tag)}"]
        run("skopeo", "--insecure-policy", "copy", *options)
        return self.name(tag)

    def push(self, tag: str, layers: list[bytes]) -> str:
        return self.copy(self.layout.tag(tag, self.layout.image(layers)), tag)

    def publish(self, tag: str, source: str | list[bytes], *options: str) -> str:
        if not isinstance(source, str):
            source = self.layout.tag(tag, self.layout.image(source))
        run(PUZZLEFS, "publish", "--plain-http", *options, source, self.name(tag))
        return self.name(tag)

    def tree(self, image: str, snapshotter: str) -> dict[str, tuple[object, ...]]:
        point = Path(self.dir / self.engine.new_name())
        point.mkdir()
        self.engine.ctr("images", "mount", "--snapshotter", snapshotter, image, point)
        found = listing(point)
        self.engine.ctr("images", "unmount", "--snapshotter", snapshotter, "--rm", point)
        return found

    def assert_all_is_freed(self) -> None:
        self.engine.remove_all()
        self.snapshotter.wait_until_empty()
