"""streamvol beside its peers. Writes the table and the plot of docs/speed.md.

python -m benchmarks.speed [library] [files] [keys] [kafka]    with parts named, only prints
"""

import argparse
import re
import statistics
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
DOCS = Path(__file__).parent.parent / "docs"


def plot(rows, path):
    import matplotlib.pyplot as plt

    rows = [r for r in rows if r.ours.startswith(("garch", "auto")) and "itself" not in r.peer]
    figure, axes = plt.subplots(figsize=(10, 0.3 * len(rows) + 1), layout="constrained")
    for place, row in enumerate(rows):
        ratio = statistics.median(row.ratios)
        axes.barh(place, ratio - 1, left=1, color="#2a6f97" if ratio >= 1 else "#c8553d")
        axes.plot([min(row.ratios), max(row.ratios)], [place, place], color="black", linewidth=1)
    labels = [f"{row.work}: {row.ours} against {row.peer}".replace("`", "") for row in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize=8)
    axes.set(xscale="log", xlabel="times better than the peer", ylim=(len(rows) - 0.4, -0.6))
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*")
    chosen, rows = parser.parse_args().parts, []
    for part in chosen or PARTS:
        for row in import_module(f"benchmarks.{PARTS[part]}").rows():
            print(" | ".join(row.cells()), flush=True)
            rows.append(row)
    if not chosen:
        page, text = DOCS / "speed.md", table(HEADS, [row.cells() for row in rows])
        page.write_text(re.sub(r"^\| work \|.*\n(\|.*\n)*", text, page.read_text(), flags=re.M))
        plot(rows, DOCS / "img" / "speed.png")


if __name__ == "__main__":
    main()
