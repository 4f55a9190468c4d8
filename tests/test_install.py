"""A wheel, and an install from git, run the main job away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
ALONE = ["--no-deps", "--no-build-isolation", "--no-index"]


def wheel(folder):
    subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.xdist_group("ewma")
@pytest.mark.parametrize("source", [wheel, git_url])
@pytest.mark.slow
def test_installed_copy_runs(source, tmp_path):
    target = tmp_path / "site"
    subprocess.run([*PIP, "install", *ALONE, "--target", target, source(tmp_path)], check=True)
    assert {"py.typed", "style.css", "index.html", "app.js"} <= {
        path.name for path in target.rglob("*")
    }

    (tmp_path / "prices.csv").write_text("date,close\n2026-01-05,10\n2026-01-06,11\n")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "text": True}
    where = [sys.executable, "-c", "import streamvol; print(streamvol.__file__)"]
    assert subprocess.check_output(where, **options).startswith(str(target))
    program = shutil.which("streamvol", path=target / "bin")
    output = subprocess.check_output([program, "run", "prices.csv", "--model", "ewma"], **options)
    assert json.loads(output)["value"] == pytest.approx(0.0953102)
