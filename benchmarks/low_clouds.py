"""The low-cloud maps of one month from its sums, against reading every granule's table.

python benchmarks/low_clouds.py FOLDER [--granules 300]

The workspace is built in FOLDER, once. Its granules are half an orbit apart. Each has the stored
results of 1,500 low clouds and 500 averages of water cloud, which are drawn from one simulated set
and placed along its own track. Each question opens the workspace anew, and the time is of the CPU.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np

from caliop import Workspace, simulate
from caliop.simulate import orbit
from caliop.simulate.low_clouds import cloud_results
from caliop.workspace.intake.ingest import ingest_made
from caliop.workspace.queries.above_cloud import OWN_TARGETS
from caliop.workspace.queries.above_cloud import STORED_SUMS as ABOVE_SUMS
from caliop.workspace.queries.water_clouds import CLOUD_TOPS
from caliop.workspace.queries.water_clouds import STORED_SUMS as WATER_SUMS

START, HALF_ORBIT = np.datetime64("2008-08-01T00:00:10", "ns"), np.timedelta64(2966, "s")
CLOUDS = {CLOUD_TOPS: 500, OWN_TARGETS: 1500}
SIMULATED = 6000  # clouds


def build(folder, granules):
    workspace, rng = Workspace(folder), np.random.default_rng(0)
    starts = {f"Simulated.{n}": START + n * HALF_ORBIT for n in range(granules)}
    ends = np.array([0, 2960], "timedelta64[s]")
    makers = {name: partial(simulate.profiles, t + ends, columns=1) for name, t in starts.items()}
    ingest_made(workspace._results, makers, progress=True)
    with workspace._catalog.database.transaction() as change:  # as if the originals were deleted
        change.execute("UPDATE granules SET path = CAST('/gone/' || name AS BLOB)")
    pools = cloud_results(START + np.arange(SIMULATED) * np.timedelta64(440, "s"), rng)
    for name, start in starts.items():
        for (study, count), pool in zip(CLOUDS.items(), pools, strict=True):
            times = start + np.sort(rng.integers(0, 2960_000, count)).astype("timedelta64[ms]")
            east, north = orbit.position(times)
            track = {"time": times, "longitude": east, "latitude": north}
            track["is_night"] = ~orbit.is_ascending(times)
            table = pool.isel(profile=rng.integers(0, SIMULATED, count))
            table = table.assign_coords({key: ("profile", own) for key, own in track.items()})
            workspace._results.studies.plan(study, workspace._catalog.entry(name)).write(table)
    workspace.above_cloud.store_sums()
    workspace.water_clouds.store_sums()


def timed(folder, question):
    start = time.process_time()
    return question(Workspace(folder)), time.process_time() - start


def megabytes(files):
    return sum(file.stat().st_size for file in files) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--granules", type=int, default=300)
    options = parser.parse_args()
    if not (folder := options.folder).exists():
        build(folder, options.granules)
    questions = {
        "above-cloud": (
            lambda w: w.above_cloud.summed_maps(),
            lambda w: w.above_cloud.maps(w.above_cloud.aerosol()),
        ),
        "water-clouds": (
            lambda w: w.water_clouds.summed_maps(),
            lambda w: w.water_clouds.maps(w.water_clouds.clouds()),
        ),
    }
    for page, both in questions.items():
        (summed, fast), (direct, slow) = (timed(folder, each) for each in both)
        print(f"{page}: sums {fast:.2f} s, every granule {slow:.1f} s, ratio {fast / slow:.3f}")
        for name, apart in abs(summed - direct).items():
            print(
                f"  {name:20} differs by {apart.mean():.1e} on average, {apart.max():.1e} at most"
            )
    sums = (f for each in ABOVE_SUMS + WATER_SUMS for f in folder.glob(f"*/*/{each.label}.*"))
    print(f"sums {megabytes(sums):.1f} MB, tables {megabytes(folder.glob('studies/*/*')):.0f} MB")


if __name__ == "__main__":
    main()
