"""Kafka to Kafka, exactly once: throughput and latency beside each client's bare loop.

python -m benchmarks.kafka_speed [throughput] [latency] [--client NAME] [--model garch]
"""

import argparse
import json
import sys
import time

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.kafka_rig import CLIENTS, PARTITIONS, Feed, Group, own_broker

TICKS = {"kafka-python": 400_000, "confluent": 2_000_000}
RATE, SECONDS = 1000, 20


def bare(group, broker, source, client, *mode):
    """Make this group run the bare loop in place of streamvol."""
    words = [client, broker.address, source, broker.topic(PARTITIONS, f"{group.name}-out")]
    group.command = [sys.executable, "-m", "benchmarks.kafka_bare", *words, group.name, *mode]


def throughput(broker, client, model):
    source, count, rates = broker.topic(PARTITIONS), TICKS[client], {}
    broker.write(source, Feed(1000).take(count))
    runs = {"warm-up": None, "bare": None, "tick": "tick", "bare, reading": None, "1s": "1s"}
    for name, every in runs.items():
        with Group(broker, source, client, "--model", model, "--every", every or "") as group:
            if every is None:
                bare(group, broker, source, client, *name.split(", ")[1:])
            group.start()
            began, first, cpu = group.reach(count // 10), group.committed(), group.cpu_seconds()
            rates[name] = (count - first) / (group.reach(count) - began)
            cost = (group.cpu_seconds() - cpu) / (count - first)
        print(f"{client}, {name}: {rates[name]:,.0f} ticks/s, {1e6 * cost:.1f} µs of CPU each")
    print(
        f"{client}, {model}: {rates['tick'] / rates['bare']:.2f} of the bare loop; every 1s, "
        f"{rates['1s'] / rates['bare, reading']:.2f} of reading alone"
    )


def delays(broker, source, group):
    """Seconds from sending each tick to reading its record as committed."""
    settings = {"bootstrap.servers": broker.address, "socket.nagle.disable": True}
    producer = Producer({**settings, "linger.ms": 0, "partitioner": "murmur2_random"})
    reader = Consumer({**settings, "group.id": "reader", "fetch.wait.max.ms": 100})
    reader.assign([TopicPartition(f"{group.name}-out", p, OFFSET_BEGINNING) for p in range(4)])
    pairs = list(Feed(1000).take(RATE * SECONDS + 2000))[2000:]
    sent, found, began = {}, [], time.monotonic()
    while len(found) < len(pairs):
        while len(sent) < min((time.monotonic() - began) * RATE, len(pairs)):
            key, value = pairs[len(sent)]
            sent[json.loads(value)["time"]] = time.monotonic()
            producer.produce(source, value, key)
        producer.poll(0)
        for message in reader.consume(1000, 0.001):
            if when := sent.get(json.loads(message.value())["time"]):
                found.append(time.monotonic() - when)
    reader.close()
    return found[2 * RATE :]


def latency(broker, client, model):
    worst = {}
    for name in "bare", model:
        source = broker.topic(PARTITIONS)
        broker.write(source, Feed(1000).take(2000))
        with Group(broker, source, client, "--model", model) as group:
            if name == "bare":
                bare(group, broker, source, client)
            group.start()
            group.reach(2000)
            middle, worst[name] = 1000 * np.percentile(delays(broker, source, group), [50, 99])
            cpu = group.cpu_seconds()
            time.sleep(10)
            idle = (group.cpu_seconds() - cpu) / 10
        print(
            f"{client}, {name}: median {middle:.0f} ms, 99% {worst[name]:.0f} ms; idle {idle:.1%}"
        )
    print(f"{client}, {model}: {worst[model] / worst['bare']:.2f} times the bare loop's 99%")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["throughput", "latency"])
    parser.add_argument("--client", choices=CLIENTS)
    parser.add_argument("--model", default="garch")
    arguments = parser.parse_args()
    with own_broker() as broker:
        for client in [arguments.client] if arguments.client else CLIENTS:
            for part in arguments.parts:
                {"throughput": throughput, "latency": latency}[part](
                    broker, client, arguments.model
                )


if __name__ == "__main__":
    main()
