"""The bytes on the wire and the seconds of a first visit, a zoom and each change of page.

python benchmarks/transfer.py [--release PYTHONPATH] [--keep DIR] [--links loopback slow]

Chromium reaches the server through a proxy on loopback, which counts the bytes towards the browser.
As the slow link, it lets 10 Mbit/s through and adds 50 ms to each round trip. The curtain is of a
simulated granule of 56,000 shots, and the other pages are the demo's. The browser's cache is empty,
and the server has drawn each figure before. An earlier release gets workspaces of its own. The
versions take turns, and each time is the median of three visits.
"""

import argparse
import asyncio
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
from ingest import simulate
from playwright.sync_api import TimeoutError as PatienceError
from playwright.sync_api import sync_playwright

from caliop.simulate.demo import open_demo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server, Tab, launch_chromium

LINKS = {"loopback": (float("inf"), 0.0), "slow": (10e6 / 8, 0.025)}
"""Bytes a second, and the seconds of delay each way."""
_ZOOM = """() => {
    chart("curtain").model.x_range.setv({start: 300, end: 2500})
    chart("curtain").trigger_ranges_update_event()
}"""
_NOTE_PAINTS = """
const {prototype} = CanvasRenderingContext2D, {clearRect} = prototype
prototype.clearRect = function (...box) {
    setTimeout(() => window.lastPaint = Date.now())
    clearRect.apply(this, box)
}"""
_ROUNDS = 3
_MENU = "nav a[href*='page=']"


class Proxy:
    """All its connections share one link, as those of a tunnel do."""

    def __init__(self, url, rate, delay):
        self._port, self._rate, self._delay = urlsplit(url).port, rate, delay
        self.bytes = self._free_at = 0
        loop = asyncio.new_event_loop()
        threading.Thread(target=loop.run_forever, daemon=True).start()
        starting = asyncio.start_server(self._connect, "127.0.0.1", 0)
        self._server = asyncio.run_coroutine_threadsafe(starting, loop).result()
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}/"

    def quiet_for(self):
        return time.monotonic() - self._free_at

    async def _connect(self, from_browser, to_browser):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._port)
        await asyncio.gather(
            self._carry(from_browser, to_server, lambda _: time.monotonic()),
            self._carry(from_server, to_browser, self._queue),
        )

    def _queue(self, size):
        self.bytes += size
        self._free_at = max(self._free_at, time.monotonic()) + size / self._rate
        return self._free_at

    async def _carry(self, reader, writer, sent_at):
        waiting = asyncio.Queue()

        async def deliver():
            while item := await waiting.get():
                await asyncio.sleep(item[0] - time.monotonic())
                writer.write(item[1])
            writer.close()

        delivery = asyncio.create_task(deliver())
        with suppress(ConnectionError):
            while chunk := await reader.read(2**16):
                waiting.put_nowait((sent_at(len(chunk)) + self._delay, chunk))
        waiting.put_nowait(None)
        await delivery


def seconds(tab, proxy, action):
    """Until the last chart is painted."""
    start = time.time()
    action()
    tab.page.locator("[aria-busy=false]").first.wait_for(state="attached")
    answered = time.time()
    while proxy.quiet_for() < 0.6:  # The figure may come after the word that it is ready.
        tab.page.wait_for_timeout(100)
    return max(answered, tab.settle().page.evaluate("window.lastPaint ?? 0") / 1000) - start


def megabytes(tab, proxy, action):
    """With all that follows the figure: a job's results, the frames of k and thumbnails."""
    before = proxy.bytes
    seconds(tab, proxy, action)
    if (computing := tab.page.get_by_role("button", name="Cancel", exact=True)).count():
        computing.wait_for(state="hidden", timeout=600_000)
        tab.settle()
    has_slider = tab.page.get_by_role("slider", name="k by").count()
    if has_slider and tab.page.locator("[data-held]").count():
        with suppress(PatienceError):  # Some pages have a slider and no frames.
            frames = tab.page.locator("[data-held]:not([data-held=''])")
            frames.wait_for(state="attached", timeout=20_000)
    for picture in tab.page.locator("img[src]").all():
        picture.evaluate("picture => (picture.loading = 'eager', picture.decode())")
    return (proxy.bytes - before) / 1e6


def causing_a_redraw(tab, action):
    """The action then lasts until the page has been busy, and not only until it was asked."""
    watch = """element => {
        window.wasBusy = false
        new MutationObserver(changes => wasBusy ||= changes.some(each => each.oldValue == "true"))
            .observe(element, {attributeFilter: ["aria-busy"], attributeOldValue: true})
    }"""
    tab.page.locator("[aria-busy]").first.evaluate(watch)
    return lambda: (action(), tab.page.wait_for_function("() => wasBusy", polling=10))


def curtain_steps(tab):
    yield "first visit", lambda: tab.page.goto(f"{tab.url}?page=curtain")
    yield "zoom", causing_a_redraw(tab, lambda: tab.page.evaluate(_ZOOM))


def page_steps(tab):
    for link in tab.open(page="curtain").page.locator(_MENU).all():
        if (title := link.inner_text()) != "Curtain":
            yield title, causing_a_redraw(tab, partial(link.dispatch_event, "click"))


def visit(browser, server, link, steps, measure):
    proxy = Proxy(server.url, *LINKS[link])
    tab = Tab(browser, proxy.url)
    tab.page.add_init_script(_NOTE_PAINTS)
    found = {name: measure(tab, proxy, action) for name, action in steps(tab)}
    tab.page.close()
    return found


@contextmanager
def versions_and_granule(description):
    """Chromium, the links to time, each version's folder and environment, and a whole granule."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--release", metavar="PYTHONPATH", help="where an earlier release is")
    parser.add_argument("--keep", type=Path, help="keep the workspaces here for the next run")
    parser.add_argument("--links", nargs="+", choices=LINKS, default=list(LINKS))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = (options.keep or Path(scratch)).resolve()
        (folder / "granule").mkdir(parents=True, exist_ok=True)
        (granule,) = simulate(folder / "granule", 1)
        versions = {"today": (folder / "today", {})}
        if options.release:
            environment = {"PYTHONPATH": options.release, "PYTHONSAFEPATH": "1"}
            versions["release"] = folder / "release", environment
        yield launch_chromium(playwright), options.links, versions, granule


def main():
    rows = []
    with versions_and_granule(__doc__) as (browser, links, versions, granule):
        open_demo(versions["today"][0] / "demo")  # A server would build it during the visits.
        # The visit that counts the bytes also warms the server.
        visits = [("MB", "loopback", megabytes)]
        visits += [(f"s, {link}", link, seconds) for link in links] * _ROUNDS
        for steps, source, name in (curtain_steps, granule, "one"), (page_steps, "--demo", "demo"):
            with ExitStack() as running:
                servers = {
                    version: running.enter_context(
                        Server(source, "--workspace", folder / name, **environment)
                    )
                    for version, (folder, environment) in versions.items()
                }
                for (column, link, measure), version in product(visits, servers):
                    found = visit(browser, servers[version], link, steps, measure)
                    rows += [(step, column, version, value) for step, value in found.items()]
    table = pd.DataFrame(rows, columns=["step", "measure", "version", "value"])
    medians = table.pivot_table("value", "step", ["measure", "version"], "median", sort=False)
    print(medians.to_string(float_format="%.2f", na_rep="–"))


if __name__ == "__main__":
    main()
