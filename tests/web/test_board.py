"""What the page keeps of records, and what it derives from them."""

import json
from itertools import pairwise

import numpy as np
import orjson
import pytest

from streamvol.errors import InputError
from streamvol.sinks.encode import json_messages
from streamvol.sinks.jsonl import time_texts
from streamvol.web import answers, pulse, relay
from streamvol.web import board as boards
from streamvol.web.board import Board
from streamvol.web.events import MAX_RECORDS, Listener
from streamvol.web.lines import KeyLines
from streamvol.web.sentences import describe
from tests.web.support import ODD_KEYS, Feed, dicts, joint_line, line, show

pytestmark = pytest.mark.xdist_group("web")

NESTED = ("risk", "variances", "detail")


def read(*lines, board=None):
    KeyLines(board := board or Board(), "a test").take(lines)
    return board


def key_of(board, key):
    found = answers.one_key(board, board.slot_of[key], 1000, 0)
    return json.loads(orjson.dumps(found, option=orjson.OPT_SERIALIZE_NUMPY))


def alarms_of(board):
    return list(answers.alarm_entries(board.alarms()))


@pytest.mark.parametrize("path", ["from a job", "from lines"])
@pytest.mark.parametrize(
    "options", [{}, {"every": "2s", "horizon": 3, "detail": True, "risk": "0.99,0.95"}], ids=len
)
def test_records_come_back_as_they_were_written(path, options):
    feed, board = Feed(ODD_KEYS, **options), Board()
    batches = [feed.next(steps, scale) for steps, scale in [(3, 1), (400, 1), (1, 1), (30, 9)]]
    if path == "from a job":
        show(board, *batches)
    else:
        for records in filter(len, batches):
            read(*json_messages(records), board=board)
    written = [record for records in batches for record in dicts(records)]
    for key in ODD_KEYS:
        own, found = [r for r in written if r["key"] == key], key_of(board, key)
        del found["latest"]["summary"]
        assert found["latest"] == own[-1]
        assert found["records"] == [{n: r[n] for n in r if n not in NESTED} for r in own]
    raised = {(r["key"], r["seq"], r["time"], kind) for r in written for kind in r["alarms"]}
    listed = alarms_of(board)
    assert {(a["key"], a["seq"], a["time"], a["kind"]) for a in listed} == raised != set()
    assert [a["time"] for a in listed] == sorted((a["time"] for a in listed), reverse=True)


def test_engines_of_different_forms_and_a_forgotten_key_share_a_board():
    markets, sensors = Feed("ABC", detail=True), Feed("S", input="level", detail=True)
    page = relay.Relay(board := Board())
    written = []
    for turn in range(2):
        for partition, feed in enumerate((markets, sensors)):
            page.show(records := feed.next(20), partition)
            written += dicts(records)
        if not turn:
            markets.engine.forget(["A"])  # C takes its slot, and A begins anew in another.
    page.drain()
    for key, last in {record["key"]: record for record in written}.items():
        assert last.items() <= key_of(board, key)["latest"].items()
    assert [len(key_of(board, key)["records"]) for key in "ABC"] == [20, 40, 40]


def test_the_summary_agrees_with_a_slow_reckoning():
    show(board := Board(), records := Feed("A", false_alarm_every=10**9).next(900))
    written = dicts(records)
    assert not any(record["conditions"] for record in written)
    pairs = [(old, new) for old, new in pairwise(written) if old["ready"]]
    summary = key_of(board, "A")["latest"]["summary"]
    assert summary["calibration"] == {
        "steps": len(pairs),
        "inside_band": sum(abs(new["value"]) <= 2 * old["volatility"] for old, new in pairs),
        "mean_squared_z": pytest.approx(np.mean([new["z"] ** 2 for _, new in pairs])),
        "steps_at_risk": len(pairs),
        "breaches": sum(new["value"] < -old["value_at_risk"] for old, new in pairs),
    }
    usual = np.mean([record["variance"] for record in written if record["ready"]]) ** 0.5
    assert summary["ratio"] == pytest.approx(written[-1]["volatility"] / usual)
    assert summary["trend"] == pytest.approx([record["volatility"] for record in written[-120:]])


