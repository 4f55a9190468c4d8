"""python -m benchmarks.experiments [PART ...] [--runs N]

Without a part, every table of docs/experiments.md. `speed` and `picture` run only when named.
"""

import argparse

from benchmarks.experiments import arch_study, indices, peers, picture

TABLES = {
    "tests": indices.tests,
    "garch": indices.garch,
    "sv": indices.sv,
    "ranking": indices.ranking,
    "arch": arch_study.study,
}
PARTS = TABLES | {"speed": peers.speed, "picture": picture.draw}

parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parser.add_argument("--runs", type=int, default=200, help="simulated series for each cell of arch")
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()}")
for part in options.parts or TABLES:
    PARTS[part](options)
