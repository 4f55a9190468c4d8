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
    "likelihoods": beside_arch.likelihoods,
    "online": beside_arch.online,
    "members": beside_arch.members,
}
PARTS = TABLES | {"speed": peers.speed, "picture": picture.draw, "regimes": regimes.regimes}
PARTS |= {
    "shapes": beside_arch.shapes,
    "weights": beside_arch.weights,
    "horizon": beside_arch.horizon,
}

run_parts(parser_for(__doc__, runs=200), PARTS, TABLES)
