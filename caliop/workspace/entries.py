"""What the catalog records of a granule, and of the file that it came from."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from caliop.instrument import FRAME_SECONDS

HALF_FRAME = round(FRAME_SECONDS / 2 * 1e9)  # ns: profiles closer than this hold the same shots


class Stamp(NamedTuple):
    """A file is taken to be unchanged while its size and time of modification are."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> Self:
        status = path.stat()
        return cls(path, status.st_size, status.st_mtime_ns)


@dataclass(frozen=True)
class Entry:
    """A row of the table of granules. Of two with the same shots, the higher `rank` keeps them."""

    name: str
    file: Path
    path: Path | None
    product: str
    version: str
    simulated: bool
    start: int
    end: int
    period: str
    profiles: int
    channels: tuple[str, ...]
    is_scene: bool
    atmosphere: str
    rank: tuple[int, ...]


class Draft(NamedTuple):
    """A granule whose file is written but not yet in the catalog."""

    entry: Entry
    days: list[tuple[str, int, int]]  # date, profiles by day, profiles by night


def describe(profiles: xr.Dataset, name: str, file: Path, path: Path | None) -> Draft:
    attrs, time, is_night = profiles.attrs, times_of(profiles), profiles.is_night.values
    start = int(time.min())
    entry = Entry(
        name=name,
        file=file,
        path=path,
        product=attrs.get("product", "L1"),
        version=attrs.get("version", "unknown"),
        simulated=bool(attrs.get("simulated")),
        start=start,
        end=int(time.max()),
        period="night" if is_night.all() else "mixed" if is_night.any() else "day",
        profiles=time.size,
        channels=tuple(profiles.channel.values.tolist()),
        is_scene=bool(np.median(np.diff(time)) < 3 * HALF_FRAME if time.size > 1 else path),
        atmosphere=attrs["atmosphere"],
        rank=(*_completeness(profiles), time.size, -start),
    )
    dates, day = np.unique(profiles.time.values.astype("datetime64[D]"), return_inverse=True)
    counts = np.bincount(2 * day + is_night, minlength=2 * dates.size).tolist()
    return Draft(entry, list(zip(map(str, dates), counts[::2], counts[1::2], strict=True)))


def times_of(profiles: xr.Dataset) -> np.ndarray:
    return profiles.time.values.astype("datetime64[ns]").view(np.int64)


def _completeness(profiles: xr.Dataset) -> tuple[int, ...]:
    channels = profiles.channel.values.tolist()
    own = [profiles.attrs[part] == "granule" for part in ("atmosphere", "surface")]
    marks = ["532" in channels, "1064" in channels, *own, "tropopause_height" in profiles]
    return len(channels), *map(int, marks)
