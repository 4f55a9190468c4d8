"""``python -m benchmarks.web [overview|throughput|memory|picture]``.

Without a name it runs the first two, in about six minutes. They need a quiet machine.
"""

import sys

from benchmarks.web import memory, picture, speed

PARTS = {
    "overview": speed.overview,
    "throughput": speed.throughput,
    "memory": memory.measure,
    "picture": picture.draw,
}

for name in sys.argv[1:] or ("overview", "throughput"):
    PARTS[name]()
