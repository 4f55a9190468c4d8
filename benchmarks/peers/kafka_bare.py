"""The least that an exactly-once job can do: parse each tick, and send a fixed-size record.

python kafka_bare.py CLIENT SERVERS SOURCE TARGET GROUP [reading]
"""

import sys

import orjson

PADDING = "x" * 240


def record(value):
    return orjson.dumps({"time": orjson.loads(value)["time"], "padding": PADDING})


def with_confluent(servers, source, target, group, reading):
    from confluent_kafka import Consumer, Producer

    common = {"bootstrap.servers": servers, "socket.nagle.disable": True, "retry.backoff.ms": 5}
    reader = {"group.id": group, "enable.auto.commit": False, "auto.offset.reset": "earliest"}
    consumer = Consumer({**common, **reader, "fetch.queue.backoff.ms": 5, "fetch.wait.max.ms": 100})
    producer = Producer({**common, "transactional.id": group, "partitioner": "murmur2_random"})
    producer.init_transactions()
    consumer.subscribe([source])
    while True:
        if (first := consumer.poll(0.1)) is None:
            continue
        producer.begin_transaction()
        for message in first, *consumer.consume(40_000, 0):
            if reading:
                orjson.loads(message.value())
            else:
                producer.produce(target, record(message.value()), message.key())
        offsets = [place for place in consumer.position(consumer.assignment()) if place.offset >= 0]
        producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
        producer.commit_transaction()


def with_kafka_python(servers, source, target, group, reading):
    from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata

    common = {"bootstrap_servers": servers, "retry_backoff_ms": 5, "metrics_enabled": False}
    consumer = KafkaConsumer(
        source,
        group_id=group,
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        max_poll_records=10_000,
        fetch_max_wait_ms=100,
        **common,
    )
    producer = KafkaProducer(transactional_id=group, batch_size=900_000, linger_ms=200, **common)
    producer.init_transactions()
    while True:
        if not (batches := consumer.poll(100)):
            continue
        producer.begin_transaction()
        for messages in batches.values():
            for message in messages:
                if reading:
                    orjson.loads(message.value)
                else:
                    producer.send(target, record(message.value), message.key)
        offsets = {at: OffsetAndMetadata(run[-1].offset + 1, "", -1) for at, run in batches.items()}
        producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    client, *names = sys.argv[1:6]
    loop = with_confluent if client == "confluent" else with_kafka_python
    loop(*names, reading=sys.argv[6:] == ["reading"])
