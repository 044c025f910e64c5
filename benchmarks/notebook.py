"""A whole granule in `caliop.plot.curtain`, against Datashader on a QuadMesh of all its shots.

python benchmarks/notebook.py

Both draw 532 nm at the same size. Each time is CPU time from a new range to Bokeh's updated image,
the median of several zooms; the browser is left out.
"""

import tempfile
import time

import holoviews as hv
import numpy as np
from holoviews.operation.datashader import rasterize

import caliop
from caliop.simulate import write_granule

SHOTS = 56_000
ZOOMS = {"nearly whole": 50_000, "a fifth": 11_000, "single shots": 1500}  # shots in view


def seconds(work, *arguments, **keywords):
    start = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - start


def ours(path):
    return caliop.plot.curtain(path)


def plain(path):
    cells = caliop.open_granule(path).backscatter.sel(channel="532").load()
    mesh = hv.QuadMesh((cells.time.values, cells.altitude.values, cells.values.T))
    return rasterize(mesh, width=1100, height=480, streams=[hv.streams.RangeXY])


def measure(make, path, times):
    plots = []

    def show():
        plots.append(hv.renderer("bokeh").get_plot(make(path)))

    show()  # imports and compiles
    found = {"from the file to the first picture": seconds(show)}
    (stream,) = (each for each in plots[-1].streams if isinstance(each, hv.streams.RangeXY))
    for name, shots in ZOOMS.items():
        ranges = [tuple(times[[first, first + shots]]) for first in range(0, 5000, 1000)]
        each = [seconds(stream.event, x_range=x, y_range=(0, 20)) for x in ranges]
        found[f"zoom: {name}"] = np.median(each)
    return found


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = write_granule(folder, "2008-01-01T02:42:00", SHOTS, seed=0)
        times = caliop.open_granule(path).time.values
        found, against = (measure(make, path, times) for make in (ours, plain))
    for name, own in found.items():
        print(f"{name:36}{own:6.2f} s, against {against[name]:.2f} s: {against[name] / own:.1f}×")


if __name__ == "__main__":
    main()
