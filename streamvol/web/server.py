"""The HTTP server of the page: uvicorn, on one thread of its own."""

import asyncio
import logging
import socket
import threading
from typing import Self

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from streamvol.errors import SettingsError
from streamvol.text import printable
from streamvol.web.access import Access
from streamvol.web.api import Api
from streamvol.web.board import Board
from streamvol.web.guard import Guard
from streamvol.web.joint import JointBoard

log = logging.getLogger(__name__)

# Round figures.
MAX_CONNECTIONS = 200  # Well below the usual limit of open files, which the job shares.
PATIENCE_SECONDS = 30.0  # For a client that sends no request, or reads no answer.
_CLOSING_SECONDS = 1


class Server:
    """Takes its port when it is made, and serves the boards while it is entered."""

    def __init__(
        self, access: Access, board: Board | None, joint: JointBoard | None = None
    ) -> None:
        self._socket = _listen(access.host, access.port)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.host, access.host)
        self.url = f"http://{_bracketed(host)}:{self._socket.getsockname()[1]}"
        api = Api(board, joint, lambda: self._server.should_exit)
        config = uvicorn.Config(
            Guard(api.app, access),
            http=_Connection,
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=_CLOSING_SECONDS,
        )
        self._server: uvicorn.Server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._serve, name="web", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        log.info("The page is at %s/", self.url)
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()
        self._socket.close()

    def _serve(self) -> None:
        asyncio.run(self._server.serve([self._socket]))


class _Connection(H11Protocol):
    """Limits the number of connections, and how long one may stay without a request."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > MAX_CONNECTIONS:
            transport.abort()
        else:
            self.loop.call_later(PATIENCE_SECONDS, self._drop_if_silent)

    def _drop_if_silent(self) -> None:
        if self.cycle is None:
            self.transport.abort()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        where = printable(f"{_bracketed(host)}:{port}")
        raise SettingsError(f"cannot serve the page on {where}: {cause}") from None
    # Connections inherit these. With the second, Linux drops one whose client has stopped reading.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):
        listener.setsockopt(socket.IPPROTO_TCP, option, int(PATIENCE_SECONDS * 1000))
    return listener


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
