import os
from functools import partial
from typing import NamedTuple

import pytest

from streamvol.cli.program import program


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(streamvol_here):
    return partial(streamvol_here, "run")


@pytest.fixture
def streamvol_here(capfd, tmp_path, monkeypatch):
    """``streamvol`` in this process, in an empty folder, with the simplest model."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STREAMVOL_MODEL", "ewma")

    def call(*arguments, stdin=None):
        original = os.dup(0)
        try:
            if stdin is not None:
                source, feed = os.pipe()
                os.write(feed, stdin.encode() if isinstance(stdin, str) else stdin)
                os.close(feed)
                os.dup2(source, 0)
                os.close(source)
            with pytest.raises(SystemExit) as ended:
                program(list(map(str, arguments)), prog_name="streamvol")
        finally:
            os.dup2(original, 0)
            os.close(original)
        return Result(ended.value.code, *capfd.readouterr())

    return call
