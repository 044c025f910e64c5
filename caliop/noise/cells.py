"""Where a profile is counted: the cells that the additive tables share."""

import numpy as np
import xarray as xr

from caliop.geography import in_anomaly
from caliop.instrument import CHANNELS

Totals = dict[str, np.ndarray]
"""Named tables of counts and sums. Those of two sets of profiles add up to those of both."""

ZONE_DEGREES = 5
ZONES = 180 // ZONE_DEGREES


def channel_rows(profiles: xr.Dataset) -> np.ndarray:
    """The place in the tables of each channel that the profiles have."""
    return np.array([CHANNELS.index(channel) for channel in profiles.channel.values])


def period_index(profiles: xr.Dataset) -> np.ndarray:
    return profiles.variables["is_night"].values.astype(np.intp)


def latitude_index(profiles: xr.Dataset, degrees: int) -> np.ndarray:
    """Each profile's band, from the south. A band holds its southern edge, the last also 90°."""
    band = profiles.latitude.values // degrees + 90 // degrees
    return np.clip(band, 0, 180 // degrees - 1).astype(np.intp)


def anomaly_index(profiles: xr.Dataset) -> np.ndarray:
    return in_anomaly(profiles.longitude.values, profiles.latitude.values).astype(np.intp)


def zones_between(south: float, north: float) -> slice:
    return slice(int(south + 90) // ZONE_DEGREES, int(north + 90) // ZONE_DEGREES)


def accumulate(
    table: np.ndarray, cell: tuple[np.ndarray, ...], used: np.ndarray, *terms: np.ndarray
) -> None:
    """Add to `table[cell]` a count and then each term, wherever `used` (channel, profile)."""
    index = tuple(np.broadcast_to(axis, used.shape)[used] for axis in cell)
    first = np.ravel_multi_index((*index, 0), table.shape)
    flat = table.reshape(-1)
    np.add.at(flat, first, 1.0)
    for place, term in enumerate(terms, 1):
        np.add.at(flat, first + place, term[used].astype(float))


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient, which is NaN wherever `below` is not positive."""
    return above / np.where(below > 0, below, np.nan)
