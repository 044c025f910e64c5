"""A new threshold on a full month, from the summaries against recomputing from the profiles.

python benchmarks/occurrence.py [--keep DIR] [--granules N]

The month takes 17 GB. It is made of eight simulated granules, shifted in time and turned along
track so that every latitude meets all their profiles. Times are CPU time.
"""

import argparse
import statistics
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from caliop import Thresholds, Workspace, detect, simulate
from caliop.detection.stops import K_STOPS
from caliop.noise import cells
from caliop.simulate import orbit
from caliop.workspace.intake.ingest import ingest_made
from caliop.workspace.store.files import read_profiles, write_profiles

MONTH = "2008-01"
GRANULES, PROFILES, MODELS = 900, 3730, 8
FIRST = np.datetime64("2008-01-01T00:13:41")
HALF_ORBIT = np.timedelta64(2_966_500, "ms")
PERIODS = ("day", "night")


def times(index):
    return simulate.frame_times(FIRST + index * HALF_ORBIT, PROFILES)


def shifted(model, index):
    profiles = read_profiles(model).roll(profile=index * 1009 % PROFILES)
    when = times(index)
    longitude, latitude = np.float32(orbit.position(when))
    track = {"time": when, "longitude": longitude, "latitude": latitude}
    return profiles.assign_coords({name: ("profile", values) for name, values in track.items()})


def build(workspace, granules, scratch):
    if len(workspace.granules()) >= granules:
        return
    models = [scratch / f"{index}.nc" for index in range(MODELS)]
    for index, path in enumerate(models):
        made = simulate.profiles(times(index), columns=1, seed=index, period=PERIODS[index % 2])
        write_profiles(made, path)
    makers = {
        f"Simulated-month.{index:03}": partial(shifted, models[index % MODELS], index)
        for index in range(granules)
    }
    if failed := ingest_made(workspace._results, makers, progress=True).failed:
        raise SystemExit(str(failed))


def recompute(workspace, thresholds):
    """The detected levels alone, which is less than the summaries give."""
    counts = np.zeros((3, 2 * 90, 194), np.int64)
    for name in workspace.granules().index:
        p = workspace.profiles(name)
        cell = 90 * cells.period_index(p) + cells.latitude_index(p, 2)
        starts = np.flatnonzero(np.diff(cell, prepend=-1))
        runs = np.add.reduceat(detect(p, thresholds).values, starts, axis=1, dtype=np.int32)
        np.add.at(counts, (slice(None), cell[starts]), runs)
    return counts.reshape(3, 2, 90, 194)


def timed(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def measure(folder):
    thresholds = Thresholds.preset("wu2011")
    Workspace(folder).occurrence(thresholds, MONTH, MONTH)  # loads the compiled code
    workspace = Workspace(folder)
    answer = partial(workspace.occurrence, first=MONTH, last=MONTH, wait=False)
    cold, _ = timed(answer, thresholds)
    moves = [thresholds.with_rule("532", "day", k=k) for k in K_STOPS if k != 5]
    move = statistics.median(timed(answer, moved)[0] for moved in moves)
    for channel in ("532", "532_perp", "1064"):
        for period in PERIODS:
            thresholds = thresholds.with_rule(channel, period, k=3.5, bound=2e-4)
    new, found = timed(answer, thresholds)
    slow, counts = timed(recompute, workspace, thresholds)
    if not np.array_equal(found.detected, counts):
        raise SystemExit("The summaries and the recomputed counts disagree")
    summaries, whole = size(folder / "summaries"), size(folder)
    print(f"profiles                 {workspace.granules().profiles.sum():,}")
    print(f"first answer, from disk  {cold * 1e3:.0f} ms")
    print(f"one slider moved         {move * 1e3:.0f} ms")
    print(f"all six rules new        {new * 1e3:.0f} ms")
    print(f"recomputing              {slow:.1f} s, {slow / new:.0f} times as long")
    print(f"all summaries            {summaries / 1e6:.0f} MB, {summaries / whole:.2%} of the disk")


@contextmanager
def month_to_build(description):
    """The workspace and the number of granules that the command line asks for."""
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--keep", type=Path, help="build the workspace here, or use the one there")
    parser.add_argument("--granules", type=int, default=GRANULES, help="(default: the whole month)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        yield Workspace(options.keep or scratch), min(options.granules, GRANULES)


def main():
    with month_to_build(__doc__) as (workspace, granules), tempfile.TemporaryDirectory() as scratch:
        build(workspace, granules, Path(scratch))
        measure(workspace.folder)


if __name__ == "__main__":
    main()
