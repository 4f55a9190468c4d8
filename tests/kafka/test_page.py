"""The page on Kafka shows every worker's keys, and only what is committed."""

import json
import threading
from contextlib import ExitStack, closing, contextmanager
from itertools import islice

import pytest

from streamvol.kafka import tail, topics, transaction
from streamvol.kafka.client_settings import make_settings
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import TopicBatch
from streamvol.kafka.errors import TransientError
from streamvol.run.job import Job
from streamvol.run.stop import Stop
from streamvol.sinks.encode import json_messages
from tests.kafka.broker import wait_for
from tests.kafka.support import Pipeline, by_key, endless_ticks, expected, ticks
from tests.web.support import line, next_events, program

pytestmark = pytest.mark.xdist_group("kafka")


def test_serve_shows_the_keys_of_two_workers_and_no_aborted_or_open_record(broker):
    pipeline, feed, pairs = Pipeline(broker, "confluent"), endless_ticks(), []

    def write(count):
        pairs.extend(islice(feed, count))
        pipeline.write(pairs[-count:])

    def both_have_written():
        write(20)
        return all(worker.job.records for worker in workers)

    with ExitStack() as stack:
        workers = [stack.enter_context(pipeline.start(instance=name)) for name in "ab"]
        wait_for(both_have_written, "both workers", pause=0.3)
        source = f"kafka://{broker.address}/{pipeline.target}"
        _, page = stack.enter_context(program("serve", source, "--web", "0"))

        clients = stack.enter_context(closing(Clients(make_settings(broker.address, "auto", ()))))
        producer = stack.enter_context(closing(clients.producer(pipeline.group, 1 << 16)))

        def begin(key):
            producer.begin()
            for partition in range(2):
                producer.send(TopicBatch(pipeline.target, [b"K"], [line(key)], partition))
            producer.flush()

        begin("aborted")  # The next producer of the same id aborts it.
        producer = stack.enter_context(closing(clients.producer(pipeline.group, 1 << 16)))
        write(200)
        wanted = {key: list(map(json.loads, lines)) for key, lines in expected(pairs).items()}
        wait_for(lambda: page.feed()["records"] >= len(pairs) - 8, "the records")
        assert {key: page.get(f"/api/keys/{key}")["records"] for key in page.latest()} == wanted

        begin("open")
        with page.open("/api/events") as events:
            assert [len(next_events(events)) for _ in range(3)] == [1, 1, 1]
        assert "open" not in page.latest()
        producer.commit()
        wait_for(lambda: "open" in page.latest(), "the commit")
        assert page.feed()["records"] == len(pairs) - 8 + 2


def test_a_worker_shows_a_record_only_once_its_transaction_is_committed(broker, monkeypatch):
    pipeline, shown, failures = Pipeline(broker, "confluent"), [], []
    pipeline.write(pairs := ticks(200))
    commit = transaction.commit

    def fail_once(producer, batches, *rest):
        batches = list(batches)
        if not failures and any(batch.topic == pipeline.target for batch in batches):
            failures.append(list(shown))
            raise TransientError("the commit has failed")
        commit(producer, batches, *rest)

    monkeypatch.setattr(transaction, "commit", fail_once)
    pipeline.run(Job(Stop(), show=lambda records, _: shown.extend(json_messages(records))))
    assert failures == [[]]
    assert by_key(shown) == pipeline.records() == expected(pairs)


@contextmanager
def tailing(broker, client, topic, backlog):
    job, seen = Job(Stop()), []
    batches = tail.tail(make_settings(broker.address, client, ()), topic, backlog, job)
    thread = threading.Thread(target=lambda: list(map(seen.extend, batches)))
    thread.start()
    try:
        yield seen
    finally:
        job.stop.request()
        thread.join()


def test_a_topic_is_followed_from_its_backlog_and_into_new_partitions(broker, client, monkeypatch):
    monkeypatch.setattr(tail, "_PROBE_SECONDS", 0.2)
    topic = broker.topic(1)
    broker.write(topic, [(b"K", b"%d" % number) for number in range(10)])
    with (
        tailing(broker, client, topic, backlog=3) as seen,
        closing(Clients(make_settings(broker.address, client, ()))) as clients,
    ):
        wait_for(lambda: len(seen) >= 3, "the backlog")
        clients.admin.grow(topic, 2)
        topics.await_partitions(clients, topic, 2)
        with closing(clients.producer(None, 1 << 16)) as producer:
            producer.send(TopicBatch(topic, [b"K", b"K"], [None, b"new"], 1))
            producer.flush()
        wait_for(lambda: len(seen) >= 4, "the new partition")
    assert seen == [b"7", b"8", b"9", b"new"]
