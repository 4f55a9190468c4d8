"""What the API says of a board, as plain values. The caller holds the board's lock."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from streamvol.engine.records import ALARM_LISTS, MASKS
from streamvol.jit import Ints, Rows, Vector
from streamvol.ticks import NO_TIME
from streamvol.web.board import Alarm, Board
from streamvol.web.fold import BASELINES, STEP
from streamvol.web.pulse import LEAST_SILENCE
from streamvol.web.sentences import describe

Json = dict[str, Any]

LINE = "line"
"""In a board's ``rest``: the whole record as JSON, where it came as that."""

# Round figures, in steps.
ALARMING_STEPS = 50  # For so long after an alarm, its key counts as alarming.
_QUIET_STEPS = 10  # A key that is so many of its usual gaps behind the latest record is quiet.
TREND_STEPS = 120  # What the small chart of each key covers.

_FORECASTS = ("value", "z", "mean", "variance", "volatility", "value_at_risk", "expected_shortfall")


def status(board: Board) -> Json:
    """The state of the feed, and the counts that head the overview."""
    summaries = board.summaries
    latest = int(summaries["last"]["time"].max(initial=NO_TIME))
    gaps = summaries["gap"][summaries["gap"] > 0]
    pulse = board.pulse.status(float(gaps.min()) if len(gaps) else 0.0, time.time() - latest / 1e9)
    return pulse | {
        "time": stamps(np.array([latest]))[0],
        "keys": len(summaries),
        "alarming": int(_alarming(summaries).sum()),
        "quiet": int(_quiet(summaries, latest).sum()),
        "left_out": board.left_out,
    }


def overview(board: Board, search: str, sort: str, limit: int, offset: int) -> Json:
    """A page of the keys that contain ``search``, whatever its case."""
    slots = board.by_name()
    if wanted := search.casefold():
        slots = slots[np.array([wanted in name.casefold() for name in board.names], bool)[slots]]
    field, sign = sort.removeprefix("-"), -1 if sort.startswith("-") else 1
    if field == "key":
        slots = slots[::sign]
    else:
        ranks = [sign * column[slots] for column in _sort_columns(board.summaries, field)]
        slots = slots[np.lexsort(ranks[::-1])]
    return {"total": len(slots), "keys": described(board, slots[offset : offset + limit])}


def _sort_columns(summaries: Rows, field: str) -> list[NDArray[Any]]:
    """What to sort by, the weightiest first. NaN goes last, and ties stay in the order of names."""
    last = summaries["last"]
    if field == "alarming":
        alarming = _alarming(summaries)
        return [np.where(alarming, 0, 1), np.where(alarming, -1.0 * summaries["alarm_time"], 0)]
    if field == "time":
        return [np.where(last["time"] == NO_TIME, np.nan, last["time"])]
    return [_ratios(last) if field == "ratio" else last["variance"]]


def one_key(board: Board, slot: int, limit: int, after: int | None) -> Json:
    """A key's latest record, and its last ``limit`` ones, or its first with a greater ``seq``."""
    steps, key = board.recent(slot, board.depth), board.names[slot]
    steps = steps[-limit:] if after is None else steps[steps["seq"] > after][:limit]
    (latest,) = described(board, np.array([slot]))
    return {
        "key": key,
        "kept": board.depth,
        "latest": latest,
        "records": earlier_records(latest, steps),
        "baselines": _baselines(steps),
    }


def earlier_records(latest: Json, steps: Rows) -> list[Json]:
    """One key's steps as records, less ``risk``, ``variances`` and ``detail``."""
    return _records([latest["key"]] * len(steps), [latest["model"]] * len(steps), steps)


def _records(keys: list[str], models: list[str], steps: Rows) -> list[Json]:
    columns = {"key": keys, "seq": steps["seq"].tolist(), "time": stamps(steps["time"])}
    columns["model"] = models
    for name in _FORECASTS:
        columns[name] = (_root(steps["variance"]) if name == "volatility" else steps[name]).tolist()
    columns["ready"] = (steps["ready"] != 0).tolist()
    columns |= {name: [ALARM_LISTS[mask] for mask in steps[name].tolist()] for name in MASKS}
    columns["annual_volatility"] = steps["annual_volatility"].tolist()
    if (steps["ticks"] >= 0).any():
        columns["ticks"] = np.ma.masked_less(steps["ticks"], 0).tolist()
    if np.isfinite(steps["total_variance"]).any():
        columns["total_variance"] = steps["total_variance"].tolist()
    return _rows(columns)


