"""Docker, with its containerd image store."""

import json
import os
import tarfile
from pathlib import Path

from case import Case
from daemons import WORK, Containerd, Daemon, Word, run
from images import app_layers

CHECK = "cat /app/version; cat /app/data* | wc -c"


class Docker(Daemon):
    def __init__(self, dir: Path, containerd: Containerd) -> None:
        super().__init__(dir)
        self.root = Path(os.environ["DOCKER_ROOT"])
        plugins = [str(self.root / "usr/libexec/docker/cli-plugins")]
        (dir / "config.json").write_text(json.dumps({"cliPluginsExtraDirs": plugins}))
        settings = {
            "features": {"containerd-snapshotter": True},
            "storage-driver": "puzzlefs",
            "containerd": str(containerd.socket),
            "hosts": [f"unix://{dir}/sock"],
            "data-root": f"{dir}/data",
            "exec-root": f"{dir}/run",
            "pidfile": f"{dir}/pid",
            "cgroup-parent": f"/{WORK.name}",
            "bridge": "none",
            "iptables": False,
            "ip6tables": False,
            "ip-forward": False,
            "userland-proxy": False,
        }
        (dir / "daemon.json").write_text(json.dumps(settings))
        command: list[Word] = [self.root / "usr/sbin/dockerd", "--config-file", dir / "daemon.json"]
        self.launch(command, "API listen on", PATH=containerd.path)

    def __call__(self, *words: Word, **env: str) -> str:
        env |= {"DOCKER_HOST": f"unix://{self.dir}/sock", "DOCKER_CONFIG": str(self.dir)}
        return run(self.root / "usr/bin/docker", *words, env=os.environ | env)

    def run(self, image: str, script: str) -> str:
        return self("run", "--rm", "--network=none", image, "sh", "-ec", script)


class WithDocker(Case):
    def start_docker(self, *options: str) -> Docker:
        self.start(1, *options)
        self.engine.namespace = "moby"
        docker = Docker(self.dir / "docker", self.engine)
        self.addCleanup(self.finish, docker)
        return docker

    def remove_all(self, docker: Docker) -> None:
        docker("system", "prune", "--all", "--force")
        self.snapshotter.wait_until_empty()

    def test_run_commit_build_save_and_remove(self) -> None:
        docker = self.start_docker()
        image = self.push("v1", app_layers())
        self.assertEqual(docker.run(image, CHECK), "1\n6000024\n")
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 3)

        change = "rm /app/data0; head -c 200000 /app/data1 >/new"
        docker("run", "--name=changed", "--network=none", image, "sh", "-ec", change)
        self.assertIn("D /app/data0\n", docker("diff", "changed"))
        size = int(docker("inspect", "--size", "--format={{.SizeRw}}", "changed"))
        self.assertTrue(200e3 < size < 300e3, size)
        docker("commit", "changed", committed := self.name("committed"))
        docker("push", committed)

        (context := self.dir / "context").mkdir()
        steps = f"FROM {committed}\nCOPY Dockerfile /\nRUN wc -c </new >/size && rm /app/data1\n"
        (context / "Dockerfile").write_text(steps)
        for buildkit in "01":
            built = self.name(f"built{buildkit}")
            docker("build", "--network=none", "--tag", built, context, DOCKER_BUILDKIT=buildkit)
            docker("save", "--output", self.dir / f"saved{buildkit}.tar", built)
        self.remove_all(docker)
        for buildkit in "01":
            docker("load", "--input", self.dir / f"saved{buildkit}.tar")
            said = docker.run(self.name(f"built{buildkit}"), "cat /size; ls /app/data* | wc -l")
            self.assertEqual(said, "200000\n22\n")
        self.remove_all(docker)

    def test_a_published_image_is_saved_with_its_layers(self) -> None:
        docker = self.start_docker()
        self.assertEqual(
            docker.run(image := self.publish("v1", app_layers()), CHECK), "1\n6000024\n"
        )
        docker("save", "--output", saved := self.dir / "saved.tar", image)
        with tarfile.open(saved) as archive:
            self.assertGreater(sum(member.size for member in archive), 6e6)
        self.remove_all(docker)
        docker("load", "--input", saved)
        self.registry.stop()
        self.assertEqual(docker.run(image, CHECK), "1\n6000024\n")

    def test_a_published_image_starts_lazily_if_that_is_asked_for(self) -> None:
        docker = self.start_docker("--skip-layers", "always")
        self.assertEqual(docker.run(self.publish("v1", app_layers()), CHECK), "1\n6000024\n")
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 4)
        self.remove_all(docker)
