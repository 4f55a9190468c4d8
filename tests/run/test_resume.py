import gzip
from pathlib import Path

import pytest

from streamvol import Engine
from streamvol.run.state_file import StateFile
from streamvol.sinks.sink import open_sink
from tests.cli.running import HEADER, parsed, tick_lines

LINES = tick_lines(240)
TEXT = HEADER + "".join(LINES)
FIRST, SECOND = HEADER + "".join(LINES[:120]), HEADER + "".join(LINES[120:])
KEPT = ("--state", "state", "--to", "out.jsonl")
INPUT, OUTPUT, STATE = Path("in.csv"), Path("out.jsonl"), Path("state")


@pytest.fixture
def half(run):
    """What the whole input gives. The first half has been run."""
    INPUT.write_text(FIRST)
    assert run(INPUT, *KEPT).status == 0
    return run("-", stdin=TEXT).out


@pytest.mark.parametrize(
    ("text", "encoding", "form"),
    [
        (TEXT, "utf-8", "jsonl"),
        (TEXT.replace("\n", "\r\n"), "utf-16", "csv"),
        (
            "".join(
                '{{"key":"{}","time":"{}","price":{}}}\n'.format(*x.strip().split(","))
                for x in LINES
            ),
            "utf-8",
            "csv",
        ),
        (TEXT.replace("key", "note,key").replace("K", '"a\nb",K'), "utf-8", "jsonl"),
    ],
    ids=["csv", "utf-16", "jsonl", "quoted line breaks"],
)
def test_a_file_that_grows_by_any_bytes_gives_no_gap_or_repeat(run, text, encoding, form):
    data = text.encode(encoding)
    for size in [0, 9, 17, 40, 61, *range(100, len(data), len(data) // 13), len(data), len(data)]:
        INPUT.write_bytes(data[:size])
        status, _, err = run(INPUT, *KEPT, "--output-format", form, "--every", "2s")
        assert (status, "skipped" in err) == (0, False), err
    assert OUTPUT.read_text() == run(INPUT, "--output-format", form, "--every", "2s").out


def test_what_came_before_a_long_file_broke_off_is_kept_and_not_repeated(run):
    whole = gzip.compress((HEADER + "".join(tick_lines(120_000, keys=50))).encode(), 1)
    INPUT.write_bytes(whole)
    run(INPUT, "--to", "expected.jsonl")
    INPUT.write_bytes(whole[: len(whole) * 3 // 4])
    arguments, out = (INPUT, "--to", "out.jsonl", "--state", "state"), Path("out.jsonl")
    assert "the gzip data are cut short" in run(*arguments).err
    assert out.read_bytes().count(b"\n") > 50_000
    INPUT.write_bytes(whole)
    assert "resuming at line" in run(*arguments).err
    assert out.read_bytes() == Path("expected.jsonl").read_bytes()


def test_a_gzip_file_grows_by_members(run, half):
    INPUT.write_bytes(gzip.compress(FIRST.encode()) + gzip.compress("".join(LINES[120:]).encode()))
    assert run(INPUT, *KEPT).status == 0
    assert OUTPUT.read_text() == half


def test_an_unterminated_last_line_waits_unless_flushed(run):
    INPUT.write_text(FIRST[:-1])
    assert "waits for the next run" in run(INPUT, *KEPT).err
    assert "1 tick, 1 record" in run(INPUT, *KEPT, "--flush").err
    assert "0 ticks" in run(INPUT, *KEPT).err
    INPUT.write_text(TEXT)
    run(INPUT, *KEPT)
    assert OUTPUT.read_text() == run(INPUT).out


def test_output_past_the_checkpoint_is_cut_off(run, half):
    OUTPUT.write_text(half[:-1000])
    INPUT.write_text(TEXT)
    assert "resuming at line 122" in run(INPUT, *KEPT).err
    assert OUTPUT.read_text() == half


def test_options_and_fields_left_out_come_from_the_state(run):
    options = ("--every", 2, "--value", "b", "--date-order", "dmy", "--input", "level")
    rows = ["date;a;b\n", *(f"{day:02}/01/2024;1;{day * day % 7},5\n" for day in range(1, 13))]
    INPUT.write_text("".join(rows[:6]))
    run(INPUT, *KEPT, *options)
    INPUT.write_text("".join(rows))
    assert run(INPUT, *KEPT).status == 0
    assert OUTPUT.read_text() == run(INPUT, *options).out != ""


def test_the_next_file_may_follow_on(run, half):
    Path("next.csv").write_text(SECOND.replace(",", ";"))
    assert [run("next.csv", *KEPT).status for _ in range(2)] == [0, 0]
    assert OUTPUT.read_text() == half


@pytest.mark.parametrize(
    "more", [SECOND, "".join(LINES[120:]), TEXT], ids=["next", "bare", "replay"]
)
def test_stdin_follows_on_or_replays(run, half, more):
    assert run("-", *KEPT, stdin="").status == 0
    assert run("-", *KEPT, stdin=more).status == 0
    assert OUTPUT.read_text() == half


def test_the_next_file_is_read_with_the_delimiter_that_was_given(run):
    for text, flags in [(FIRST, ["--delimiter", "~"]), (SECOND, [])]:
        INPUT.write_text(text.replace(",", "~"))
        assert run(INPUT, *KEPT, *flags).status == 0
    assert OUTPUT.read_text() == run("-", stdin=TEXT).out


@pytest.mark.parametrize(("start", "warned"), [(100, True), (119, True), (120, False)])
def test_stdin_that_overlaps_the_state_is_warned_of(run, half, start, warned):
    status, _, err = run("-", *KEPT, stdin=HEADER + "".join(LINES[start:]))
    assert (status, "overlaps" in err) == (0, warned)


def test_overlapping_downloads_are_learned_once_with_the_time_as_id(run):
    flags = ("--time", "time", "--id", "time")
    for lines in LINES[:120], LINES[100:]:
        assert "overlaps" not in run("-", *KEPT, *flags, stdin=HEADER + "".join(lines)).err
    assert OUTPUT.read_text() == run("-", stdin=TEXT).out


@pytest.mark.parametrize(("key", "warned"), [("ACME", True), (None, False)])
def test_rows_without_the_key_of_the_state_are_warned_of(run, key, warned):
    engine = Engine(model="ewma")
    engine.process(key, None, [1.0, 2.0])
    engine.save(STATE)
    assert ("nothing learned" in run("-", "--state", STATE, stdin="1.5\n2.5\n").err) == warned


def test_untimed_stdin_always_follows_on(run):
    outs = [run("-", "--state", STATE, stdin="1.5\n2.5\n").out for _ in range(2)]
    assert [record["seq"] for record in parsed("".join(outs))] == [1, 2, 3]


def test_state_from_python_opens(run, half):
    Engine.load(STATE).save("python.state")
    Path("next.csv").write_text(SECOND)
    assert OUTPUT.read_text() + run("next.csv", "--state", "python.state").out == half


def flip(path, place):
    data = bytearray(path.read_bytes())
    data[place] ^= 2
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda: flip(INPUT, 2000), "", "rewritten"),
        (lambda: INPUT.write_text(FIRST[:2000]), "", "cut short"),
        (lambda: INPUT.write_text(HEADER + "".join(LINES[119:])), "", "no later than"),
        (lambda: INPUT.write_text("price\n1\n2\n"), "", "without times"),
        (lambda: flip(STATE, -40), "", "damaged"),
        (lambda: flip(STATE, 11), "", "newer release"),
        (lambda: STATE.write_text("my notes"), "", "not streamvol state"),
        (lambda: flip(OUTPUT, 500), "", "has changed since"),
        (lambda: OUTPUT.write_text("{}\n"), "", "has changed since"),
        (lambda: Path("other").write_text("mine"), "--to other", "is not the file"),
        (None, "--output-format csv", "has the format jsonl"),
        (None, "--model garch", "conflicts"),
        (None, "--every 5m", "conflicts"),
        (None, "--input level", "conflicts"),
        (None, "--key none", "--key is none, but the state was built with 'key'"),
        (None, "--timezone Asia/Tokyo", "--timezone"),
        (None, "--where key=K0", "--where"),
    ],
)
def test_what_cannot_be_resumed_is_refused_and_left_untouched(run, half, change, options, cause):
    if change:
        change()
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, _, err = run(INPUT, *KEPT, *options.split())
    assert status == 2
    assert cause in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_new_state_does_not_replace_an_existing_output(run, half):
    STATE.unlink()
    status, _, err = run(INPUT, *KEPT)
    assert (status, "already" in err, STATE.exists()) == (2, True, False)
    assert half.startswith(OUTPUT.read_text()) and OUTPUT.stat().st_size  # noqa: PT018


def test_other_columns_are_not_added_to_a_csv_file(run):
    INPUT.write_text(FIRST)
    run(INPUT, "--state", STATE, "--to", "out.csv")
    before = STATE.read_bytes()
    INPUT.write_text(TEXT)
    status, _, err = run(INPUT, "--state", STATE, "--to", "out.csv", "--horizon", 3)
    assert (status, "other columns" in err, STATE.read_bytes()) == (2, True, before)


def test_a_missing_output_is_begun_again_with_a_warning(run, half):
    earlier = OUTPUT.read_text()
    OUTPUT.unlink()
    INPUT.write_text(TEXT)
    assert "lack the records of earlier runs" in run(INPUT, *KEPT).err
    assert earlier + OUTPUT.read_text() == half


def test_state_in_use_is_refused(run, half):
    with StateFile(str(STATE), eager=False):
        assert "in use by another run" in run(INPUT, *KEPT).err
    assert run(INPUT, *KEPT).status == 0


def test_appending_drops_a_torn_line(run, half):
    OUTPUT.write_text(half + '{"key":')
    open_sink(str(OUTPUT), append=True).close()
    assert OUTPUT.read_text() == half
