"""Which granules, and which of their profiles, a study is asked about."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import SHOTS_PER_FRAME
from caliop.studies.low_cloud import profile_at
from caliop.workspace.derive.sums import SumOptions

TROPICS = -10, 10


def band_of(latitude: tuple[float, float], options: SumOptions) -> tuple[float, float]:
    """A place lifts the default of `TROPICS`, but not the same latitudes if they were passed."""
    return (-90, 90) if latitude is TROPICS and options.get("place") is not None else latitude


SHOTS_IN_PROFILE = {"VFM": 1, "333mCLay": 1, "333mMLay": 1, "01kmCLay": 3}
"""The products whose profiles are shorter than 5 km."""


def in_months(granules: pd.DataFrame, first: str | None, last: str | None) -> pd.DataFrame:
    start, stop = _period(first, last)
    return granules[(granules.end >= start) & (granules.start < stop)]


def cut_to_months(table: xr.Dataset, first: str | None, last: str | None) -> xr.Dataset:
    start, stop = _period(first, last)
    inside = (table.time.values >= start) & (table.time.values < stop)
    run = slice(begin := inside.argmax() if inside.size else 0, begin + np.count_nonzero(inside))
    return table.isel(profile=run if inside[run].all() else inside)  # A slice copies nothing.


def month_span(first: str | None, last: str | None) -> tuple[str, str]:
    start, stop = _period(first, last)
    return str(start), str(stop - 1)


def named_months(months: Iterable[str] | None) -> tuple[str, ...] | None:
    """The months of a set of monthly maps, in order."""
    return None if months is None else tuple(sorted({month_span(m, m)[0] for m in months}))


def real_if_any(granules: pd.DataFrame) -> pd.DataFrame:
    """Simulated granules are never counted together with real ones."""
    return granules if granules.simulated.all() else granules[~granules.simulated]


def on_track(results: xr.Dataset, track: xr.Dataset) -> xr.Dataset:
    """An original may have shots that the workspace counts under another granule."""
    return results.isel(profile=profile_at(results.time.values, track) >= 0)


def _period(first: str | None, last: str | None) -> tuple[np.datetime64, np.datetime64]:
    try:
        return np.datetime64(first or "1900", "M"), np.datetime64(last or "2200", "M") + 1
    except ValueError:
        raise CaliopError(f"months are written 2008-01, not {first!r} and {last!r}") from None


def frame_counts(granules: pd.DataFrame) -> pd.Series:
    """Each granule's length in 5 km profiles, whatever the resolution of its product."""
    shots = granules["product"].map(SHOTS_IN_PROFILE)
    return -(-granules.profiles * shots.fillna(SHOTS_PER_FRAME).astype(int) // SHOTS_PER_FRAME)
