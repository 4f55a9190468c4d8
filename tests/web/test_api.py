"""The routes and their guards, over HTTP."""

import socket
from base64 import b64encode
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from urllib.parse import quote

import jsonschema
import pytest

from streamvol.errors import SettingsError
from streamvol.web import api, server
from streamvol.web.access import decide
from tests.kafka.broker import wait_for
from tests.web.support import (
    JOINT_ALARM,
    ODD_KEYS,
    Feed,
    Site,
    dicts,
    joint_line,
    line,
    next_events,
    show,
)

pytestmark = pytest.mark.xdist_group("web")


@pytest.fixture(scope="module")
def filled():
    with Site() as site:
        for key, variance, steps in ("b", 9e-4, 40), ("A", 1e-4, 40), ("ab", 4e-4, 25):
            site.take(*(line(key, seq, variance=variance) for seq in range(1, steps)))
        site.take(line("b", 40, variance=1e-5), line("A", 40, variance=2e-4), line("new", 39))
        site.take(line("ab", 25, variance=4e-4, alarms=["jump"], value=0.2, z=10))
        site.take(line("b", 41, variance=1e-5, alarms=["variance_down"]))
        site.take_joint(joint_line(1, ready=False, mean_correlation=None))
        site.take_joint(joint_line(2, **JOINT_ALARM), joint_line(2, **JOINT_ALARM), b"{}")
        yield site


@pytest.mark.parametrize(
    ("query", "keys", "total"),
    [
        ("", "b ab A new", 4),
        ("sort=key", "A ab b new", 4),
        ("sort=-key", "new b ab A", 4),
        ("sort=-ratio", "A ab b new", 4),
        ("sort=ratio", "b ab A new", 4),
        ("sort=-volatility", "ab A new b", 4),
        ("sort=time", "ab new A b", 4),
        ("search=a", "ab A", 2),
        ("search=.*", "", 0),
        ("sort=key&limit=2&offset=1", "ab b", 4),
        ("offset=9", "", 4),
    ],
)
def test_keys_are_searched_sorted_and_paged(filled, query, keys, total):
    found = filled.get(f"/api/keys?{query}")
    assert ([record["key"] for record in found["keys"]], found["total"]) == (keys.split(), total)


def test_recent_records_alarms_and_status(filled):
    assert [r["seq"] for r in filled.get("/api/keys/A?limit=2")["records"]] == [39, 40]
    assert [r["seq"] for r in filled.get("/api/keys/A?after=37")["records"]] == [38, 39, 40]
    assert [a["key"] for a in filled.get("/api/alarms")["alarms"]] == ["b", "ab", "<b>KO</b>"]
    assert [a["kind"] for a in filled.get("/api/alarms?key=ab")["alarms"]] == ["jump"]
    assert {"keys": 4, "alarming": 2, "quiet": 1}.items() <= filled.feed().items()
    missing = filled.ask("/api/keys/nothing")
    assert (missing.status, "'nothing'" in missing.json["error"]) == (404, True)


@pytest.mark.parametrize(("path", "field"), [("/api/keys/A", "records"), ("/api/joint", "recent")])
def test_a_program_pages_forward_with_after(site, path, field):
    def steps(query):
        return [record["seq"] for record in site.get(f"{path}?{query}")[field]]

    site.take(*(line(seq=seq) for seq in range(3, 10)))
    site.take_joint(*map(joint_line, range(3, 10)))
    pages = [steps(f"after={after}&limit=3") for after in (0, 5, 8, 9)]
    assert pages == [[3, 4, 5], [6, 7, 8], [9], []]
    assert steps("limit=3") == [7, 8, 9]


def test_a_key_that_is_warming_up_is_not_quiet(site):
    site.take(*(line(key, seq, ready=key == "A") for key in "AB" for seq in (1, 2)), line("C", 50))
    found = site.get("/api/keys?sort=key")["keys"]
    assert [record["summary"]["quiet"] for record in found] == [True, False, False]
    assert site.feed()["quiet"] == 1


def test_joint_records(filled):
    found = filled.get("/api/joint")
    assert found["latest"]["matrix"]["correlation"] == [[1, 0.25], [0.25, 1]]
    assert found["latest"]["portfolios"] == JOINT_ALARM["portfolios"]
    assert [past["mean_correlation"] for past in found["recent"]] == [None, 0.25]
    (alarm,) = found["alarms"]
    assert (alarm["time"], alarm["blame"]) == ("2007-03-28T00:00:00Z", JOINT_ALARM["blame"])
    listed = filled.get("/api/alarms")["alarms"][-1]
    assert (listed["kind"], listed["key"]) == ("joint", JOINT_ALARM["blame"][0])
    assert {"alarming": True, "skipped": 1}.items() <= filled.get("/api/status")["joint"].items()


