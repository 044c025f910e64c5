"""Mean μ and σ on a grid of 2° × 2° (Wu et al. 2011, Figs 4 and 5)."""

import numpy as np
import xarray as xr

from caliop.instrument import BACKSCATTER_UNITS, CHANNELS, PERIODS
from caliop.noise import cells
from caliop.noise.cells import Totals

CELL_DEGREES = 2
_ROWS, _COLUMNS = 180 // CELL_DEGREES, 360 // CELL_DEGREES


def is_ascending(time: np.ndarray, longitude: np.ndarray, *, node_hour: float = 13.5) -> np.ndarray:
    """Whether the satellite flies north, from one position alone.

    A sun-synchronous orbit ascends while the mean solar time is within 6 h of that of its
    ascending node. An error of 2 h in `node_hour` matters only poleward of 80.5°.
    """
    utc = (time - time.astype("datetime64[D]")) / np.timedelta64(1, "h")
    return (utc + longitude / 15 - node_hour + 6) % 24 < 12


def empty() -> Totals:
    """Count, Σμ and Σσ by channel, period, latitude and longitude."""
    return {"noise": np.zeros((len(CHANNELS), len(PERIODS), _ROWS, _COLUMNS, 3))}


def add(totals: Totals, profiles: xr.Dataset) -> None:
    mu, sigma, longitude = profiles.mu.values, profiles.sigma.values, profiles.longitude.values
    usual_hour = is_ascending(profiles.time.values, longitude) != profiles.is_night.values
    cell = (
        cells.channel_rows(profiles)[:, None],
        cells.period_index(profiles),
        cells.latitude_index(profiles, CELL_DEGREES),
        (longitude // CELL_DEGREES + _COLUMNS // 2).astype(np.intp) % _COLUMNS,
    )
    used = np.isfinite(mu + sigma) & usual_hour & ~profiles.stratospheric_layer.values
    cells.accumulate(totals["noise"], cell, used, mu, sigma)


def zonal_means(maps: xr.Dataset) -> xr.Dataset:
    """The means of `noise_maps` over all profiles at each latitude."""
    return maps[["mu", "sigma"]].weighted(maps.profiles).mean("longitude", keep_attrs=True)


def noise_maps(table: np.ndarray) -> xr.Dataset:
    """The means in one channel's part of the table."""
    count, mu, sigma = np.moveaxis(table, -1, 0)
    dims = ("period", "latitude", "longitude")
    units = {"units": BACKSCATTER_UNITS}
    latitude = (np.arange(_ROWS) + 0.5) * CELL_DEGREES - 90
    longitude = (np.arange(_COLUMNS) + 0.5) * CELL_DEGREES - 180
    return xr.Dataset(
        {
            "mu": (dims, cells.ratio(mu, count), {"long_name": "mean μ"} | units),
            "sigma": (dims, cells.ratio(sigma, count), {"long_name": "mean σ"} | units),
            "profiles": (dims, count.astype(np.int64), {"long_name": "profiles", "units": "1"}),
        },
        {
            "period": list(PERIODS),
            "latitude": ("latitude", latitude, {"units": "degrees_north"}),
            "longitude": ("longitude", longitude, {"units": "degrees_east"}),
        },
    )
