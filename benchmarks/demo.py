"""The first minutes: the seconds to the demo's first curtain and to its end, and its size.

python benchmarks/demo.py [--release PYTHONPATH]

`caliop serve --demo` starts with an empty folder and an empty cache of compiled code. A Chromium
that is already running opens the dashboard as soon as its address is printed, and stays there.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server, Tab, launch_chromium

_PAINTED = "() => window.Bokeh?.index && chart('curtain')?.has_finished()"
_PATIENCE = 900  # seconds


def measure(browser, **environment):
    with tempfile.TemporaryDirectory() as temporary:
        folder, start = Path(temporary) / "demo", time.monotonic()
        environment["NUMBA_CACHE_DIR"] = str(Path(temporary) / "numba")
        with Server("--demo", "--workspace", folder, **environment) as server:
            page = Tab(browser, server.url).page
            page.goto(server.url)
            page.wait_for_function(_PAINTED, polling=100)
            painted, started = time.monotonic() - start, time.time() - (time.monotonic() - start)
            [marker] = folder.rglob("caliop-demo.txt")
            while "complete" not in marker.read_text():
                assert time.monotonic() - start < _PATIENCE, server.log()
                time.sleep(0.5)
            page.close()
        size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
        return {
            "first curtain, s": painted,
            "whole demo, s": marker.stat().st_mtime - started,
            "size, MiB": size / 2**20,
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", metavar="PYTHONPATH", help="of a release to compare with")
    release = parser.parse_args().release
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright) or sys.exit("This needs Chromium.")
        table = pd.DataFrame({"today": measure(browser)})
        if release:
            table["release"] = measure(browser, PYTHONPATH=release, PYTHONSAFEPATH="1")
            table["ratio"] = table.today / table.release
    print(table.round(2))


if __name__ == "__main__":
    main()
