"""The command line of a benchmark that has several parts, and what such parts share."""

import argparse
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
IMAGES = ROOT / "docs" / "img"


def parser_for(description, runs=None):
    """``runs`` is the default number of seeds, for a benchmark that lets it be chosen."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    if runs:
        parser.add_argument("--runs", type=int, default=runs, help="seeds for each cell")
    return parser


def run_parts(parser, parts, default=None):
    """Call each part that is named, or else those of ``default`` or all, with the options."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    for name in options.parts or default or parts:
        parts[name](options)


def real_data(options):
    """A function from a name, such as ``daily/sp500.csv``, to that file."""

    def find(name):
        if not (path := options.data / name).exists():
            sys.exit(f"there is no {path}: name the folder of the real series with --data")
        return path

    return find
