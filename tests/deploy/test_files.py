"""What can be checked of deploy/ without a container engine or a cluster."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from streamvol.cli import run, serve, simulate, web_options
from streamvol.kafka.client_settings import read_pairs

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


@pytest.fixture
def tool(missing):
    """Runs a program, from beside this Python or from the path, and returns its output."""

    def call(name, *arguments):
        places = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        if not (program := shutil.which(name, path=places)):
            missing(f"install {name}: docs/deploy.md says where it comes from")
        done = subprocess.run([program, *arguments], cwd=DEPLOY, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


def alerts():
    groups = load("prometheus/rules.yml")["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}


def test_every_alert_is_tested_both_firing_and_silent(tool):
    tool("promtool", "check", "config", "prometheus/prometheus.yml")
    tool("promtool", "test", "rules", "prometheus/rules.test.yml")
    tests = load("prometheus/rules.test.yml")["tests"]
    cases = {(c["alertname"], bool(c["exp_alerts"])) for t in tests for c in t["alert_rule_test"]}
    assert cases == {(name, firing) for name in alerts() for firing in (True, False)}


def test_every_alert_links_to_a_runbook_entry_that_names_an_action():
    page = (ROOT / "docs" / "runbook.md").read_text()
    entries = dict(entry.split("\n", 1) for entry in page.split("\n## ")[1:])
    assert entries.keys() == alerts().keys()
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"
        assert "\n1. " in entries[name]


def test_rules_use_only_documented_series():
    used = re.findall(r"(?<![:\w])streamvol_\w+", (DEPLOY / "prometheus/rules.yml").read_text())
    page = (ROOT / "docs" / "metrics.md").read_text()
    assert used
    assert [name for name in used if f"`{name}`" not in page] == []


@pytest.mark.parametrize(("severity", "receiver"), [("critical", "page"), ("warning", "ticket")])
def test_only_critical_alerts_page(tool, severity, receiver):
    config = "--config.file=alertmanager/alertmanager.yml"
    found = tool("amtool", "config", "routes", "test", config, f"severity={severity}")
    assert found.strip() == receiver


def test_the_dockerfile_is_clean_and_not_root(tool):
    assert tool("hadolint", "Dockerfile") == ""
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", text, re.MULTILINE) == ["10001:10001"]
    let_in = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    for line in re.findall(r"^COPY (?!--from)(.*) \S+$", text, re.MULTILINE):
        assert all((ROOT / name).exists() and f"!{name}" in let_in for name in line.split())


def test_the_image_has_the_licence_and_every_extra():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    text = (DEPLOY / "Dockerfile").read_text()
    installed = re.search(r'"\.\[(.*)\]"', text)[1].split(",")
    assert set(installed) == project["optional-dependencies"].keys() - {"dev"}
    for stage in text.split("\nFROM ")[2:]:
        assert re.search(r"^COPY .*\bLICENSE ", stage, re.MULTILINE)


@pytest.mark.slow
def test_after_precompiling_a_job_compiles_nothing(tmp_path):
    environment = os.environ | {"STREAMVOL_CACHE_DIR": str(tmp_path), "NUMBA_CPU_NAME": "generic"}

    def call(*arguments, **more):
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=environment, capture_output=True, check=True, **more)

    call(DEPLOY / "precompile.py", "ewma")
    compiled = set(tmp_path.iterdir())
    ticks = call("-m", "streamvol", "simulate", "ewma").stdout
    done = call("-m", "streamvol", "run", "-", "--model", "ewma", "--every", "1m", input=ticks)
    assert done.stdout.count(b"\n") == 16
    assert compiled
    assert set(tmp_path.iterdir()) == compiled


def test_the_compose_stack_is_wired_up_and_on_loopback(tool):
    services = json.loads(tool("docker-compose", "config", "--format", "json"))["services"]
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    mounts = [mount for service in services.values() for mount in service.get("volumes", ())]
    assert all(Path(mount["source"]).is_dir() for mount in mounts if mount["type"] == "bind")
    prometheus = load("prometheus/prometheus.yml")
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    for address in (
        *prometheus["scrape_configs"][0]["static_configs"][0]["targets"],
        *prometheus["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"],
        source["url"].removeprefix("http://"),
    ):
        name, port = address.split(":")
        assert services[name]["ports"][0]["target"] == int(port)
    feed = simulate.command.make_context("simulate", services["feed"]["command"][1:]).params
    worker = run.command.make_context("run", services["streamvol"]["command"][1:]).params
    assert feed["to"] == worker["source"]
    page = serve.command.make_context("serve", services["page"]["command"][1:]).params
    (port,) = services["page"]["ports"]
    assert page["source"] == worker["to"]
    assert web_options.access(page, page["web"]).port == port["target"]
    link = f"http://127.0.0.1:{port['published']}/?key={{{{ $labels.key | urlquery }}}}"
    notes = [rule["annotations"] for rule in alerts().values()]
    assert {note["page_url"] for note in notes if "$labels.key" in note["summary"]} == {link}


def test_the_manifests_are_valid_and_their_settings_reach_the_programs(tool, tmp_path, monkeypatch):
    (built := tmp_path / "all.yaml").write_text(tool("kubectl", "kustomize", "kubernetes"))
    assert tool("kubernetes-validate", "--strict", built).count("passed") == 6
    objects = {item["kind"]: item for item in yaml.safe_load_all(built.read_text())}

    def start(kind, command):
        (container,) = objects[kind]["spec"]["template"]["spec"]["containers"]
        own = {each["name"]: each.get("value", "given") for each in container["env"]}
        variables = objects["ConfigMap"]["data"] | own
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        name, *words = (
            re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], a) for a in container["args"]
        )
        assert name == command.name
        return command.make_context(name, words).params, container["ports"][0]["containerPort"]

    page, port = start("Deployment", serve.command)
    access = web_options.access(page, page["web"])
    assert (access.port, access.token, access.knows("streamvol-page:9465")) == (port, "given", True)
    assert read_pairs(page["kafka"])["sasl.password"] == "given"
    flags, port = start("StatefulSet", run.command)
    assert flags["to"] == page["source"]
    assert (flags["group"], flags["instance"]) == ("streamvol", "given")
    settings = read_pairs(flags["kafka"])
    assert (settings["sasl.password"], settings["security.protocol"]) == ("given", "SASL_SSL")
    assert flags["metrics"].endswith(f":{port}")
