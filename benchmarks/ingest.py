"""Whole ingest of full-size granules on one core, against pyhdf merely reading their curtains.

python benchmarks/ingest.py [--granules N] [--folder DIR]

The granules are simulated, 56,000 shots each, by night and by day in turn, and in the page cache.
Ingest is `Workspace.ingest` into an empty workspace, summaries included, with its worker already
started. Exits with 1 if it takes more than twice as long as the reading.
"""

import argparse
import os
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from pyhdf.SD import SD

from caliop import Workspace
from caliop.io.level1_names import CHANNELS
from caliop.simulate import write_granule
from caliop.workspace import workers

SHOTS = 56_000
ROUNDS = 5
LIMIT = 2.0
FIRST = np.datetime64("2008-01-01T02:42:00")
HALF_ORBIT = np.timedelta64(2966, "s")


def simulate(folder, count):
    paths = sorted(folder.glob("*.hdf"))[:count]
    for index in range(len(paths), count):
        print(f"Simulating granule {index + 1} of {count}")
        paths.append(write_granule(folder, FIRST + index * HALF_ORBIT, SHOTS, seed=index))
    return paths


def read_curtains(paths):
    for path in paths:
        file = SD(str(path))
        for name in CHANNELS.values():
            file.select(name).get()
        file.end()


def ingest(paths, folder):
    report = Workspace(folder).ingest(paths, jobs=1)
    if len(report.added) != len(paths):
        raise SystemExit(f"{report}: {report.failed}")


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(paths, scratch):
    """Seconds for a granule, read and ingested, in each round but a first that warms up."""
    rounds = [
        (
            seconds(partial(read_curtains, paths)) / len(paths),
            seconds(partial(ingest, paths, scratch / f"workspace-{index}")) / len(paths),
        )
        for index in range(1 + ROUNDS)
    ]
    return rounds[1:]


def worker_peak_memory():
    """Linux only. The idle worker that answers is the one that did the ingest."""
    status = Path("/proc/self/status")
    if not status.exists():
        return "unknown"
    [(_, text)] = workers.run({"status": status.read_text}, jobs=1)
    return f"{int(text.split('VmHWM:')[1].split()[0]) * 1024 / 1e6:.0f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--granules", type=int, default=4, help="430 MB each (default: 4)")
    parser.add_argument("--folder", type=Path, help="keep the granules here for the next run")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # The worker inherits it, so both share the one core.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        rounds = measure(simulate(folder, options.granules), Path(scratch))
    ratios = [whole / reading for reading, whole in rounds]
    reading, whole = map(statistics.median, zip(*rounds, strict=True))
    ratio = statistics.median(ratios)
    print(f"pyhdf reads three curtains  {reading:.2f} s a granule")
    print(f"whole ingest                {whole:.2f} s a granule")
    print(f"ratio                       {ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
    print(f"worker's peak memory        {worker_peak_memory()}")
    return int(ratio > LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
