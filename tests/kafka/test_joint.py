"""``streamvol joint`` on a real broker: exactly once, and the very records of a run on a file."""

import json
import random
import signal
import threading
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest

from streamvol.errors import InputError, StateError
from streamvol.kafka.client_settings import make_settings
from streamvol.kafka.errors import RefusedError
from streamvol.kafka.joint import journal, loop
from streamvol.run.job import Job
from streamvol.run.stop import Stop
from tests.joint.records import equal, noise, ragged, records, whole
from tests.kafka.broker import wait_for
from tests.kafka.launch import STEPS
from tests.kafka.scenario import Process
from tests.kafka.support import Pipeline, Running, expected, tick

pytestmark = pytest.mark.xdist_group("joint")

OPTIONS = {"matrix": True, "weights": {"p": {"K00": 1.0, "K03": -0.5}}, "warmup": 20}
GIVEN = ragged()
SAMPLES = Path(__file__).parents[1] / "samples"


class JointPipeline(Pipeline):
    def send(self, given):
        self.write([(record["key"].encode(), json.dumps(record).encode()) for record in given])

    def run(self, job=None, given=OPTIONS, until_end=True, flush=False, **changes):
        config = loop.JointConfig(
            self.source, self.target, given, self.group, "earliest", until_end, flush
        )
        settings = make_settings(self.address, self.client, ["transaction.timeout.ms=8000"])
        loop.run_joint(settings, config._replace(**changes), job or Job(Stop()))

    def steps(self):
        known = self.target in self.broker.admin.list_topics()
        return [json.loads(one.value()) for one in self.broker.read(self.target)] if known else []


@pytest.fixture
def joint(pipeline):
    return JointPipeline(pipeline.broker, pipeline.client, partitions=3)


def test_runs_add_up_to_one_and_a_wrong_start_uses_nothing_up(joint):
    joint.send(GIVEN[:400])
    with pytest.raises(InputError, match="two keys or more"):
        joint.run(given={"keys": ["X*"]})
    joint.run()
    joint.broker.admin.create_partitions({joint.source: 4})
    joint.write([(b"K09", b"junk")], partition=3)
    joint.send(GIVEN[400:])
    joint.run(given={}, flush=True)
    assert joint.steps() == whole(GIVEN, **OPTIONS)


def test_live_steps_are_journalled_and_a_second_job_takes_over(joint, monkeypatch):
    monkeypatch.setattr(loop, "PATIENCE", 1.5)
    monkeypatch.setattr(journal, "_MOST_ENTRIES", 3)
    given = records(noise(60, equal(4, 0.5)))
    joint.send(given[:40])
    with Running(joint) as first:
        for end in range(80, 201, 40):
            joint.send(given[end - 40 : end])
            first.wait(lambda end=end: len(joint.steps()) == end // 4, "the complete steps")
        with Running(joint) as second:
            second.wait(lambda: second.job.monitor._ready, "the restore")
            joint.send(given[200:])
            assert isinstance(error := first.failure(), RefusedError)
            assert "another joint job has taken over" in str(error)
            second.wait(lambda: len(joint.steps()) == 60, "the last step")
    assert joint.steps() == whole(given, **OPTIONS)


@pytest.mark.parametrize("client", ["kafka-python"])
def test_a_crowded_backlog_is_read_slowest_partition_first(joint, monkeypatch):
    monkeypatch.setattr(loop, "_CROWDED", 100)
    monkeypatch.setattr(loop, "MOST_HELD", 400)
    monkeypatch.setattr("streamvol.kafka.joint.feed._POLL_MESSAGES", 25)
    joint.send(given := records(noise(200, equal(6, 0.5))))
    joint.run(flush=True)
    assert joint.steps() == whole(given, **OPTIONS)


def test_matrices_beyond_a_megabyte(joint):
    joint.send(given := records(noise(3, equal(300, 0.5))))
    joint.run()
    joint.run(flush=True)
    assert joint.steps() == whole(given, **OPTIONS)


@pytest.mark.parametrize("client", ["confluent"])
def test_refusals(joint):
    joint.write([tick("A", n, 100.0) for n in range(5)])
    with pytest.raises(InputError, match="`joint` reads what `run` wrote"):
        joint.run()
    assert joint.offsets() == {}
    joint.send(GIVEN[:100])
    joint.run()
    with pytest.raises(StateError, match="has state for the topic"):
        joint.run(source=joint.target, target=f"{joint.target}-2")
    joint.broker.write(joint.state, [(b"piece:0", b"damaged")])
    with pytest.raises(StateError, match="its checksum does not match"):
        joint.run()
    joint.broker.topic(2, f"{joint.source}-state")
    with pytest.raises(StateError, match="a --group of its own"):
        joint.run(group=joint.source)


@pytest.mark.parametrize("client", ["kafka-python"])
@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("*/joint_topic.json")), ids=lambda p: p.parts[-2]
)
def test_a_released_state_topic_opens_and_carries_on(path, joint):
    sample = json.loads(path.read_text())
    joint.source = joint.broker.topic(1, sample["source"])
    joint.write([(None, None)] * sample["offset"])
    joint.broker.topic(1, joint.state, cleanup_policy="compact")
    joint.broker.write(joint.state, [(key.encode(), b64decode(x)) for key, x in sample["messages"]])
    joint.send(sample["later"])
    joint.run(given={}, flush=True)
    last, then = joint.steps()[-1], sample["last"]
    assert last["seq"] == then["seq"]
    assert last["covariance"] == pytest.approx(np.array(then["covariance"]))


def test_two_workers_feed_a_job_that_is_killed_at_random(pipeline, tmp_path):
    broker, rng = pipeline.broker, random.Random(pipeline.client)
    x = noise(100_000, equal(6, 0.5))
    prices, fed, stop = 100 * np.exp(0.001 * x.cumsum(axis=0)), [], threading.Event()
    joint = JointPipeline(broker, pipeline.client)
    joint.source = pipeline.target
    broker.topic(3, pipeline.target)  # Not as the input, so that each partition has both workers.

    def feed():
        for start in range(0, len(x), 10):
            rows = ((n, k) for n in range(start, start + 10) for k in range(6) if (n + k) % 41)
            fed.extend(pairs := [tick(f"K{k}", 1000 * n, prices[n, k]) for n, k in rows])
            pipeline.write(pairs)
            if stop.wait(0.2):
                return

    def start(number):
        url = broker.url
        command = ["joint", url(joint.source), "--to", url(joint.target), "--group", joint.group]
        command += ["--client", joint.client, "--matrix", "--grace", "1h"]
        return Process(command, tmp_path, f"joint{number}")

    feeder = threading.Thread(target=feed)
    with pipeline.start() as first, pipeline.start() as second:
        feeder.start()
        try:
            first.wait_for_ticks(100)
            second.wait_for_ticks(100)
            joint.run(given={"matrix": True, "grace": "1h"})
            for number, step in enumerate([None, *rng.sample(STEPS, 3)]):
                before, process = joint.offsets(), start(number)
                try:
                    wait_for(lambda before=before: joint.offsets() != before, "a commit")
                    stop.wait(rng.random())
                    process.strike(signal.SIGKILL, step)
                finally:
                    process.process.kill()
                    process.process.join()
        finally:
            stop.set()
            feeder.join()
        wait_for(lambda: sum(pipeline.offsets().values()) == len(fed), "the last tick")
    joint.run(given={}, flush=True)
    from_file = [json.loads(line) for lines in expected(fed).values() for line in lines]
    assert joint.steps() == whole(from_file, matrix=True)
