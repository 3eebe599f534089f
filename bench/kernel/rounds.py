"""The samples that the guest printed."""

import collections
from dataclasses import dataclass
from pathlib import Path
from statistics import median

# The counted clock gives an instruction a nanosecond, in which a server's core runs about four.
# guest.sh slows the disks down by as much.
SLOWDOWN = 4


@dataclass(frozen=True)
class Figure:
    """The median of some rounds, and half their range."""

    value: float
    spread: float

    @staticmethod
    def of(rounds: list[float]) -> "Figure":
        return Figure(median(rounds), (max(rounds) - min(rounds)) / 2)

    def text(self, digits: int) -> str:
        return f"{self.value:.{digits}f} ±{self.spread:.{digits}f}"


class Part:
    """One part of the benchmark, on one kernel."""

    def __init__(self, path: Path) -> None:
        self.kernel, self.name = path.stem.split("-")
        self.rounds: dict[tuple[str, str, str], list[list[float]]] = collections.defaultdict(list)
        sums = {}
        for disk, who, what, *values in map(str.split, path.read_text().splitlines()):
            if what == "sum":
                sums[who] = values[0]
            else:
                self.rounds[disk, who, what].append([float(value) for value in values])
        if len(set(sums.values())) > 1:
            raise SystemExit(f"{path}: the contestants returned different bytes: {sums}")

    def disks(self) -> list[str]:
        return list(dict.fromkeys(disk for disk, _, _ in self.rounds))

    def contestants(self, disk: str, what: str) -> list[str]:
        return [key[1] for key in self.rounds if key[::2] == (disk, what)]

    def column(self, disk: str, who: str, what: str, index: int) -> list[float]:
        return [values[index] for values in self.rounds[disk, who, what]]

    def milliseconds(self, disk: str, who: str, what: str) -> list[float]:
        """With the mount, but for the first byte of a file."""
        rounds = self.rounds[disk, who, what]
        scale = 1000 if self.name == "readers" else 1000 / SLOWDOWN
        return [(whole - (mount if what == "byte" else 0)) * scale for mount, whole, _, _ in rounds]

    def time(self, disk: str, who: str, what: str) -> Figure:
        return Figure.of(self.milliseconds(disk, who, what))

    def ratio(self, disk: str, ours: tuple[str, str], theirs: tuple[str, str]) -> Figure:
        """Of samples that were taken in the same round."""
        pairs = zip(self.milliseconds(disk, *ours), self.milliseconds(disk, *theirs), strict=True)
        return Figure.of([a / b for a, b in pairs])

    def fastest_checked_peer(self, disk: str, what: str) -> str | None:
        peers = (
            it for it in self.contestants(disk, what) if it.startswith(("verity", "composefs"))
        )
        return min(peers, key=lambda peer: self.time(disk, peer, what).value, default=None)
