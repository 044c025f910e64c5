"""A move of k on a whole curtain: alone, among ten who drag, and as one or ten follow a presenter.

python benchmarks/visitors.py [--release PYTHONPATH] [--keep DIR] [--links loopback slow]

One visitor, and the presenter, are in Chromium behind the links of transfer.py. The time runs from
the slider's input event until that visitor's mask has been painted. The other nine would have
machines of their own, so they only send and receive what a browser does. Each of them drags over
five stops in a second, lets go, and looks for half a second to a second and a half.
"""

import asyncio
import random
import threading
from contextlib import contextmanager
from itertools import count

import numpy as np
import pandas as pd
from pixels import milliseconds_to_pixels
from transfer import LINKS, Proxy, Server, Tab, versions_and_granule
from visitor import Visitor

from caliop.detection.stops import K_STOPS

STOPS = [20, 21, 22, 19] * 6
OTHERS = 9


async def drag(visitor, seed):
    rng = random.Random(seed)
    for turn in count():
        await asyncio.sleep(rng.uniform(0.5, 1.5))
        for k in K_STOPS[5 + seed :][:5][:: 1 if turn % 2 else -1]:
            visitor.drag_over(k)
            await asyncio.sleep(0.2)
        visitor.let_go(k)


async def follow(visitor, _):
    await visitor.follow()
    await asyncio.Future()


@contextmanager
def others(url, behave):
    """Nine visitors, who `behave` in a thread from when they all have the curtain."""
    ready, leave = threading.Event(), threading.Event()

    async def stay():
        visitors = [Visitor(url) for _ in range(OTHERS)]
        for visitor in visitors:
            await visitor.open("page=curtain")
            await visitor.frames_arrived()
        tasks = [asyncio.create_task(behave(each, seed)) for seed, each in enumerate(visitors)]
        await asyncio.sleep(3)
        ready.set()
        await asyncio.to_thread(leave.wait)
        for task, visitor in zip(tasks, visitors, strict=True):
            assert task.cancel(), task.exception()
            visitor.close()

    (thread := threading.Thread(target=asyncio.run, args=[stay()])).start()
    try:
        assert ready.wait(300), "the other visitors did not get the curtain"
        yield
    finally:
        leave.set()
        thread.join()


def present(tab):
    tab.press("Save view")
    dialog = tab.page.get_by_role("dialog")
    dialog.get_by_label("Review").fill("Benchmark")
    dialog.get_by_role("button", name="Save").click()
    dialog.wait_for(state="hidden")
    tab.open(page="review").press("Present")
    tab.page.get_by_role("button").first.click()  # Presenting has hidden the controls.


def timings(browser, url, link):
    tab, found = Tab(browser, Proxy(url, *LINKS[link]).url).open(page="curtain"), {}
    found["alone"] = milliseconds_to_pixels(tab, "k by", "mask", STOPS)
    with others(url, drag):
        found["ten drag"] = milliseconds_to_pixels(tab, "k by", "mask", STOPS)
    presenter = Tab(browser, Proxy(url, *LINKS[link]).url).open(page="curtain")
    present(presenter)
    tab.press("Follow")
    found["one follows"] = milliseconds_to_pixels(presenter, "k by", "mask", STOPS, tab)
    with others(url, follow):
        tab.open(page="curtain").press("Follow")  # The last to come is the last to be told.
        found["ten follow"] = milliseconds_to_pixels(presenter, "k by", "mask", STOPS, tab)
    presenter.press("End")
    for each in (tab, presenter):
        each.page.close()
    return found


def main():
    rows = {}
    with versions_and_granule(__doc__) as (browser, links, versions, granule):
        for version, (folder, environment) in versions.items():
            for link in links:
                with Server(granule, "--workspace", folder / "one", **environment) as server:
                    for name, times in timings(browser, server.url, link).items():
                        row = rows.setdefault((link, name), {})
                        row[version, "median"], row[version, "95 %"] = np.percentile(
                            times, [50, 95]
                        )
    print("Milliseconds", pd.DataFrame(rows).T.to_string(float_format="%.0f"), sep="\n")


if __name__ == "__main__":
    main()
