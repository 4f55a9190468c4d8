"""Where the page is served, and who may see it."""

import hmac
import ipaddress
import re
import socket
from base64 import b64decode
from collections.abc import Sequence
from dataclasses import dataclass, field

from streamvol.errors import SettingsError
from streamvol.monitor.monitor import parse_address
from streamvol.text import quoted

PORT = 9465  # The one that the files in deploy/ use.
TOKEN_VARIABLE = "STREAMVOL_WEB_TOKEN"
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d*)?", re.ASCII)


@dataclass(frozen=True)
class Access:
    """An address to listen on, the names that requests may call it by, and their token."""

    host: str
    port: int
    names: frozenset[str]
    token: str | None = field(repr=False)

    def knows(self, header: str) -> bool:
        """Whether a Host header names this server.

        Another site can point a name of its own at this address, and then read the answers through
        its visitor's browser. It cannot do that with a number, so every number is allowed.
        """
        name = _name_in(header)
        return name is not None and (name in self.names or _number(name) is not None)

    def admits(self, authorization: str) -> bool:
        """Whether an Authorization header holds the token, as a bearer's or as a password."""
        if self.token is None:
            return True
        scheme, _, given = authorization.partition(" ")
        secret = given.strip().encode("latin-1") if scheme.lower() in ("bearer", "basic") else b""
        if scheme.lower() == "basic":
            try:
                secret = b64decode(secret).partition(b":")[2]
            except ValueError:
                return False
        return hmac.compare_digest(secret, self.token.encode(errors="surrogateescape"))


def decide(
    address: str | int, token: str | None = None, is_open: bool = False, names: Sequence[str] = ()
) -> Access:
    """Check ``--web``, the token, ``--web-open`` and ``--web-host`` against each other."""
    host, port = parse_address(address, "--web", PORT)
    token = (token or "").strip() or None
    number = _number(host)
    is_local = number.is_loopback if number else host.lower() == "localhost"
    if not (is_local or token or is_open):
        raise SettingsError(
            f"--web {quoted(address)} can be reached from other machines: set {TOKEN_VARIABLE}, "
            "or give --web-open to show the records to anyone who can connect"
        )
    known = {"localhost", host.lower()} | (set() if is_local else {socket.gethostname().lower()})
    for given in (part.strip() for name in names for part in name.split(",")):
        if (name := _name_in(given)) is None:
            raise SettingsError(
                f"--web-host takes a name like vol.example.com, not {quoted(given)}"
            )
        known.add(name)
    return Access(host, port, frozenset(known), token)


def _name_in(header: str) -> str | None:
    match = _HOST.fullmatch(header.lower())
    return (match[1] or match[2].removesuffix(".")) if match else None


def _number(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
