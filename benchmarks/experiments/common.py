"""The real series, and tables in Markdown."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        sys.exit(f"this needs the real data: ../shared/data/{name} is missing")
    return path


def print_table(heads, rows):
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
