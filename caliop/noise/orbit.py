"""σ along one orbit, which spans several granules (Wu et al. 2011, Fig. 3)."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from caliop.geography import in_anomaly
from caliop.instrument import CHANNELS, ORBIT_SECONDS

_ORBIT = pd.Timedelta(seconds=ORBIT_SECONDS)


def along_orbit(
    granules: pd.DataFrame, name: str, profiles: Callable[[str], xr.Dataset]
) -> xr.Dataset:
    """`sigma` of all three channels over the best covered orbit that includes granule `name`.

    `granules` has a `start` and an `end` for each name, and `profiles` reads one.
    """
    start, end = granules.start[name], granules.end[name]
    near = granules[(granules.end > start - _ORBIT) & (granules.start < end + _ORBIT)]

    def minutes_held(begin: pd.Timestamp) -> int:
        held = near.end.clip(begin, begin + _ORBIT) - near.start.clip(begin, begin + _ORBIT)
        return round(held.sum() / pd.Timedelta(minutes=1))

    earlier = near.start[near.start.between(end - _ORBIT, start)]
    begin = max([start, *earlier], key=minutes_held)
    stop = max(begin + _ORBIT, end)
    parts = [
        profiles(other)[["sigma", "stratospheric_layer"]].reindex(channel=list(CHANNELS))
        for other in near.index[(near.end >= begin) & (near.start <= stop)]
    ]
    joined = xr.concat(parts, "profile", combine_attrs="drop_conflicts").sortby("time")
    time = joined.time.values
    joined = joined.isel(profile=(time >= np.datetime64(begin)) & (time <= stop.to_datetime64()))
    anomaly = in_anomaly(joined.longitude.values, joined.latitude.values)
    return joined.assign(anomaly=("profile", anomaly, {"long_name": "in the Anomaly"}))
