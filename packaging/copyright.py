"""Prints a Debian copyright file: our licence, and those of the crates that a package holds.

Usage: python3 packaging/copyright.py CRATE_DIR...
"""

import sys
import tomllib
from pathlib import Path

HEAD = """\
PuzzleFS for Linux

Copyright 2026 The PuzzleFS for Linux authors

The kernel driver (rust/vfs and rust/driver) is under version 2 of the GNU General
Public License. All else is under that or, at your choice, the MIT licence below.
On Debian systems, the former is in /usr/share/common-licenses/GPL-2, and the
Apache License is in /usr/share/common-licenses/Apache-2.0.
"""
RULE = "-" * 79
NOTICES = ("LICENSE*", "LICENCE*", "COPYING*", "COPYRIGHT*", "NOTICE*")
# The first lines of the texts that Debian keeps in one place.
COMMON = ("TERMS AND CONDITIONS FOR USE, REPRODUCTION", "GNU GENERAL PUBLIC LICENSE")


def notices(crate: Path) -> list[str]:
    files = sorted(file for name in NOTICES for file in crate.rglob(name) if file.is_file())
    texts = (file.read_text(errors="replace").strip() for file in files)
    return [text for text in texts if not any(mark in text for mark in COMMON)]


def main(crates: list[Path]) -> None:
    print(HEAD)
    print((Path(__file__).parent.parent / "LICENSES/MIT.txt").read_text())
    print(f"{RULE}\nThis package includes these crates:\n")
    holders: dict[str, dict[str, None]] = {}
    listed: dict[str, str] = {}
    for crate in sorted(crates):
        package = tomllib.loads((crate / "Cargo.toml").read_text())["package"]
        name = f"{package['name']} {package['version']}"
        listed[name] = package.get("license", "see below")
        for text in notices(crate):
            holders.setdefault(text, {})[name] = None
    for name, licence in sorted(listed.items()):
        print(f"  {name}: {licence}")
    for text, names in holders.items():
        print(f"\n{RULE}", *names, "", text, sep="\n")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
