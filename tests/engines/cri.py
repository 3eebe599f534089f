"""The calls with which a kubelet starts a pod. Field numbers are those of CRI's api.proto."""

import subprocess
from pathlib import Path

from daemons import Failed

Field = tuple[int, int | str | bytes]
HOST_NAMESPACE = 2


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def message(*fields: Field) -> bytes:
    data = b""
    for number, value in fields:
        if isinstance(value, int):
            data += varint(number << 3) + varint(value)
        else:
            raw = value.encode() if isinstance(value, str) else value
            data += varint(number << 3 | 2) + varint(len(raw)) + raw
    return data


class Cri:
    def __init__(self, socket: Path, logs: Path, cgroup: str) -> None:
        self.socket, self.logs, self.cgroup = socket, logs, cgroup

    def call(self, method: str, *fields: Field) -> bytes:
        request = message(*fields)
        command = ["curl", "-sS", "--max-time", "300", "--http2-prior-knowledge"]
        command += ["--unix-socket", str(self.socket), "-D/dev/stderr", "--data-binary", "@-"]
        command += ["-HContent-Type: application/grpc", f"http://localhost/runtime.v1.{method}"]
        frame = b"\0" + len(request).to_bytes(4) + request
        done = subprocess.run(command, input=frame, capture_output=True)
        if b"grpc-status: 0" not in done.stderr:
            raise Failed(f"{method}: {done.stderr.decode()}")
        return done.stdout[5:]

    def create(self, method: str, *fields: Field) -> str:
        """Returns the id, which is the answer's one field."""
        return self.call(f"RuntimeService/{method}", *fields)[2:].decode()

    def pull(self, image: str) -> None:
        self.call("ImageService/PullImage", (1, message((1, image))))

    def run_pod(self, name: str, image: str, script: str) -> tuple[str, Path]:
        """Returns the pod's id and the container's log."""
        security = message((1, message((1, HOST_NAMESPACE))))
        pod = message(
            (1, message((1, name), (2, name), (3, "default"))),
            (3, str(self.logs)),
            (8, message((1, f"/{self.cgroup}"), (2, security))),
        )
        pod_id = self.create("RunPodSandbox", (1, pod))
        container = message(
            (1, message((1, "main"))),
            (2, message((1, image))),
            *((3, word) for word in ("sh", "-ec", script)),
            (11, f"{name}.log"),
        )
        container_id = self.create("CreateContainer", (1, pod_id), (2, container), (3, pod))
        self.call("RuntimeService/StartContainer", (1, container_id))
        return pod_id, self.logs / f"{name}.log"

    def remove_pod(self, pod_id: str) -> None:
        for method in ("StopPodSandbox", "RemovePodSandbox"):
            self.call(f"RuntimeService/{method}", (1, pod_id))