def test_a_baseline_stands_still_in_a_shift_and_follows_one_that_lasts():
    feed, board = Feed("S", input="level"), Board()
    show(board, feed.next(600, 0.1, level=70), feed.next(100, 0.1, level=72))
    latest = key_of(board, "S")["latest"]
    assert "level_up" in latest["conditions"]
    assert latest["summary"]["baseline"]["level"] == pytest.approx(70, abs=0.05)
    (text,) = (a["text"] for a in alarms_of(board) if a["kind"] == "level_up")
    assert text.startswith("The level has risen: it reads 7")
    show(board, feed.next(500, 0.1, level=72))
    latest = key_of(board, "S")["latest"]
    assert not latest["conditions"]
    assert latest["summary"]["baseline"]["level"] == pytest.approx(72, abs=0.05)
    assert latest["summary"]["baseline"]["spread"] == pytest.approx(0.1, rel=0.15)


def test_a_busy_time_of_day_is_not_above_the_baseline():
    calm = [line(seq=seq, ticks=5, annual_volatility=0.2) for seq in range(1, 50)]
    board = read(*calm, line(seq=50, ticks=5, annual_volatility=0.2, variance=9e-4))
    summary = key_of(board, "A")["latest"]["summary"]
    assert (summary["ratio"], summary["baseline"]["volatility"]) == pytest.approx((1, 0.03))


def test_repeated_records_count_once_and_a_key_may_begin_anew():
    first = [line(seq=seq, alarms=["jump"] * (seq == 3)) for seq in range(1, 6)]
    board = read(*first, *first[1:], line(seq=6))
    assert [record["seq"] for record in key_of(board, "A")["records"]] == [1, 2, 3, 4, 5, 6]
    read(*first[:4], board=board)
    assert [record["seq"] for record in key_of(board, "A")["records"]] == [1, 2, 3, 4]
    assert [alarm["seq"] for alarm in alarms_of(board)] == [3]


def test_histories_shorten_as_keys_come_and_all_limits_hold(monkeypatch, caplog):
    monkeypatch.setattr(boards, "HISTORY", {2: 10, 5: 4})
    monkeypatch.setattr(boards, "MAX_KEYS", 5)
    monkeypatch.setattr(boards, "MAX_ALARMS", 3)
    board = Board()
    for seq in range(1, 24):
        read(line(seq=seq, alarms=["jump"]), board=board)
        assert len(board._alarms) <= 6
    assert [record["seq"] for record in key_of(board, "A")["records"]] == list(range(14, 24))
    read(*(line(key) for key in "BCDEFG"), line(seq=24), board=board)
    assert [record["seq"] for record in key_of(board, "A")["records"]] == [21, 22, 23, 24]
    assert [alarm["seq"] for alarm in alarms_of(board)] == [23, 22, 21]
    assert (board.names, answers.status(board)["left_out"]) == (list("ABCDE"), 2)
    assert "holds 5 keys" in caplog.text


def test_no_size_of_board_keeps_more_steps_than_stated():
    assert max(keys * steps for keys, steps in boards.HISTORY.items()) == 1_500_000


def test_the_job_only_queues_until_the_queue_is_full(monkeypatch):
    monkeypatch.setattr(relay, "_MOST_WAITING", 25)
    page, feed = relay.Relay(board := Board()), Feed("A")
    with board.lock:  # As while a request is being answered.
        page.show(feed.next(10))
        page.show(feed.next(10))
    assert board.pulse.records == 0
    page.show(feed.next(10))
    assert board.pulse.records == 30


def test_a_fault_of_the_page_does_not_reach_the_job(monkeypatch, caplog):
    page = relay.Relay(board := Board())
    monkeypatch.setattr(board, "take", lambda *_: 1 / 0)
    page.show(Feed("A").next(10))
    page.drain()
    assert (board.pulse.skipped, "ZeroDivisionError" in caplog.text) == (10, True)


