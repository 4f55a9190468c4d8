"""The loop of a joint job whose source is Kafka: poll, close the steps that are due, and commit.

One process reads every partition, so it joins no group. Its transactional id is the group's, which
fences any process before it. A transient failure ends the session, and the next one restores.
"""

import logging
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple

from streamvol.errors import StateError, StreamvolError
from streamvol.joint.encode import JointRecords
from streamvol.joint.engine import JointEngine
from streamvol.joint.forecasts import Forecasts
from streamvol.joint.lineup import END
from streamvol.joint.options import resolve
from streamvol.joint.tally import Tally
from streamvol.kafka import topics, transaction
from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import Batch, CommittedOffset, Consumer, Producer
from streamvol.kafka.errors import RefusedError, TransientError
from streamvol.kafka.joint.feed import Feed
from streamvol.kafka.joint.journal import Journal
from streamvol.kafka.outage import Outage
from streamvol.kafka.second_look import InconsistentStateError, with_second_look
from streamvol.kafka.state import checkpoint
from streamvol.kafka.worker.health import StopRequested, keep_alive
from streamvol.kafka.worker.outputs import ensure_output, record_batch
from streamvol.options.engine import SECOND
from streamvol.run.job import Job
from streamvol.sinks.sink import Sink

log = logging.getLogger(__name__)

PATIENCE = 10.0  # Seconds to wait for more keys, and at least for a silent one; a round figure.
_MOST_PATIENCE = 30.0  # For a silent key, where the grace is as long. It outlasts a failover.
_NEVER_CAME = 60.0  # Seconds without a new key, after which a weighted one is missed for good.
_CROWDED = 200_000  # Held records from which only the slowest partition is read; a round figure.
MOST_HELD = 1_000_000  # Beyond them the oldest steps close early; a round figure that bounds state.


class JointConfig(NamedTuple):
    """The flags of ``joint`` that concern Kafka. ``target`` is a topic, or any other sink."""

    source: str
    target: str | Sink
    given: Mapping[str, Any]
    group: str | None
    start: str  # --from
    until_end: bool
    flush: bool


def run_joint(settings: ClientSettings, config: JointConfig, job: Job) -> None:
    """Run until stopped or, with ``--until-end``, until caught up."""
    outage = Outage(job, settings.call_timeout)
    with closing(Clients(settings, outage.on_wait)) as clients:
        JointWorker(clients, outage, config, job).run()


