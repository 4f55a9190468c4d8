"""What every request passes before a route sees it, and what every answer carries."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from streamvol.text import quoted
from streamvol.web.access import TOKEN_VARIABLE, Access
from streamvol.web.api import reply

_OWN = ("script-src", "style-src", "img-src", "connect-src")
_NONE = ("default-src", "base-uri", "form-action", "frame-ancestors")
HEADERS = {
    "Content-Security-Policy": "; ".join(
        [*(f"{name} 'none'" for name in _NONE), *(f"{name} 'self'" for name in _OWN)]
    ),
    "Cache-Control": "private, no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Checks the Host header, the token and the method, and answers the probe ``/healthz``."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._own_answer(scope) or self._app)(scope, receive, send_with_headers)

    def _own_answer(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not self._access.knows(host := headers.get("host", "")):
            cause = f"the Host header {quoted(host)} is not a name of this server: see --web-host"
            return reply({"error": cause}, 400)
        if scope["method"] not in ("GET", "HEAD"):
            return reply({"error": "nothing here can be written"}, 405, {"Allow": "GET, HEAD"})
        if scope["path"] == "/healthz":
            return PlainTextResponse("ok\n")
        if not self._access.admits(headers.get("authorization", "")):
            cause = f"give the server's {TOKEN_VARIABLE} as a bearer token, or as the password"
            challenge = {"WWW-Authenticate": 'Basic realm="streamvol", charset="UTF-8"'}
            return reply({"error": cause}, 401, challenge)
        return None
