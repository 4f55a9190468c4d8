import os
import struct

import numpy as np
import pytest

import streamvol
from streamvol import Engine, StateError

pytestmark = pytest.mark.xdist_group("ewma")

TIMES = 1_700_000_000 + 10 * np.arange(2000)
PRICES = np.exp(0.001 * np.random.default_rng(0).standard_normal(2000).cumsum())


@pytest.fixture
def saved():
    engine = Engine("ewma", set={"beta": 0.9}, every="1m", risk=[0.99, 0.95])
    engine.process("ключ\n", TIMES[:1000], PRICES[:1000])
    return engine.to_bytes()


def carry_on(engine):
    return engine.process("ключ\n", TIMES[1000:], PRICES[1000:])


@pytest.mark.parametrize(
    "same", [{"every": "60s"}, {"model": "ewma", "input": "price"}, {"set": {"beta": "0.90"}}]
)
def test_options_may_be_repeated_in_any_spelling(saved, same):
    assert Engine.from_bytes(saved, **same).to_bytes() == saved


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"model": "garch"}, "model 'ewma', which conflicts with 'garch'"),
        ({"input": "return"}, "input 'price'"),
        ({"every": "tick"}, "every '1m'"),
        ({"max_gap": "1h"}, "without max_gap"),
        ({"timezone": "Asia/Tokyo"}, "timezone 'UTC'"),
        ({"set": {"beta": 0.8}}, "beta '0.9'"),
        ({"set": {"dist": "t"}}, "dist 'normal'"),
    ],
)
def test_a_conflict_is_refused_with_both_sides(saved, other, cause):
    with pytest.raises(StateError, match=cause):
        Engine.from_bytes(saved, **other)


def test_what_only_shapes_the_records_may_change(saved):
    expected = carry_on(Engine.from_bytes(saved))
    changes = {"risk": [0.9, 0.95], "horizon": 2, "detail": True, "false_alarm_every": 500}
    found = carry_on(Engine.from_bytes(saved, **changes, dedupe=True))
    assert np.array_equal(found["variance"], expected["variance"])
    assert [risk[1] for risk in found["risk"]] == [risk[1] for risk in expected["risk"]]


def test_any_damage_is_noticed(saved):
    rng = np.random.default_rng(0)
    for place in [*range(40), *rng.integers(0, len(saved), 300), len(saved) - 1]:
        flipped = bytearray(saved)
        flipped[place] ^= 1 << rng.integers(8)
        for damaged in (flipped, saved[:place]):
            with pytest.raises(StateError, match=r"damaged|not streamvol state|empty"):
                Engine.from_bytes(damaged)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with pytest.raises(StateError, match=r"version 99.*Upgrade"):
        Engine.from_bytes(saved[:10] + struct.pack("<I", 99) + saved[14:])


def test_a_model_is_not_taken_for_an_engine(saved):
    with pytest.raises(StateError, match="saved engine state"):
        streamvol.from_bytes(saved)
    with pytest.raises(StateError, match="saved model state"):
        Engine.from_bytes(streamvol.model("ewma").to_bytes())


def test_a_failed_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    path = tmp_path / "state"
    engine = Engine.from_bytes(saved)
    engine.save(path)
    carry_on(engine)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(streamvol.StreamvolError, match="No space left"):
        engine.save(path)
    assert os.listdir(tmp_path) == ["state"]
    assert Engine.load(path).to_bytes() == saved


def test_thousands_of_keys_are_saved_in_pieces_and_come_back_whole(tmp_path):
    rng, count = np.random.default_rng(3), 2500
    keys, values = rng.integers(0, count, 60 * count), rng.standard_normal(60 * count)
    engine, half = Engine("garch", input="return"), len(keys) // 2
    engine.process(keys[:half], None, values[:half])
    engine.save(tmp_path / "state")
    again = Engine.load(tmp_path / "state")
    assert again.to_bytes() == engine.to_bytes() == (tmp_path / "state").read_bytes()
    variances = again.process(keys[half:], None, values[half:])["variance"]
    for key in keys[[0, half - 1, -1]]:
        own = keys[half:] == key
        alone = streamvol.model("garch").learn_many(values[keys == key])
        assert variances[own].tolist() == alone[-own.sum() :].tolist()
