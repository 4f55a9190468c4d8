"""``streamvol joint`` on files and pipes, as a user runs it."""

import csv
import random
import re
import signal
import time
import urllib.request
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.cli.running import ROOT, parsed, started, until
from tests.joint.records import START, equal, interleaved, lines, noise, ragged, records, whole

pytestmark = pytest.mark.xdist_group("joint")

GIVEN = ragged()


def saved(name, text):
    Path(name).write_text(text)
    return name


@pytest.mark.parametrize("form", ["jsonl", "csv", "parquet"])
def test_every_format_of_run_gives_the_same_records(form, streamvol_here, joint):
    prices = 100 * np.exp(0.01 * noise(200, equal(3, 0.5)).cumsum(axis=0))
    keys = ["=A", "B, b", "007"]
    rows = (
        f'"{k}",{START + 60 * n}Z,{prices[n, i]}\n' for i, k in enumerate(keys) for n in range(200)
    )
    saved("prices.csv", "key,time,price\n" + "".join(rows))
    assert streamvol_here("run", "prices.csv", "--to", f"records.{form}").status == 0
    found = joint(f"records.{form}", "--matrix")
    assert parsed(found.out) == whole(parsed(streamvol_here("run", "prices.csv").out), matrix=True)
    assert found.err.endswith("597 records of 3 keys, 199 steps, 0 alarms, 0 rejected\n")


def test_a_pipe_in_any_order_gives_what_a_file_does(joint):
    given = ragged(60)
    expected = joint(saved("records.jsonl", lines(given))).out
    for order in (interleaved(given, 1), sorted(given, key=lambda record: record["key"])):
        assert joint("-", stdin=lines(order)).out == expected != ""


def test_csv_and_parquet_output(joint):
    options = [
        saved("records.jsonl", lines(GIVEN)),
        "--weights",
        saved("w", "key,=p\nK00,1\nK01,2"),
    ]
    last = parsed(joint(*options).out)[-1]
    joint(*options, "--to", "joint.csv")
    *_, row = csv.DictReader(Path("joint.csv").read_text().splitlines())
    assert float(row["portfolios.=p.shares.K01"]) == last["portfolios"][0]["shares"]["K01"]
    assert (row["time"], row["ready"], row["blame"]) == (last["time"], "true", "")
    joint(*options, "--matrix", "--to", "joint.parquet")
    row = pl.read_parquet("joint.parquet").row(-1, named=True)
    assert row["portfolios"][0]["variance"] == last["portfolios"][0]["variance"]
    assert (row["time"].isoformat()[:19], row["covariance"][0][0]) == (last["time"][:19], 1)


@pytest.mark.parametrize("grows", [True, False])
def test_runs_with_state_add_up_to_one_run(grows, joint):
    expected = joint(saved("all.jsonl", lines(GIVEN)), "--matrix").out
    cuts = [0, 2, 401, 401, 903, len(GIVEN)]
    for start, end in pairwise(cuts):
        source = saved("part.jsonl", lines(GIVEN[0 if grows else start : end]) + '{"key": "K0')
        options = ["--matrix"] * (not start)
        assert joint(source, "--state", "state", "--to", "out.jsonl", *options).status == 0
    assert len(Path("out.jsonl").read_text().splitlines()) == 299
    assert joint(saved("none", ""), "--state", "state", "--to", "out.jsonl", "--flush").status == 0
    assert Path("out.jsonl").read_text() == expected


def test_kills_lose_and_repeat_nothing(joint, tmp_path):
    source = tmp_path / saved("records.jsonl", lines(records(noise(15_000, equal(3, 0.5)))))
    expected, target, rng = joint(source).out, tmp_path / "out.jsonl", random.Random(1)
    arguments = ["joint", source, "--state", tmp_path / "state", "--to", target]
    for share in (0.2, 0.7):
        with started(*arguments) as process:
            until(
                lambda share=share: (
                    target.exists() and target.stat().st_size > share * len(expected)
                ),
                process,
            )
            time.sleep(rng.random() / 10)
    assert joint(*arguments[1:], "--flush").status == 0
    assert target.read_text() == expected


