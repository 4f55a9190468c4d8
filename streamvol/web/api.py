"""The routes: the page's files, and the API. None of them writes."""

import asyncio
import mimetypes
from collections.abc import AsyncIterator, Callable, Iterable
from datetime import datetime
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import orjson
from fastapi import FastAPI, Query, Request
from fastapi.exceptions import RequestValidationError
from starlette.convertors import PathConvertor, register_url_convertor
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import FileResponse, Response, StreamingResponse
from starlette.staticfiles import StaticFiles

from streamvol import __version__
from streamvol.text import quoted
from streamvol.web import answers, schemas
from streamvol.web.board import Board
from streamvol.web.events import Listener
from streamvol.web.joint import JointBoard

MAX_LISTENERS = 32  # A round figure.
BEAT_SECONDS = 0.5  # A round figure that trades the delay of events against their cost.

_STATIC = Path(__file__).with_name("static")
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z
_EVENTS = """Twice a second, the new `record`s and `alarm`s, and then the `status`. The data of each
is JSON, in the form of a Record, an Alarm or a Status. Beyond 250 new records, each key sends only
its latest, and keys take turns: to get every record, read the file or the topic."""


class _AnyText(PathConvertor):
    """The rest of a path, which as a key may hold line endings as well as slashes."""

    regex = "(?s:.*)"


register_url_convertor("any_text", _AnyText())
# Windows takes these from its registry, where a wrong one would make browsers refuse the file.
mimetypes.add_type("text/javascript", ".js")
mimetypes.add_type("text/css", ".css")


