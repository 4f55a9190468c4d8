"""The memory of ``run --web`` over a paced feed, with five browsers attached."""

import json
import time
from urllib.request import urlopen

from benchmarks.timing import megabytes
from benchmarks.web import rig
from tests.web.browser import chromium

SECONDS_APART = 5


def measure(minutes=60):
    """Print a line every five minutes. The history is full after twelve and a half."""
    began = time.time()
    with rig.job("-", "garch") as job, chromium() as browser:
        job.stdin.write(rig.HEADER)
        tabs = [rig.open_tab(browser, view) for view in rig.VIEWS]
        sessions = [tab.context.new_cdp_session(tab) for tab in tabs]
        print("minute, records, the job's MB, its processor seconds, each page's MB of heap")
        for number, ticks in enumerate(rig.rounds_of_ticks(int(began), SECONDS_APART)):
            job.stdin.write(ticks)
            job.stdin.flush()
            due = began + (number + 1) * SECONDS_APART
            tabs[0].wait_for_timeout(max(due - time.time(), 0) * 1000)
            minute, rest = divmod((number + 1) * SECONDS_APART, 60)
            if not rest and (minute % 5 == 0 or minute == minutes):
                for tab in tabs:
                    rig.await_drawn(tab)
                with urlopen(rig.URL + "api/status") as answer:
                    records = json.load(answer)["feed"]["records"]
                own = f"{megabytes(job.pid, 'VmRSS'):.1f}, {rig.processor_seconds(job.pid):.0f}"
                heaps = " ".join(f"{_heap(session):.1f}" for session in sessions)
                print(f"{minute}, {records}, {own}, {heaps}", flush=True)
                if minute == minutes:
                    return


def _heap(session):
    session.send("HeapProfiler.collectGarbage")
    return session.send("Runtime.getHeapUsage")["usedSize"] / 1e6
