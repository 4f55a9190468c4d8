"""What jit's use of numba's internals buys. Prints the table of docs/architecture.md.

python -m benchmarks.fallback
"""

import json
import os
import subprocess
import sys
import tempfile

from benchmarks.tables import print_table
from benchmarks.timing import figure

MODELS, STEPS = ("garch", "auto"), 90_000
WORK = """
import json, sys, time, numba
numba.__version__ = sys.argv[2] or numba.__version__
import numpy as np, streamvol
values, name = np.random.default_rng(0).standard_normal(int(sys.argv[3])), sys.argv[1]

def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start

first = seconds(lambda: streamvol.Engine(name, input="return").process(None, None, values[:9]))
step = min(seconds(lambda: streamvol.model(name).learn_many(values)) for _ in range(9))
print(json.dumps([first, 1e9 * step / len(values)]))
"""


def costs(model, version, cache):
    command = [sys.executable, "-c", WORK, model, version, str(STEPS)]
    env = os.environ | {"STREAMVOL_CACHE_DIR": cache}
    return json.loads(subprocess.run(command, env=env, check=True, capture_output=True).stdout)


if __name__ == "__main__":
    rows = []
    for model in MODELS:
        with tempfile.TemporaryDirectory() as cache:
            (first, _), (later, step) = costs(model, "", cache), costs(model, "", cache)
            start, public_step = costs(model, "0.999.0", cache)
        rows.append([model, *map(figure, (start / first, start / later, public_step / step))])
    print_table(
        ["the public `njit` costs, times", "a first start", "a later start", "a step"], rows
    )