def test_a_large_matrix_is_cut_but_keeps_those_to_blame(site):
    keys = [f"K{number}" for number in range(60)]
    covariance = [[1.0 + (i == j) for j in range(60)] for i in range(60)]
    site.take_joint(joint_line(keys=keys, covariance=covariance, blame=["K59"]))
    site.take_joint(joint_line(2, keys=keys, covariance=covariance[1:]))  # It is not square.
    matrix = site.get("/api/joint")["latest"]["matrix"]
    assert (matrix["keys"], matrix["total"]) == ([*keys[:39], "K59"], 60)


def test_every_answer_fits_the_openapi_document(filled):
    document = filled.get("/openapi.json")
    routes = {path: item["get"] for path, item in document["paths"].items()}
    assert all(item.keys() == {"get"} for item in document["paths"].values())
    assert "text/event-stream" in routes.pop("/api/events")["responses"]["200"]["content"]
    assert len(routes) == 5
    for path, route in routes.items():
        for query, status in ("", "200"), ("?limit=x", "4XX"):
            if route.get("parameters") or not query:
                schema = route["responses"][status]["content"]["application/json"]["schema"]
                answer = filled.ask(path.replace("{key}", "ab") + query).json
                jsonschema.validate(answer, schema | {"components": document["components"]})


def test_a_board_without_records_answers_too(site):
    assert site.get("/api/keys?search=a") == {"total": 0, "keys": []}
    assert site.get("/api/joint") == {"latest": None, "recent": [], "alarms": []}
    assert (site.feed()["state"], site.feed()["time"]) == ("waiting", None)


def test_any_text_can_be_a_key(site):
    site.take(*map(line, ODD_KEYS))
    for key in ODD_KEYS:
        assert site.get(f"/api/keys/?name={quote(key, safe='')}")["key"] == key
        assert site.get(f"/api/keys/{quote(key, safe='')}")["key"] == key
    assert site.get("/api/keys/a/b")["key"] == "a/b"


@pytest.mark.parametrize(
    "path",
    [
        *(f"/api/keys?limit={limit}" for limit in ("0", "501", "ten", "", "1.5")),
        *(f"/api/keys?{query}" for query in ("offset=-1", "sort=colour", "serach=a")),
        f"/api/keys?search={'a' * 1001}",
        f"/api/keys/A?after={10**30}",
        "/api/alarms?limit=1001",
        "/api/joint?limit=-1",
        "/api/events?only=some",
    ],
    ids=lambda path: path[:30],
)
def test_a_wrong_query_gets_a_400_that_names_the_parameter(filled, path):
    answer, name = filled.ask(path), path.partition("?")[2].partition("=")[0]
    assert (answer.status, answer.json["parameter"]) == (400, name)
    assert answer.json["error"].startswith(f"the parameter '{name}' ")


def test_events_bring_each_record_and_alarm_once(site):
    feed = Feed("AB")
    show(site.board, feed.next(300))
    with site.open("/api/events") as both, site.open("/api/events?key=B&only=alarms") as some:
        assert both.headers["Content-Type"].startswith("text/event-stream")
        assert [name for name, _ in next_events(both) + next_events(some)] == ["status", "status"]
        show(site.board, burst := feed.next(20, scale=0.2))
        events = wait_for(lambda: next_events(both)[:-1], "events")
        alarms = wait_for(lambda: next_events(some)[:-1], "alarms")
        assert len(next_events(both)) == 1
    records = [data for name, data in events if name == "record"]
    assert records == sorted(dicts(burst), key=lambda record: record["key"])
    raised = [(r["key"], r["seq"], kind) for r in dicts(burst) for kind in r["alarms"]]
    assert [(a["key"], a["seq"], a["kind"]) for name, a in events if name == "alarm"] == raised
    assert alarms == [event for event in events if event[0] == "alarm" and event[1]["key"] == "B"]


def test_listeners_are_limited_and_one_that_leaves_makes_room(site, monkeypatch):
    monkeypatch.setattr(api, "MAX_LISTENERS", 2)

    def status():
        with site.open("/api/events") as answer:
            return answer.status

    with site.open("/api/events"), site.open("/api/events"):
        assert (status(), site.ask("/api/keys").status) == (503, 200)
    wait_for(lambda: status() == 200, "room")


