"""One curtain of a full-size granule from a cold start: `caliop plot` against ccplot.

python benchmarks/plot.py [--ccplot COMMAND] [--granule FILE]

ccplot is a peer and no dependency: install it in an environment of its own. Each run is a new
process, with bytecode compiled and the granule in the page cache. Both draw 532 nm from −1 to 22 km
in a picture of the same size. Also shows where the time of `caliop plot` goes.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from caliop.simulate import write_granule

SHOTS = 56_000
ROUNDS = 5
LIBRARIES = "import xarray, h5py, numba, matplotlib.figure"
FIRST_KERNEL = "from numba.core.registry import cpu_target as t; t.target_context.refresh()"


def seconds(command, environment):
    """Wall time, and CPU time in the program and in the kernel."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, env=environment, check=True, stdout=subprocess.DEVNULL)
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    return wall, after.ru_utime - before.ru_utime, after.ru_stime - before.ru_stime


def compare(ccplot, granule, folder):
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}
    picture = folder / "curtain.png"
    peer = [ccplot, "-d", "200", "-a", "600", "-z", "plotheight=5", "-y", "-1000..22000"]
    peer += ["-o", picture, "calipso532", granule]
    seconds(peer, environment)
    with Image.open(picture) as image:
        size = "x".join(map(str, image.size))
    python = [sys.executable, "-m", "caliop_app"]
    commands = {
        "ccplot": peer,
        "caliop plot": [*python, "plot", "curtain", granule, "--size", size, "-o", picture],
        "  of which: importing its libraries": [sys.executable, "-c", LIBRARIES],
        "  that, and starting Numba": [sys.executable, "-c", f"{LIBRARIES}; {FIRST_KERNEL}"],
    }
    seconds(commands["caliop plot"], environment)
    rounds = [[seconds(each, environment) for each in commands.values()] for _ in range(ROUNDS)]
    print(f"{size} pixels, median of {ROUNDS}, in seconds{'wall':>10}{'user':>7}{'system':>7}")
    for name, (wall, user, system) in zip(commands, np.median(rounds, axis=0), strict=True):
        print(f"{name:43}{wall:7.2f}{user:7.2f}{system:7.2f}")
    return statistics.median(sum(theirs[1:]) / sum(ours[1:]) for theirs, ours, *_ in rounds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ccplot", default="ccplot", help="the command (default: on the PATH)")
    parser.add_argument("--granule", type=Path, help="default: a simulated one")
    options = parser.parse_args()
    if not shutil.which(options.ccplot):
        raise SystemExit(f"{options.ccplot}: not found; name it with --ccplot")
    with tempfile.TemporaryDirectory() as name:
        folder, start = Path(name), np.datetime64("2008-01-01T02:42:00")
        granule = options.granule or write_granule(folder, start, SHOTS, seed=0)
        ratio = compare(options.ccplot, granule, folder)
    print(f"caliop plot is {ratio:.1f} times as fast in CPU time")


if __name__ == "__main__":
    main()
