"""python -m benchmarks.experiments [PART ...] [--runs N] [--data FOLDER]

Without a part, every table of docs/experiments.md. `speed` and `picture` run only when named.
"""

from benchmarks.experiments import arch_study, indices, peers, picture
from benchmarks.parts import parser_for, run_parts

TABLES = {
    "tests": indices.tests,
    "garch": indices.garch,
    "sv": indices.sv,
    "ranking": indices.ranking,
    "arch": arch_study.study,
}
PARTS = TABLES | {"speed": peers.speed, "picture": picture.draw}

run_parts(parser_for(__doc__, runs=200), PARTS, TABLES)
