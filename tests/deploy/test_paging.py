"""From a tick on Kafka to a webhook call, through a real broker, Prometheus and Alertmanager."""

import json
import shlex
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import pytest
import yaml

from streamvol import Engine
from streamvol.monitor import Monitor
from tests.deploy.test_files import DEPLOY, load
from tests.engine.alarms.support import ticks_of
from tests.kafka.broker import free_ports, wait_for
from tests.monitor.support import get

pytestmark = pytest.mark.xdist_group("kafka")

WILD, CALM, STEP, NOISY = 'WILD "one"\n\\ é', "CALM", "reactor", "pump"


@contextmanager
def running(log, *command):
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def webhook():
    """Its address, and the path and alert of each call about a key.

    Calls about workers are left out: on a busy machine, compiling can pass for a stall.
    """
    calls = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            calls.extend((self.path, alert) for alert in body["alerts"] if "key" in alert["labels"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", calls
        finally:
            server.shutdown()


def configure(folder, hook, alertmanager, workers):
    """The shipped files, with this test's addresses and shorter waits."""
    routing = load("alertmanager/alertmanager.yml")
    routing["route"] |= {"group_wait": "200ms", "group_interval": "500ms"}
    for receiver in routing["receivers"]:
        receiver["webhook_configs"] = [{"url": f"{hook}/{receiver['name']}"}]
    scraping = load("prometheus/prometheus.yml")
    scraping["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    scraping["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    scraping["scrape_configs"][0]["static_configs"] = [{"targets": workers}]
    (folder / "alertmanager.yml").write_text(yaml.safe_dump(routing))
    (folder / "prometheus.yml").write_text(yaml.safe_dump(scraping))
    shutil.copy(DEPLOY / "prometheus" / "rules.yml", folder)


def compose_command(service, broker, *more):
    command = load("compose.yaml")["services"][service]["command"]
    arguments = shlex.split(command.replace("kafka:19092", broker.address))
    return [sys.executable, "-m", "streamvol", *arguments, *more]


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory, missing):
    """The Compose stack's worker and feed. After a calm spell, one key's volatility goes up.

    A second worker has a sensor whose level steps, and one whose spread grows.
    """
    if not (shutil.which("prometheus") and shutil.which("prometheus-alertmanager")):
        missing("install prometheus and prometheus-alertmanager")
    folder = tmp_path_factory.mktemp("stack")
    worker, prometheus, alertmanager = (f"127.0.0.1:{port}" for port in free_ports(3))
    topic, rng = broker.topic(4, "ticks"), np.random.default_rng(0)
    prices = dict.fromkeys((WILD, CALM), 100.0)

    def publish(steps, factor=1):
        messages = []
        for key in prices:
            for z in rng.standard_normal(steps):
                prices[key] *= np.exp(0.001 * z * (factor if key == WILD else 1))
                tick = {"key": key, "time": time.time_ns() // 10**6, "price": prices[key]}
                messages.append((key.encode(), json.dumps(tick).encode()))
        broker.write(topic, [*messages, (b"junk", b"not JSON")])

    def query(expression):
        with suppress(OSError):
            status, body = get(
                f"http://{prometheus}/api/v1/query?{urlencode({'query': expression})}"
            )
            assert status in (200, 503), body
            return json.loads(body)["data"]["result"] if status == 200 else []

    with ExitStack() as stack:
        hook, calls = stack.enter_context(webhook())
        # Only tgarch certifies, so a second worker runs it, with the options that add series.
        yearly = {"input": "return", "horizon": 2, "steps_per_year": 252}
        other = stack.enter_context(Monitor(0))
        other.attach((engine := Engine("tgarch", **yearly))._batch_engine)
        engine._batch_engine.advance(ticks_of(rng.standard_normal(50), [WILD]))
        other.attach(sensors := Engine("ewma", input="level")._batch_engine, 1)

        def read(values):
            ticks = ticks_of(values, [STEP, NOISY])
            other.processed(len(ticks), sensors.advance(ticks), 1)

        read(np.random.default_rng(1).standard_normal((2, 500)))
        configure(folder, hook, alertmanager, [worker, other.url.removeprefix("http://")])

        def start(name, *command):
            return stack.enter_context(running(folder / f"{name}.log", *command))

        start(
            "alertmanager",
            *("prometheus-alertmanager", f"--config.file={folder}/alertmanager.yml"),
            *(f"--storage.path={folder}/alerts", f"--web.listen-address={alertmanager}"),
            "--cluster.listen-address=",
        )
        start(
            "prometheus",
            *("prometheus", f"--config.file={folder}/prometheus.yml"),
            *(f"--storage.tsdb.path={folder}/series", f"--web.listen-address={prometheus}"),
        )
        process = start("worker", *compose_command("streamvol", broker, "--metrics", worker))
        feed = compose_command("feed", broker, "--steps", "3", "--interval", "1ms")
        subprocess.run(feed, check=True)

        def reached(steps):
            assert process.poll() is None, (folder / "worker.log").read_text()
            return len(query(f"streamvol_steps_total == {steps}") or ()) == 2

        publish(601)
        wait_for(lambda: reached(600), "the calm steps", timeout=600, pause=0.3)
        calm_until = time.time()
        evaluated = f"timestamp(streamvol_steps_total) > {calm_until + 2}"
        wait_for(lambda: query(evaluated), "further evaluations", pause=0.3)
        before = [*calls, *query("ALERTS{key!=''}")]
        publish(60, factor=4)
        read(np.resize([1.0, -1.0], (2, 40)) * [[1], [4]] + [[30], [0]])
        wait_for(lambda: reached(660), "the shifted steps", pause=0.3)
        wait_for(lambda: sum(path == "/page" for path, _ in calls) >= 3, "the pages", pause=0.3)
        paged = f"timestamp(streamvol_steps_total) > {time.time() + 3}"
        wait_for(lambda: query(paged), "any further pages", pause=0.3)
        yield SimpleNamespace(calls=calls, before=before, query=query, worker=worker)


def test_each_incident_pages_once_and_a_calm_key_does_not(stack):
    assert stack.before == []
    sent = [(path, *map(a["labels"].get, ("key", "alertname", "kind"))) for path, a in stack.calls]
    assert sorted(sent) == [
        ("/page", WILD, "StreamvolSurge", "surge"),
        ("/page", NOISY, "StreamvolVarianceShift", "variance_up"),
        ("/page", STEP, "StreamvolLevelShift", "level_up"),
    ]
    firing = {(a["metric"]["key"], a["metric"]["kind"]) for a in stack.query("ALERTS{kind!=''}")}
    assert firing >= {(WILD, "variance_up"), (STEP, "jump"), (STEP, "variance_up")}
    page = next(alert for _, alert in stack.calls if alert["labels"]["key"] == WILD)
    assert r'"WILD \"one\"\n\\ é" is far above' in page["annotations"]["summary"]
    assert parse_qs(urlsplit(page["annotations"]["page_url"]).query) == {"key": [WILD]}
    assert stack.query(f"ALERTS{{key='{CALM}'}}") == []
    assert len(stack.query("streamvol_steps_total{key=~'sim.'} == 3")) == 8
    assert [get(f"http://{stack.worker}/{path}")[0] for path in ("healthz", "readyz")] == [200, 200]


@pytest.mark.parametrize("name", ["fleet", "series"])
def test_every_query_of_a_dashboard_returns_data(stack, name):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    queries += [each["expr"] for each in dashboard.get("annotations", {}).get("list", ())]
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = variable["query"].removeprefix("label_values(")[:-1].rsplit(", ", 1)
            queries.append(f"count by ({label}) ({selector})")
    assert len(queries) > 15
    filled = {'"$job"': '"streamvol"', '"$key"': json.dumps(WILD)}
    for text in queries:
        for variable, value in (filled | {"$__rate_interval": "15m", "$__range": "30m"}).items():
            text = text.replace(variable, value)
        assert any(np.isfinite(float(each["value"][1])) for each in stack.query(text)), text
