"""What waiting cannot cure ends the run, with its cause."""

import re
import socket
from contextlib import ExitStack

import pytest

from streamvol.errors import StreamvolError
from streamvol.kafka import topics, transaction
from streamvol.kafka.errors import RebalancedError, RefusedError, TransientError
from streamvol.kafka.outage import Outage
from streamvol.kafka.state.store import StateStore
from streamvol.options.input import InputOptions
from tests.kafka.broker import Broker
from tests.kafka.support import CLIENTS, Pipeline, expected, ticks
from tests.readers.registry import TRADE

pytestmark = pytest.mark.xdist_group("kafka")

PAIRS = ticks(200)
BRIEF = ["transaction.timeout.ms=1000", "request.timeout.ms=1000"]


def test_a_topic_is_created_without_the_settings_that_are_refused(pipeline, monkeypatch, caplog):
    monkeypatch.setitem(topics._STATE_CONFIGS, "segment.bytes", "1")
    pipeline.write(PAIRS)
    pipeline.run()
    assert pipeline.records() == expected(PAIRS)
    assert "the cluster's own segment.bytes and segment.ms" in caplog.text
    assert "Value must be at least" in caplog.text


@pytest.mark.parametrize("passes", [True, False])
def test_offsets_that_are_missing_after_an_outage_are_waited_for(pipeline, monkeypatch, passes):
    """A coordinator that was replaced while it loaded the groups has answered as if it had none."""
    commit, offsets, looks = transaction.commit, StateStore.group_offsets, []

    def fail_once(*_):
        monkeypatch.setattr(transaction, "commit", commit)
        monkeypatch.setattr(StateStore, "group_offsets", forgetful)
        raise TransientError("the coordinator is not available")

    def forgetful(store, consumer, partitions):
        looks.append(partitions)
        is_back = passes and len(looks) > 2
        return offsets(store, consumer, partitions) if is_back else dict.fromkeys(partitions)

    patience = 60 if passes else 0.5
    monkeypatch.setattr("streamvol.kafka.worker.loop.Outage", lambda job, _: Outage(job, patience))
    pipeline.write(PAIRS[:100])
    with pipeline.start() as worker:
        worker.wait_for_ticks(100)
        monkeypatch.setattr(transaction, "commit", fail_once)
        pipeline.write(PAIRS[100:])
        if passes:
            worker.wait_for_ticks(200)
        else:
            assert "offset has expired or was deleted" in str(worker.failure())
    assert len(looks) > 2
    assert pipeline.records() == expected(PAIRS if passes else PAIRS[:100])


def test_a_name_that_collides_with_another(pipeline):
    pipeline.broker.topic(1, f"{pipeline.source}.b")
    pipeline.target = f"{pipeline.source}_b"
    with pytest.raises(RefusedError, match=r"cannot create .*_b.*collides with .*\.b"):
        pipeline.run()


def test_a_registry_that_has_never_answered(pipeline, monkeypatch):
    pipeline.write([(b"K", TRADE)])
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        inputs = InputOptions(schema_registry=f"http://127.0.0.1:{closed.getsockname()[1]}")
        with monkeypatch.context() as patch:
            patch.setattr(
                "streamvol.kafka.worker.ingest.Outage", lambda job, _, name: Outage(job, 0, name)
            )
            with pytest.raises(StreamvolError, match=r"cannot start: the registry.*refused"):
                pipeline.run(inputs=inputs)

        def unknown(*_, **__):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

        monkeypatch.setattr("http.client.HTTPConnection.connect", unknown)
        with pytest.raises(StreamvolError, match=r"not known\. Check the host's name"):
            pipeline.run(inputs=inputs)
    assert not any(pipeline.offsets().values())


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("transaction.state.log.replication.factor", "transaction coordinator"),
        ("offsets.topic.replication.factor", "group coordinator"),
    ],
)
def test_one_broker_with_the_defaults_of_three(broker, tmp_path, monkeypatch, setting, cause):
    monkeypatch.setattr("streamvol.kafka.worker.loop.SLOW_SECONDS", 0)
    with Broker(tmp_path, overrides={setting: 3}) as lone, ExitStack() as stack:
        workers = [Pipeline(lone, client).start(kafka=BRIEF) for client in CLIENTS]
        for worker in map(stack.enter_context, workers):
            assert re.search(f"cannot start.*{cause}.*{setting}", str(worker.failure()))


@pytest.mark.parametrize("failure", [TransientError, RebalancedError])
def test_a_stop_whose_last_save_fails(pipeline, monkeypatch, failure):
    def fail(*_):
        raise failure("injected")

    pipeline.write(PAIRS[:100])
    pipeline.run()
    with monkeypatch.context() as patch, pipeline.start() as worker:
        pipeline.write(PAIRS[100:])
        worker.wait_for_ticks(100)
        patch.setattr(transaction, "commit", fail)
        worker.job.stop.request()
        # After a rebalance the save falls to the next owner, as when all workers stop at once.
        if failure is TransientError:
            error = worker.failure()
            assert "without the last save (injected)" in str(error)
            assert error.exit_status == 1
    pipeline.run()
    assert pipeline.records() == expected(PAIRS)
