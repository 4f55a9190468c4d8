"""What stops a worker says why and what to do, and changes nothing."""

from contextlib import closing

import pytest
from kafka import TopicPartition

from streamvol.errors import InputError, StateError
from streamvol.kafka.client_settings import make_settings
from streamvol.kafka.clients import Clients
from streamvol.options.input import InputOptions
from tests.kafka.broker import wait_for
from tests.kafka.support import Pipeline, expected, ticks

pytestmark = pytest.mark.xdist_group("kafka")

PAIRS = ticks(600)


@pytest.fixture
def learned(broker, client):
    """One partition, with state at offset 200, and 200 more ticks waiting."""
    pipeline = Pipeline(broker, client, 1)
    pipeline.write(PAIRS[:200])
    pipeline.run()
    pipeline.write(PAIRS[200:400])
    return pipeline


def refused(pipeline, match, **arguments):
    before = pipeline.footprint()
    with pytest.raises(StateError, match=match):
        pipeline.run(**arguments)
    assert pipeline.footprint() == before


def test_no_such_topic(pipeline):
    pipeline.source += "-typo"
    with pytest.raises(InputError, match=r"there is no topic .*-typo"):
        pipeline.run()
    assert not {pipeline.state, pipeline.target} & set(pipeline.broker.admin.list_topics())


def test_options_that_conflict_with_the_state(learned):
    refused(learned, "saved with model 'garch'.*leave that option out", given={"model": "ewma"})
    refused(learned, "other", inputs=InputOptions(value=("other",)))
    source, learned.source = learned.source, learned.broker.topic()
    refused(learned, f"has state for the topic '{source}'")


def test_an_offset_moved_behind_the_state_or_deleted(learned):
    learned.move_offset(0, 50)
    refused(learned, "stands at offset 200.*moved back to 50.*state repair")
    learned.command("repair")
    learned.run()
    learned.broker.admin.delete_group_offsets(learned.group, [TopicPartition(learned.source, 0)])
    learned.write(PAIRS[400:])
    refused(learned, "offset has expired or was deleted.*state repair")
    learned.command("repair")
    learned.run()
    assert learned.records() == expected(PAIRS)


def test_an_offset_moved_ahead_is_reported(learned, caplog):
    learned.move_offset(0, 300)
    assert learned.run().ticks == 100
    assert "set to 300 from outside" in caplog.text
    wanted = expected(PAIRS[:400])
    assert all(lines[-1] == wanted[key][-1] for key, lines in learned.records().items())


def test_input_that_expired_ahead_of_the_state(learned):
    learned.broker.admin.delete_records({TopicPartition(learned.source, 0): 300})
    refused(learned, "expired up to 300.*state repair.*from offset 300")
    learned.command("repair")
    learned.run()
    assert learned.records() == expected(PAIRS[:200] + PAIRS[300:400])


def test_no_key_starts_afresh_when_partitions_are_added(pipeline, monkeypatch):
    monkeypatch.setattr("streamvol.kafka.worker.loop.PROBE_SECONDS", 600)
    pairs, admin = ticks(800, keys=20), pipeline.broker.admin
    pipeline.write(pairs[:400])
    with pipeline.start() as worker:
        worker.wait_for_ticks(400)
        admin.create_partitions({pipeline.source: 3})
        wait_for(lambda: len(admin.describe_topics([pipeline.source])[0]["partitions"]) == 3, "3")
        pipeline.write(pairs[400:])
        assert "state redistribute" in str(worker.failure())
    pipeline.command("redistribute")
    pipeline.run()
    assert pipeline.records() == expected(pairs)


def test_partitions_added_under_an_idle_worker(learned):
    with learned.start() as worker:
        worker.wait_for_ticks(200)
        learned.broker.admin.create_partitions({learned.source: 3})
        assert "state redistribute" in str(worker.failure())
    refused(learned, "laid out for 1 partition, and .* has 3.*state redistribute")


def test_damaged_state(learned):
    broker = learned.broker
    latest = {message.key(): message.value() for message in broker.read(learned.state)}
    key, head = latest[b"key:K1"], latest[b"checkpoint"]
    for name, value, cause in [
        (b"key:K1", key[:-1] + bytes([key[-1] ^ 1]), "checksum of 'K1' is wrong"),
        (b"key:K1", None, "7 keys, not 8"),
        (b"checkpoint", head[:-9], "damaged.*Nothing was changed.*state reset"),
    ]:
        broker.write(learned.state, [(name, value)])
        refused(learned, cause)
    learned.command("reset", "--yes")
    learned.target += "2"
    learned.run()
    assert learned.records() == expected(PAIRS[:400])


def test_a_state_topic_that_was_deleted(learned):
    admin = learned.broker.admin
    admin.delete_topics([learned.state])
    wait_for(lambda: learned.state not in admin.list_topics(), "the deletion")
    with pytest.raises(StateError, match="the state that goes with them is gone"):
        learned.run()
    assert learned.offsets() == {0: 200}


def test_topics_are_created_right_and_existing_ones_are_checked(pipeline):
    broker = pipeline.broker
    broker.topic(2, pipeline.state)
    with pytest.raises(StateError, match=r"cleanup\.policy=delete.*Set cleanup\.policy=compact"):
        pipeline.run()
    pipeline.run(group=pipeline.source)
    segments = broker.folder / "data"
    assert len(list(segments.glob(f"{pipeline.source}-state-?"))) == 2
    assert len(list(segments.glob(f"{pipeline.target}-?"))) == 2
    # The second run finds the topic that the first one made, and checks its policy.
    pipeline.run(group=pipeline.source)


NAMED = {"instance": "a", "kafka": ["session.timeout.ms=2000"]}


def test_two_workers_with_one_instance_name(learned):
    with learned.start(**NAMED) as first:
        first.wait_for_ticks(200)
        with learned.start(**NAMED) as second:
            assert "same --instance" in str(first.failure())
            learned.write(PAIRS[400:])
            second.wait_for_ticks(200)
    assert learned.records() == expected(PAIRS)


def test_a_worker_that_is_fenced_with_no_live_rival_carries_on(learned):
    settings = make_settings(learned.address, learned.client, ["session.timeout.ms=1000"])
    with learned.start(**NAMED) as worker:
        worker.wait_for_ticks(200)
        with closing(Clients(settings).consumer(learned.group, "a")) as passing:
            passing.join(learned.source)
            wait_for(lambda: passing.poll(0.05) or passing.assignment, "the name to be taken")
        learned.write(PAIRS[400:])
        worker.wait_for_ticks(400)
    assert learned.records() == expected(PAIRS)


def test_an_output_topic_deleted_under_a_running_worker(learned):
    with learned.start(kafka=["transaction.timeout.ms=3000", "request.timeout.ms=2000"]) as worker:
        worker.wait_for_ticks(200)
        admin = learned.broker.admin
        admin.delete_topics([learned.target])
        wait_for(lambda: learned.target not in admin.list_topics(), "the deletion")
        learned.write(PAIRS[400:])
        assert f"{learned.target} was deleted" in str(worker.failure())
    assert learned.offsets() == {0: 400}
