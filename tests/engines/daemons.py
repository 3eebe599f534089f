"""A registry, the snapshotter and containerd, each with a socket and directories of its own."""

import json
import os
import re
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

TOP = Path(__file__).resolve().parents[2]
PACKAGING = TOP / "packaging/snapshotter"
WORK = Path(os.environ["WORK"])
PUZZLEFS = os.environ["PUZZLEFS"]
PATIENCE = 180

Word = str | Path
T = TypeVar("T")


class Failed(Exception):
    """A command failed. The text has what it said."""


def run(*command: Word, **options: Any) -> str:  # noqa: ANN401
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, **options)
    if done.returncode:
        raise Failed(f"{' '.join(map(str, command))}:\n{done.stdout}{done.stderr}")
    return str(done.stdout)


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (result := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.05)
    return result


def succeeds(action: Callable[[], object]) -> bool:
    try:
        action()
    except Failed:
        return False
    return True


def mounts_below(dir: Path) -> list[str]:
    points = [line.split()[1] for line in Path("/proc/self/mounts").read_text().splitlines()]
    return [point for point in points if point.startswith(f"{dir}/")]


class Daemon:
    process: subprocess.Popen[bytes]

    def __init__(self, dir: Path) -> None:
        dir.mkdir(parents=True, exist_ok=True)
        self.dir = dir
        self.log = dir / "log"

    def launch(self, command: Sequence[Word], ready: str, **env: str) -> re.Match[str]:
        """Returns once the log has gained a match of `ready`."""
        with self.log.open("ab") as log:
            start = log.tell()
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=os.environ | env
            )

        def probe() -> re.Match[str] | None:
            said = self.log.read_bytes()[start:].decode(errors="replace")
            if self.process.poll() is not None:
                raise Failed(f"{command[0]} ended:\n{said}")
            return re.search(ready, said)

        return wait_for(f"{command[0]} to start", probe)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)


class Registry(Daemon):
    def __init__(self, dir: Path, host: str = "127.0.0.1:0", prefix: Sequence[Word] = ()) -> None:
        super().__init__(dir)
        self.host, self.prefix = host, prefix
        self.start()

    def start(self) -> None:
        config = self.dir / "config.yml"
        storage = {"filesystem": {"rootdirectory": str(self.dir / "data")}}
        config.write_text(
            json.dumps({"version": 0.1, "http": {"addr": self.host}, "storage": storage})
        )
        command = [*self.prefix, "docker-registry", "serve", config]
        self.host = self.launch(command, r"listening on ([0-9.:]+)")[1]

    def downloads(self) -> list[tuple[str, int]]:
        """The digest and the length of each download of a blob so far."""
        found = re.findall(r'"GET /v2/\S+/blobs/(\S+) HTTP/1.1" 20\d (\d+)', self.log.read_text())
        return [(digest, int(size)) for digest, size in found]

    def document(self, name: str, version: str) -> dict[str, Any]:
        kinds = ", ".join(f"application/vnd.oci.image.{it}.v1+json" for it in ("index", "manifest"))
        url = f"http://{self.host}/v2/{name}/manifests/{version}"
        with urllib.request.urlopen(urllib.request.Request(url, headers={"Accept": kinds})) as it:
            return dict(json.load(it))

    def put_manifest(self, name: str, tag: str, manifest: dict[str, Any]) -> None:
        url = f"http://{self.host}/v2/{name}/manifests/{tag}"
        headers = {"Content-Type": "application/vnd.oci.image.manifest.v1+json"}
        body = json.dumps(manifest).encode()
        urllib.request.urlopen(urllib.request.Request(url, body, headers, method="PUT")).close()


class Snapshotter(Daemon):
    def __init__(self, dir: Path, *options: Word) -> None:
        super().__init__(dir)
        self.root, self.socket, self.options = dir / "root", dir / "sock", options
        self.program: Word = PUZZLEFS
        self.start()

    def command(self) -> list[Word]:
        places: list[Word] = ["--root", self.root, "--address", self.socket]
        return [self.program, "snapshotter", *places, "--plain-http", "--metrics", "127.0.0.1:0"]

    def start(self) -> None:
        ready = r"metrics are at (\S+)(.|\n)*serving on"
        self.url = self.launch([*self.command(), *self.options], ready)[1]

    def metric(self, name: str) -> float:
        with urllib.request.urlopen(self.url) as answer:
            rows = [row.rsplit(" ", 1) for row in answer.read().decode().splitlines()]
        return float(dict(rows)[f"puzzlefs_{name}"])

    def wait_until_whole(self) -> None:
        wait_for("the last chunks", lambda: self.metric("incomplete_images") == 0)

    def wait_until_empty(self) -> None:
        places = [self.root / it for it in ("snapshots", "mounts", "store/blobs/sha256")]
        wait_for("the disk to be freed", lambda: not any(any(it.iterdir()) for it in places))

    def workers(self) -> list[int]:
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            try:
                words = (process / "cmdline").read_text().split("\0")
            except OSError:
                continue
            if words[0] == "puzzlefs-layer" and str(self.root) in words:
                found.append(int(process.name))
        return found


