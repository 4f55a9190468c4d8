"""The shell examples of the README and the manual, run as they are written."""

import doctest
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.kafka.broker import free_ports, wait_for
from tests.test_docs import FLAGS, PAGES, names

ROOT = Path(__file__).parent.parent
WITH_SESSIONS = [page for page in PAGES if "```console" in page.read_text()]
# A command goes on after a backslash or a pipe, and to the end of a here-document.
COMMAND = re.compile(r"^\$ (.*<<'END'\n(?:.*\n)*?END|(?:.*[\\|]\n)*.*)\n", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")


def start(script, folder, stderr=subprocess.STDOUT):
    programs = f'python() {{ "{sys.executable}" "$@"; }}\n'
    programs += 'streamvol() { python -m streamvol "$@"; }\n'
    return subprocess.Popen(
        ["bash", "-euc", programs + script],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
        start_new_session=True,
    )


def shell(script, folder, broker=None, stderr=subprocess.PIPE):
    if broker:
        # Its own port and topics, and an end to the one command that would run for ever.
        script = script.replace("127.0.0.1:19092/", f"{broker.address}/guide-")
        script = script.replace("--metrics 9464", "--until-end")
    process = start(script, folder, stderr)
    done = subprocess.CompletedProcess(script, None, *process.communicate())
    assert process.returncode == 0, done.stderr or done.stdout
    return done


def ask(server, question, shown, folder):
    """Start a server on a free port, and put the question until it has the answer shown."""
    port = str(free_ports(1)[0])
    server, question = (re.sub(r"\b946[45]\b", port, command) for command in (server, question))
    with start(server.removesuffix("&"), folder) as process:
        try:
            wait_for(lambda: is_excerpt(shown, start(question, folder).communicate()[0]), shown)
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def follow(page, folder, broker=None):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return shell("".join(block for block in blocks if not block.startswith("make")), folder, broker)


def alike(shown, printed):
    """Whether two lines agree, with ``...`` for any text, and decimals to their rounding or 1%."""
    parts = NUMBER.split(" ".join(shown.split()))
    words = (".*".join(map(re.escape, part.split("..."))) for part in parts[::2])
    found = re.fullmatch(NUMBER.pattern.join(words), " ".join(printed.split()))
    return found is not None and all(
        float(got) == pytest.approx(float(want), rel=0.01, abs=10.0 ** -len(want.split(".")[1]))
        for want, got in zip(parts[1::2], found.groups(), strict=True)
    )


def is_excerpt(shown, printed):
    """Whether the lines shown were all printed, in that order."""
    rest = iter(printed.splitlines())
    lines = (line for line in shown.splitlines() if line.strip() not in ("", "..."))
    return all(any(alike(line, other) for other in rest) for line in lines)


def work_through(page, folder, broker=None):
    """Run a page's shell and Python sessions in their order, and compare what they print."""
    text, variables = page.read_text(), {}
    for kind, block in re.findall(r"```(console|pycon)\n(.*?)```", text, re.DOTALL):
        if kind == "pycon":
            examples = doctest.DocTestParser().get_doctest(block, variables, page.name, None, 0)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples, clear_globs=False)[0]
            variables = examples.globs
            continue
        parts = COMMAND.split(block)
        steps = zip(parts[1::2], parts[2::2], strict=True)
        for command, shown in steps:
            if command.endswith("&"):
                ask(command, *next(steps), folder)
                continue
            printed = shell(command, folder, broker, subprocess.STDOUT).stdout
            if broker:
                printed = printed.replace(broker.address, "127.0.0.1:19092").replace("guide-", "")
            assert is_excerpt(shown, printed), f"{command}\n{printed}"


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("a 0.1234\n...\n3 ticks", True),
        ("a ...", True),
        ("a 0.127", False),
        ("4 ticks", False),
        ("3 ticks\nb", False),
    ],
)
def test_wrong_output_is_noticed(shown, agrees):
    assert is_excerpt(shown, "a  0.12345\nb\n3 ticks\n") == agrees


@pytest.fixture(scope="module")
def tutorial_data(tmp_path_factory):
    """The files that two tutorials begin by making, and that other pages use."""
    folder = tmp_path_factory.mktemp("data")
    for name in ("research", "sensors"):
        shell(COMMAND.search((ROOT / f"docs/tutorial-{name}.md").read_text())[1], folder)
    return folder


def marked(page):
    on_kafka = any("kafka://" in command for command in COMMAND.findall(page.read_text()))
    marks = [pytest.mark.server] if on_kafka else []
    marks.append(pytest.mark.xdist_group("kafka" if on_kafka else "auto"))
    return pytest.param(page, on_kafka, marks=marks, id=names(page))


@pytest.mark.parametrize(("page", "on_kafka"), [marked(page) for page in WITH_SESSIONS])
def test_a_page_prints_what_it_shows(page, on_kafka, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if not page.name.startswith("tutorial"):
        shutil.copytree(request.getfixturevalue("tutorial_data"), tmp_path, dirs_exist_ok=True)
    work_through(page, tmp_path, request.getfixturevalue("broker") if on_kafka else None)


@pytest.mark.xdist_group("kafka")
def test_readme(tmp_path, broker):
    done = follow("README.md", tmp_path, broker)
    assert len((tmp_path / "forecasts.csv").read_text().splitlines()) == 3001
    assert "300 records" in done.stderr


@pytest.mark.xdist_group("joint")
def test_many_keys_together(tmp_path):
    page = "docs/joint.md"
    shown = json.loads(re.search(r"```json\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1])
    rounded = json.loads(
        follow(page, tmp_path).stdout, parse_float=lambda x: float(f"{float(x):.3g}")
    )
    assert rounded == shown
