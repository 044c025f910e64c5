"""From an order of feature masks to climatologies, beside the pyhdf script that users write.

python benchmarks/climatology.py ORDER [--once]

ORDER is a folder with one year of NASA's Version 4 masks as the subsetter delivers them. Times are
CPU seconds of this process and its one worker, which has started already. Each question is put to
a workspace that has just been opened, so nothing is in its memory. Unless `--once` is given, the
order is then copied into the nine years before it.
"""

import argparse
import shutil
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from pyhdf.SD import SD, SDC

from caliop import Place, Workspace, open_granule
from caliop.workspace.derive import workers

ROUNDS, YEARS = 3, 10
KINDS = ("cloud", "dust", "no_signal")


def script(paths):
    """Observed, cloud, dust and no signal by month, in the 290 bins below 8.2 km."""
    counts = np.zeros((4, 12, 290), int)
    for path in paths:
        file = SD(str(path))
        flags = file.select("Feature_Classification_Flags").get()
        sound = ~(file.select("Minimum_Laser_Energy_532").get()[:, 0] < np.float32(0.08))
        month = int(file.select("Profile_UTC_Time").get()[0, 0]) // 100 % 100 - 1
        file.end()
        low = flags[sound, 1165:].reshape(-1, 290)
        kind = low & 7
        dust = (kind == 3) & (low >> 9 & 7 == 2)
        for count, cells in zip(counts, ((kind > 0) & (kind < 5), kind == 2, dust, kind == 7)):  # noqa: B905
            count[month] += cells.sum(axis=0)
    return counts


def worker_seconds():
    [(_, seconds)] = workers.run({0: time.process_time}, jobs=1)
    return seconds


def timed(work):
    """This process's CPU seconds, and seconds by the clock."""
    own, clock = time.process_time(), time.perf_counter()
    work()
    return np.array([time.process_time() - own, time.perf_counter() - clock])


def ingest(paths, folder, jobs=1):
    report = Workspace(folder).ingest(paths, jobs=jobs)
    if len(report.added) != len(paths):
        raise SystemExit(f"{report}: {report.failed}")


def first_climatology(paths, folder):
    """Its seconds. A worker that was idle for long has ended, so it is started anew beforehand."""
    ingest(paths[:3], folder.with_suffix(".start-up"))
    ask(folder.with_suffix(".start-up"))
    before = worker_seconds()
    seconds = timed(partial(ingest, paths, folder))
    seconds[0] += worker_seconds() - before
    return seconds + timed(partial(ask, folder))


def with_two_workers(paths, folder):
    """The seconds by the clock, as a user of two cores has them."""
    ingest(paths[:12], folder.with_suffix(".start-up"), jobs=2)
    return (timed(partial(ingest, paths, folder, jobs=2)) + timed(partial(ask, folder)))[1]


def ask(folder, *question):
    return Workspace(folder).climatology(*question)


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def require_same_counts(counts, ours):
    low = ours.isel(altitude=slice(-290, None)).sum(["month", "period"])
    found = [low.observed, *(low.found.sel(kind=kind) for kind in KINDS)]
    if not np.array_equal(found, counts.sum(axis=1)):
        raise SystemExit("The script and the climatology disagree")


def in_earlier_years(paths, folder):
    for years in range(1, YEARS):
        for path in paths:
            copy = Path(shutil.copyfile(path, folder / f"{years}-{path.name}"))
            file = SD(str(copy), SDC.WRITE)
            dates = file.select("Profile_UTC_Time")
            dates[:] = dates.get() - 10_000 * years
            file.end()
            yield copy


def main(order, folder, once):
    paths = sorted(order.rglob("*.hdf"))
    middle = open_granule(paths[0]).isel(profile=slice(None, None, 15))
    latitude, longitude = float(middle.latitude.median()), float(middle.longitude.median())
    places = {f"{km} km": Place.circle(latitude, longitude, km) for km in (50, 2000)}

    rounds = []
    for number in range(ROUNDS):
        year = folder / f"year-{number}"
        rounds.append([timed(partial(script, paths)), first_climatology(paths, year)])
        rounds[-1] += [timed(partial(ask, year, place)) for place in places.values()]
    theirs, first, *later = np.median(rounds, axis=0)
    require_same_counts(script(paths), ask(year))
    print(f"{len(paths)} masks; the counts are the script's{'CPU':>20}{'clock':>16}")
    labels = ["the script", "ingest and first climatology"]
    labels += [
        f"within {k}, {len(Workspace(year).overpasses(p))} passes" for k, p in places.items()
    ]
    for label, seconds in zip(labels, (theirs, first, *later), strict=True):
        print(f"{label:<44}", *(f"{s:7.2f} s {s / t:4.2f}×" for s, t in zip(seconds, theirs)))  # noqa: B905
    shared = np.median([with_two_workers(paths, folder / f"two-{n}") for n in range(ROUNDS)])
    print(f"With two workers the first climatology takes {shared / theirs[1]:.2f}× by the clock")
    if once:
        return

    decade, copies = folder / "decade", [*in_earlier_years(paths, folder)]
    growth = first_climatology(paths + copies, decade)[0] / first[0]
    print(
        f"\nWith {YEARS} times the masks, ingest and first climatology take {growth:.1f}× as long"
    )
    own_year = [f"{middle.time.dt.year.values[0]}-{month}" for month in ("01", "12")]
    for label, place in places.items():
        for span, question in {"all years": [place], "one year": [place, *own_year]}.items():
            measures = []
            for held in (year, decade):
                work = partial(ask, held, *question)
                seconds = np.median([timed(work)[0] for _ in range(ROUNDS)])
                measures.append([len(work().sources), seconds, peak_megabytes(work)])
            passes, seconds, memory = np.divide(*measures[::-1])
            print(
                f"within {label}, {span}: {passes:.1f}× the passes, {seconds:.1f}× the time"
                f" ({measures[1][1]:.2f} s), {memory:.1f}× the memory ({measures[1][2]:.0f} MB)"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("order", type=Path)
    parser.add_argument("--once", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(arguments.order, Path(temporary), arguments.once)
