"""Small simulated granules, and subsets of them, for tests of the workspace and the command."""

from functools import cache

from caliop.io.write_hdf4 import write_level1
from caliop.simulate import level1

START = "2008-01-15T03:00:00"
FRAMES = 20


@cache
def _shots(start, seed):
    return level1(start, FRAMES * 15, seed=seed, clear=True)


def write(path, frames=(0, FRAMES), *, channels=None, version="4.51", start=START, seed=0):
    """The frames from one up to another of the granule that begins at `start`."""
    shots = _shots(start, seed).isel(profile=slice(frames[0] * 15, frames[1] * 15))
    if channels:
        shots = shots.sel(channel=channels)
    stamp = start.replace(":", "-")
    source = f"CAL_LID_L1-Simulated-V{version.replace('.', '-')}.{stamp}ZN.hdf"
    write_level1(path, [shots.assign_attrs(source=source, version=version)], shots.sizes["profile"])
    return path