def reply(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """An answer in JSON, in which NaN is null."""
    return Response(orjson.dumps(content, option=_OPTIONS), status, headers, "application/json")


def _problems(**meanings: str) -> dict[int | str, dict[str, Any]]:
    """The errors that a route documents. Naming 4XX keeps FastAPI's own 422 out of the document."""
    meanings = {"_4XX": "400 for a wrong query or Host header, 401 for a wrong token."} | meanings
    return {k[1:]: {"model": schemas.Problem, "description": v} for k, v in meanings.items()}


class Api:
    """The application, over the boards that there are. ``closing`` ends the streams of events."""

    def __init__(
        self, board: Board | None, joint: JointBoard | None, closing: Callable[[], bool]
    ) -> None:
        self._has_keys, self._board = board is not None, board or Board()
        self._joint, self._closing = joint, closing
        self._listeners = 0
        self.app = app = FastAPI(
            title="streamvol",
            summary="The current forecasts and the recent alarms.",
            version=__version__,
            docs_url=None,  # These two pages would load their scripts from the internet.
            redoc_url=None,
            redirect_slashes=False,
            generate_unique_id_function=lambda route: route.name,
            exception_handlers={RequestValidationError: _wrong_query, HTTPException: _refused},
        )
        app.add_middleware(GZipMiddleware, compresslevel=1)
        missing = {"_404": "The server has no such thing."}
        for path, answer, form, more in (
            ("/api/keys", self.keys, schemas.Keys, {}),
            ("/api/keys/{key:any_text}", self.key, schemas.Key, missing),
            ("/api/alarms", self.alarms, schemas.Alarms, {}),
            ("/api/joint", self.joint, schemas.Joint, missing),
            ("/api/status", self.status, schemas.Status, {}),
        ):
            self._route(path, answer, response_model=form, responses=_problems(**more))
        stream = {200: {"content": {"text/event-stream": {"schema": {"type": "string"}}}}}
        responses = stream | _problems(_503="There are too many listeners.")
        self._route(
            "/api/events",
            self.events,
            response_class=Response,
            description=_EVENTS,
            responses=responses,
        )
        app.add_route("/", lambda request: FileResponse(_STATIC / "index.html"))
        app.add_route("/plotly.js", _chart_library)
        app.mount("/static", StaticFiles(directory=_STATIC))
        document = app.openapi()
        schemes = {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")}
        document["components"]["securitySchemes"] = schemes
        document["security"] = [{}, *({name: []} for name in schemes)]

    def _route(self, path: str, answer: Callable[..., Any], **documented: Any) -> None:
        self.app.get(path, **documented)(answer)
        self.app.head(path, include_in_schema=False)(answer)

    async def keys(self, query: Annotated[schemas.KeysQuery, Query()]) -> Response:
        """Each key's latest record."""
        with self._board.lock:
            found = answers.overview(self._board, **query.model_dump())
        return reply(found)

    async def key(self, key: str, query: Annotated[schemas.KeyQuery, Query()]) -> Response:
        """One key's recent records."""
        key = key if query.name is None else query.name
        with self._board.lock:
            if (slot := self._board.slot_of.get(key)) is None:
                raise HTTPException(404, f"no record of the key {quoted(key)} has come")
            found = answers.one_key(self._board, slot, query.limit, query.after)
        return reply(found)

    async def alarms(self, query: Annotated[schemas.AlarmsQuery, Query()]) -> Response:
        """The recent alarms, newest first."""
        with self._board.lock:
            alarms = [alarm for alarm in self._board.alarms() if query.key in (None, alarm.key)]
        found = list(islice(answers.alarm_entries(alarms), query.limit))
        if self._joint:
            with self._joint.lock:
                found += [
                    one for one in self._joint.alarm_entries() if query.key in (None, one["key"])
                ]
            found.sort(key=_seconds, reverse=True)
        return reply({"alarms": found[: query.limit]})

    async def joint(self, query: Annotated[schemas.RecentQuery, Query()]) -> Response:
        """The keys taken together: correlations, portfolios and joint alarms."""
        if not self._joint:
            raise HTTPException(404, "there are no joint records: see streamvol serve --joint")
        with self._joint.lock:
            found = self._joint.answer(query.limit, query.after)
        return reply(found)

    async def status(self) -> Response:
        """Whether records are coming, and how many keys are alarming."""
        return reply(self._status())

    async def events(
        self, request: Request, query: Annotated[schemas.EventsQuery, Query()]
    ) -> Response:
        if self._listeners >= MAX_LISTENERS:
            raise HTTPException(503, f"there are {MAX_LISTENERS} listeners, which is the limit")
        return _Stream(self, () if request.method == "HEAD" else self._stream(query))

    def count_listeners(self, change: int) -> None:
        """Note that a stream of events has begun or ended."""
        self._listeners += change

    def _status(self) -> dict[str, Any]:
        found: dict[str, Any] = {"feed": None, "joint": None}
        if self._has_keys:
            with self._board.lock:
                found["feed"] = answers.status(self._board)
        if self._joint:
            with self._joint.lock:
                found["joint"] = self._joint.status()
        return found

    async def _stream(self, query: schemas.EventsQuery) -> AsyncIterator[bytes]:
        with self._board.lock:
            listener = Listener(self._board, query.key)
        while True:
            is_last = self._closing()
            with self._board.lock:
                records = [] if query.only else listener.records()
                alarms = () if query.only == "status" else listener.alarms()
            status = _events("status", [self._status()])
            yield _events("record", records) + _events("alarm", alarms) + status
            if is_last:
                return
            await asyncio.sleep(BEAT_SECONDS)


class _Stream(StreamingResponse):
    """Events, which count as a listener for as long as they are being sent."""

    def __init__(self, api: Api, events: AsyncIterator[bytes] | tuple[()]) -> None:
        # The header asks a proxy not to hold events back.
        super().__init__(events, 200, {"X-Accel-Buffering": "no"}, "text/event-stream")
        self._api = api

    async def __call__(self, *connection: Any) -> None:
        self._api.count_listeners(1)
        try:
            await super().__call__(*connection)
        finally:
            self._api.count_listeners(-1)


def _seconds(alarm: dict[str, Any]) -> float:
    return datetime.fromisoformat(str(alarm["time"])).timestamp() if alarm["time"] else 0.0


def _events(name: str, items: Iterable[Any]) -> bytes:
    head = b"event: %b\ndata: " % name.encode()
    return b"".join(head + orjson.dumps(item, option=_OPTIONS) + b"\n\n" for item in items)


def _chart_library(request: Request) -> Response:
    """plotly.js, from the folder of the Python package, which is itself never imported."""
    spec = find_spec("plotly")
    if not (spec and spec.origin):
        raise HTTPException(404, "the charts need: pip install plotly")
    path = Path(spec.origin).with_name("package_data") / "plotly.min.js"
    return FileResponse(path, headers={"Cache-Control": "private, max-age=86400"})


async def _wrong_query(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    name, cause = str(first["loc"][-1]), first["msg"].replace("Input should", "must")
    cause = "is not one that this route takes" if first["type"] == "extra_forbidden" else cause
    cause = cause.replace("String should", "must")
    return reply({"error": f"the parameter {quoted(name)} {cause}", "parameter": name}, 400)


async def _refused(request: Request, error: HTTPException) -> Response:
    return reply({"error": error.detail}, error.status_code)
