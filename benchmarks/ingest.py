"""Whole ingest of full-size granules: one core against pyhdf's mere reading, two against one.

python benchmarks/ingest.py [--granules N] [--folder DIR] [--one-core]

The granules are simulated, 56,000 shots each, by night and by day in turn, and in the page cache.
Ingest is `Workspace.ingest` into an empty workspace, summaries included, with its workers already
started. Two workers need two idle cores.
"""

import argparse
import os
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyhdf.SD import SD

from caliop import Workspace
from caliop.io.level1_names import CHANNELS
from caliop.simulate import write_granule
from caliop.workspace.derive import workers

SHOTS = 56_000
ROUNDS = 5
FIRST = np.datetime64("2008-01-01T02:42:00")
HALF_ORBIT = np.timedelta64(2966, "s")


def simulate(folder, count):
    paths = sorted(folder.glob("*.hdf"))[:count]
    for index in range(len(paths), count):
        print(f"Simulating granule {index + 1} of {count}")
        paths.append(write_granule(folder, FIRST + index * HALF_ORBIT, SHOTS, seed=index))
    return paths


def granule_parser(description):
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keep the granules here for the next run")
    return parser


@contextmanager
def granules(kept, count):
    """They are simulated in another process, so that this one's peak memory is its work's."""
    with TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(1) as elsewhere:
            paths = elsewhere.submit(simulate, folder, count).result()
        yield paths


def read_curtains(paths):
    for path in paths:
        file = SD(str(path))
        for name in CHANNELS.values():
            file.select(name).get()
        file.end()


def ingest(paths, folder, jobs):
    report = Workspace(folder).ingest(paths, jobs=jobs)
    if len(report.added) != len(paths):
        raise SystemExit(f"{report}: {report.failed}")


def in_worker(task):
    """The idle worker that answers is the one that worked last."""
    [(_, result)] = workers.run({0: task}, jobs=1)
    return result


def clocks():
    """The time of day, and the CPU time of this process and of one worker."""
    return np.array([time.perf_counter(), time.process_time() + in_worker(time.process_time)])


def rounds(works, folder):
    """Seconds on (work, clock, round). The works take turns, and a first round warms up."""
    seconds = np.empty((len(works), 2, 1 + ROUNDS))
    for index in range(1 + ROUNDS):
        for row, work in zip(seconds, works, strict=True):
            start = clocks()
            work()
            row[:, index] = clocks() - start
            shutil.rmtree(folder, ignore_errors=True)
    return seconds[..., 1:]


@contextmanager
def one_core():
    """For this process and its worker together, where the system allows."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    confine({max(cores)})
    yield
    confine(cores)


def confine(cores):
    os.sched_setaffinity(0, cores)
    in_worker(partial(os.sched_setaffinity, 0, cores))


def worker_megabytes():
    """The peak, on Linux only."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(in_worker(status.read_text).split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def tell(name, values, unit=""):
    print(f"{name:34}{np.median(values):.2f}{unit} ({min(values):.2f} to {max(values):.2f})")


def against_reading(paths, folder):
    works = partial(read_curtains, paths), partial(ingest, paths, folder, 1)
    with one_core():
        reading, whole = rounds(works, folder) / len(paths)
    tell("pyhdf reads three curtains", reading[0], " s a granule")
    tell("whole ingest", whole[0], " s a granule")
    tell("whole ingest, CPU time", whole[1], " s a granule")
    tell("ingest over reading", whole[0] / reading[0])
    tell("ingest over reading, CPU time", whole[1] / reading[1])
    print(f"{'peak memory of the worker':34}{worker_megabytes():.0f} MB")


def two_against_one(paths, folder):
    one, two = rounds([partial(ingest, paths, folder, jobs) for jobs in (1, 2)], folder)[:, 0]
    tell("speed of two workers over one", one / two)


def main():
    parser = granule_parser(__doc__)
    parser.add_argument("--granules", type=int, default=8, help="430 MB each (default: 8)")
    parser.add_argument("--one-core", action="store_true", help="leave out the two workers")
    options = parser.parse_args()
    with granules(options.folder, options.granules) as paths, TemporaryDirectory() as scratch:
        against_reading(paths, Path(scratch) / "workspace")
        if not options.one_core:
            two_against_one(paths, Path(scratch) / "workspace")


if __name__ == "__main__":
    main()