@pytest.mark.parametrize(
    "bad",
    [
        b"not JSON",
        b"\xff\xfe",
        b"[1, 2]",
        b"null",
        b'{"key":"B","time":"2026-01-05T00:00:00Z","price":3}',
        line("B") + line("C"),
        line("B")[:-9],
        line(None),
        line("B", 0),
        line("B", variance="wide"),
        line("B", time="noon"),
        line("B", time="9999-01-01T00:00:00Z"),
        line("B", alarms=3),
    ],
)
def test_what_is_no_record_is_skipped_and_counted(bad, caplog):
    board = read(line(seq=1), bad, line(seq=2))
    assert (board.names, board.pulse.records, board.pulse.skipped) == (["A"], 2, 1)
    assert "skipping what is no record" in caplog.text


def test_a_source_of_other_things_is_refused():
    with pytest.raises(InputError, match=r"does not hold records of `streamvol run`.*--joint"):
        read(*map(joint_line, range(1, 30)))


def test_times_are_written_as_in_records():
    fractions = np.array([0, 1, 10**3, 10**5, 10**6, 10**8, 999_999_999])
    times = np.add.outer(np.array([-(10**18), 0, 1_767_600_000 * 10**9]), fractions).ravel()
    assert answers.stamps(times) == time_texts(times)


def test_records_of_other_releases_are_read():
    latest = key_of(read(line(time=None, alarms=["jump", "novel"], novel=[1])), "A")["latest"]
    assert [latest[n] for n in ("time", "alarms", "conditions", "novel")] == [
        None,
        ["jump"],
        [],
        [1],
    ]


def test_a_listener_to_a_flood_gets_each_keys_latest_in_turn():
    feed, board = Feed(map(str, range(2 * MAX_RECORDS))), Board()
    listener = Listener(board, None)
    show(board, feed.next(3))
    first = listener.records()
    show(board, feed.next(1))
    second = listener.records()
    assert [{record["seq"] for record in turn} for turn in (first, second)] == [{3}, {4}]
    assert len({record["key"] for record in first + second}) == len(first + second) == 500


@pytest.mark.parametrize(
    ("gap", "age", "pause", "silence", "state"),
    [
        (1, 9, 1, 9, "live"),
        (1, 11, 1, 11, "stale"),
        (60, 100, 0, 100, "live"),  # Steps of a minute, just after their past was read at once.
        (60, 200, 60, 200, "stale"),
        (60, 1000, 60, 100, "live"),  # A delayed feed.
        (86400, 1e8, 0.1, 11, "stale"),  # A replay of days that has stopped.
        (0, 1e18, 1, 11, "stale"),  # No times.
    ],
)
def test_a_feed_is_stale_by_its_own_pace(monkeypatch, gap, age, pause, silence, state):
    feed = pulse.Pulse()
    assert feed.status(gap, age)["state"] == "waiting"
    monkeypatch.setattr(pulse, "monotonic", iter([0, pause, pause + silence]).__next__)
    feed.beat(1)
    feed.beat(1)
    assert feed.status(gap, age)["state"] == state


@pytest.mark.parametrize(
    ("kind", "step", "text"),
    [
        ("jump", {}, "A return of -4.2% lay 8.4 standard deviations below its forecast."),
        ("surge", {}, "Volatility has surged: the forecast is 2.0 times its baseline."),
        ("surge", {"usual_volatility": np.nan}, "Volatility has surged."),
        (
            "level_down",
            {"value": 100000.21, "usual_level": 100000.5, "value_at_risk": np.nan},
            "The level has fallen: it reads 100000.21, where 100000.5 is usual.",
        ),
    ],
)
def test_sentences(kind, step, text):
    usual = {"value": -0.042, "z": -8.4, "variance": 4e-4, "value_at_risk": 0.05}
    assert describe(kind, usual | {"usual_volatility": 0.01} | step) == text
