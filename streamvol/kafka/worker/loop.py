"""The main loop of a run whose source is Kafka: poll, learn, commit, and repeat.

A *session* is the life of one consumer and one producer, and a *turn* is one poll with its commit.
A transient failure ends the session. The next one restores whatever had not been committed.
"""

import gc
import math
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from streamvol.errors import StreamvolError
from streamvol.kafka import topics
from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients import Clients
from streamvol.kafka.clients.interface import Assignment, Consumer
from streamvol.kafka.errors import FencedError, RebalancedError, TransientError
from streamvol.kafka.outage import SLOW_SECONDS, Outage
from streamvol.kafka.second_look import InconsistentStateError
from streamvol.kafka.state.store import StateStore
from streamvol.kafka.worker.assignment import AssignedPartitions
from streamvol.kafka.worker.committer import Committer
from streamvol.kafka.worker.health import PROBE_SECONDS, HealthChecks, StopRequested, keep_alive
from streamvol.kafka.worker.ingest import Ingester
from streamvol.kafka.worker.outputs import Outputs
from streamvol.kafka.worker.reporter import Reporter
from streamvol.kafka.worker.schedule import CheckpointSchedule
from streamvol.kafka.worker.trial import Trial
from streamvol.kafka.worker.worker_config import WorkerConfig
from streamvol.run.job import Job

POLL_SECONDS = 0.1  # A round figure: it trades idle processor time against the delay of a stop.
_GC_THRESHOLD = 150_000  # Objects between collections; a round figure that trades memory for speed.


