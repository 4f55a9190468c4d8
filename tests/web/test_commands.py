"""`serve`, `run --web` and `demo`, as a user runs them."""

import json
import os
import pty
import signal
import threading
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from streamvol import Joint
from streamvol.cli.program import program as streamvol
from streamvol.joint.encode import JointRecords
from streamvol.run.stop import Stop
from streamvol.sinks.encode import json_lines
from streamvol.sinks.sink import open_sink
from streamvol.web.follow import follow
from streamvol.web.lines import JointLines, KeyLines
from tests.cli.running import HEADER, parsed, started, tick_lines, until
from tests.kafka.broker import wait_for
from tests.web.support import JOINT_ALARM, ODD_KEYS, Client, Feed, dicts, joint_line, line, program

pytestmark = pytest.mark.xdist_group("web")


@contextmanager
def following(path, lines):
    batches = follow(str(path), stop := Stop(), lines.new_file)
    thread = threading.Thread(target=lambda: list(map(lines.take, batches)))
    thread.start()
    try:
        yield
    finally:
        stop.request()
        thread.join()


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv", "out.parquet"])
def test_every_format_of_run_is_read(tmp_path, site, name):
    records = Feed(ODD_KEYS[:-1], detail=True, horizon=2, risk="0.99,0.9").next(150)
    sink = open_sink(str(tmp_path / name))
    sink.write(records)
    sink.close()
    with following(tmp_path / name, KeyLines(site.board, "a test")):
        wait_for(lambda: site.feed()["records"] + site.feed()["skipped"] == 750, "the records")
    assert site.latest() == {record["key"]: record for record in dicts(records)}


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv", "out.parquet"])
def test_every_format_of_joint_is_read(tmp_path, site, name):
    weights = {"a.b": {"BRK.B": 0.5, "=X": 0.5}}
    feed, joint = Feed(["BRK.B", "=X"]), Joint(weights=weights)
    written = joint.process(dicts(feed.next(400)) + dicts(feed.next(5, level=[0.2, -0.2])))
    sink = open_sink(str(tmp_path / name))
    sink.write(JointRecords(written, joint._engine.options))
    sink.close()
    with following(tmp_path / name, JointLines(site.joint, "a test")):
        wait_for(lambda: site.joint.pulse.records + site.joint.pulse.skipped == 405, "the records")
    found = site.get("/api/joint")
    assert found["latest"] == written[-1] | {"matrix": None}
    (blame,) = (record["blame"] for record in written if record["alarms"])
    assert [alarm["blame"] for alarm in found["alarms"]] == [blame]


def test_a_file_may_grow_be_moved_away_and_be_rewritten(tmp_path, site):
    def shows(**steps):
        wait_for(lambda: {k: r["seq"] for k, r in site.latest().items()} == steps, steps)

    (path := tmp_path / "out.jsonl").touch()
    with following(path, KeyLines(site.board, "a test")), path.open("wb", 0) as file:
        file.write(line(seq=1) + b"\n" + line(seq=2)[:20])
        shows(A=1)
        file.write(line(seq=2)[20:] + b"\r\n\n")
        shows(A=2)
        path.rename(tmp_path / "old.jsonl")
        file.write(line(seq=3) + b"\n")
        path.write_bytes(line("B") + b"\n")
        shows(A=3, B=1)
        path.write_bytes(line("C") + b"\n" + line("C", 2) + b"\n")
        shows(C=2)
    assert site.feed()["skipped"] == 0


@pytest.mark.parametrize(
    ("how", "key", "seq", "kept"),
    [
        ("overwritten", "A", 1, False),
        ("overwritten", "C", 7, False),
        ("truncated", "A", 1, False),
        ("rotated", "A", 1, False),
        ("rotated", "A", 3, True),
    ],
)
def test_another_runs_file_ends_the_old_keys_and_alarms(tmp_path, site, how, key, seq, kept):
    path, other = tmp_path / "out.jsonl", tmp_path / "other.jsonl"
    path.write_bytes(b"\n".join([line(seq=1), line(seq=2, alarms=["surge"]), line("B"), b""]))
    with following(path, KeyLines(site.board, "a test")):
        wait_for(lambda: site.get("/api/alarms")["alarms"], "the old alarm")
        if how == "rotated":
            path.rename(other)
        (other if how == "overwritten" else path).write_bytes(line(key, seq) + b"\n")
        if how == "overwritten":
            other.replace(path)
        wait_for(lambda: site.feed()["records"] == 4, "the new record")
    assert site.latest()[key]["seq"] == seq
    assert ("B" in site.latest(), len(site.get("/api/alarms")["alarms"])) == (kept, kept)


