"""Turns the samples of a run into tables, ratios against the targets, and a chart.

python3 report.py SAMPLES ACCELERATOR CHART.svg
"""

import collections
import math
import statistics
import sys
from collections.abc import Iterable
from pathlib import Path

import chart

WORKLOADS = {
    "mount": "Mount",
    "walk": "Mount + walk",
    "read": "Cold read",
    "warm": "Warm read",
    "large": "Large file",
    "random": "Random 4 KiB",
    "python": "Python",
    "two": "Two readers",
}
MIB = 1 << 20


class Samples:
    def __init__(self, path: Path) -> None:
        self.values: dict[tuple[str, str], list[float]] = collections.defaultdict(list)
        self.sums: dict[str, str] = {}
        for who, what, value in map(str.split, path.read_text().splitlines()):
            if what == "sum":
                self.sums[who] = value
            else:
                mount = self.values[who, "mount"][-1] if what == "walk" else 0
                self.values[who, what].append(float(value) + mount)
        self.contestants = list(
            dict.fromkeys(who for who, what in self.values if what in WORKLOADS)
        )

    def median(self, who: str, what: str) -> float:
        return statistics.median(self.values.get((who, what), [math.nan]))

    def best(self, what: str, *prefixes: str) -> float:
        """The fastest of the settings of the named peers."""
        peers = (who for who in self.contestants if who.startswith(prefixes))
        return min((self.median(who, what) for who in peers), default=math.nan)

    def paired(self, ours: tuple[str, str], theirs: tuple[str, str]) -> float:
        """The median ratio of samples that were taken side by side."""
        pairs = zip(self.values.get(ours, []), self.values.get(theirs, []), strict=False)
        return statistics.median([a / b for a, b in pairs] or [math.nan])

    def cell(self, who: str, what: str) -> str:
        values = self.values.get((who, what), [])
        if len(values) < 2:
            return "".join(f"{value:.2f}" for value in values)
        return f"{statistics.median(values):.2f} ±{(max(values) - min(values)) / 2:.2f}"


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    titles = list(header)
    for row in [titles, ["---"] * len(titles), *rows]:
        if "nan" not in "".join(cells := list(row)):
            print("| " + " | ".join(cells) + " |")
    print()


def target(name: str, ratio: float, bound: str) -> list[str]:
    met = ratio <= float(bound[2:]) if bound.startswith("≤") else ratio >= float(bound[2:])
    return [name, f"{ratio:.2f}", bound, "yes" if met else "**no**"]


def targets(samples: Samples) -> list[list[str]]:
    median, best = samples.median, samples.best
    raw, zstd = "puzzlefs-raw-none", "puzzlefs-zstd-none"
    plain_erofs = ("erofs-file", "erofs-direct")
    over_fuse, kind, workload = min(
        (median(f"upstream-{kind}", what) / median(f"puzzlefs-{kind}-sha256", what), kind, what)
        for kind in ("raw", "zstd")
        for what in ("walk", "read", "large", "random", "python", "two")
    )
    against = [
        ("Mount + walk / fastest kernel peer", zstd, "walk", ("ext4", "erofs", "squashfs"), "1.0"),
        ("Cold read, zstd / squashfs", zstd, "read", ("squashfs",), "0.8"),
        ("Cold read, raw / EROFS", raw, "read", plain_erofs, "1.2"),
        ("Python, zstd / squashfs", zstd, "python", ("squashfs",), "1.0"),
        ("Python, raw / EROFS", raw, "python", plain_erofs, "1.1"),
        ("Warm read / ext4", zstd, "warm", ("ext4",), "1.1"),
    ]
    memory = [
        (f"{name} of {images}", median(who, what) * 1024 / median(data, "file-data"), bound)
        for images, who, data, bound in (
            ("one image / its file data", "puzzlefs-zstd-sha256", "tree", "≤ 1.2"),
            ("five images / their distinct files", "five-shared", "five", "≤ 1.3"),
        )
        for name, what in (("Page cache", "cached"), ("All memory", "idle"))
    ]
    two = median(zstd, "two")
    return [
        *(target(n, median(us, w) / best(w, *peers), f"≤ {b}") for n, us, w, peers, b in against),
        target(f"Speed over upstream's FUSE, at worst ({workload}, {kind})", over_fuse, "≥ 3"),
        target(
            "Speed of two readers over one, both on two CPUs", median(zstd, "one") / two, "≥ 1.6"
        ),
        target("Speed of two readers over one on one CPU", median(zstd, "one-cpu") / two, "≥ 1.6"),
        target(
            "Open and close, policy / none",
            samples.paired(("allow", "open"), ("no-policy", "open")),
            "≤ 1.15",
        ),
        target(
            "Open and close, remembered answer / no policy",
            samples.paired(("remember", "open"), ("beside-remember", "open")),
            "≤ 1.1",
        ),
        *(target(*row) for row in memory),
    ]


def memory_rows(samples: Samples) -> Iterable[list[str]]:
    for who in (who for who, what in samples.values if what == "idle"):
        data = samples.median("five" if who.startswith("five") else "tree", "file-data") / MIB
        used = (samples.median(who, what) / 1024 for what in ("cached", "at-once", "idle"))
        yield [who, *(f"{size:.0f}" for size in (data, *used))]


def disk_rows(samples: Samples) -> Iterable[list[str]]:
    for kind in ("puzzlefs", "gzip", "squashfs", "erofs"):
        one, two, five = (samples.median(f"{kind}:{count}", "bytes") / MIB for count in (1, 2, 5))
        blocks = samples.median(f"{kind}:5", "blocks") / MIB
        yield [kind, *(f"{size:.1f}" for size in (one, two - one, five, blocks))]


def main(path: str, accelerator: str, chart_path: str) -> None:
    samples = Samples(Path(path))
    if len(set(samples.sums.values())) > 1:
        sys.exit(f"the contestants returned different bytes: {samples.sums}")
    print(f"Accelerator: {accelerator}. {len(samples.sums)} contestants returned the same bytes.\n")
    table(["Ratio", "Measured", "Target", "Met"], targets(samples))
    rows = ([who, *(samples.cell(who, what) for what in WORKLOADS)] for who in samples.contestants)
    table(["Seconds", *WORKLOADS.values()], rows)
    table(
        ["MiB", "File data", "Page cache", "All, at once", "All, after 5 s"], memory_rows(samples)
    )
    table(
        ["Disk, MiB", "One image", "An update adds", "Five images", "Their blocks"],
        disk_rows(samples),
    )
    plain, allow = (samples.median(who, "open") * 1e6 for who in ("no-policy", "allow"))
    print(f"An open and close takes {plain:.1f} µs, and {allow:.1f} µs with a policy.")
    score = samples.median("coremark", "iterations") / samples.median("coremark", "open")
    print(f"CoreMark in the guest's kernel, with fuel: {score:.0f} iterations a second.")

    bars = {
        "PuzzleFS zstd": ("puzzlefs-zstd-none",),
        "PuzzleFS zstd, SHA-256": ("puzzlefs-zstd-sha256",),
        "PuzzleFS raw": ("puzzlefs-raw-none",),
        "squashfs zstd": ("squashfs",),
        "EROFS lz4hc": ("erofs-lz4hc",),
        "EROFS": ("erofs-file", "erofs-direct"),
        "ext4": ("ext4",),
    }
    panels = {
        WORKLOADS[what]: {label: samples.best(what, *who) for label, who in bars.items()}
        for what in ("walk", "read", "python")
    }
    Path(chart_path).write_text(chart.draw(panels, highlight="PuzzleFS"))


if __name__ == "__main__":
    main(*sys.argv[1:])
