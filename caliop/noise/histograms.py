"""Additive counts of Δβ, from which the PDF of any altitudes and latitudes follows."""

import numpy as np
import xarray as xr

from caliop.instrument import BACKSCATTER_UNITS, CHANNELS, PERIODS, SURFACE_CLEARANCE
from caliop.kernels import kernel
from caliop.noise import cells, pdf
from caliop.noise.cells import Totals
from caliop.noise.estimate import (
    channels_of,
    excess_backscatter,
    level_sigma,
    observed_levels,
    per_profile,
)
from caliop.profiles.grid import LEVELS

_CELLS = (len(PERIODS), cells.ZONES, 2)


def empty() -> Totals:
    """Empty tables by channel and level (one dimension, see `rows`), period, zone and Anomaly.

    `counts` goes on by sign and slot; `sigma` has a count and Σσ of the two noise models.
    """
    shape = (len(CHANNELS) * LEVELS, *_CELLS)
    return {
        "counts": np.zeros((*shape, len(pdf.SIGNS), pdf.SLOTS), np.uint32),
        "sigma": np.zeros((*shape, 3)),
    }


def rows(channel: str, levels: range = range(LEVELS)) -> slice:
    first = CHANNELS.index(channel) * LEVELS
    return slice(first + levels.start, first + levels.stop)


def add(totals: Totals, profiles: xr.Dataset) -> Totals:
    zone = cells.latitude_index(profiles, cells.ZONE_DEGREES)
    place = (cells.period_index(profiles), zone, cells.anomaly_index(profiles))
    cell = np.ravel_multi_index(place, _CELLS).astype(np.uint8)
    excess, uniform = excess_backscatter(profiles), per_profile(profiles, profiles, "sigma")
    seen = observed_levels(profiles, excess, profiles, SURFACE_CLEARANCE)
    for i, channel in enumerate(channels_of(profiles)):
        counts, sums = totals["counts"][rows(channel)], totals["sigma"][rows(channel)]
        np.copyto(excess[i], np.nan, where=~seen[i])
        pdf.count_values(counts.reshape(LEVELS, -1, *counts.shape[-2:]), excess[i], cell)
        by_cell = np.moveaxis(sums.reshape(LEVELS, -1, 3), 0, -1)
        added, by_altitude = by_cell.copy(), level_sigma(profiles, profiles, "altitude", i)
        _sum_sigma(added, seen[i], uniform[i].ravel(), by_altitude, cell)
        by_cell[:] = added
    return totals


def day_and_night_pdf(totals: Totals, zones: slice, anomaly: bool) -> xr.Dataset:
    """The PDFs of tables that are summed over their rows, with their difference and mean σ."""
    counts, sums = (
        totals[name][:, zones, : 1 + anomaly].sum(axis=(1, 2)) for name in ("counts", "sigma")
    )
    dims = ("period", "sign", "slot")
    found = pdf.from_counts(xr.DataArray(counts, {"period": list(PERIODS)}, dims))
    found["mean_sigma"] = xr.DataArray(
        cells.ratio(sums[:, 1:], sums[:, :1]),
        {"period": list(PERIODS), "noise_model": ["uniform", "altitude"]},
        attrs={"long_name": "mean σ of the levels", "units": BACKSCATTER_UNITS},
    )
    return found.assign(pdf.day_night_difference(found))


@kernel
def _sum_sigma(
    sums: np.ndarray,
    seen: np.ndarray,
    uniform: np.ndarray,
    by_altitude: np.ndarray,
    cell: np.ndarray,
) -> None:
    for i in range(cell.size):
        own, of_profile = cell[i], uniform[i]
        for z in range(LEVELS):
            of_level = by_altitude[i, z]
            counts = seen[i, z] & np.isfinite(of_profile + of_level)
            sums[own, 0, z] += counts
            sums[own, 1, z] += of_profile if counts else 0
            sums[own, 2, z] += of_level if counts else 0
