import csv
import io
import json
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from streamvol.engine.records import Records
from streamvol.errors import SettingsError
from streamvol.readers.decode.messages import MessageDecoder
from streamvol.sinks import encode, jsonl
from streamvol.sinks.writers import FileSink
from streamvol.ticks import NO_TIME, Ticks
from tests.readers.reading import at, listed, options

KEYS = ["A", "=1+1", "\x1b[2J\x9b\n", 'é,"%b"', "-x"]


def records(rows=slice(None), size=3000):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=size) * 10.0 ** rng.integers(-30, 30, size)
    numbers[:5] = [np.nan, np.inf, -0.0, 3.0, 1e16]
    steps = 10 ** rng.choice([0, 3, 6, 9], size)
    times = rng.integers(-(10**18), 10**18, size) // steps * steps
    times[:2] = NO_TIME, at("2026-01-05T14:30:00.120")
    columns = {
        "seq": np.arange(size)[rows],
        "time": times.view("M8[ns]")[rows],
        "value": numbers[rows],
        "mean": np.zeros(size)[rows],
        "risk": [{"level": numbers[rows]}, {"level": -numbers[rows]}],
        "variances": np.column_stack([numbers, numbers])[rows],
        "ready": (numbers > 0)[rows],
        "alarms": (np.arange(size) % 8).astype(np.uint8)[rows],
        "detail": {
            "law": np.array(["t"] * size)[rows],
            "p": np.ones((size, 2, 2))[rows],
            "began": np.ma.masked_less(np.arange(size) % 5, 2)[rows],
        },
        "conditions": (np.arange(size) % 64).astype(np.uint8)[rows],
    }
    slots = (np.arange(size) % len(KEYS))[rows]
    return Records("garch", KEYS, slots, slots, columns)


def strict(line):
    def refuse(constant):
        raise AssertionError(constant)

    return json.loads(line, parse_constant=refuse)


def test_a_record_is_valid_json_in_order():
    first, second = map(strict, encode.json_messages(records(slice(2))))
    assert (first["time"], first["value"], first["alarms"]) == (None, None, [])
    assert list(second.items()) == [
        ("key", "=1+1"),
        ("seq", 1),
        ("time", "2026-01-05T14:30:00.120Z"),
        ("model", "garch"),
        ("value", None),
        ("mean", 0),
        ("risk", [{"level": None}] * 2),
        ("variances", [None, None]),
        ("ready", True),
        ("alarms", ["jump"]),
        ("detail", {"law": "t", "p": [[1, 1], [1, 1]], "began": None}),
        ("conditions", ["jump"]),
    ]


def test_the_bytes_do_not_depend_on_the_batch():
    edges = [0, 0, 1, 2, 7, 100, 1500, 3000]
    parts = [encode.json_lines(records(slice(*pair))) for pair in pairwise(edges)]
    assert b"".join(parts).split(b"\n") == encode.json_lines(records()).split(b"\n")


def test_numbers_and_keys_come_back_exactly_and_no_control_is_raw():
    data = encode.json_lines(records())
    found = list(map(strict, data.splitlines()))
    assert [record["value"] for record in found[2:]] == records().columns["value"][2:].tolist()
    assert [record["key"] for record in found[:5]] == KEYS
    assert data.decode().replace("\n", "").isprintable()


def test_times_and_numbers_are_written_as_polars_writes_them():
    edges = [
        "1679-01-01",
        "1900-02-28",
        "1900-03-01",
        "1969-12-31T23:59:59.999999999",
        "2000-02-29",
    ]
    times, values = (records().columns[name][1:] for name in ("time", "value"))
    times[: len(edges)] = edges
    texts = pl.Series(times).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")
    expected = pl.DataFrame({"time": texts, "value": values}).write_ndjson()
    assert jsonl.lines({"time": times, "value": values}, len(times)) == expected.encode()


def test_csv_keeps_keys_as_text():
    rows = list(csv.DictReader(io.StringIO(b"".join(encode.csv_rows(records(slice(8)))).decode())))
    assert [row["key"] for row in rows[:5]] == ["A", "'=1+1", r"\x1b[2J\x9b\n", KEYS[3], "'-x"]
    assert rows[3]["alarms"] == "jump variance_up"
    assert (rows[3]["risk.2.level"], rows[3]["variances.1"], rows[0]["value"]) == (
        "-3.0",
        "3.0",
        "",
    )


def test_a_csv_file_of_an_earlier_release_keeps_its_columns(tmp_path):
    now = records(slice(8))
    columns = {name: x for name, x in now.columns.items() if name != "conditions"}
    earlier = replace(now, columns=columns | {"detail": {"law": columns["detail"]["law"]}})
    header, rows = encode.csv_rows(earlier)
    (path := tmp_path / "old.csv").write_bytes(header + rows)
    with closing(FileSink(str(path), "csv", True, None)) as sink:
        sink.write(now)
        with pytest.raises(SettingsError, match="other columns"):
            sink.write(replace(now, columns=now.columns | {"ticks": columns["seq"]}))
    assert path.read_bytes() == header + rows + rows


def test_our_own_ticks_are_read_back():
    times, values = np.array([at("2026-01-05T14:30:00.000000001")] * 2), np.array([1.5, np.nan])
    ticks = Ticks(KEYS, np.array([2, 3]), times, values, np.array([True, False]))
    again = MessageDecoder(options()).decode(encode.tick_messages(ticks)).ticks
    assert (listed(again), again.breaks.tolist()) == (listed(ticks), [True, False])