class Containerd(Daemon):
    """Version 1 or 2, set up with the files of the package."""

    def __init__(
        self,
        dir: Path,
        version: int,
        snapshotter: Snapshotter | None,
        extra: str = "",
        cri: bool = False,
    ) -> None:
        super().__init__(dir)
        self.version, self.socket, self.config = version, dir / "sock", dir / "config.toml"
        self.bin = Path(os.environ[f"CONTAINERD_{version}"]) / "usr/bin"
        self.path = f"{self.bin}:{os.environ['PATH']}"
        self.namespace = WORK.name
        self.count = 0
        self.output = dir / "output"
        self.output.touch()
        self.output.chmod(0o666)
        self.mount = f"--mount=type=bind,src={self.output},dst=/tmp/output,options=bind"
        disabled = ["io.containerd.internal.v1.opt", "io.containerd.nri.v1.nri"]
        disabled += [] if cri else ["io.containerd.grpc.v1.cri"]
        self.config.write_text(
            f'version = 2\nroot = "{dir}/root"\nstate = "{dir}/state"\n'
            f'disabled_plugins = {json.dumps(disabled)}\n[grpc]\naddress = "{self.socket}"\n{extra}'
        )
        if snapshotter:
            self.configure(snapshotter, *["--cri"] * cri)
        self.start()

    def configure(self, snapshotter: Snapshotter, *options: str) -> str:
        ours = (PACKAGING / "containerd.toml").read_text()
        ours = ours.replace("/run/puzzlefs/snapshotter.sock", str(snapshotter.socket))
        ours = ours.replace("/var/lib/puzzlefs/snapshotter", str(snapshotter.root))
        (self.dir / "containerd.toml").write_text(ours)
        run("cp", PACKAGING / "configure-containerd", self.dir)
        script = self.dir / "configure-containerd"
        return run(script, *options, self.config, env=os.environ | {"PATH": self.path})

    def start(self) -> None:
        command: list[Word] = [self.bin / "containerd", "--config", self.config]
        self.launch(command, "successfully booted", PATH=self.path)

    def command(self, *words: Word) -> list[Word]:
        return [self.bin / "ctr", "--address", self.socket, "--namespace", self.namespace, *words]

    def ctr(self, *words: Word) -> str:
        return run(*self.command(*words))

    def pull_command(self, image: str, snapshotter: str, local: bool) -> list[Word]:
        """A `local` pull is done by ctr itself, which never skips a layer."""
        way = [f"--local={str(local).lower()}", "--platform", "linux", "--plain-http"]
        return self.command("images", "pull", *way, "--snapshotter", snapshotter, image)

    def pull(self, image: str, snapshotter: str = "puzzlefs", local: bool | None = None) -> None:
        local = self.version == 1 if local is None else local
        run(*self.pull_command(image, snapshotter, local))

    def new_name(self) -> str:
        self.count += 1
        return f"{self.dir.parent.name}-{self.count}"

    def run(self, image: str, script: str, *options: Word, snapshotter: str = "puzzlefs") -> str:
        start: list[Word] = ["run", "--rm", self.mount, "--snapshotter", snapshotter, *options]
        return self.output_of([*start, image, self.new_name()], script)

    def output_of(self, words: list[Word], script: str) -> str:
        """It goes through a file, since on a busy machine ctr loses the end of what it relays."""
        self.ctr(*words, "sh", "-ec", f"exec >/tmp/output; {script}")
        return self.output.read_text()

    def start_container(self, image: str, *more: str) -> str:
        name = self.new_name()
        options = ["--detach", "--null-io", self.mount, "--snapshotter", "puzzlefs", *more]
        self.ctr("run", *options, image, name, "sleep", "3000")
        return name

    def exec(self, container: str, script: str) -> str:
        return self.output_of(["tasks", "exec", "--exec-id", self.new_name(), container], script)

    def snapshots(self, *words: Word) -> str:
        return self.ctr("snapshots", "--snapshotter", "puzzlefs", *words)

    def remove_containers(self) -> None:
        for task in self.ctr("tasks", "list", "--quiet").split():
            self.ctr("tasks", "delete", "--force", task)
        for container in self.ctr("containers", "list", "--quiet").split():
            self.ctr("containers", "delete", container)

    def remove_all(self) -> None:
        self.remove_containers()
        for lease in self.ctr("leases", "list", "--quiet").split():
            self.ctr("leases", "delete", "--sync", lease)
        for image in self.ctr("images", "list", "--quiet").split():
            self.ctr("images", "remove", "--sync", image)
