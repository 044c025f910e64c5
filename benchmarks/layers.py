"""The whole layer chain on a full-size granule, against pyhdf merely reading its three curtains.

python benchmarks/layers.py [--folder DIR]

One simulated granule of 56,000 shots by night and one by day, in the page cache. Times are CPU
seconds. Exits with 1 if the chain takes over 10 times as long as the reading, or over 2 GB.
"""

import argparse
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from ingest import read_curtains, simulate

import caliop

ROUNDS = 3
LIMIT = 10.0
MEMORY_LIMIT = 2e9  # bytes


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def measure(path):
    """Seconds to read and to run the chain in each round, after one that warms up."""

    def chain():
        caliop.find_layers(caliop.open_granule(path), extinction=True)

    return [(seconds(lambda: read_curtains([path])), seconds(chain)) for _ in range(1 + ROUNDS)][1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", type=Path, help="keep the granules here for the next run")
    options = parser.parse_args()
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with ProcessPoolExecutor(1) as elsewhere:  # so that the peak memory is the chain's
            paths = elsewhere.submit(simulate, folder, 2).result()
        for path in paths:
            reading, whole = map(statistics.median, zip(*measure(path), strict=True))
            ratios.append(whole / reading)
            print(f"{path.name}: pyhdf {reading:.2f} s, chain {whole:.2f} s, {ratios[-1]:.1f}×")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"peak memory {peak / 1e6:.0f} MB")
    return int(max(ratios) > LIMIT or peak > MEMORY_LIMIT)


if __name__ == "__main__":
    raise SystemExit(main())
