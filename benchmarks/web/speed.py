"""How soon the overview of 10,000 keys can be used, and what five browsers cost the job."""

import fcntl
import os
import statistics
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

from benchmarks.web import rig
from tests.web.browser import chromium

START = 1_767_600_000
ROUNDS = 7
WARM_UP, TIMED = 110, {"garch": 300, "auto": 150}  # Ticks of each key.
_REDRAWS = """([began, ended]) => performance.getEntriesByType("resource")
    .filter((entry) => entry.name.includes("api/alarms"))
    .map((entry) => performance.timeOrigin + entry.startTime)
    .filter((time) => began < time && time < ended).length"""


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


def throughput():
    """A pipe that is kept full, to JSON Lines: without the page and with it, in turn."""
    ticks = list(islice(rig.rounds_of_ticks(START), WARM_UP + max(TIMED.values())))
    with chromium() as browser:
        tabs = []
        for model in TIMED:
            pairs = [(_run(model, ticks), _run(model, ticks, browser, tabs)) for _ in range(ROUNDS)]
            rate = statistics.median(alone[0] for alone, _ in pairs)
            redraws = statistics.median(watched[2] for _, watched in pairs)
            print(f"{model}: {rate:,.0f} ticks a second alone; {redraws:.1f} redraws a second")
            for place, name in enumerate(("ticks a second", "ticks a processor second")):
                kept = sorted(watched[place] / alone[place] for alone, watched in pairs)
                print(f"  {name} kept: {statistics.median(kept):.0%}", end=" ")
                print(f"({kept[0]:.0%} to {kept[-1]:.0%})", flush=True)


def _run(model, ticks, browser=None, tabs=()):
    """Ticks a second, ticks a second of the job's processor time, and redraws a second."""
    with rig.job("-", model, web=bool(browser)) as job:

        def feed(rounds):
            job.stdin.write(b"".join(rounds))
            job.stdin.flush()
            return time.time(), rig.processor_seconds(job.pid)

        fcntl.fcntl(job.stdin, fcntl.F_SETPIPE_SZ, 1 << 20)
        feed([rig.HEADER, *ticks[: WARM_UP - 10]])
        if browser:
            tabs += [rig.open_tab(browser, view) for view in rig.VIEWS[len(tabs) :]]
            for tab in tabs:  # Those of an earlier round reconnect by themselves.
                rig.await_drawn(tab)
                tab.evaluate("performance.clearResourceTimings()")
            _lower_priority(browser)
        began, used = feed(ticks[WARM_UP - 10 : WARM_UP])
        ended, all_used = feed(ticks[WARM_UP : WARM_UP + TIMED[model]])
    redraws = sum(tab.evaluate(_REDRAWS, [began * 1000, ended * 1000]) for tab in tabs)
    count, seconds = TIMED[model] * rig.KEYS, ended - began
    return count / seconds, count / (all_used - used), redraws / seconds


def _lower_priority(browser):
    """People's browsers are on their own machines, so here they get only what the job leaves."""
    for process in browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")[
        "processInfo"
    ]:
        for thread in Path(f"/proc/{process['id']}/task").glob("*"):
            with suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, int(thread.name), 19)