class JointWorker:
    """Without a group, the state and the offsets are in memory only."""

    def __init__(self, clients: Clients, outage: Outage, config: JointConfig, job: Job) -> None:
        self._clients, self._outage, self._config, self._job = clients, outage, config, job
        source, group = config.source, config.group
        self._count = topics.input_partitions(topics.first_contact(clients, source), source)
        self._tally, self._name = Tally(job.monitor), uuid.uuid4().hex
        self._journal = Journal(clients, group, source, self._name) if group else None
        self._writers: set[str | None] = set()  # Whose state this job may find, once it has begun.
        self._engine = JointEngine(resolve(config.given))
        self._positions: dict[int, int] = {}
        self._stop_at: dict[int, int] | None = None

    def run(self) -> None:
        """Run sessions until one finishes, backing off after each transient failure."""
        while not self._job.stop.requested:
            try:
                self._session()
                break
            except StopRequested:
                break
            except InconsistentStateError as error:
                self._outage.doubt(error)
            except TransientError as error:
                self._job.monitor.ready(False)
                self._outage.back_off(error)
        if self._outage.cause and self._config.flush:
            raise StreamvolError(f"stopped without --flush ({self._outage.cause}). Nothing is lost")
        self._tally.summarise(self._engine)

    def _session(self) -> None:
        clients, config, stop = self._clients, self._config, self._job.stop
        if config.until_end and self._stop_at is None:
            self._stop_at = clients.admin.offsets(config.source, range(self._count), "stable")
        with ExitStack() as stack:
            consumer = stack.enter_context(closing(clients.consumer(config.group)))
            self._producer: Producer | None = None
            self._added: list[Forecasts] = []  # Since the last commit.
            if self._journal:
                self._take_over(stack, consumer, self._journal)
            if not self._positions:
                where = "first" if config.start == "earliest" else "stable"
                self._positions = clients.admin.offsets(config.source, range(self._count), where)
            feed = Feed(clients, consumer, config.source, self._positions, self._job.monitor)
            self._engine.lineup.restart_clock()
            self._job.monitor.ready()
            self._outage.recovered()
            while not stop.requested and not (self._stop_at and feed.has_reached(self._stop_at)):
                self._turn(feed)
            self._finish(at_end=not stop.requested)

    def _take_over(self, stack: ExitStack, consumer: Consumer, journal: Journal) -> None:
        """Fence the group's last producer, and restore what it committed."""
        clients, config, began = self._clients, self._config, time.monotonic()
        if self._writers:
            self._restore(consumer, journal)  # A job that has been replaced must not fence back.
        else:
            self._prepare(journal)
        producer = clients.producer(f"{config.group}:joint", self._batch_bytes)
        self._producer = stack.enter_context(closing(producer))
        self._metadata = consumer.group_metadata()
        self._restore(consumer, journal)
        self._writers = self._writers or {self._name, journal.head.get("writer")}
        if journal.head:
            self._job.monitor.restored(time.monotonic() - began)
            log.info(
                "Restored step %s of the group %s", f"{self._engine.basket.seq:,}", config.group
            )
            self._commit([])  # From now on, the state names this job as its writer.

    def _prepare(self, journal: Journal) -> None:
        clients, config, written = self._clients, self._config, [journal.topic]
        assert config.group
        if (clients.admin.partitions(journal.topic) or 1) > 1:
            raise StateError(
                f"{journal.topic} has several partitions, as the state of `run` does. "
                "`joint` needs a --group of its own, whose state topic has one"
            )
        topics.ensure_state(clients, config.group, config.source, 1)
        if isinstance(config.target, str):
            ensure_output(
                clients, config.target, 1, config.source, large=self._engine.options.matrix
            )
            written.append(config.target)
        self._batch_bytes = topics.batch_bytes(clients, *written)

    def _restore(self, consumer: Consumer, journal: Journal) -> None:
        config = self._config

        def read() -> JointEngine | None:
            committed = consumer.committed(config.source, [0]).get(0)
            engine = journal.restore(committed, config.given, partial(keep_alive, self._job))
            if engine is None and checkpoint.base_of(committed) is not None:
                raise InconsistentStateError(
                    f"{journal.topic}: the group has offsets, but the state that goes with them "
                    "is gone. Nothing was changed. Another --group starts afresh"
                )
            return engine

        self._engine = with_second_look(read) or JointEngine(resolve(config.given))
        if self._writers and journal.head.get("writer") not in self._writers:
            raise RefusedError(
                f"another joint job has taken over the group {config.group}. A group has one job: "
                "give each group of keys its own --group and --to"
            )
        self._positions = dict(enumerate(journal.head.get("offsets", ())))

    def _turn(self, feed: Feed) -> None:
        engine, lineup = self._engine, self._engine.lineup
        self._job.monitor.mark_alive()
        for batch, records in feed.poll(len(lineup) >= _CROWDED, self._stop_at):
            self._added += [self._tally.add(engine, records, feed.age, partial(self._place, batch))]
        patience = min(max(engine.options.grace_length / SECOND, PATIENCE), _MOST_PATIENCE)
        until = lineup.due(feed.now, patience, opening=PATIENCE)
        if len(lineup) > MOST_HELD:
            until = max(until, int(lineup.sorted()["time"][-MOST_HELD * 9 // 10]) - 1)
        quiet = feed.now - lineup.newest_key_at > _NEVER_CAME
        if quiet and (engine.basket.ready or len(lineup.names) < 2):
            self._check_input()
        self._advance(until)

    def _place(self, batch: Batch, row: int) -> str:
        return f"{self._config.source}, partition {batch.partition}, offset {batch.offset(row)}"

    def _check_input(self) -> None:
        self._tally.check_understood()
        if self._tally.understood:
            self._engine.check_keys()

    def _finish(self, at_end: bool) -> None:
        if at_end:
            self._check_input()
        if self._config.flush or not self._journal:
            self._advance(END)
        elif at_end:
            self._advance(self._engine.lineup.due_at_end())

    def _advance(self, until: int) -> None:
        for records in self._engine.advance(until):
            self._commit(records)
            if self._job.stop.requested and until != END:
                break
        # A job that was started wrongly uses nothing up. Its first save needs no journal.
        if len(self._engine.lineup.names) < 2:
            self._added = []
        elif self._added:
            self._commit([])

    def _commit(self, records: list[dict[str, Any]]) -> None:
        """Write the records, and with them the state and the offsets that they came from."""
        config, journal, target = self._config, self._journal, self._config.target
        batch, outgoing = JointRecords(records, self._engine.options), []
        if isinstance(target, str):
            outgoing.append(record_batch(target, batch))
        elif records:
            target.write(batch)
            if journal:
                target.sync()
        if journal and self._producer:
            try:
                outgoing.append(journal.save(self._engine, self._added, self._positions))
                offsets = {
                    p: CommittedOffset(at, checkpoint.offset_metadata(journal.base, at, False))
                    for p, at in self._positions.items()
                }
                transaction.commit(self._producer, outgoing, config.source, offsets, self._metadata)
            except TransientError:
                self._job.monitor.committed(ok=False)
                raise
            self._job.monitor.committed()
        self._added = []
        self._tally.emitted(self._engine, records)
