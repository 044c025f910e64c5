"""Redraw of a whole curtain after a zoom or a threshold move, against `rasterize(QuadMesh)`.

python benchmarks/redraw.py [--folder DIR]        needs the extra `benchmark`

Both show the same simulated granule of 56,000 shots in Chromium. The time runs from a new range on
the track's axis, or from the slider's input event, until the new image has been painted.
"""

import argparse
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ingest import simulate
from pixels import milliseconds_to_pixels
from playwright.sync_api import sync_playwright

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server, Tab, launch_chromium

_ZOOM = """([name, start, end]) => new Promise(done => {
    const stock = [...Bokeh.index.all_views()].find(view => view.model.type == "Figure")
    const view = stock ?? chart(name)
    const source = view.model.renderers[0].data_source, begun = performance.now()
    const painted = () => {
        view.repainted.disconnect(painted)
        requestAnimationFrame(() => done(performance.now() - begun))
    }
    const changed = () => {
        source.change.disconnect(changed)
        view.repainted.connect(painted)
    }
    source.change.connect(changed)
    view.model.x_range.setv({start, end})
    view.trigger_ranges_update_event()
})"""


def serve_stock(path, port):
    import holoviews as hv
    import numpy as np
    import panel as pn
    from holoviews.operation.datashader import rasterize

    from caliop import open_granule

    hv.extension("bokeh")
    l1 = open_granule(path)
    seconds = (l1.time - l1.time[0]).values / np.timedelta64(1, "s")
    mesh = hv.QuadMesh((seconds, l1.altitude.values, l1.backscatter[0].values.T))
    options = {"frame_width": 740, "frame_height": 330, "clim": (0, 0.01)}
    pn.serve(lambda: rasterize(mesh).opts(**options), port=port, address="127.0.0.1", show=False)


def zoom_times(page, chart):
    times = []
    for step in range(1, 9):
        page.wait_for_timeout(1500)
        times.append(page.evaluate(_ZOOM, [chart, 20 * step, 2770 - 20 * step]))
    return statistics.median(times[1:])


def stock_time(browser, path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-c", f"import redraw; redraw.serve_stock({str(path)!r}, {port})"]
    process = subprocess.Popen(command, cwd=Path(__file__).parent, stdout=subprocess.DEVNULL)
    try:
        while process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.5)
        page = browser.new_page()
        page.goto(f"http://localhost:{port}", timeout=300_000)
        page.locator("canvas").first.wait_for(timeout=300_000)
        page.wait_for_timeout(10_000)
        return zoom_times(page, "")
    finally:
        process.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keep the granule here for the next run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder, browser = options.folder or Path(scratch), launch_chromium(playwright)
        folder.mkdir(parents=True, exist_ok=True)
        (path,) = simulate(folder.resolve(), 1)
        with Server(path, "--workspace", Path(scratch) / "workspace") as server:
            tab = Tab(browser, server.url).open()
            moves = milliseconds_to_pixels(tab, "k by", "mask", [20, 21, 22, 19] * 3)
            ours = {"threshold": statistics.median(moves), "zoom": zoom_times(tab.page, "curtain")}
            tab.page.close()
        stock = stock_time(browser, path)
    print(f"rasterize(QuadMesh), zoom  {stock:5.0f} ms")
    for name, milliseconds in ours.items():
        print(f"caliop, {name:19}{milliseconds:5.0f} ms, {stock / milliseconds:.1f}× faster")


if __name__ == "__main__":
    main()
