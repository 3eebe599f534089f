"""The service's own life: its socket, restarts, upgrades and crashes."""

import os
import shutil
import signal
import socket
import stat

from case import Case
from daemons import PUZZLEFS, Failed, mounts_below, run, succeeds, wait_for
from images import app_layers, digest, noise


class Service(Case):
    def restart(self, how: signal.Signals) -> None:
        self.assertEqual(self.snapshotter.stop(how), 0 if how == signal.SIGTERM else -how)
        self.snapshotter.start()
        self.reconnect()

    def reconnect(self) -> None:
        wait_for("containerd", lambda: succeeds(lambda: self.engine.snapshots("usage")))

    def assert_reads(self, container: str, number: int) -> None:
        said = self.engine.exec(container, f"sha256sum </app/data{number}")
        self.assertEqual(f"sha256:{said[:64]}", digest(noise(number, 250_000) + b"0"))

    def test_containers_outlive_a_restart_a_kill_and_an_upgrade(self) -> None:
        self.start(2)
        self.snapshotter.program = program = shutil.copy(PUZZLEFS, self.dir)
        self.engine.pull(image := self.push("v1", app_layers()))
        container = self.engine.start_container(image)
        self.engine.exec(container, "echo kept >/written")
        servers = self.snapshotter.workers()

        self.restart(signal.SIGTERM)
        self.assert_reads(container, 5)
        self.snapshotter.stop(signal.SIGKILL)
        self.assert_reads(container, 10)
        self.snapshotter.start()
        self.reconnect()
        os.unlink(program)
        self.engine.pull(self.push("v2", app_layers(2)))
        shutil.copy(PUZZLEFS, self.dir)
        self.restart(signal.SIGTERM)
        self.assert_reads(container, 15)
        self.assertEqual(self.engine.exec(container, "cat /written"), "kept\n")
        self.assertEqual(self.engine.run(image, "cat /app/version"), "1\n")
        self.assertGreaterEqual(len(set(servers) & set(self.snapshotter.workers())), 3)
        self.assertEqual(len(mounts_below(self.snapshotter.root)), 3)
        self.assert_all_is_freed()
        wait_for("the servers to end", lambda: not self.snapshotter.workers())

    def test_dead_servers_are_replaced_and_a_stop_leaves_no_unused_one(self) -> None:
        self.start(1)
        self.engine.pull(image := self.push("v1", app_layers()))
        self.engine.run(image, "true")
        wait_for("only servers", lambda: len(self.snapshotter.workers()) == 3)
        for server in self.snapshotter.workers():
            os.kill(server, signal.SIGKILL)
        wait_for("their end", lambda: not self.snapshotter.workers())
        self.assertEqual(self.engine.run(image, "cat /app/version"), "1\n")
        self.engine.ctr("leases", "create", "--id", "collect")
        self.engine.ctr("leases", "delete", "--sync", "collect")
        self.snapshotter.stop()
        self.assertEqual(mounts_below(self.snapshotter.root), [])
        self.assertFalse(self.snapshotter.socket.exists())
        self.snapshotter.start()

    def test_the_socket_is_roots_alone(self) -> None:
        self.start(2)
        self.assertEqual(stat.S_IMODE(self.snapshotter.socket.stat().st_mode), 0o600)
        self.assertEqual(stat.S_IMODE(self.snapshotter.root.stat().st_mode), 0o700)
        self.snapshotter.socket.chmod(0o666)
        user = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
        url = "http://localhost/containerd.services.snapshots.v1.Snapshots/List"
        call = ["curl", "-si", "--http2-prior-knowledge", "-XPOST", url, "--unix-socket"]
        self.assertIn("grpc-status: 7", run(*user, *call, self.snapshotter.socket))

    def test_a_second_service_and_mistaken_places_are_refused(self) -> None:
        self.start_snapshotter()
        taken, new = self.snapshotter, self.dir / "new"
        (file := self.dir / "file").write_text("kept")
        for root, address, option, cause in [
            (taken.root, new, "ro", "another snapshotter uses it"),
            (new, taken.socket, "ro", "another program listens there"),
            (new, file, "ro", "is not a socket"),
            (self.dir, new, "ro", "it holds other files"),
            (self.dir / "a:b", new, "ro", "comma, colon"),
            (new, self.dir / "sock", "nonsense", "nonsense"),
        ]:
            with self.assertRaisesRegex(Failed, cause):
                run(PUZZLEFS, "snapshotter", "--root", root, "--address", address, "-o", option)
        self.assertEqual(file.read_text(), "kept")
        self.assertEqual(taken.metric('snapshots{kind="active"}'), 0)

    def test_systemd_is_told_when_it_is_ready(self) -> None:
        self.start_snapshotter()
        self.snapshotter.stop()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(address := str(self.dir / "notify"))
            systemd.settimeout(60)
            self.snapshotter.launch(self.snapshotter.command(), "serving", NOTIFY_SOCKET=address)
            self.assertEqual(systemd.recv(100), b"READY=1")
