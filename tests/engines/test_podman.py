"""The recipe for Podman, as root and as another user."""

import os
import shutil
from pathlib import Path

from case import Case
from daemons import PUZZLEFS, Word, run
from images import app_layers

USER = 65534


class Podman(Case):
    def follow_recipe(self, home: Path, prefix: list[Word], unshare: list[Word]) -> None:
        env = {"HOME": str(home), "XDG_RUNTIME_DIR": str(home), "PATH": os.environ["PATH"]}
        (home / "containers.conf").write_text(
            '[containers]\nnetns = "host"\ndefault_ulimits = []\n'
            f'[engine]\nevents_logger = "none"\ntmp_dir = "{home}/tmp"\nruntime = "runc"\n'
            'cgroup_manager = "cgroupfs"\nlock_type = "file"\n'
            f'[network]\nnetwork_config_dir = "{home}/networks"\n'
        )
        (home / "storage.conf").write_text(
            f'[storage]\ndriver = "overlay"\ngraphroot = "{home}/graph"\nrunroot = "{home}/run"\n'
        )
        env["CONTAINERS_CONF"] = f"{home}/containers.conf"
        env["CONTAINERS_STORAGE_CONF"] = f"{home}/storage.conf"
        tool, image = shutil.copy(PUZZLEFS, self.dir), self.push("v1", app_layers())

        def do(*command: Word) -> str:
            return run(*prefix, *command, env=env, cwd=home)

        do(tool, "build", "-c", "--plain-http", f"docker://{image}", "images:app")
        do("mkdir", "rootfs")
        do(*unshare, tool, "mount", "-o", "suid,dev", "images:app", "rootfs")
        script = "echo new >/app/new; cat /app/version /app/new; stat -c %u:%g /app/private"
        start: list[Word] = ["podman", "run", "--rm"]
        start += [] if unshare else [f"--cgroup-parent=/{self.dir.parent.name}"]
        said = do(*start, "--rootfs", f"{home}/rootfs:O", "/bin/sh", "-ec", script)
        self.assertEqual(said, "1\nnew\n5:6\n")
        do(*unshare, tool, "umount", "rootfs")

        published = self.publish("v2", app_layers(2))
        self.assertEqual(do(*start, "--tls-verify=false", published, "cat", "/app/version"), "2\n")

    def test_as_root(self) -> None:
        (home := self.dir / "home").mkdir()
        self.follow_recipe(home, [], [])

    def test_rootless(self) -> None:
        (home := self.dir / "home").mkdir()
        os.chown(home, USER, USER)
        # What a distribution gives each user. These mounts are in the tests' own namespace.
        (ranges := self.dir / "ranges").write_text("nobody:200000:65536\n")
        os.mknod(fuse := self.dir / "fuse", 0o20666, os.stat("/dev/fuse").st_rdev)
        fuse.chmod(0o666)
        for file, place in [(ranges, "/etc/subuid"), (ranges, "/etc/subgid"), (fuse, "/dev/fuse")]:
            run("mount", "--bind", file, place)
            self.addCleanup(run, "umount", "--lazy", place)
        user: list[Word] = ["setpriv", f"--reuid={USER}", f"--regid={USER}", "--clear-groups"]
        self.follow_recipe(home, user, ["podman", "unshare"])
