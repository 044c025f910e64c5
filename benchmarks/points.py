"""A visitor's wait for a threshold, alone and while another draws every profile of a month.

python benchmarks/points.py [--keep DIR] [--granules N]

The month's granules have all their values along the track but only one level, since this view
reads no curtain: it takes 0.6 GB. Times are the server's answers, without a browser's painting.
"""

import asyncio
import sys
import time
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
from occurrence import MONTH, PERIODS, month_to_build, times
from visitor import Visitor

from caliop import simulate
from caliop.simulate import orbit
from caliop.workspace.derive.granules import NOISE, PROFILES
from caliop.workspace.intake.admission import admit
from caliop.workspace.intake.ingest import ingest_made
from caliop.workspace.queries.points import NOISE_POINTS
from caliop.workspace.store.entries import Draft, describe
from caliop.workspace.store.files import write_profiles

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server

MAP = f"page=maps&mapped=profiles&first={MONTH}&last={MONTH}"
VIEWS = [(-100, 20, -55, 10), (-60, -30, -35, -20), (100, 160, 10, 50), (-170, 170, -80, 80)]
SECONDS = 10  # of each steady phase


def build(workspace, granules):
    if len(workspace.granules()) > granules:
        return
    models = [simulate.profiles(times(i), columns=1, period=p) for i, p in enumerate(PERIODS)]
    before = models[1].time - np.timedelta64(31, "D")
    ingest_made(workspace._results, {"Scene": lambda: models[1].assign_coords(time=before)}, 1)
    models = [NOISE.compute(model).isel(altitude=[0]) for model in models]
    revisions = {"read_revision": PROFILES.revision, "derived_revision": NOISE.revision}
    for index in range(granules):
        when, file = times(index), workspace.folder / f"{index}.nc"
        longitude, latitude = np.float32(orbit.position(when))
        track = {"time": when, "longitude": longitude, "latitude": latitude}
        profiles = models[index % 2].assign_coords({k: ("profile", v) for k, v in track.items()})
        write_profiles(profiles, file)
        entry, days, track = describe(profiles, f"Simulated-month.{index:03}", file, None)
        admit(workspace._catalog, Draft(replace(entry, **revisions), days, track), None)


async def waits_during(tuner, work):
    """The tuner's waits in ms until `work` ends, and the result of that."""
    task, waits, ks = asyncio.ensure_future(work), [], cycle([3, 4, 6, 7])
    while not task.done():
        waits.append(1000 * await tuner.move(next(ks)))
        await asyncio.sleep(0.2)
    await tuner.move(2)
    return np.array(waits), task.result()


async def first_map(visitor):
    start = time.perf_counter()
    await visitor.open(MAP)
    await visitor.chart_arrived("night")
    return time.perf_counter() - start


async def zooms(visitor):
    end, waits, views = time.perf_counter() + SECONDS, [], cycle(VIEWS)
    while time.perf_counter() < end:
        waits.append(await visitor.zoom("night", *next(views)))
    return np.median(waits)


async def measure(url):
    tuner, mapper = Visitor(url), Visitor(url)
    await tuner.open("page=curtain&granule=Scene")
    await tuner.move(2)
    alone, _ = await waits_during(tuner, asyncio.sleep(SECONDS))
    opening, first = await waits_during(tuner, first_map(mapper))
    zooming, zoom = await waits_during(tuner, zooms(mapper))
    print(f"first map, from the profiles  {first:.1f} s\na zoom  {1000 * zoom:.0f} ms")
    for name, waits in {"alone": alone, "first map": opening, "zooming": zooming}.items():
        median = np.median(waits)
        print(
            f"other visitor, {name:9}  median {median:.0f} ms ({median / np.median(alone):.1f}×),"
            f" longest {waits.max():.0f} ms, of {waits.size}"
        )


def main():
    with month_to_build(__doc__) as (workspace, granules):
        build(workspace, granules)
        for table in workspace.folder.glob(f"studies/*/{NOISE_POINTS.name}.*"):
            table.unlink()
        print(f"profiles  {workspace.granules().drop('Scene').profiles.sum():,}")
        with Server("--workspace", workspace.folder) as server:
            asyncio.run(measure(server.url))


if __name__ == "__main__":
    main()
