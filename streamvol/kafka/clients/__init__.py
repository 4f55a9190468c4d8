"""kafka-python and confluent-kafka behind one interface."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, cast

from streamvol.errors import SettingsError, StreamvolError
from streamvol.kafka.client_settings import ClientSettings
from streamvol.kafka.clients.guard import Guard, OnWait
from streamvol.kafka.clients.interface import Admin, Consumer, Producer
from streamvol.kafka.errors import TransientError, no_coordinator


class Clients:
    """Makes the clients of one cluster, each behind a `Guard`, with the chosen library."""

    def __init__(self, settings: ClientSettings, on_wait: OnWait = lambda seconds: None) -> None:
        installed = find_spec("confluent_kafka") is not None
        if settings.client == "confluent" and not installed:
            raise SettingsError("--client confluent needs: pip install 'streamvol[confluent]'")
        self.settings = settings
        self.on_wait = on_wait
        module = "confluent" if installed and settings.client != "kafka-python" else "kafka_python"
        self._library = import_module(f"{__name__}.{module}")
        if module == "kafka_python":
            self._library.warm_up()
        self._admin: Guard | None = None

    @property
    def admin(self) -> Admin:
        """The one admin client.

        It is replaced after a failure, since it may know only brokers or a coordinator that died.
        """
        self.check_token()
        if self._admin and self._admin.failed:
            self.close()
        if not self._admin:
            self._admin = self._guard(self._library.AdminClient)
        return cast(Admin, self._admin)

    def check_token(self) -> None:
        """Raise if the login has no token. A library would call that a broker out of reach."""
        if self.settings.tokens:
            self.settings.tokens.get()

    def consumer(self, group: str | None, instance: str | None = None) -> Consumer:
        """A new consumer. It becomes a member of ``group`` only through `Consumer.join`."""
        return cast(Consumer, self._guard(self._library.ConsumerClient, group, instance))

    def producer(self, transactional_id: str | None, batch_bytes: int) -> Producer:
        """A new producer. With an id, it fences earlier holders and ends their transaction."""
        try:
            made = self._guard(self._library.ProducerClient, transactional_id, batch_bytes)
        except TransientError as error:
            if not transactional_id:
                raise
            setting = "transaction.state.log.replication.factor"
            raise no_coordinator(error, "transaction", setting) from None
        return cast(Producer, made)

    def close(self) -> None:
        """Close the admin client. Consumers and producers are closed by their users."""
        if self._admin:
            self._admin.close()
            self._admin = None

    def _guard(self, kind: Callable[..., Any], *args: object) -> Guard:
        timeout = self.settings.call_timeout + 2  # The library's own time-out should come first.
        return Guard(partial(kind, self.settings, *args), self._translate, timeout, self.on_wait)

    def _translate(self, error: Exception) -> Exception:
        if isinstance(error, StreamvolError):
            return error
        known: Exception | None = self._library.translate_error(error, self.settings)
        return known or TransientError(self.settings.redact(f"{type(error).__name__}: {error}"))
