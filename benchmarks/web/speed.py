"""How soon the overview of 10,000 keys can be used, and what five browsers cost the job."""

import os
import statistics
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

from benchmarks.web import rig
from tests.kafka.broker import wait_for
from tests.web.browser import chromium

START = 1_767_600_000
ROUNDS, WINDOW_SECONDS = 3, 4
FILE_ROUNDS = 1600  # Ticks of each key: more than a job reads by the end of its window.


def overview():
    """From asking for the page with an empty cache, to its rows, and to the result of a search."""
    with rig.job("-", "garch") as job, chromium() as browser:
        job.stdin.writelines([rig.HEADER, *islice(rig.rounds_of_ticks(START), 200)])
        job.stdin.flush()
        rig.open_tab(browser).get_by_text(f"{199 * rig.KEYS:,} records").wait_for()
        browser.contexts[0].close()
        shown, found = [], []
        for _ in range(5):
            page = browser.new_page()
            began = time.perf_counter()
            page.goto(rig.URL, wait_until="commit")
            page.wait_for_selector("tbody tr:nth-child(50)")
            shown.append(time.perf_counter() - began)
            page.get_by_label("Search keys").fill("K9876")
            page.wait_for_selector("tbody tr:only-child")
            found.append(time.perf_counter() - began)
            page.close()
    for name, seconds in ("50 rows shown", shown), ("and a key found by search", found):
        print(f"{name}: median {statistics.median(seconds):.2f} s, slowest {max(seconds):.2f} s")


def throughput(models=("auto", "garch")):
    """File to JSON Lines, with and without the page in turn, once both are at full speed."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder, "ticks.csv")
        with path.open("wb") as file:
            file.writelines([rig.HEADER, *islice(rig.rounds_of_ticks(START), FILE_ROUNDS)])
        with rig.job("-", "garch") as job:
            job.stdin.writelines([rig.HEADER, *islice(rig.rounds_of_ticks(START), 3)])
            job.stdin.flush()
            tabs = [rig.open_tab(browser, view) for view in rig.VIEWS]
            for tab in tabs:
                tab.wait_for_selector("main :is(tbody tr, .main-svg)")
        for model in models:
            pairs = [(_window(path, model, []), _window(path, model, tabs)) for _ in range(ROUNDS)]
            rate = statistics.median(alone[0] for alone, _ in pairs)
            redraws = statistics.median(watched[2] for _, watched in pairs)
            print(f"{model}: {rate:,.0f} ticks a second alone; {redraws:.1f} redraws a second")
            for place, name in enumerate(("ticks a second", "ticks a processor second")):
                kept = sorted(watched[place] / alone[place] for alone, watched in pairs)
                print(f"  {name} kept: {statistics.median(kept):.0%}", end=" ")
                print(f"({kept[0]:.0%} to {kept[-1]:.0%})", flush=True)


def _lower_priority(browser):
    """People's browsers are on their own machines, so here they get only what the job leaves."""
    for process in browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")[
        "processInfo"
    ]:
        for thread in Path(f"/proc/{process['id']}/task").glob("*"):
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, int(thread.name), 19)


def _window(path, model, tabs):
    """Ticks a second, ticks a second of the job's processor time, and redraws a second."""
    line_bytes = path.stat().st_size / FILE_ROUNDS / rig.KEYS
    with rig.job(path, model, web=bool(tabs)) as job:

        def reading():
            ticks = _position(job.pid, path) / line_bytes
            return ticks, time.perf_counter(), rig.processor_seconds(job.pid)

        wait_for(lambda: reading()[0] > 110 * rig.KEYS, "every key to be ready")
        for tab in tabs:
            rig.await_drawn(tab)
            tab.evaluate("performance.clearResourceTimings()")
        if tabs:
            _lower_priority(tabs[0].context.browser)
        first = reading()
        time.sleep(WINDOW_SECONDS)
        ticks, seconds, used = (now - then for now, then in zip(reading(), first, strict=True))
        assert first[0] + ticks < FILE_ROUNDS * rig.KEYS, "the file is too short for this machine"
    asked = "performance.getEntriesByType('resource').filter(e => /api.alarms/.test(e.name)).length"
    return ticks / seconds, ticks / used, sum(tab.evaluate(asked) for tab in tabs) / seconds


def _position(pid, path):
    """How far the process has read the file."""
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(OSError):
            if link.readlink() == path:
                return int(Path(f"/proc/{pid}/fdinfo/{link.name}").read_text().split()[1])
    return 0
