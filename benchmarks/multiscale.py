"""`detect_multiscale` on a full-size granule, against pyhdf merely reading its three curtains.

python benchmarks/multiscale.py [--folder DIR]

One simulated granule of 56,000 shots by night and one by day, in the page cache. Times are CPU
seconds.
"""

import numpy as np
from ingest import granule_parser, granules, read_curtains
from layers import seconds

import caliop

ROUNDS = 5


def measure(path):
    """Median seconds of pyhdf, of the detector alone and of it from the file, once warmed up."""
    p = caliop.aggregate(path)
    works = (
        lambda: read_curtains([path]),
        lambda: caliop.detect_multiscale(p),
        lambda: caliop.detect_multiscale(path),
    )
    return np.median([[*map(seconds, works)] for _ in range(1 + ROUNDS)][1:], axis=0)


def main():
    with granules(granule_parser(__doc__).parse_args().folder, 2) as paths:
        for path in paths:
            reading, alone, whole = measure(path)
            print(
                f"{path.name}: pyhdf {reading:.2f} s, detector {alone:.2f} s"
                f" ({alone / reading:.1f}×), from the file {whole:.2f} s ({whole / reading:.1f}×)"
            )


if __name__ == "__main__":
    main()
