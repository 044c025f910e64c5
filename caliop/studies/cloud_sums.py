"""Sums of a month's low clouds, and the maps that follow from those of many months."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from caliop.instrument import PERIODS
from caliop.io.weak_shots import COUNTS, counts
from caliop.noise.cells import Totals
from caliop.studies import cloud_statistics, water_clouds
from caliop.studies.cloud_constants import METHODS, observed
from caliop.studies.cloud_statistics import CELLS, WATER_MEANS
from caliop.studies.target_clouds import UNCHECKED, Reason, Screening, screened

Months = Iterable[tuple[str, Totals]]
DEPTH_STEP = 0.02
"""A cell's targets are pooled in bins of this width in both ½ ln γ′η and ½ ln χ′."""
RADIUS = 10.0  # µm, of the sums for any one radius
WATER_COUNTS = "candidates", "without_depolarization", "without_radius", "beyond_range"

_CELL_COUNT = CELLS["latitude"].size * CELLS["longitude"].size
_PLACES = len(PERIODS) * _CELL_COUNT
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Radii:
    """A table of droplet radii as a setting, which is known by a digest of its contents."""

    digest: str
    table: xr.DataArray = field(compare=False, repr=False)


def no_targets(_: Screening) -> Totals:
    """`place`, `clouds` and the half logarithm of each method list the bins that hold any cloud."""
    return {
        "tops": np.zeros((2, _CELL_COUNT), np.float32),
        "place": np.empty(0, np.int32),
        "clouds": np.empty(0, np.int32),
        **{method: np.empty(0, np.float32) for method in METHODS},
        "periods": np.zeros(len(PERIODS), int),
        "unchecked": np.zeros(len(UNCHECKED), int),
        "counts": np.zeros(len(COUNTS) + 1, int),
    }


