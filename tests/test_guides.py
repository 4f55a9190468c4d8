"""The shell examples of the README and the guides, run as they are written."""

import doctest
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def follow(page, folder, broker=None, part=slice(None)):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[part]
    script = "".join(block for block in blocks if not block.startswith("make"))
    if broker:
        # Its own port and topics, and an end to the one command that would run for ever.
        script = script.replace("127.0.0.1:19092/", f"{broker.address}/guide-")
        script = script.replace("--metrics 9464", "--until-end")
    program = f'streamvol() {{ "{sys.executable}" -m streamvol "$@"; }}\n'
    done = subprocess.run(
        ["bash", "-euc", program + script],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.xdist_group("kafka")
def test_readme(tmp_path, broker):
    done = follow("README.md", tmp_path, broker)
    assert len((tmp_path / "forecasts.csv").read_text().splitlines()) == 3001
    assert "300 records" in done.stderr


@pytest.mark.xdist_group("kafka")
def test_market_feeds(tmp_path, broker):
    done = follow("docs/guide-market.md", tmp_path, broker)
    assert done.stdout.count('"key":"BTCUSDT"') == 1
    assert "750 records" in done.stderr


@pytest.mark.xdist_group("joint")
def test_many_keys_together(tmp_path):
    page = "docs/joint.md"
    shown = json.loads(re.search(r"```json\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1])
    rounded = json.loads(
        follow(page, tmp_path).stdout, parse_float=lambda x: float(f"{float(x):.3g}")
    )
    assert rounded == shown


@pytest.mark.xdist_group("auto")
def test_sensors(tmp_path):
    lines = follow("docs/guide-sensors.md", tmp_path).stdout.splitlines()
    (alarm,) = (json.loads(line) for line in lines if '"variance_up"' in line)
    assert 2000 < alarm["seq"] < 2020
    assert alarm["value"] == pytest.approx(70, abs=1)


@pytest.mark.xdist_group("auto")
def test_research(tmp_path, monkeypatch):
    page = "docs/guide-research.md"
    assert "log-likelihood" in follow(page, tmp_path, part=slice(1)).stdout
    assert "<svg" in (tmp_path / "report.html").read_text()
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testfile(str(ROOT / page), module_relative=False)
    assert (failed, tried > 0) == (0, True)
    shipped = follow(page, tmp_path, part=slice(1, None)).stdout
    assert '"seq":3001' in shipped
    assert '"ready":true' in shipped
