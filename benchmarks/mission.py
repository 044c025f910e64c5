"""Opening each page on a workspace of 17 years, against one of a month.

python benchmarks/mission.py FOLDER

Both workspaces are built in FOLDER, once. Each month has one thinned, simulated granule with
profiles on every day, and the opened month has a scene too. The catalog is then padded to the real
number of granules, 29 a day, with rows that have no profiles and no track. The time runs from the
request until the figure has arrived, without a browser's painting; the first opening of each page
is shown apart.
"""

import argparse
import asyncio
import sys
from functools import partial
from pathlib import Path

import numpy as np
from visitor import Visitor

from caliop import Workspace, simulate
from caliop.workspace.intake.ingest import ingest_made
from caliop_app.pages import PAGES

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from dashboard import Server

OPENED = np.datetime64("2008-01")
MISSION = np.arange(np.datetime64("2006-07"), np.datetime64("2023-07"))
PROFILES = 240  # a month
HALF_ORBIT = np.timedelta64(2966, "s")
_PADDING = """
    INSERT INTO granules ({columns}) SELECT {values} FROM granules WHERE product = 'L1' AND is_scene
    ORDER BY id LIMIT 1
"""
# Without an empty track, the server would look for each row's file in order to index it.
_EMPTY_TRACKS = "INSERT INTO tracks SELECT id, -1, x'' FROM granules WHERE name LIKE 'row %'"


def thinned(month):
    start, stop = np.array([month, month + 1], "datetime64[s]")
    return simulate.profiles(start + (stop - start) * np.arange(PROFILES) // PROFILES, columns=1)


def build(folder, months):
    if (folder / "built").exists():
        return
    workspace, scene = Workspace(folder), (folder / "granules", "2008-01-01T03:03:27", 4500)
    workspace.ingest([simulate.write_granule(*scene), *simulate.write_level2(*scene).values()])
    ingest_made(
        workspace._results, {f"Simulated.{m}": partial(thinned, m) for m in months}, progress=True
    )
    first, last = np.array([months[0], months[-1] + 1], "datetime64[ns]")
    starts = np.arange(first, last, HALF_ORBIT)
    starts = starts[starts.astype("datetime64[D]") != OPENED].astype(np.int64).tolist()
    with workspace._catalog.database.transaction() as change:
        columns = [row[1] for row in change.execute("PRAGMA table_info(granules)")][1:]
        own = {"name": "'row ' || :t", "file": ":t", "path": "x''", "start": ":t", "end": ":t + 1"}
        values = [own.get(column, column) for column in columns]
        query = _PADDING.format(columns=", ".join(columns), values=", ".join(values))
        change.executemany(query, ({"t": start} for start in starts))
        change.execute(_EMPTY_TRACKS)
    (folder / "built").touch()


async def openings(url, page):
    times = []
    for _ in range(4):
        visitor = Visitor(url)
        times.append(await visitor.open(f"page={page}&first={OPENED}&last={OPENED}"))
        visitor.close()
    return times[0], np.median(times[1:])


async def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("pages", nargs="*", default=list(PAGES))
    options = parser.parse_args()
    short, long = options.folder / "month", options.folder / "mission"
    build(short, [OPENED])
    build(long, MISSION)
    with Server("--workspace", short) as one, Server("--workspace", long) as other:
        print(f"{'':14}{'month':>8}{'17 years':>10}{'ratio':>7}   first opening")
        for page in options.pages:
            (first, month), (first_long, years) = [
                await openings(s.url, page) for s in (one, other)
            ]
            print(
                f"{page:14}{month:6.2f} s{years:8.2f} s{years / month:7.1f}"
                f"   {first:.1f} s and {first_long:.1f} s"
            )


if __name__ == "__main__":
    asyncio.run(main())
