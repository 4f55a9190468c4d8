"""Records to show, a server on a free port, and a plain client of it."""

import json
from contextlib import contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from streamvol.engine.batch import BatchEngine
from streamvol.options.engine import resolve
from streamvol.sinks.encode import json_messages
from streamvol.ticks import Ticks
from streamvol.web.access import decide
from streamvol.web.board import Board
from streamvol.web.joint import JointBoard
from streamvol.web.lines import JointLines, KeyLines
from streamvol.web.relay import Relay
from streamvol.web.server import Server
from tests.cli.running import started

START = np.datetime64("2026-01-05T14:30:00", "ns").astype(np.int64)
ODD_KEYS = ["a/b", "<img src=x onerror=alert(1)>", "..", "50% + é?#&", "=1+1", "two\nlines"]


class Feed:
    """An engine, and seeded values for it: a step of each key a second."""

    def __init__(self, keys, **options):
        self.keys, self.steps = list(keys), 0
        self.engine = BatchEngine(resolve({"model": "ewma", "input": "return"} | options))
        self.rng = np.random.default_rng(1)

    def next(self, steps, scale=0.01, level=0.0):
        values = level + scale * self.rng.normal(size=(steps, len(self.keys)))
        times = np.repeat(START + (self.steps + np.arange(steps)) * 10**9, len(self.keys))
        self.steps += steps
        codes = np.tile(np.arange(len(self.keys)), steps)
        return self.engine.advance(Ticks(self.keys, codes, times, values.ravel()))


def dicts(records):
    return list(map(json.loads, json_messages(records)))


def show(board, *batches, partition=None):
    relay = Relay(board)
    for records in batches:
        relay.show(records, partition)
    relay.drain()
    assert not board.pulse.skipped


def line(key="A", seq=1, **fields):
    time = f"{np.datetime64(int(START), 'ns').astype('M8[s]') + seq}Z"
    record = {"key": key, "seq": seq, "time": time, "model": "ewma", "ready": True}
    return json.dumps(record | {"variance": 1e-4, "value_at_risk": 0.02} | fields).encode()


def joint_line(seq=1, **fields):
    record = {"seq": seq, "time": f"{np.datetime64('2007-03-26') + seq}T00:00:00Z", "ready": True}
    record |= {"mean_correlation": 0.25, "alarms": [], "conditions": [], "blame": []}
    return json.dumps(record | fields).encode()


JOINT_ALARM = {
    "alarms": ["joint"],
    "conditions": ["joint"],
    "blame": ["<b>KO</b>", "AAPL"],
    "keys": ["AAPL", "<b>KO</b>"],
    "covariance": [[4e-4, 5e-5], [5e-5, 1e-4]],
    "portfolios": [
        {"name": "equal", "variance": 1.5e-4, "volatility": 0.0122, "value_at_risk": 0.029}
        | {"expected_shortfall": 0.035, "shares": {"AAPL": 0.75, "<b>KO</b>": 0.25}}
    ],
}


class Answer(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Client:
    def __init__(self, url):
        self.url, self.port = url.rstrip("/"), urlsplit(url).port

    @contextmanager
    def open(self, path, method="GET", **headers):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request(method, path, headers=headers)
            with connection.getresponse() as answer:
                yield answer
        finally:
            connection.close()

    def ask(self, path, method="GET", **headers):
        with self.open(path, method, **headers) as answer:
            return Answer(answer.status, answer.headers, answer.read())

    def get(self, path):
        answer = self.ask(path)
        assert answer.status == 200, answer.body
        return answer.json

    def feed(self):
        return self.get("/api/status")["feed"]

    def latest(self):
        """Each key's latest record, as it was written."""
        found = self.get("/api/keys?limit=500")["keys"]
        return {r["key"]: {name: r[name] for name in r if name != "summary"} for r in found}


class Site(Client):
    """A server in this process, with boards to write on."""

    def __init__(self, address=0, joint=True, **access):
        self.board, self.joint = Board(), JointBoard() if joint else None
        self.server = Server(decide(address, **access), self.board, self.joint)
        super().__init__(self.server.url)

    def take(self, *lines):
        KeyLines(self.board, "a test").take(lines)

    def take_joint(self, *lines):
        JointLines(self.joint, "a test").take(lines)

    def __enter__(self):
        self.server.__enter__()
        return self

    def __exit__(self, *_):
        self.server.__exit__()


def next_events(answer):
    """The events of a stream up to the next status, as pairs of a name and its data."""
    found = []
    while not found or found[-1][0] != "status":
        name, data, blank = (answer.readline().decode() for _ in range(3))
        assert blank == "\n"
        found.append(
            (name.removeprefix("event: ").strip(), json.loads(data.removeprefix("data: ")))
        )
    return found


@contextmanager
def program(*arguments, **options):
    """streamvol as a process of its own, and a client of the page that it announces."""
    with started(*arguments, **options) as process:
        said = b""
        while b"The page is at " not in (last := process.stderr.readline()):
            said += last
            assert last, said.decode()
        yield process, Client(last.split()[-1].decode())
