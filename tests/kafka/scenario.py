"""Seeded faults on real workers and real brokers, while ticks keep coming.

The committed records must equal those of an unbroken run on a file, byte for byte.
"""

import itertools
import json
import multiprocessing.connection
import os
import random
import signal
import threading
from contextlib import contextmanager
from multiprocessing.popen_forkserver import Popen
from pathlib import Path

from confluent_kafka import Producer
from kafka.errors import KafkaError

from tests.kafka.broker import wait_for
from tests.kafka.launch import STEPS, launch
from tests.kafka.support import Pipeline, by_key, endless_ticks, shuffled

OF_BROKERS = ("broker", "node", "stall", "outage")
_LED_BY = {"group": "__consumer_offsets", "transaction": "__transaction_state"}
SETTINGS = ("session.timeout.ms=4000", "heartbeat.interval.ms=300", "transaction.timeout.ms=8000")
PARTITIONS = 4
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["tests.kafka.preload"])
_POLLING, _poll = threading.Lock(), Popen.poll


def _poll_alone(self, flag=os.WNOHANG):
    """Starting a process polls all the others, and of two threads only one gets an exit status."""
    if flag != os.WNOHANG and self.returncode is None:
        multiprocessing.connection.wait([self.sentinel])
    with _POLLING:
        return _poll(self, os.WNOHANG)


Popen.poll = _poll_alone


class Process:
    def __init__(self, command, folder, name, instance=None, sabotage=None):
        self.name, self.instance = name, instance
        self.orders, self.log = folder / f"{name}.orders", folder / f"{name}.log"
        self.process = FORKS.Process(target=launch, args=(command, self.log, self.orders, sabotage))
        self.process.start()

    def signal(self, number):
        os.kill(self.process.pid, number)

    def strike(self, number, step):
        """Send a signal now, or have the worker send it to itself at a step of a transaction."""
        if step is None:
            self.signal(number)
            return
        draft = self.orders.with_suffix(".draft")
        draft.write_text(f"{number.name} {step}")
        draft.rename(self.orders)
        wait_for(lambda: not self.orders.exists(), f"{self.name} to reach {step}")

    def end(self):
        self.process.terminate()
        self.process.join(180)
        assert self.process.exitcode == 0, self.log.read_text()


class Turns:
    """Lets scenarios share brokers: they strike workers side by side, and brokers one at a time.

    A fault of the brokers meets every scenario's workers, and all settle before any goes on.
    """

    def __init__(self):
        self.running, self.called_off = set(), False
        self._door, self._changed, self._inside = threading.Lock(), threading.Condition(), 0

    @contextmanager
    def beside_others(self):
        with self._door, self._changed:
            self._inside += 1
        try:
            yield
        finally:
            with self._changed:
                self._inside -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self):
        with self._door:
            with self._changed:
                self._changed.wait_for(lambda: not self._inside)
            yield