def test_a_listener_that_reads_nothing_holds_up_nothing_and_is_dropped(monkeypatch):
    monkeypatch.setattr(server, "PATIENCE_SECONDS", 1)
    monkeypatch.setattr(api, "BEAT_SECONDS", 0.001)
    feed = Feed(map(str, range(250)))
    with Site() as site, socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stuck.connect(("127.0.0.1", site.port))
        stuck.sendall(b"GET /api/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        connections = site.server._server.server_state.connections
        (connection,) = wait_for(lambda: list(connections), "the connection")

        def is_dropped():
            show(site.board, feed.next(1))
            assert site.feed()["records"] == 250 * feed.steps
            assert connection.transport.get_write_buffer_size() < 1 << 20
            return connection not in connections

        wait_for(is_dropped, "the listener to be dropped", pause=0.02)


def test_connections_are_limited_and_silent_ones_are_dropped(monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    monkeypatch.setattr(server, "PATIENCE_SECONDS", 0.5)
    with Site() as site, ExitStack() as stack:
        address = ("127.0.0.1", site.port)
        silent = [stack.enter_context(socket.create_connection(address, 60)) for _ in range(2)]
        with pytest.raises(ConnectionError):
            site.ask("/healthz")
        assert [each.recv(1) for each in silent] == [b"", b""]
        assert site.ask("/healthz").status == 200


@pytest.mark.parametrize("path", ["/", "/static/app.js", "/plotly.js", "/api/keys", "/nothing"])
def test_every_answer_is_strict_and_nothing_writes(filled, path):
    answer = filled.ask(path)
    assert answer.status == (404 if path == "/nothing" else 200)
    policy = dict(
        rule.split(" ", 1) for rule in answer.headers["Content-Security-Policy"].split("; ")
    )
    assert (policy["default-src"], set(policy.values())) == ("'none'", {"'none'", "'self'"})
    assert answer.headers["X-Content-Type-Options"] == "nosniff"
    assert {filled.ask(path, verb).status for verb in ("POST", "PUT", "DELETE")} == {405}


def test_head_gives_the_headers_of_get_and_ends(filled):
    routes = [path.replace("{key}", "A") for path in filled.get("/openapi.json")["paths"]]
    others = ["/", "/healthz", "/openapi.json", "/static/app.js", "/api/keys/Z", "/api/keys?x=1"]
    connection = HTTPConnection("127.0.0.1", filled.port, timeout=120)
    with closing(connection):  # On one connection, an answer without end would block the next.
        for path in routes + others:
            connection.request("HEAD", path)
            with connection.getresponse() as head, filled.open(path) as got:
                assert (head.status, head.read()) == (got.status, b""), path
                assert head.headers["Content-Type"] == got.headers["Content-Type"]
    assert filled.ask("/api/keys", "POST").headers["Allow"] == "GET, HEAD"


def test_only_the_pages_own_files_are_served(filled):
    assert {filled.ask(path).status for path in ("/static/../api.py", "/static/", "/docs")} == {404}


def test_the_host_header_must_name_the_server():
    with Site(names=["Vol.example.com:443"]) as site:
        for host in "localhost:80", "127.0.0.1", "[::1]:9465", "vol.example.com.":
            assert site.ask("/api/keys", Host=host).status == 200
        for host in "other.example.com", "localhost.example.com", "127.0.0.1.example.com", "":
            answer = site.ask("/api/keys", Host=host)
            assert (answer.status, "--web-host" in answer.json["error"]) == (400, True)


def test_a_token_guards_all_but_the_probe():
    def basic(text):
        return f"Basic {b64encode(text.encode()).decode()}"

    with Site(token="s3:crét\n") as site:
        for path in "/", "/api/keys", "/api/events", "/openapi.json", "/static/app.js":
            answer = site.ask(path)
            assert (answer.status, answer.headers["WWW-Authenticate"][:5]) == (401, "Basic")
        for wrong in "Bearer s3", "Bearer ", basic("s3:crét"), "Basic é!", "s3:crét":
            assert site.ask("/api/keys", Authorization=wrong).status == 401
        for right in "Bearer s3:crét".encode(), basic("anyone:s3:crét"), basic(":s3:crét"):
            assert site.ask("/api/keys", Authorization=right).status == 200
        assert site.ask("/healthz").body == b"ok\n"


def test_beyond_loopback_needs_a_token_or_consent():
    hosts = [decide(address).host for address in ("80", "localhost:80", "[::1]:80", "127.0.0.2:80")]
    assert hosts == ["127.0.0.1", "localhost", "::1", "127.0.0.2"]
    for address in "0.0.0.0:80", "[::]:80", "vol.example.com:80", "0:80":
        with pytest.raises(SettingsError, match=r"STREAMVOL_WEB_TOKEN.*--web-open"):
            decide(address, token=" ")
        assert "hush" not in repr(decide(address, token="hush"))
        assert decide(address, is_open=True).token is None
