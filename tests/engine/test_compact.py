"""A large bank holds the model without what all keys share, and nothing else shows that it does."""

import numpy as np
import pytest

from streamvol import Engine
from streamvol.engine import bank, compact
from streamvol.jit import make_row
from streamvol.monitor import Monitor
from tests.monitor.support import Scrape

pytestmark = pytest.mark.xdist_group("auto")

KEYS, TICKS = 20, 12_000
_rng = np.random.default_rng(0)
CODES = _rng.integers(0, 1 + np.minimum(np.arange(TICKS) // 200, KEYS - 1))  # They come one by one.
NAMES, TIMES = np.array([f"K{code}" for code in CODES]), 1_767_600_000 + 4 * np.arange(TICKS)
_moves = 1e-3 * _rng.standard_t(4, (TICKS, KEYS))
PRICES = np.exp(_moves.cumsum(axis=0))[np.arange(TICKS), CODES]


@pytest.fixture
def make_large(monkeypatch):
    def from_now_on(keys):
        monkeypatch.setattr(bank, "_LARGE", 9000 * keys)
        monkeypatch.setattr(compact, "_AT_ONCE", 35_000)

    return from_now_on


def life(**options):
    """Batches of any size, with keys forgotten and a restart midway. Returns all that they gave."""
    engine, seen = Engine(every="5m", warmup=20, **options), []
    for number, rows in enumerate(np.split(np.arange(TICKS), [0, 1, 700, 3000, 5000, 9000])):
        records = engine.process(NAMES[rows], TIMES[rows], PRICES[rows])
        seen += [repr({name: list(column) for name, column in records.items()}), engine.to_bytes()]
        if number == 3:
            engine._batch_engine.forget(["K1", "K14", "K3"])
        if number == 4:
            engine = Engine.from_bytes(engine.to_bytes())
    return engine._batch_engine, [*seen, engine._batch_engine.describe("K7")]


@pytest.mark.parametrize(("keys", "options"), [(0, {}), (9, {"detail": True, "horizon": 2})])
def test_records_and_saved_state_keep_their_bits(make_large, keys, options):
    small, expected = life(**options)
    make_large(keys)
    large, found = life(**options)
    assert small.bank.rows.keys() - large.bank.rows.keys() == {"model", "correction"}
    assert [one == other for one, other in zip(found, expected, strict=True)] == [True] * len(found)


def test_metrics_are_the_same(make_large):
    def ratios():
        with Monitor(0) as monitor:
            monitor.attach(engine := life()[0])
            found = Scrape(monitor.url)
        return [found.value("variance_ratio", key=key) for key in engine.bank.names]

    expected = ratios()
    make_large(0)
    assert (len(expected), ratios()) == (KEYS, expected)


def test_a_key_of_auto_with_the_time_of_day_takes_under_seven_kilobytes(make_large):
    make_large(0)
    held = life()[0].bank
    whole = sum(rows.itemsize for rows in held.rows.values())
    assert whole + sum(part._store[0].nbytes for part in held._compact.values()) < 7000


def test_any_changes_are_kept_as_an_array_would(monkeypatch):
    monkeypatch.setattr(compact, "_AT_ONCE", 1000)
    rng, template = np.random.default_rng(1), make_row("any", x=np.r_[np.nan, 0.0, 1:30])
    store, plain = compact.Compact(template), template[:0]
    for count in range(5, 200, 5):
        store.resize(count, 64 * (1 + count // 64))
        plain = np.r_[plain, np.repeat(template, 5)]
        slots = rng.choice(count, 3, replace=False)
        plain["x"][slots[-1], rng.integers(31)] = rng.choice([-0.0, np.nan, rng.random()])
        store.put(slots, plain[slots])
        assert store.take(np.arange(count)).tobytes() == plain.tobytes()
