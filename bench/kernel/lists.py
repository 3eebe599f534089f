"""Writes the lists of files that the workloads read, and prints the sizes that memory is held to.

python3 lists.py OUT_DIR TREE [RELATED_TREE...]
"""

import hashlib
import itertools
import random
import sys
from pathlib import Path

RANDOM_READS = 500


def files_of(tree: Path) -> list[Path]:
    return sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())


def main(out: Path, trees: list[Path]) -> None:
    files = files_of(trees[0])
    size = {path: path.stat().st_size for path in files}
    total = sum(size.values())

    def write(name: str, reads: list[tuple[int, Path]]) -> None:
        lines = (f"{offset} {path.relative_to(trees[0])}\n" for offset, path in reads)
        (out / f"{name}.list").write_text("".join(lines))

    whole = [(-1, path) for path in files]
    half = sum(done < total / 2 for done in itertools.accumulate(size.values()))
    write("all", whole)
    write("first", whole[:half])
    write("second", whole[half:])
    write("large", [(-1, max(files, key=size.__getitem__))])
    seeded = random.Random(0)
    chosen = seeded.choices(files, weights=list(size.values()), k=RANDOM_READS)
    write("random", [(seeded.randrange(size[path]) // 4096 * 4096, path) for path in chosen])

    print("tree file-data", sum({path.stat().st_ino: size[path] for path in files}.values()))
    contents = (path.read_bytes() for tree in trees for path in files_of(tree))
    print("five file-data", sum({hashlib.sha256(it).digest(): len(it) for it in contents}.values()))


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(tree) for tree in sys.argv[2:]])
