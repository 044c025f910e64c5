"""The time from moving a threshold to new pixels in Chromium, on a full-size granule.

python benchmarks/threshold.py [--folder DIR]

The granule is simulated and shown whole. The time runs from the slider's input event until the
changed chart has been painted. For scale, pyhdf reads the granule's three curtains in the same run.
"""

import argparse
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from ingest import read_curtains, seconds, simulate
from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server, Tab, launch_chromium

_MOVE = """(slider, [stop, name]) => new Promise(done => {
    const view = chart(name)
    const source = view.model.renderers[0].data_source, start = performance.now()
    const painted = () => {
        view.repainted.disconnect(painted)
        requestAnimationFrame(() => done(performance.now() - start))
    }
    const changed = () => {
        source.change.disconnect(changed)
        view.repainted.connect(painted)
    }
    source.change.connect(changed)
    slider.value = stop
    slider.dispatchEvent(new Event("input"))
})"""


def milliseconds_to_pixels(tab, slider, chart, stops):
    """For each move of a slider but the first, which warms up."""
    control = tab.page.get_by_role("slider", name=slider).first
    times = []
    for stop in stops:
        times.append(control.evaluate(_MOVE, [stop, chart]))
        tab.settle()
    return times[1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keep the granule here for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        paths = simulate(folder, 1)
        reading = 1000 * min(seconds(partial(read_curtains, paths)) for _ in range(3))
        with Server(*paths, "--workspace", Path(scratch) / "workspace") as server:
            tab = Tab(launch_chromium(playwright), server.url).open()
            times = milliseconds_to_pixels(tab, "k by", "mask", [20, 21, 22, 19] * 5)
    median = statistics.median(times)
    print(f"threshold to pixels         {median:.0f} ms ({min(times):.0f} to {max(times):.0f})")
    print(f"pyhdf reads three curtains  {reading:.0f} ms")
    print(f"ratio                       {median / reading:.2f}")


if __name__ == "__main__":
    main()
