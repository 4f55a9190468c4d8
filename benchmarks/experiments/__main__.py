"""python -m benchmarks.experiments [PART ...] [--runs N] [--data FOLDER]

Without a part, every table of docs/experiments.md. The other parts run only when named.
"""

from benchmarks.experiments import (
    arch_study,
    beside_arch,
    indices,
    peers,
    picture,
    regimes,
    sv_methods,
)
from benchmarks.parts import parser_for, run_parts

TABLES = {
    "tests": indices.tests,
    "garch": indices.garch,
    "sv": indices.sv,
    "ranking": indices.ranking,
    "arch": arch_study.study,
    "estimators": sv_methods.compare,
}
PARTS = TABLES | {"speed": peers.speed, "picture": picture.draw, "regimes": regimes.regimes}
for name in ("likelihoods", "online", "members", "weights", "horizon", "shapes"):
    PARTS[name] = getattr(beside_arch, name)

run_parts(parser_for(__doc__, runs=200), PARTS, TABLES)
