"""Nothing that only Linux has is needed to import the package, or to run a file."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamvol.run.state_file import StateFile
from tests.cli.running import HEADER, ROOT

pytestmark = pytest.mark.xdist_group("ewma")

# Windows has no zones of its own, and does not default to UTF-8.
PLAIN = {"PYTHONTZPATH": "", "PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
# The clocks went back on the 26th.
TIMES = np.datetime64("1969-10-20T00:30") + np.timedelta64(6, "h") * np.arange(200)
PRICES = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(TIMES)).cumsum())
LINES = [f"東京,{time},{price:.3f}\r\n" for time, price in zip(TIMES, PRICES, strict=True)]
ZONE = ("--timezone", "America/New_York")


def elsewhere(*arguments, stdin=None):
    command = [sys.executable, "-m", "tests.elsewhere", *arguments]
    env = os.environ | PLAIN | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, env=env, input=stdin, capture_output=True)


def test_every_module_is_imported():
    done = elsewhere("import")
    assert done.returncode == 0, done.stderr.decode()
    assert len(done.stdout.split()) == len(list(ROOT.glob("streamvol/**/*.py"))) - 2


def test_a_file_is_run_and_resumed_and_a_pipe_follows_on(run):
    def write(count):
        Path("in.csv").write_bytes("".join([HEADER, *LINES[:count]]).encode())

    kept = ("--state", "state", "--to", "out.jsonl", *ZONE)
    for count in 100, 150:
        write(count)
        done = elsewhere("run", "in.csv", *kept)
        assert done.returncode == 0, done.stderr.decode()
    assert b"resuming at line 102" in done.stderr
    with StateFile("state", eager=False):
        assert b"in use by another run" in elsewhere("run", "in.csv", *kept).stderr
    assert elsewhere("run", "-", *kept, stdin="".join(LINES[150:]).encode()).returncode == 0
    write(200)
    assert Path("out.jsonl").read_text("utf-8") == run("in.csv", *ZONE).out != ""


def test_letters_that_the_encoding_lacks_are_escaped():
    code = "from streamvol.cli import program as p; p.program.help = '東京'; p.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "--help"],
        cwd=ROOT,
        env=os.environ | PLAIN,
        capture_output=True,
    )
    assert (done.returncode, rb"\u6771\u4eac" in done.stdout) == (0, True)
