"""Turns the samples in a directory into tables, ratios against the targets, and chart.svg there.

python3 report.py DIR
"""

import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median

import chart
from rounds import SLOWDOWN, Figure, Part

Row = list[str]

# Each one's title, and its target against the fastest checked peer.
WORKLOADS = {
    "read": ("Read everything", 0.7),
    "python": ("Start Python", 0.8),
    "random": ("500 random reads", 1.0),
    "walk": ("Walk", None),
    "open": ("Mount and open", 1.5),
    "byte": ("First byte", 1.5),
}


def table(header: Iterable[str], rows: Iterable[Row]) -> None:
    titles, body = list(header), list(rows)
    if body:
        for row in [titles, ["---"] * len(titles), *body]:
            print("| " + " | ".join(row) + " |")
        print()


def verdict(what: str, against: str, figure: Figure, bound: float) -> Row:
    return [
        what,
        against,
        figure.text(2),
        f"≤ {bound}",
        "yes" if figure.value <= bound else "**no**",
    ]


def speed_targets(part: Part) -> Iterator[Row]:
    for disk, who, what in part.rounds:
        title, bound = WORKLOADS.get(what, ("", None))
        if not bound or not who.startswith("puzzlefs"):
            continue
        bounds = {part.fastest_checked_peer(disk, what): bound}
        if (disk, who, what) == ("cloud", "puzzlefs-zstd", "read"):
            bounds["erofs-lz4hc"] = 1.0
        for peer in part.contestants(disk, what):
            if peer in bounds:
                ratio = part.ratio(disk, (who, what), (peer, what))
                yield verdict(f"{title}, {disk}, {who}", peer, ratio, bounds[peer])


def other_targets(part: Part) -> Iterator[Row]:
    for (disk, who, what), rounds in part.rounds.items():
        if what == "readers-2":
            ratio = part.ratio(disk, (who, what), (who, "readers-1"))
            yield verdict(f"Two readers, {who}", "one", ratio, 1.0)
        elif (who, what) == ("puzzlefs-encrypted", "read"):
            ratio = part.ratio(disk, (who, what), ("puzzlefs-zstd", what))
            yield verdict(f"Read everything, {disk}, encrypted", "in the clear", ratio, 1.25)
        elif what == "turns":
            ratio = Figure.of([policy / plain for plain, policy in rounds])
            if who == "remember":
                yield verdict("Open and close, remembered answer", "no policy", ratio, 1.1)
        elif what == "memory" and who.startswith("puzzlefs"):
            idle = rounds[0][1]
            if part.name == "five":
                ratio = Figure(idle / part.column(disk, "composefs", what, 1)[0], 0)
                yield verdict(f"Memory of five images, {who}", "composefs", ratio, 1.0)
            else:
                yield verdict("MiB of a mount", "", Figure(idle / 1024, 0), 8)


def speeds(part: Part, disk: str) -> None:
    def cell(who: str, what: str) -> str:
        cpu, size = (median(part.column(disk, who, what, index)) for index in (2, 3))
        time = part.time(disk, who, what)
        return f"{time.text(1)}; {max(cpu, 0) * 1000 / SLOWDOWN:.0f}; {size / 1e6:.1f}"

    workloads = [what for what in WORKLOADS if part.contestants(disk, what)]
    everyone = part.contestants(disk, workloads[0]) if workloads else []
    header = [f"{disk}: ms; CPU ms; MB read", *(WORKLOADS[what][0] for what in workloads)]
    table(header, ([who, *(cell(who, what) for what in workloads)] for who in everyone))


def others(part: Part) -> Iterator[Row]:
    for (disk, who, what), rounds in part.rounds.items():
        first, *rest = (median(column) for column in zip(*rounds, strict=True))
        if what == "memory":
            yield [who, f"{first / 1024:.1f} MiB at once, {rest[0] / 1024:.1f} MiB when idle"]
        elif what == "turns":
            plain, policy = first * 1e9, rest[0] * 1e9
            yield [who, f"{policy:.0f} instructions to open and close, {plain:.0f} with no policy"]
        elif what == "score":
            yield [who, f"{rest[0] * 1e9 / rest[-1]:.0f} instructions an iteration"]
        elif what.startswith("readers"):
            waits = median(part.column(disk, who, what.replace("readers", "waits"), 0))
            time = part.time(disk, who, what).text(0)
            yield [f"{who}, {what}", f"{time} ms, {waits:.0f} waits for a mutex"]


def draw(part: Part, path: Path) -> None:
    panels = {
        f"{WORKLOADS[what][0]}, {disk}": {
            who: part.time(disk, who, what).value / 1000 for who in part.contestants(disk, what)
        }
        for what in ("read", "python")
        for disk in part.disks()
        if part.contestants(disk, what)
    }
    if panels:
        path.write_text(chart.draw(panels, highlight="puzzlefs"))


def main(out: Path) -> None:
    for part in map(Part, sorted(out.glob("*.samples"))):
        print(f"### {part.name} on {part.kernel}\n")
        header = ["Work", "Against", "Measured", "Target", "Met"]
        table(header, [*speed_targets(part), *other_targets(part)])
        for disk in part.disks():
            speeds(part, disk)
        table(["Of", "Measured"], others(part))
        if (part.kernel, part.name) == ("trixie", "debian"):
            draw(part, out / "chart.svg")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
