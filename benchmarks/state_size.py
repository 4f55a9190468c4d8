"""The bytes of state that a key takes, by model and options.

python -m benchmarks.state_size
"""

import streamvol
from benchmarks.tables import table

OPTIONS = {
    "bytes a key": {},
    "with the time of day": {"every": "1m"},
    "with that and `--id`": {"every": "1m", "dedupe": True},
}


def saved_bytes(model, keys, options):
    engine = streamvol.Engine(model, **options)
    engine.process([f"S{key:07}" for key in range(keys)], [1_767_600_000] * keys, [1.0] * keys)
    return len(engine.to_bytes())


def bytes_a_key(model, options):
    return (saved_bytes(model, 2000, options) - saved_bytes(model, 1000, options)) / 1000


if __name__ == "__main__":
    rows = [
        [model, *(f"{bytes_a_key(model, options):,.0f}" for options in OPTIONS.values())]
        for model in ("garch", "auto")
    ]
    print(table(["model", *OPTIONS], rows))
