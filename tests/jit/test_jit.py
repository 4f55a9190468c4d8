"""Kernels across processes: the disk cache, bounds checks, and running without the compiler."""

import os
import pty
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba
import pytest

import streamvol
from streamvol.jit.compile import TESTED_NUMBA

PROBE = """
import numpy as np
from streamvol.jit import kernel, make_row, scratch
from streamvol.models.common.algebra import total

@kernel
def add_up(rows):
    return total(rows[0].values) + len(scratch(rows[0].values))

def answer(size):
    return add_up(make_row("probe", values=np.ones(size)))
"""


def python(code, folder=None, **variables):
    prelude = "import logging; logging.basicConfig(level='INFO'); "
    done = subprocess.run(
        [sys.executable, "-c", prelude + code],
        cwd=folder,
        env=os.environ | {name: str(value) for name, value in variables.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


@pytest.fixture
def probe(tmp_path):
    """Runs a small kernel in a copy of the package. Gives its answers, and whether it compiled."""
    shutil.copytree(Path(streamvol.__file__).parent, tmp_path / "streamvol")
    (tmp_path / "streamvol" / "probe.py").write_text(PROBE)

    def run(*sizes, cache=tmp_path / "cache"):
        code = f"from streamvol.probe import answer; print(*map(answer, {sizes}))"
        answers, log = python(code, tmp_path, STREAMVOL_CACHE_DIR=cache)
        return answers, "compiling" in log

    return run


@pytest.mark.slow
def test_the_cache_is_used_until_a_callee_changes_or_it_is_damaged(probe, tmp_path):
    assert probe(2) == ("4.0", True)
    assert probe(3) == ("6.0", True)
    assert probe(3, 2) == ("6.0 4.0", False)  # Kernels from two processes keep their own layouts.

    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert probe(2) == ("4.0", True)

    callee = tmp_path / "streamvol" / "models" / "common" / "algebra.py"
    callee.write_text(callee.read_text().replace("result += a[i]", "result -= a[i]"))
    assert probe(2) == ("0.0", True)


def test_a_terminal_sees_each_function_compiled_and_is_left_clean(probe, tmp_path):
    ours, theirs = pty.openpty()
    code = "import logging, streamvol.probe as p; logging.basicConfig(level='INFO'); p.answer(2)"
    variables = os.environ | {"STREAMVOL_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=variables, stderr=theirs)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", 0) as terminal, suppress(OSError):
        while part := terminal.read(4096):
            shown += part
    lines = [line.strip() for line in shown.decode().split("\n")[-1].split("\r")]
    assert lines == ["function 1, in probe", "function 2, in models.common.algebra", "", ""]


def test_runs_where_nothing_can_be_written(probe, tmp_path):
    (tmp_path / "file").touch()
    assert probe(2, cache=tmp_path / "file" / "cache") == ("4.0", True)


EVERY_PART = """
import numpy as np, streamvol
rng = np.random.default_rng(0)
engine = streamvol.Engine({model!r}, every="1h", horizon=3, set={{"lags": 1}}, warmup=30)
times = 1_700_000_000 + rng.exponential(900, 900).cumsum()
columns = engine.process(rng.choice(2, 900), times, np.exp(0.01 * rng.standard_t(3, 900).cumsum()))
print(np.log(columns["variances"]).sum() + columns["value_at_risk"].sum())
"""


def test_compiled_code_stays_in_bounds_and_equals_the_interpreted():
    code = EVERY_PART.format(model="gjr")
    compiled, _ = python(code, NUMBA_BOUNDSCHECK=1)
    interpreted, _ = python(code, NUMBA_DISABLE_JIT=1)
    assert float(compiled) == pytest.approx(float(interpreted), rel=1e-9)


UNTESTED_NUMBA = """
import sys, numba
numba.__version__ = "0.999.0"
sys.modules["streamvol.jit.internals"] = None  # Importing it now fails.
"""


@pytest.mark.slow
def test_under_an_untested_numba_the_public_interface_gives_the_same_bits(tmp_path):
    code = EVERY_PART.format(model="gjr") + "print(hashlib.sha256(engine.to_bytes()).hexdigest())"
    usual, _ = python("import hashlib" + code)
    fallback, log = python("import hashlib" + UNTESTED_NUMBA + code, STREAMVOL_CACHE_DIR=tmp_path)
    assert fallback == usual
    assert log.count("numba 0.999.0 was not tested") == 1
    assert all("quantile_table" in path.name for path in tmp_path.iterdir()), "no kernel is kept"


def test_the_internals_are_tested_with_the_numba_that_they_claim():
    assert numba.__version__.rpartition(".")[0] in TESTED_NUMBA


def test_every_default_member_stays_in_bounds():
    """numpy checks each index where the compiler is off."""
    assert float(python(EVERY_PART.format(model="auto"), NUMBA_DISABLE_JIT=1)[0]) < 0
