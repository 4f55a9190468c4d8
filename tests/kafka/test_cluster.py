"""Three brokers: the replicas of topics, and the loss of a node."""

import logging
from contextlib import ExitStack, closing, nullcontext

import pytest

from streamvol.kafka import transaction
from streamvol.kafka.client_settings import make_settings
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import TopicBatch
from streamvol.kafka.errors import RefusedError, TransientError
from tests.kafka.broker import free_ports
from tests.kafka.support import CLIENTS, Pipeline, expected, ticks

pytestmark = pytest.mark.xdist_group("kafka")

PAIRS = ticks(200)


def replicas(cluster, *topics):
    return [{len(one["replica_nodes"]) for one in cluster.partitions(name)} for name in topics]


def test_topics_get_the_replicas_of_the_input_or_of_the_flag(cluster, client, caplog):
    caplog.set_level(logging.INFO, "streamvol")
    pipeline = Pipeline(cluster, client, 1)
    pipeline.write(PAIRS)
    dead = cluster.topic(replicas=1)
    pipeline.run(dead_letter=dead)
    assert replicas(cluster, pipeline.state, pipeline.target) == [{3}, {3}]
    assert caplog.text.count("replica, and") == 1
    assert f"The topic {dead} has 1 replica, and {pipeline.source} has 3" in caplog.text
    assert pipeline.records() == expected(PAIRS)

    pipeline.run(dead_letter=f"{dead}2", replication_factor=2)
    assert replicas(cluster, f"{dead}2") == [{2}]
    with pytest.raises(RefusedError, match=r"only 3 broker.*--replication-factor"):
        pipeline.run(dead_letter=f"{dead}3", replication_factor=4)


def test_an_admin_client_that_knows_only_a_dead_broker_is_replaced(broker):
    """It is left so if it last heard from the one broker that was up, and that one then dies."""
    topic, settings = broker.topic(2), make_settings(broker.address, "kafka-python")
    with closing(Clients(settings)) as clients:
        manager = clients.admin._admin._manager
        (port,) = free_ports(1)
        (known,) = manager.cluster.brokers()
        manager.cluster._brokers = {9: type(known)(node_id=9, host="127.0.0.1", port=port)}
        with pytest.raises(TransientError):
            clients.admin.partitions(topic)
        assert clients.admin.partitions(topic) == 2


def test_the_benchmark_of_failover_runs(cluster, script):
    words = ["kill", "--client", "confluent", "--rounds", 1]
    output = script("kafka_failover", *words, Cluster=lambda *_: nullcontext(cluster))
    assert "confluent, kill: output paused for " in output


def test_the_loss_of_the_transaction_coordinator(cluster):
    """Left to itself, kafka-python drops a request that meets the dead node, and hangs."""
    topic, pipelines = cluster.topic(), [Pipeline(cluster, client) for client in CLIENTS]
    with ExitStack() as stack:
        clients = [Clients(make_settings(cluster.address, client)) for client in CLIENTS]
        producers = [one.producer(f"{topic}{one.settings.client}", 10_000) for one in clients]
        workers = [stack.enter_context(pipeline.start()) for pipeline in pipelines]
        for pipeline, worker, producer in zip(pipelines, workers, producers, strict=True):
            stack.callback(producer.close)
            pipeline.write(PAIRS[:100])
            worker.wait_for_ticks(100)
        cluster.kill(cluster.leader("__transaction_state"))
        for producer in producers:
            transaction.commit(producer, [TopicBatch(topic, [b"k"], [b"v"])], topic, {}, None)
        for pipeline, worker in zip(pipelines, workers, strict=True):
            pipeline.write(PAIRS[100:])
            worker.wait(lambda one=pipeline: sum(one.offsets().values()) == 200, "the last tick")
    assert len(cluster.read(topic)) == 2
    assert [pipeline.records() for pipeline in pipelines] == [expected(PAIRS)] * 2
