"""Kills at any moment, very many layers, a full disk and a loss of power."""

import fcntl
import os
import random
import signal
import struct
import subprocess
import time

from case import Case
from daemons import Failed, mounts_below, run, succeeds, wait_for
from images import Layer, app_layers, noise

CHECK = "cat /app/version; cat /app/data* | wc -c"
EXT4_IOC_SHUTDOWN = 0x8004587D
WITHOUT_FLUSHING_THE_LOG = 2


class Faults(Case):
    def restart(self) -> None:
        self.snapshotter.start()
        self.engine.stop()
        self.engine.start()

    def start_on_own_disk(self, size: str) -> None:
        self.disk, self.point = self.dir / "disk", self.dir / "pz/root"
        self.point.mkdir(parents=True)
        run("mke2fs", "-q", "-t", "ext4", "-b", "4096", "-m", "0", self.disk, size)
        run("mount", "-o", "loop", self.disk, self.point)
        self.start(2)

    def test_a_kill_during_any_step_loses_and_leaks_nothing(self) -> None:
        self.start(2)
        images = [self.push("v1", app_layers()), self.publish("p1", app_layers())]
        began = time.monotonic()
        self.engine.pull(images[0])
        self.engine.run(images[0], CHECK)
        span, moments = time.monotonic() - began, random.Random(1)
        for round in range(20):
            image = images[round % 2]
            self.engine.remove_all()
            pull = self.engine.pull_command(image, "puzzlefs", False)
            start = self.engine.command("run", "--rm", "--snapshotter", "puzzlefs", image, "x")
            script = " && ".join(" ".join(map(str, command)) for command in (pull, start))
            with subprocess.Popen(f"({script}) </dev/null >/dev/null 2>&1", shell=True):
                time.sleep(moments.uniform(0, span))
                self.snapshotter.stop(signal.SIGKILL)
            self.restart()
            self.engine.pull(image)
            self.assertEqual(self.engine.run(image, CHECK), "1\n6000024\n")
        self.assert_all_is_freed()

    def test_an_image_may_have_as_many_layers_as_docker_allows(self) -> None:
        self.start(2)
        layers = [Layer().add(f"many/{it}", b"x").finish() for it in range(124)]
        self.engine.pull(image := self.push("many", app_layers() + layers))
        self.assertEqual(self.engine.run(image, "cat /many/* | wc -c"), "124\n")
        self.assert_all_is_freed()

    def test_a_full_disk_fails_a_pull_and_removing_an_image_cures_it(self) -> None:
        self.start_on_own_disk("32M")
        self.engine.pull(image := self.push("v1", app_layers()))
        large = self.push("large", [Layer().add("large", noise(99, 30_000_000)).finish()])
        with self.assertRaisesRegex(Failed, "No space left"):
            self.engine.pull(large)
        self.assertEqual(self.engine.run(image, CHECK), "1\n6000024\n")

        fill = f"cat /dev/zero >>{self.point}/filler"
        for _ in range(3):
            self.assertFalse(succeeds(lambda: run("sh", "-c", f"sync -f {self.point}; {fill}")))
        self.snapshotter.stop(signal.SIGKILL)
        self.restart()
        self.assert_all_is_freed()
        self.engine.pull(small := self.push("small", app_layers()[:1]))
        self.assertEqual(self.engine.run(small, "echo works"), "works\n")

    def test_all_that_was_committed_survives_a_loss_of_power(self) -> None:
        self.start_on_own_disk("256M")
        images = [self.push("v1", app_layers()), self.publish("p2", app_layers(2))]
        for image in images:
            self.engine.pull(image)
        name = self.engine.start_container(images[0])
        self.engine.exec(name, "cat /app/data1? >/saved")
        self.engine.ctr("tasks", "delete", "--force", name)
        self.engine.snapshots("commit", "saved", name)

        disk = os.open(self.point, os.O_RDONLY)
        fcntl.ioctl(disk, EXT4_IOC_SHUTDOWN, struct.pack("I", WITHOUT_FLUSHING_THE_LOG))
        os.close(disk)
        self.snapshotter.stop(signal.SIGKILL)
        for point in mounts_below(self.point):
            run("umount", "--lazy", point)
        wait_for("the disk", lambda: succeeds(lambda: run("umount", self.point)))
        run("mount", "-o", "loop", self.disk, self.point)
        self.restart()

        for version, image in enumerate(images, 1):
            self.assertEqual(self.engine.run(image, CHECK), f"{version}\n6000024\n")
        self.engine.snapshots("view", "view", "saved")
        (view := self.dir / "view").mkdir()
        run("sh", "-c", self.engine.snapshots("mounts", view, "view"))
        expected = b"".join(noise(number, 250_000) + b"0" for number in range(10, 20))
        self.assertTrue((view / "saved").read_bytes() == expected)
