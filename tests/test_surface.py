"""The public names. A release may add to tests/surface.txt, and never take from it.

python -m tests.test_surface    adds today's new names to that file
"""

import dataclasses
import inspect
import re
from pathlib import Path

import click
import numpy as np

import streamvol
import streamvol.offline
import streamvol.river
from streamvol.cli.program import program
from streamvol.engine.records import ALARMS
from streamvol.joint.options import JointOptions
from streamvol.joint.tally import Tally
from streamvol.models.registry import MODELS, model_class
from streamvol.monitor import Monitor
from streamvol.monitor.key_series import MEANINGS
from streamvol.monitor.metrics import REASONS, Metrics
from streamvol.options.engine import Options
from tests.joint.records import records, whole

PINNED = Path(__file__).with_name("surface.txt")


def arguments(name, function):
    yield name
    if inspect.isfunction(function) or inspect.ismethod(function):
        for place, parameter in enumerate(inspect.signature(function).parameters.values()):
            where = "" if parameter.kind > parameter.POSITIONAL_OR_KEYWORD else f" at {place}"
            yield f"{name}({parameter.name}{where})"


def python_names():
    classes = [model_class(name).__name__ for name in MODELS]
    for module in (streamvol, streamvol.offline, streamvol.river):
        for name in module.__all__ + classes * (module is streamvol):
            thing, path = getattr(module, name), f"python {module.__name__}.{name}"
            yield from arguments(path, thing)
            if inspect.isclass(thing) and name not in classes:
                made = ["__init__"] * (not dataclasses.is_dataclass(thing))
                own = [key for key in vars(thing) if key[0] != "_" or key in made]
                for member in own:
                    yield from arguments(f"{path}.{member}", getattr(thing, member))
                if dataclasses.is_dataclass(thing):
                    names = (field.name for field in dataclasses.fields(thing))
                    yield from (f"{path}.{field}" for field in names if field[0] != "_")
    yield from (f"python Engine({option})" for option in Options.model_fields)
    yield from (f"python Joint({option})" for option in JointOptions.model_fields)


def flags(command, path):
    yield path
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            yield from (f"{path} {flag}" for flag in parameter.opts + parameter.secondary_opts)
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from flags(command.get_command(context, name), f"{path} {name}")


def paths(prefix, fields):
    for name, value in fields.items():
        yield f"{prefix}{name}"
        if isinstance(value, dict):
            yield from paths(f"{prefix}{name}.", value)


def surface():
    yield from python_names()
    yield from flags(program, "command streamvol")
    for name in MODELS:
        yield from (
            f"setting {name} {field}"
            for field in model_class(name)._spec_class.settings_class.model_fields
        )
        yield from paths(f"detail {name} ", streamvol.model(name).detail)
    engine = streamvol.Engine("ewma", every="1s", risk=[0.99, 0.9], horizon=2, detail=True)
    yield from (f"record {field}" for field in engine.flush())
    (step,) = whole(records(np.ones((1, 2))), matrix=True, weights={"K00": 1})
    yield from (f"joint record {field}" for field in step)
    yield from (f"joint record portfolios.{field}" for field in step["portfolios"][0])
    yield from (f"metric {family.name}" for family in Tally(Monitor()).collect())
    yield from (f"alarm {kind}" for kind in ALARMS)
    yield from (f"reject {reason}" for reason in REASONS)
    process = re.findall(r"# TYPE streamvol_(\w+)", Metrics(1, ()).render().decode())
    yield from (f"metric streamvol_{name}" for name in (*process, *MEANINGS))


def test_nothing_public_is_lost_or_added_by_accident():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert sorted(pinned - found) == [], "programs that use these would break"
    assert sorted(found - pinned) == [], "if these are meant to stay for good, pin them"


if __name__ == "__main__":
    known = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("".join(f"{line}\n" for line in sorted({*known, *surface()})))
