"""streamvol beside its peers.

python -m benchmarks.speed [library] [files] [keys] [kafka] [--write]
"""

import argparse
import re
from importlib import import_module
from pathlib import Path

from benchmarks.tables import table

PARTS = {
    "library": "library_speed",
    "files": "file_speed",
    "keys": "many_keys",
    "kafka": "kafka_speed",
}
HEADS = ["work", "streamvol", "cost", "peer", "its cost", "times better", "range"]
PAGE = Path(__file__).parent.parent / "docs" / "speed.md"
_TABLE = re.compile(r"^\| work \|.*\n\|---.*\n((?:\|.*\n)*)", re.M)


def subject(cells):
    return cells[0], cells[1], cells[3]


def write(measured):
    """Put each row in its place on the page. One that has none joins the last table."""
    page, rows = PAGE.read_text(), {subject(cells): cells for cells in measured}
    *_, last = _TABLE.finditer(page)

    def renewed(found):
        old = [line[2:-2].split(" | ") for line in found[1].splitlines()]
        new = [rows.pop(subject(cells), cells) for cells in old]
        return table(HEADS, [*new, *rows.values()] if found.span() == last.span() else new)

    PAGE.write_text(_TABLE.sub(renewed, page))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--write", action="store_true", help="renew the rows of docs/speed.md")
    arguments = parser.parse_args()
    for part in arguments.parts:
        measured = []
        for row in import_module(f"benchmarks.{PARTS[part]}").rows():
            print(" | ".join(cells := row.cells()), flush=True)
            measured.append(cells)
        if arguments.write:
            write(measured)


if __name__ == "__main__":
    main()
