"""Generates the benchmark's inputs.

python3 inputs.py lists TREE OUT_DIR   the lists of files that the workloads read
python3 inputs.py million              a tar stream of a million small files
python3 inputs.py huge FILE            a file of 5 GiB in which no chunk repeats
"""

import itertools
import random
import sys
import tarfile
from pathlib import Path

RANDOM_READS = 500
READERS = (1, 2, 8)


def lists(tree: Path, out: Path) -> None:
    files = sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())
    sizes = [path.stat().st_size for path in files]

    def write(name: str, reads: list[tuple[int, Path]]) -> None:
        lines = (f"{offset} {path.relative_to(tree)}\n" for offset, path in reads)
        (out / f"{name}.list").write_text("".join(lines))

    starts, total = [0, *itertools.accumulate(sizes)], sum(sizes) + 1
    for count in READERS:
        for reader in range(count):
            places = zip(files, starts, strict=False)
            own = [(-1, path) for path, start in places if start * count // total == reader]
            write(f"{count}-{reader}", own)
    seeded = random.Random(0)
    chosen = seeded.choices(list(zip(files, sizes, strict=True)), weights=sizes, k=RANDOM_READS)
    write("random", [(seeded.randrange(size) // 4096 * 4096, path) for path, size in chosen])


def million() -> None:
    for number in range(1_000_000):
        text = b"file %d\n" % number
        entry = tarfile.TarInfo(f"{number // 1000}/{number % 1000}")
        entry.size = len(text)
        sys.stdout.buffer.write(entry.tobuf(tarfile.USTAR_FORMAT) + text.ljust(512, b"\0"))
    sys.stdout.buffer.write(bytes(1024))


def huge(path: Path) -> None:
    with path.open("wb") as file:
        file.truncate(5 << 30)
        for offset in range(0, 5 << 30, 256 << 10):
            file.seek(offset)
            file.write(b"%d" % offset)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["lists", tree, out]:
            lists(Path(tree), Path(out))
        case ["million"]:
            million()
        case ["huge", path]:
            huge(Path(path))
        case _:
            sys.exit(__doc__)