def latest_records(board: Board, slots: Ints) -> list[Json]:
    """The latest record of each of these keys, whole."""
    rests = [board.rest[slot] for slot in slots.tolist()]
    for rest in rests:
        if line := rest.pop(LINE, None):
            with suppress(orjson.JSONDecodeError):  # It is stricter than the reader of batches.
                rest.update(orjson.loads(line) | rest)
    keys, models = [board.names[slot] for slot in slots.tolist()], [r["model"] for r in rests]
    records = _records(keys, models, board.summaries["last"][slots])
    return [record | rest | record for record, rest in zip(records, rests, strict=True)]


def described(board: Board, slots: Ints) -> list[Json]:
    """The latest record of each of these keys, with its ``summary``."""
    summaries = board.summaries[slots]
    last, latest = summaries["last"], board.summaries["last"]["time"].max(initial=NO_TIME)
    calibration = {
        "steps": summaries["scored"],
        "inside_band": summaries["inside"],
        "mean_squared_z": np.where(summaries["scored"] > 0, summaries["squared_z"], np.nan),
        "steps_at_risk": summaries["at_risk"],
        "breaches": summaries["breaches"],
    }
    recent = np.where(_just_alarmed(summaries), summaries["alarm_kinds"], 0)
    trends = (_root(board.recent(slot, TREND_STEPS, "variance")) for slot in slots.tolist())
    columns = {
        "ratio": _ratios(last).tolist(),
        "baseline": _baselines(last),
        "recent_alarms": [ALARM_LISTS[mask] for mask in recent.tolist()],
        "quiet": _quiet(summaries, int(latest)).tolist(),
        "calibration": _rows({name: column.tolist() for name, column in calibration.items()}),
        "trend": [trend.astype(np.float32) for trend in trends],
    }
    pairs = zip(latest_records(board, slots), _rows(columns), strict=True)
    return [record | {"summary": summary} for record, summary in pairs]


def alarm_entries(alarms: Iterable[Alarm]) -> Iterator[Json]:
    """An entry for each kind of alarm that each of these steps raised."""
    for alarm in alarms:
        step = dict(zip(STEP.names or (), alarm.step, strict=True))
        place = {"key": alarm.key, "seq": step["seq"], "time": stamps(np.array([alarm.time]))[0]}
        for kind in ALARM_LISTS[step["alarms"]]:
            yield place | {"kind": kind, "text": describe(kind, step)}


def stamps(times: Ints) -> list[str | None]:
    """Nanoseconds as RFC 3339, with as many groups of three decimals as each needs."""
    texts = np.datetime_as_string(np.ascontiguousarray(times).view("M8[ns]")).tolist()
    return [
        None if text == "NaT" else _shortened(text.removesuffix(".000000000")) + "Z"
        for text in texts
    ]


def _shortened(text: str) -> str:
    return text.removesuffix("000").removesuffix("000") if "." in text else text


def _just_alarmed(summaries: Rows) -> NDArray[np.bool_]:
    since = summaries["last"]["seq"] - summaries["alarm_seq"]
    return np.asarray((summaries["alarm_kinds"] != 0) & (since < ALARMING_STEPS))


def _alarming(summaries: Rows) -> NDArray[np.bool_]:
    return np.asarray(_just_alarmed(summaries) | (summaries["last"]["conditions"] != 0))


def _quiet(summaries: Rows, latest: int) -> NDArray[np.bool_]:
    """A key that is still warming up has no usual pace yet."""
    behind = (float(latest) - summaries["last"]["time"]) / 1e9
    is_known = (summaries["gap"] > 0) & (summaries["last"]["ready"] != 0)
    usual = np.where(is_known, summaries["gap"], math.inf)
    return np.asarray(behind > np.maximum(_QUIET_STEPS * usual, LEAST_SILENCE))


def _root(variances: Vector) -> Vector:
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


def _ratios(steps: Rows) -> Vector:
    with np.errstate(all="ignore"):
        return np.asarray(_root(steps["variance"]) / steps["usual_volatility"])


def _baselines(steps: Rows) -> list[Json]:
    return _rows({name.removeprefix("usual_"): steps[name].tolist() for name in BASELINES})


def _rows(columns: dict[str, list[Any]]) -> list[Json]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
