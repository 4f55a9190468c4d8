"""How soon a killed worker commits again, whether memory and restores grow with time, and
whether a busy worker's state can be exported.

python -m benchmarks.kafka_recovery [restart] [endurance] [export] [--client NAME] [--ticks N]
"""

import argparse
import threading
import time
from statistics import median

from benchmarks.kafka_rig import CLIENTS, PARTITIONS, Feed, Group, own_broker
from streamvol.cli.state import command as state_command

TRIALS, EXPORTS = 3, 200
BUSY_KEYS, BUSY_ROUNDS = 10_000, 20  # Of the worker that is exported, before the first export.


def restored(broker, source, group, feed):
    """Kill the worker. Returns the seconds until a new one has committed in every partition."""
    group.kill()
    before, pairs = group.committed(), list(feed.take(len(feed.names)))
    # The other keys miss a tick, so that what is timed is the restore, not a backlog.
    broker.write(source, pairs[:100])
    began = time.monotonic()
    group.start()
    return group.reach(before + 100) - began


def restart(broker, client, model):
    fresh = []
    for _ in range(TRIALS + 1):
        source = broker.topic(PARTITIONS)
        broker.write(source, Feed(100).take(100))
        with Group(broker, source, client, "--model", model) as group:
            began = time.monotonic()
            group.start()
            fresh.append(group.reach(100) - began)
    fresh = median(fresh[1:])  # The first may have compiled.

    source, feed, again = broker.topic(PARTITIONS), Feed(10_000), []
    with Group(broker, source, client, "--model", model) as group:
        group.start()
        written = 0
        for _ in range(TRIALS):
            broker.write(source, feed.take(130_000))
            group.reach(written + 130_000)
            again.append(restored(broker, source, group, feed))
            written += 130_100
    print(
        f"{client}, {model}: a fresh worker commits after {fresh:.2f} s; a killed one with 10,000 "
        f"keys after {median(again):.2f} s (worst {max(again):.2f} s): "
        f"{median(again) / fresh:.2f} times (worst {max(again) / fresh:.2f})",
        flush=True,
    )


def endurance(broker, client, model, ticks):
    """One worker runs unbroken through all the ticks; another is killed after a tenth."""
    memory, restores = [], []
    for count in ticks // 10, ticks:
        source, feed = broker.topic(PARTITIONS), Feed(1000)
        with Group(broker, source, client, "--model", model) as group:
            broker.write(source, feed.take(count))
            group.start()
            for part in (1, 10) if count == ticks else ():
                samples = []
                for step in range(5):
                    group.reach(ticks * (5 * part - 4 + step) // 50)
                    samples.append(group.megabytes())
                memory.append(max(samples))
            group.reach(count)
            restores.append(median(restored(broker, source, group, feed) for _ in range(3)))
        broker.admin.delete_topics([source, f"{group.name}-out", f"{group.name}-state"])
    print(
        f"{client}, {model}, after {ticks // 10:,} and {ticks:,} ticks: "
        f"{memory[0]:.0f} and {memory[1]:.0f} MB ({memory[1] / memory[0] - 1:+.1%}); back at work "
        f"in {restores[0]:.2f} and {restores[1]:.2f} s ({restores[1] / restores[0]:.2f} times)",
        flush=True,
    )


def export(broker, client, model):
    """Export the state again and again, while a worker saves 10,000 keys every few seconds."""
    source, feed, enough = broker.topic(PARTITIONS), Feed(BUSY_KEYS), threading.Event()

    def keep_busy():
        while not enough.wait(0.3):
            broker.write(source, feed.take(BUSY_KEYS))

    with Group(broker, source, client, "--model", model) as group:
        group.start()
        (feeder := threading.Thread(target=keep_busy, daemon=True)).start()
        began, first = group.reach(BUSY_ROUNDS * BUSY_KEYS), group.committed()
        words = ["export", broker.url(source), str(broker.folder / "exported.state")]
        for _ in range(EXPORTS):
            state_command(
                [*words, "--group", group.name, "--client", client], standalone_mode=False
            )
        seconds, ticks = time.monotonic() - began, group.committed() - first
        enough.set()
        feeder.join()
    broker.admin.delete_topics([source, f"{group.name}-out", f"{group.name}-state"])
    print(
        f"{client}, {model}: {EXPORTS} exports in a row succeeded in {seconds:.0f} s, "
        f"while the worker learned {ticks:,} ticks",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["restart", "endurance", "export"])
    parser.add_argument("--client", choices=CLIENTS)
    parser.add_argument("--model", default="auto")
    parser.add_argument("--ticks", type=int, default=10_000_000)
    arguments = parser.parse_args()
    with own_broker() as broker:
        for client in [arguments.client] if arguments.client else CLIENTS:
            if "restart" in arguments.parts:
                restart(broker, client, arguments.model)
            if "endurance" in arguments.parts:
                endurance(broker, client, arguments.model, arguments.ticks)
            if "export" in arguments.parts:
                export(broker, client, arguments.model)


if __name__ == "__main__":
    main()