def run_worker(settings: ClientSettings, config: WorkerConfig, outputs: Outputs, job: Job) -> None:
    """Connect, and run a worker until it is stopped or, with ``--until-end``, has caught up."""
    outage = Outage(job, settings.call_timeout)
    with closing(Clients(settings, outage.on_wait)) as clients, _rare_collections():
        Worker(clients, outage, config, outputs, job).run()


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Collect cycles rarely: a batch's short-lived objects would keep setting the collector off."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_GC_THRESHOLD, 2, 10)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class Worker:
    """Runs the sessions and their turns, and decides the order in which its parts call Kafka."""

    def __init__(
        self, clients: Clients, outage: Outage, config: WorkerConfig, outputs: Outputs, job: Job
    ) -> None:
        self._clients, self._outage, self._config = clients, outage, config
        self._outputs, self._job = outputs, job
        source, group = config.source, config.group
        count = topics.input_partitions(topics.first_contact(clients, source), source)
        self._partitions = range(count)
        self._health = HealthChecks(clients, config, count, job)
        store = (
            StateStore(clients, group, source, count, partial(keep_alive, job)) if group else None
        )
        self._held = held = AssignedPartitions(clients, config, store, job.monitor)
        self._schedule = CheckpointSchedule(clients.settings.seconds("transaction.timeout.ms"))
        self._ingester = Ingester(held, job, clients.settings.call_timeout)
        self._reporter = Reporter(held, job)
        self._trial = trial = Trial(held)
        self._committer = Committer(
            held, outputs, self._schedule, self._reporter, outage, job, trial
        )
        self._transactional_id = f"{group or 'streamvol'}:{config.instance or uuid.uuid4()}"
        self._written = [*outputs.written, *([store.topic] if store else [])]
        self._batch_bytes = 0  # The size of the producer's batches; 0 until `_prepare` has run.
        self._probed_at = 0.0
        self._assigned_at = 0.0  # When the session began, or last held its partitions.

    def run(self) -> None:
        """Run sessions until one finishes, backing off after each transient failure."""
        while not self._job.stop.requested:
            try:
                if self._session():
                    return
            except StopRequested:
                break
            except InconsistentStateError as error:
                self._outage.doubt(error)
            except TransientError as error:
                self._job.monitor.ready(False)
                self._outage.back_off(error)
                if isinstance(error, FencedError):
                    self._health.check_rival()
        self._check_stop()

    def _check_stop(self) -> None:
        """After a stop without the last save, raise unless a rebalance has passed that duty on."""
        cause, flush = self._outage.cause, self._config.flush
        if isinstance(cause, RebalancedError | None) and not flush:
            return
        if flush or (self._held.store and any(state.unsaved for state in self._held)):
            raise StreamvolError(
                f"stopped without {'--flush and ' if flush else ''}the last save "
                f"({cause or 'the partitions were still being taken over'}). "
                "No tick is lost: the next run carries on from the last commit"
            )

    def _prepare(self) -> None:
        """Note where ``--until-end`` stops, and create or check the topics to be written."""
        clients, source, count = self._clients, self._config.source, len(self._partitions)
        if self._config.until_end and not self._ingester.stop_at:
            self._ingester.stop_at = clients.admin.offsets(source, self._partitions, "stable")
        if group := self._config.group:
            topics.warn_if_compacted(clients, source, "a replay may miss ticks")
            topics.ensure_state(clients, group, source, count)
        self._outputs.prepare(clients, count)
        self._batch_bytes = topics.batch_bytes(clients, *self._written)

    def _session(self) -> bool:
        """Work with one consumer and one producer until the job ends. True if all was saved."""
        config, clients = self._config, self._clients
        self._health.check_input()
        if not self._batch_bytes:
            self._prepare()
        self._health.check_outputs(self._written)
        with ExitStack() as stack:
            consumer = stack.enter_context(closing(clients.consumer(config.group, config.instance)))
            if config.group:
                consumer.join(config.source)
            if self._written:
                # First of all this ends any transaction that the last holder of the id left open.
                producer = clients.producer(self._transactional_id, self._batch_bytes)
                self._committer.producer = stack.enter_context(closing(producer))
            self._held.assignment, self._assigned_at = None, time.monotonic()
            if not config.group:
                self._take_over(consumer, Assignment(list(self._partitions), None))
            try:
                while not self._job.stop.requested and not self._ingester.caught_up():
                    self._turn(consumer)
            except TransientError:
                self._health.check_instance(consumer)
                raise
            if self._held.assignment:
                self._trial.review(consumer, at_end=not self._job.stop.requested)
                if not self._trial.in_doubt:
                    self._committer.finish()
                self._reporter.check_where(least=1)
            return bool(self._held.assignment)

    def _turn(self, consumer: Consumer) -> None:
        """Poll once. Then either follow a rebalance, or learn from the messages and commit."""
        held, schedule = self._held, self._schedule
        self._job.monitor.mark_alive()
        wait = POLL_SECONDS if held.assignment else POLL_SECONDS / 10
        batches = consumer.poll(wait, min(schedule.batch, consumer.batch_size))
        if held.store and (assignment := consumer.assignment) is not held.assignment:
            # Whatever that poll brought is read again.
            held.assignment = None
            if assignment:
                self._take_over(consumer, assignment)
            return
        began = time.monotonic()
        probing = began - self._probed_at > PROBE_SECONDS
        if held.assignment:
            self._assigned_at = began
            results, registry_down = self._ingester.learn(batches)
            if registry_down:
                # The polls go on meanwhile, so that the worker keeps its place in the group.
                held.seek(consumer)
            if probing or self._ingester.stop_at or any(state.replaying for state in held):
                self._ingester.skip_to(consumer.positions())
            if any(state.new_keys for state in held):
                # A key that added partitions have moved here would start afresh.
                self._health.check_input()
            held.review()
            try:
                self._committer.commit_turn(results)
            finally:
                schedule.resize_batch(sum(map(len, batches)), time.monotonic() - began)
            self._ingester.follow_registry(registry_down)
            if probing or self._trial.is_full:
                self._trial.review(consumer)
        if probing:
            self._probe()
            self._health.check_instance(consumer)
            if began - self._assigned_at > SLOW_SECONDS:
                self._health.check_coordinator()

    def _take_over(self, consumer: Consumer, assignment: Assignment) -> None:
        self._health.check_input()
        if self._held.take_over(consumer, assignment):
            self._probed_at = -math.inf
            self._trial.begin()
            if not self._trial.passed and (
                self._config.start == "latest" or not self._trial.has_backlog
            ):
                # This uses no message up, and fixes where the group starts.
                self._committer.commit([], self._schedule.due(self._held))

    def _probe(self) -> None:
        """Ask the brokers about the input, because a poll shows no outage and no changed topic."""
        self._health.check_input()
        held = self._held
        ends = self._clients.admin.offsets(self._config.source, list(held.states), "stable")
        self._reporter.update_ends(ends)
        self._probed_at = time.monotonic()
        if held.assignment and all(state.position >= ends[state.partition] for state in held):
            self._outage.recovered()
