"""The whole layer chain on a full-size granule, against pyhdf merely reading its three curtains.

python benchmarks/layers.py [--folder DIR]

One simulated granule of 56,000 shots by night and one by day, in the page cache. Times are CPU
seconds.
"""

import resource
import statistics
import time

from ingest import granule_parser, granules, read_curtains

import caliop

ROUNDS = 3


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
    with granules(granule_parser(__doc__).parse_args().folder, 2) as paths:
        for path in paths:
            reading, whole = map(statistics.median, zip(*measure(path), strict=True))
            ratio = whole / reading
            print(f"{path.name}: pyhdf {reading:.2f} s, chain {whole:.2f} s, {ratio:.1f}×")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"peak memory {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
