"""The state topic's format must stay readable. ``state_topic.json`` is a sample of version 1.

It is never written again. Each later version has one in tests/samples, which
``python -m tests.kafka.test_format PATH`` makes.
"""

import base64
import json
import sys
from operator import itemgetter
from pathlib import Path

import pytest

from streamvol import envelope
from streamvol.errors import StateError
from streamvol.kafka.clients.interface import Batch, CommittedOffset, Getters
from streamvol.kafka.state import checkpoint
from streamvol.kafka.state.partition import PartitionState
from streamvol.options.saved import RequestedOptions
from streamvol.run.job import Job
from streamvol.run.stop import Stop
from tests.kafka.support import expected, ticks

SAMPLE = Path(__file__).with_name("state_topic.json")
SAMPLES = Path(__file__).parents[1] / "samples"
PAIRS = ticks(400, keys=2)
GETTERS = Getters(*map(itemgetter, range(5)))


def take(state, start, end):
    messages = [(*PAIRS[offset], offset, 0, None) for offset in range(start, end)]
    return state.take(Batch(0, messages, GETTERS), Job(Stop()))


def sample(path=SAMPLE):
    stored = json.loads(path.read_text())
    messages = {
        key.encode(): memoryview(base64.b64decode(text)) for key, text in stored["messages"].items()
    }
    return messages, CommittedOffset(*stored["bookmark"]), stored["variances"]


@pytest.mark.parametrize("version", range(1, envelope.FORMAT_VERSION + 1))
def test_the_sample_is_restored_and_carries_on(version):
    path = SAMPLE if version == 1 else SAMPLES / f"v{version}" / SAMPLE.name
    messages, group_offset, variances = sample(path)
    state = PartitionState.restored(
        0, RequestedOptions(), checkpoint.unpack(messages), group_offset
    )
    # The first version's keys lack fields that came later, so the next save has to write them all.
    assert (state.position, state.base) == (group_offset.offset, None if version == 1 else 7)
    assert state.expiry.duration == 3600 * 10**9
    assert {key: state.engine.describe(key)["variance"] for key in variances} == variances

    take(state, 300, 400)
    unbroken = expected(PAIRS)
    for key in variances:
        now, last = state.engine.describe(key), json.loads(unbroken[key][-1])
        assert now["seq"] == last["seq"]
        assert now["variance"] == pytest.approx(last["variance"], rel=1e-9, abs=0)


def test_once_saved_again_only_the_keys_that_change_need_writing():
    messages, group_offset, _ = sample()
    state = PartitionState.restored(
        0, RequestedOptions(), checkpoint.unpack(messages), group_offset
    )
    group_offset, outgoing = state.save("state", {"topic": "ticks", "partitions": 1}, lambda: 9)
    saved = {k: v for batch in outgoing for k, v in zip(batch.keys, batch.values, strict=True)}
    again = PartitionState.restored(0, RequestedOptions(), checkpoint.unpack(saved), group_offset)
    assert (again.base, again.must_save) == (9, False)


def test_with_nothing_to_replay_new_options_apply_at_once_and_are_saved():
    messages, group_offset, variances = sample()
    state = PartitionState.restored(
        0, RequestedOptions({"horizon": 3}), checkpoint.unpack(messages), group_offset
    )
    assert (state.engine.options.horizon, state.base, state.must_save) == (3, None, True)
    assert {key: state.engine.describe(key)["variance"] for key in variances} == variances


def test_a_key_from_another_save_is_noticed():
    messages, *_ = sample()
    blob = bytes(checkpoint.unpack(messages).blobs["K0"])
    _, (messages[b"key:K1"],) = checkpoint.pack_keys(["K1"], [blob], {})
    with pytest.raises(StateError, match="does not belong to its checkpoint"):
        checkpoint.unpack(messages)


def write_sample(path):
    state = PartitionState.fresh(0, RequestedOptions({"model": "garch"}, expire=3600 * 10**9), 0)
    take(state, 0, 300)
    group_offset, outgoing = state.save("state", {"topic": "ticks", "partitions": 1}, lambda: 7)
    pairs = [pair for batch in outgoing for pair in zip(batch.keys, batch.values, strict=True)]
    stored = {
        "bookmark": group_offset,
        "variances": {key: state.engine.describe(key)["variance"] for key in ("K0", "K1")},
        "messages": {key.decode(): base64.b64encode(value).decode() for key, value in pairs},
    }
    Path(path).write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    write_sample(sys.argv[1])