class Scenario:
    """Each fault waits for what it is meant to bring about, and then for the group to work on."""

    def __init__(
        self, broker, folder, client, model, every, seed, sabotage=None, grace=None, turns=None
    ):
        """With a ``grace`` the ticks come shuffled, and the file run has them sorted."""
        self.grace, self.turns = grace, turns or Turns()
        with self.turns.beside_others():
            self.pipeline = Pipeline(broker, client, PARTITIONS)
        self.folder = Path(folder) / self.pipeline.source
        self.folder.mkdir()
        self.options = ["--model", model, "--every", every]
        self.seed, self.sabotage = seed, sabotage
        self.random = random.Random(seed)
        self.started, self.workers = [], []

    def run(self, faults):
        """Returns the committed records, and those of the file run."""
        # Compile first: the workers would each do it, and all at once.
        self._from_file([value for _, value in itertools.islice(endless_ticks(), 200)])
        fed = threading.Event()
        feeder = threading.Thread(target=self._feed, args=(fed,), daemon=True)
        feeder.start()
        turns = self.turns
        try:
            with turns.beside_others():
                self._start(None)
                self.settle()
                turns.running.add(self)
            for name, *arguments in map(str.split, faults):
                with turns.alone() if name in OF_BROKERS else turns.beside_others():
                    getattr(self, name)(*arguments)
                    for scenario in turns.running if name in OF_BROKERS else [self]:
                        scenario.settle()
            with turns.beside_others():
                turns.running.remove(self)
                fed.set()
                feeder.join()
                messages = self.pipeline.broker.read(self.pipeline.source)
                ends = {message.partition(): message.offset() + 1 for message in messages}
                self._wait(lambda: self.pipeline.offsets() == ends, "the last tick")
                for worker in self.workers:
                    worker.end()
                found = self.pipeline.records()
        finally:
            fed.set()
            turns.running.discard(self)
            for worker in self.started:
                worker.process.kill()
                worker.process.join()
        return found, self._from_file(message.value() for message in messages)

    def kill(self):
        victim = self._victim()
        victim.strike(signal.SIGKILL, self.random.choice([None, *STEPS]))
        victim.process.join()
        if not self.workers or self.random.random() < 0.6:
            self._start(victim.instance)

    def freeze(self, step=None):
        if len(self.workers) < 2:
            self.add()
            self.settle()
        victim = self._victim()
        victim.strike(signal.SIGSTOP, step or self.random.choice([None, *STEPS]))
        # It wakes only once the others have taken over its partitions and moved on.
        self.settle()
        victim.signal(signal.SIGCONT)
        self.workers.append(victim)

    def add(self):
        if len(self.workers) == 3:
            self._victim().end()
        self._start(self.random.choice([None, f"instance{len(self.started)}"]))

    def remove(self):
        self._victim().end()
        if not self.workers:
            self._start(None)

    def broker(self):
        self.pipeline.broker.kill()
        self.pipeline.broker.start()

    def node(self, role=None):
        """Kill a cluster's coordinator or leader. It returns once all work on without it."""
        cluster = self.pipeline.broker
        cluster.kill(lost := self._node(role))
        for scenario in self.turns.running:
            scenario.settle()
        cluster.revive(lost)

    def stall(self, role=None):
        """Freeze such a node until it has been replaced, and let it wake to that."""
        cluster = self.pipeline.broker
        cluster.freeze(lost := self._node(role))
        cluster.thaw(lost)

    def outage(self):
        cluster = self.pipeline.broker
        for node in cluster.nodes:
            cluster.kill(node)
        cluster.revive(*cluster.nodes)

    def _node(self, role):
        led = _LED_BY | {"input": self.pipeline.source, "state": self.pipeline.state}
        topic = led[role or self.random.choice(list(led))]
        return self._wait(lambda: max(self.pipeline.broker.leader(topic), 0), "a leader")

    def _victim(self):
        return self.workers.pop(self.random.randrange(len(self.workers)))

    def _start(self, instance):
        pipeline, url, name = self.pipeline, self.pipeline.broker.url, f"worker{len(self.started)}"
        command = ["run", url(pipeline.source), "--to", url(pipeline.target), *self.options]
        command += ["--group", pipeline.group, "--client", pipeline.client]
        command += [f"--kafka={one}" for one in (*SETTINGS, f"client.id={name}")]
        command += ["--grace", self.grace] if self.grace else []
        command += ["--instance", instance] if instance else []
        self.workers.append(Process(command, self.folder, name, instance, self.sabotage))
        self.started.append(self.workers[-1])

    def settle(self):
        """Until the group is just the live workers, and has then moved on in every partition."""
        pipeline = self.pipeline

        def formed():
            group = pipeline.broker.admin.describe_groups([pipeline.group])[pipeline.group]
            if group["error"] and "NotFound" not in group["error"]:
                raise KafkaError(group["error"])
            members = sorted(m["group_instance_id"] or m["client_id"] for m in group["members"])
            wanted = sorted(worker.instance or worker.name for worker in self.workers)
            return group["group_state"] == "Stable" and members == wanted

        self._wait(formed, "the group to form")
        for _ in range(2):
            before = self._wait(pipeline.offsets, "the first commit")

            def moved(before=before):
                now = pipeline.offsets()
                return all(now.get(at, 0) > before.get(at, 0) for at in range(PARTITIONS))

            self._wait(moved, "a commit in every partition")

    def _wait(self, condition, what):
        def met():
            assert not self.turns.called_off
            for worker in self.workers:
                assert worker.process.is_alive(), f"a worker exited:\n{worker.log.read_text()}"
            try:
                return condition()
            except KafkaError:
                # It keeps asking the coordinator that it first found.
                self.pipeline.broker.drop_admin()
                return False

        return wait_for(met, f"{what} (logs are in {self.folder})", timeout=300, pause=0.15)

    def _feed(self, enough):
        settings = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 0}
        producer = Producer({"bootstrap.servers": self.pipeline.address, **settings})
        source = endless_ticks(keys=16, seed=self.seed)
        source = shuffled(source, self.seed) if self.grace else source
        while not enough.wait(0.3):
            for key, value in itertools.islice(source, 60):
                producer.produce(self.pipeline.source, value, key)
            producer.poll(0)
        producer.flush(180)

    def _from_file(self, lines):
        source, target = self.folder / "ticks.jsonl", self.folder / "records.jsonl"
        if self.grace:
            lines = sorted(lines, key=lambda line: json.loads(line)["time"])
        source.write_bytes(b"".join(line + b"\n" for line in lines))
        command, log = ["run", str(source), "--to", str(target), *self.options], f"{target}.log"
        process = FORKS.Process(target=launch, args=(command, log, None, None))
        process.start()
        process.join()
        assert process.exitcode == 0, Path(log).read_text()
        return by_key(target.read_bytes().splitlines())


def difference(found, wanted):
    """Where two sets of records first part, or None."""
    for key in sorted({*found, *wanted}):
        pairs = itertools.zip_longest(found.get(key, []), wanted.get(key, []))
        for number, (one, other) in enumerate(pairs, 1):
            if one != other:
                return f"record {number} of {key}:\n  Kafka {one}\n  file  {other}"
    return None