def test_serve_on_a_pipe_and_a_joint_file_stays_until_it_is_stopped(tmp_path):
    (joint := tmp_path / "joint.jsonl").write_bytes(joint_line(**JOINT_ALARM) + b"\n")
    records = Feed("AB").next(50)
    with program("serve", "-", "--joint", joint, "--web", "0") as (process, page):
        process.stdin.write(json_lines(records).rstrip())
        process.stdin.close()
        until(lambda: page.feed()["state"] == "ended", process)
        assert page.latest() == {record["key"]: record for record in dicts(records)}
        until(lambda: page.get("/api/joint")["alarms"], process)
        with page.open("/api/events"):
            process.terminate()
            assert process.wait() == 0
        assert process.stderr.read() == b"standard input has ended. The page stays until Ctrl-C\n"


def test_run_shows_its_records_behind_a_token_and_ends_with_its_input():
    options = {"env": {"STREAMVOL_WEB_TOKEN": "hush", "STREAMVOL_WEB": "0"}}
    with program("run", "-", "--model", "ewma", **options) as (process, page):
        process.stdin.write("".join([HEADER, *tick_lines(33)]).encode())
        process.stdin.flush()
        written = [json.loads(process.stdout.readline()) for _ in range(30)]

        def records():
            return page.ask("/api/keys/K2", Authorization="Bearer hush").json.get("records")

        until(lambda: records() == [r for r in written if r["key"] == "K2"], process)
        assert page.ask("/api/keys").status == 401
        said = process.communicate()[1]
    assert (process.returncode, b"hush" in said) == (0, False)


def test_on_a_terminal_the_page_outlasts_a_file(tmp_path):
    (path := tmp_path / "ticks.csv").write_text("".join([HEADER, *tick_lines(33)]))
    screen, terminal = pty.openpty()
    with started("run", path, "--model", "ewma", "--web", "0", stderr=terminal) as process:
        os.close(terminal)
        with open(screen) as said:
            stays = next(text for text in said if "until Ctrl-C" in text)
            page = Client(stays.split()[-3])
            assert (page.feed()["state"], page.feed()["records"]) == ("ended", 30)
            process.send_signal(signal.SIGINT)
            assert len(parsed(process.communicate()[0])) == 30
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("serve", "give a SOURCE"),
        ("serve - --joint -", "must differ"),
        ("serve nothing.jsonl", "cannot read nothing.jsonl"),
        ("serve . --web 0", "cannot read ."),
        ("serve kafka://localhost", "does not name a topic"),
        ("serve ticks.csv --web 0", "ticks.csv does not hold records of `streamvol run`"),
        ("serve --joint ticks.csv --web 0", "does not hold records of `streamvol joint`"),
        ("serve ticks.csv --web-host a/b", "--web-host takes a name"),
        ("serve ticks.csv --web 0.0.0.0:0", "set STREAMVOL_WEB_TOKEN"),
        ("run ticks.csv --web 0.0.0.0:0", "set STREAMVOL_WEB_TOKEN"),
        ("run ticks.csv --web page", "--web takes [HOST:]PORT, such as 9465"),
        ("run ticks.csv --to out.csv --web TAKEN", "cannot serve the page on 127.0.0.1:"),
    ],
)
def test_mistakes(tmp_path, monkeypatch, site, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ticks.csv").write_text("".join([HEADER, *tick_lines(33)]))
    result = CliRunner().invoke(streamvol, words.replace("TAKEN", str(site.port)).split())
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("words", "lines", "advice"),
    [
        (
            "",
            [b"date,close\r", b"2026-01-05,10\r"],
            "'date,close'. If they are ticks, `streamvol run",
        ),
        ("", [b'{"key":"A","price":1}'] * 2, "If they are ticks"),
        ("", [joint_line(1), joint_line(2)], "go with --joint"),
        ("--joint", [line(), line("B")], "go without --joint"),
    ],
)
def test_a_file_of_other_things_gets_advice_and_no_page(tmp_path, words, lines, advice):
    (path := tmp_path / "prices").write_bytes(b"\n".join([*lines, b""]))
    result = CliRunner().invoke(streamvol, ["serve", *words.split(), str(path), "--web", "0"])
    (said,) = result.stderr.splitlines()
    assert (result.exit_code, advice in said) == (2, True), said