def add_targets(totals: Totals, targets: xr.Dataset, screening: Screening) -> Totals:
    """No constant is needed here: an optical depth is a half logarithm less that of a constant."""
    flags, unchecked = screened(targets, screening)
    cell, period = cloud_statistics.cell_index(targets), targets.is_night.values.astype(int)
    is_target = flags.values == Reason.NONE
    used = is_target & (cell >= 0)
    place = (period * _CELL_COUNT + cell)[used]
    logs = {method: np.log(own[0][used]) / 2 for method, own in observed(targets).items()}
    key = place.astype(np.int64)
    for values in logs.values():
        step = np.clip(values // DEPTH_STEP, 1 - _MOST_STEPS, _MOST_STEPS - 1)
        key = key * 2 * _MOST_STEPS + np.nan_to_num(step + _MOST_STEPS).astype(int)
    _, first, group, clouds = np.unique(key, True, True, True)
    bins = {"place": place[first], "clouds": clouds}
    bins |= {method: np.bincount(group, own, first.size) / clouds for method, own in logs.items()}
    for name, values in bins.items():
        totals[name] = np.append(totals[name], values.astype(totals[name].dtype))
    totals["tops"] += [
        np.bincount(cell[used], w, _CELL_COUNT) for w in (None, targets.top.values[used])
    ]
    totals["periods"] += np.bincount(period, minlength=len(PERIODS))
    totals["unchecked"] += np.isin(UNCHECKED, unchecked)
    unlisted = (targets.aerosol_listed.values[is_target] == 0).sum()
    totals["counts"] += [*counts(flags.values != Reason.NOT_OBSERVED).values(), unlisted]
    return totals


def aerosol_maps(
    sums: Months,
    method: str,
    months: tuple[str, ...] | None,
    angstrom: float,
    constants: tuple[tuple[float, ...], ...],
) -> xr.Dataset:
    """`constants` are γ₀, χ₀ and the two limits as half logarithms, each by day and by night."""
    gamma, chi, dr_limit, cr_limit = np.array(constants)
    maps = _Gathered(months, (cloud_statistics.AEROSOL_TERMS, _CELL_COUNT))
    for month, totals in sums:
        period, cell = np.divmod(totals["place"], _CELL_COUNT)
        dr, colour = (
            np.log(gamma)[period] / 2 - totals["dr"],
            totals["cr"] - np.log(chi)[period] / 2,
        )
        both = (dr > dr_limit[period]) & (colour > cr_limit[period])
        depth = dr if method == "dr" else colour / (1 - 2.0**-angstrom)
        terms = cloud_statistics.aerosol_terms(
            cell, _CELL_COUNT, totals["clouds"], depth, dr, colour, both
        )
        lists = {name: totals[name] for name in ("periods", "unchecked", "counts")}
        maps.add(month, np.vstack([totals["tops"], terms]), totals["clouds"].sum(), lists)
    found = cloud_statistics.aerosol_means(np.moveaxis(maps.terms, -2, 0), maps.coords(), method)
    *weak, unlisted = maps.lists["counts"].tolist()
    return found.assign_attrs(
        maps.attrs(),
        periods=", ".join(np.compress(maps.lists["periods"], PERIODS)),
        unchecked=", ".join(np.compress(maps.lists["unchecked"], UNCHECKED)),
        aerosol_unlisted=unlisted,
        **dict(zip(COUNTS, weak, strict=True)),
    )


def no_water_clouds(*_: object) -> Totals:
    """For each cell, the number of clouds, and then the count and the sum of each quantity."""
    return {
        "cells": np.zeros((1 + 2 * len(WATER_MEANS), _PLACES), np.float32),
        "counts": np.zeros(len(WATER_COUNTS) + len(COUNTS), int),
    }


def add_water_clouds(totals: Totals, clouds: xr.Dataset) -> Totals:
    totals["cells"] += cloud_statistics.water_terms(
        clouds, cloud_statistics.period_and_cell(clouds), _PLACES
    )
    weak = [clouds.attrs.get(name, 0) for name in COUNTS]
    totals["counts"] += [*water_counts(clouds).values(), *weak]
    return totals


def water_counts(clouds: xr.Dataset) -> dict[str, int]:
    """How many clouds suit the method, and how many of those lack something."""
    used = water_clouds.is_candidate(clouds)
    found = (
        used,
        np.isnan(clouds.depolarization.values[used]),
        np.isnan(clouds.droplet_radius.values[used]),
        clouds.quality.values == water_clouds.Quality.BEYOND_RANGE,
    )
    return {name: int(each.sum()) for name, each in zip(WATER_COUNTS, found, strict=True)}


def water_maps(sums: Months, months: tuple[str, ...] | None) -> xr.Dataset:
    maps = _Gathered(months, no_water_clouds()["cells"].shape)
    for month, totals in sums:
        maps.add(month, totals["cells"], totals["cells"][0].sum(), {"counts": totals["counts"]})
    coords = maps.coords(period=np.array(PERIODS))
    found = cloud_statistics.water_means(np.moveaxis(maps.terms, -2, 0), coords)
    numbers = zip((*WATER_COUNTS, *COUNTS), maps.lists["counts"].tolist(), strict=True)
    return found.assign_attrs(maps.attrs() | dict(numbers), **water_clouds.LABELS)


class _Gathered:
    """The terms of all months together, or of each of the named `months`."""

    def __init__(self, months: tuple[str, ...] | None, shape: tuple[int, ...]) -> None:
        self._months = months
        self._clouds: dict[str, int] = {}
        self.terms = np.zeros((1 if months is None else len(months), *shape))
        self.lists: Totals = {}

    def add(self, month: str, terms: np.ndarray, clouds: float, lists: Totals) -> None:
        if self._months is None or month in self._months:
            self.terms[self._months.index(month) if self._months else 0] += terms
        if clouds:
            self._clouds[month] = int(clouds)
        self.lists = {name: self.lists.get(name, 0) + values for name, values in lists.items()}

    def coords(self, **others: np.ndarray) -> dict[str, np.ndarray]:
        named = {} if self._months is None else {"month": np.array(self._months, str)}
        return named | others | CELLS

    def attrs(self) -> dict[str, Any]:
        return {"months_held": [*self._clouds], "clouds_in_month": [*self._clouds.values()]}
