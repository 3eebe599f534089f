"""Pods through CRI, and what the DaemonSet does to a node."""

import os
import shutil
import tomllib
from pathlib import Path

from case import Case
from cri import Cri, message
from daemons import PACKAGING, PUZZLEFS, WORK, Failed, run, succeeds, wait_for
from images import app_layers, base_layer


class Pods(Case):
    def run_pods(self, version: int) -> None:
        pause = self.layout.image([base_layer()], command=("sleep", "3000"))
        hosts = self.dir / "hosts" / self.registry.host
        hosts.mkdir(parents=True)
        (hosts / "hosts.toml").write_text(f'server = "http://{self.registry.host}"\n')
        settings = f"""
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "{self.copy(self.layout.tag("pause", pause), "pause")}"
            restrict_oom_score_adj = true
            disable_apparmor = true
            disable_hugetlb_controller = true
            cni = {{ conf_dir = "{self.dir}/cni", bin_dir = "{self.dir}/cni" }}
            registry = {{ config_path = "{hosts.parent}" }}
        """
        self.start(version, extra=settings, cri=True)
        self.engine.namespace = "k8s.io"
        cri = Cri(self.engine.socket, self.dir, WORK.name)
        wait_for("CRI", lambda: succeeds(lambda: cri.call("RuntimeService/Version")))

        images = [self.push("v1", app_layers(1)), self.publish("v2", app_layers(2))]
        for number, image in enumerate(images, 1):
            cri.pull(image)
            script = "echo $(cat /app/version /app/data* | wc -c) $(cat /app/version) done"
            pod, log = cri.run_pod(f"pod{number}", image, script)
            wait_for("its output", lambda log=log: "done" in log.read_text())  # type: ignore[misc]
            self.assertIn(f" 6000026 {number} done", log.read_text())
            cri.remove_pod(pod)
        self.assertEqual(self.snapshotter.metric("layers_converted_total"), 3)
        self.assertEqual(self.snapshotter.metric("layers_skipped_total"), 4)
        self.assertIn(bytes(self.snapshotter.root), cri.call("ImageService/ImageFsInfo"))
        for image in [*images, self.name("pause")]:
            cri.call("ImageService/RemoveImage", (1, message((1, image))))
        self.assert_all_is_freed()

    def test_under_containerd_1(self) -> None:
        self.run_pods(1)

    def test_under_containerd_2(self) -> None:
        self.run_pods(2)


class Nodes(Case):
    def containerd(self, version: int) -> Path:
        return Path(os.environ[f"CONTAINERD_{version}"]) / "usr/bin/containerd"

    def test_configurations_as_people_have_them_gain_the_snapshotter(self) -> None:
        config = self.dir / "etc/config.toml"
        config.parent.mkdir()
        cni = '[plugins."io.containerd.grpc.v1.cri".cni]\r\nbin_dir = "/kept"\r\n'
        for version in (1, 2):
            program = self.containerd(version)
            env = os.environ | {"PATH": f"{program.parent}:{os.environ['PATH']}"}
            configure: list[str | Path] = [PACKAGING / "configure-containerd", "--cri", config]
            default = run(program, "config", "default")
            for text in (None, default, f"\ufeffversion=2\r\n{cni}"):
                config.unlink(missing_ok=True)
                if text:
                    config.write_text(text)
                self.assertEqual(run(*configure, env=env), "changed\n")
                self.assertEqual(run(*configure, env=env), "unchanged\n")
                result = tomllib.loads(run(program, "--config", config, "config", "dump"))
                self.assertEqual(result["proxy_plugins"]["puzzlefs"]["type"], "snapshot")
                plugins = result["plugins"]
                cri = plugins["io.containerd.grpc.v1.cri"].get("containerd")
                cri = cri if version == 1 else plugins["io.containerd.cri.v1.images"]
                self.assertEqual(cri["snapshotter"], "puzzlefs")
            self.assertIn("/kept", str(result))

            config.write_text('disabled_plugins = ["cri"]\n')
            with self.assertRaisesRegex(Failed, "CRI is among the disabled"):
                run(*configure, env=env)
            self.assertEqual(run(configure[0], config, env=env), "changed\n")
            self.assertIn("puzzlefs-diff", run(program, "--config", config, "config", "dump"))

            config.write_text(broken := "version = 2\n[oops\n")
            with self.assertRaisesRegex(Failed, "is as it was"):
                run(*configure, env=env)
            self.assertEqual(config.read_text(), broken)

    def test_the_installer_restarts_containerd_only_the_first_time(self) -> None:
        # The node is an overlay of this machine, whose systemctl only keeps a log.
        host, changes = self.dir / "host", self.dir / "changes"
        for dir in (host, changes):
            dir.mkdir()
        run("mount", "-t", "tmpfs", "none", changes)
        for name in ("upper", "work"):
            (changes / name).mkdir()
        places = f"lowerdir=/,upperdir={changes}/upper,workdir={changes}/work"
        run("mount", "-t", "overlay", "-o", places, "none", host)
        run("mount", "--bind", "/dev", host / "dev")
        run("rm", "-rf", host / "etc/containerd")
        shutil.copy(self.containerd(1), host / "usr/local/bin")
        (systemctl := host / "usr/local/bin/systemctl").write_text('#!/bin/sh\necho "$*" >>/calls')
        systemctl.chmod(0o755)

        path = f"{Path(PUZZLEFS).parent}:/usr/local/bin:/usr/sbin:/usr/bin:/bin"
        env = {"PATH": path, "HOST_ROOT": str(host), "OPTIONS": "--fuse"}
        for _ in range(2):
            run("busybox", "sh", PACKAGING / "install-node", env=env)
        calls = (host / "calls").read_text().splitlines()
        restarts = [call.split()[1] for call in calls if call.startswith("restart")]
        unit = "puzzlefs-snapshotter.service"
        self.assertEqual(restarts, [unit, "containerd", unit])
        self.assertIn("=/usr/local/bin/puzzlefs ", (host / "etc/systemd/system" / unit).read_text())
        self.assertIn('snapshotter = "puzzlefs"', (host / "etc/containerd/config.toml").read_text())