def test_a_live_pipe_gives_records_and_metrics_while_it_is_open(tmp_path):
    x = noise(300, equal(4, 0.9))
    x[280:, 2] += 4
    (weights := tmp_path / "weights.csv").write_text('key,"a ""b"""\nK00,1\n')
    with started(
        "joint", "-", "--metrics", 0, "--weights", weights, "--to", out := tmp_path / "out"
    ) as process:
        url = re.search(r"http\S+", process.stderr.readline().decode())[0]
        process.stdin.write(lines(records(x)).encode())
        process.stdin.flush()
        until(lambda: "records_total 300" in urllib.request.urlopen(url).read().decode(), process)
        metrics = urllib.request.urlopen(url).read().decode()
        assert len(out.read_text().splitlines()) == 300
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 0
    for line in ("alarms_total 1.0", "condition 1.0", "keys 4.0", 'blame_rank{key="K02"} 1.0'):
        assert f"streamvol_joint_{line}\n" in metrics
    page = (ROOT / "docs" / "metrics.md").read_text()
    assert set(re.findall(r"# TYPE (streamvol_joint\w+)", metrics)) == set(
        re.findall(r"`(streamvol_joint\w+)`", page)
    )
    assert 'streamvol_joint_portfolio_volatility{portfolio="a \\"b\\""} 1.0' in metrics


def test_options_come_from_a_file_and_the_environment(joint, monkeypatch):
    monkeypatch.setenv("STREAMVOL_WARMUP", "5")
    config = saved("joint.toml", 'matrix = true\nkeys = ["K00", "K04"]\nevery = "1m"\n')
    found = parsed(joint(saved("records.jsonl", lines(GIVEN)), "--config", config).out)
    assert found == whole(GIVEN, matrix=True, keys=["K00", "K04"], warmup=5)


def test_a_bad_line_is_named_and_skipped(joint):
    found = joint(saved("records.jsonl", lines(GIVEN[:50]) + "{\x1b[2J\n" + lines(GIVEN[50:])))
    assert parsed(found.out) == whole(GIVEN)
    assert "skipped line 51: it is not JSON" in found.err


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", [], "holds no records"),
        (
            "time,price\n2026-01-05,100\n",
            [],
            r"line 2: it has no field.*streamvol run prices.csv \|",
        ),
        (lines(r | {"time": None} for r in GIVEN), [], "give `run` a time"),
        (lines(GIVEN), ["--keys", "K00"], "two keys or more.*only 'K00' that --keys matches"),
        (
            lines(GIVEN),
            ["--weights", "w"],
            "names 'K0O', for which no record has come; did you mean",
        ),
        (
            lines(GIVEN),
            ["--weights", "w", "--keys", "K0[0-9]"],
            "'K0O' has a weight, but matches no",
        ),
        (lines(GIVEN), ["--matrix", "--output-format", "csv"], "--matrix does not fit CSV"),
        (lines(GIVEN), ["--grace", "soon"], "grace cannot be 'soon'"),
        (lines(GIVEN), ["--group", "g"], "--group needs a kafka:// source"),
        (lines(GIVEN), ["--state", "w"], "this is not streamvol state"),
        (lines(r | {"time": f"{START + n}Z"} for n, r in enumerate(GIVEN)), [], "--every"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_leave_the_output_alone(text, options, message, joint):
    saved("w", "key,weight\nK00,1\nK0O,1\n")
    found = joint(saved("records", text), "--to", saved("out", "earlier"), *options)
    assert found.status == 2
    assert re.search(f"error: .*{message}", found.err)
    assert Path("out").read_text() == "earlier"


def test_the_states_of_run_and_joint_are_not_mixed_up(streamvol_here, joint):
    joint(saved("records.jsonl", lines(GIVEN)), "--state", "state")
    found = streamvol_here("run", saved("prices.csv", "price\n1\n2\n"), "--state", "state")
    assert "this is the state of `streamvol joint`, which only `joint --state` opens" in found.err


@pytest.mark.parametrize("words", ["state list s", "state show s", "state forget s K00"])
def test_the_state_commands_say_what_its_state_is(joint, streamvol_here, words):
    assert joint(saved("records.jsonl", lines(ragged(5))), "--state", "s").status == 0
    found = streamvol_here(*words.split())
    assert (found.status, "s: this is the state of `streamvol joint`" in found.err) == (2, True)
