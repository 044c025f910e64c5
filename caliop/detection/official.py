"""NASA's Level 2 on the grid of 5 km profiles, as the reference that a threshold is scored on."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from caliop.detection.regrid import coverage, is_found_within, layer_edges, regrid
from caliop.detection.tally import ZONE_SHAPE, Tally, part_of, upper_zone
from caliop.detection.thresholds import WithClearance
from caliop.instrument import BACKSCATTER_UNITS, FRAME_SECONDS, PERIODS
from caliop.io import weak_shots
from caliop.io.flags import is_feature
from caliop.noise import cells
from caliop.noise.cells import Totals
from caliop.noise.estimate import in_atmosphere
from caliop.profiles.cf import cf_variable
from caliop.profiles.grid import LEVELS

Products = tuple[tuple[str, ...], ...]
# Each holds both cloud and aerosol. A profile is taken from the first that covers it.
PRODUCTS = (("05kmMLay",), ("05kmCLay", "05kmALay"), ("VFM",), ("05kmAPro",), ("05kmCPro",))
VARIABLES = (
    *("feature_type", "averaging", "top", "base", "opacity"),
    *("surface_elevation", "integrated_backscatter", *weak_shots.VARIABLES),
)
"""All that a reference needs of a Level 2 granule."""
ZONAL_SUMS = ("observed", "detected", "measured", "feature_sum")
_COUNTS = "level2.profiles"
_SIDES = ("features", "clear")
_DIMS = ("profile", "altitude")


@dataclass(frozen=True, repr=False)
class Reference(WithClearance):
    """Level 2's features in these `products`, as found at `max_averaging` km or finer."""

    products: Products
    max_averaging: float
    keeps_weak_shots: bool = False

    def features(self, level2: Sequence[xr.Dataset], grid: xr.Dataset) -> xr.Dataset:
        """What `official_features` gives. The versions in `level2` come in order of preference.

        A profile that one product has not observed is not taken from another that does not tell.
        """
        level2 = [weak_shots.with_weak_shots(each, self.keeps_weak_shots) for each in level2]
        covered, lost = np.zeros((2, grid.sizes["profile"]), bool)
        for held, unobserved in (coverage(each, grid) for each in level2):
            covered, lost = covered | held, lost | unobserved
        choices = (
            [[g for g in level2 if (g.product, g.version) == (name, version)] for name in names]
            for version in dict.fromkeys(granule.version for granule in level2)
            for names in self.products
        )
        found = official_features(filter(all, choices), grid, self.max_averaging)
        found.feature.values[lost] = found.observed.values[lost] = False
        found.backscatter.values[lost] = np.nan
        return found.assign_attrs(weak_shots.counts(~lost[covered]))


def _no_counts() -> Totals:
    return {_COUNTS: np.zeros(len(weak_shots.COUNTS), np.int64)}


def _counted(totals: Totals, found: xr.Dataset) -> Totals:
    return totals | {_COUNTS: totals[_COUNTS] + [found.attrs[name] for name in weak_shots.COUNTS]}


def profile_counts(months: Iterable[Totals]) -> dict[str, int]:
    """The 5 km profiles with Level 2 in some totals, and how many of them it has not observed."""
    return dict(
        zip(weak_shots.COUNTS, np.sum([t[_COUNTS] for t in months], 0).tolist(), strict=True)
    )


def no_scores(_: Reference, tally: Tally) -> Totals:
    """Two tallies: of the levels that Level 2 calls features, and of those that it calls clear."""
    return _no_counts() | {f"{s}.{name}": x for s in _SIDES for name, x in tally.empty().items()}


def sides(totals: Totals) -> list[Totals]:
    """The two tallies in the totals of `no_scores`."""
    names = [name.split(".") for name in totals]
    return [{n: totals[f"{side}.{n}"] for own, n in names if own == side} for side in _SIDES]


def add_scores(
    totals: Totals,
    profiles: xr.Dataset,
    level2: Sequence[xr.Dataset],
    reference: Reference,
    tally: Tally,
) -> Totals:
    if not level2 or part_of(profiles, tally.channel, tally.period) is None:
        return totals
    found = reference.features(level2, profiles)
    for side, own, is_feature_side in zip(_SIDES, sides(totals), (True, False), strict=True):
        counted = found.observed.values & (found.feature.values == is_feature_side)
        counted &= profiles.counted.values if "counted" in profiles else True
        if counted.any():
            added = tally.add(own, profiles.assign(counted=(_DIMS, counted)))
            totals = totals | {f"{side}.{name}": x for name, x in added.items()}
    return _counted(totals, found)


def no_zonal(_: Reference) -> Totals:
    """Level 2's own occurrence, on (period, *`ZONE_SHAPE`, level)."""
    shape = len(PERIODS), *ZONE_SHAPE, LEVELS
    types = np.int32, np.int32, np.int32, np.float32
    sums = {name: np.zeros(shape, kind) for name, kind in zip(ZONAL_SUMS, types, strict=True)}
    return sums | _no_counts()


def add_zonal(
    totals: Totals, profiles: xr.Dataset, level2: Sequence[xr.Dataset], reference: Reference
) -> Totals:
    """Air with no signal or under an opaque layer is clear, in the zones of attenuated air."""
    found = reference.features(level2, profiles)
    backscatter = found.backscatter.values
    under_ceiling = np.logical_or.accumulate(found.observed.values, axis=1)
    seen = under_ceiling & in_atmosphere(profiles, reference.clearance)
    measured = seen & np.isfinite(backscatter)
    terms = seen, seen & found.feature.values, measured, np.where(measured, backscatter, 0)
    zone = math.prod(ZONE_SHAPE) * cells.period_index(profiles) + upper_zone(profiles)
    index = (LEVELS * (zone[:, None] + ~found.observed.values) + np.arange(LEVELS)).ravel()
    for name, term in zip(ZONAL_SUMS, terms, strict=True):
        table = totals[name].reshape(-1)
        table += np.bincount(index, term.ravel(), table.size).astype(table.dtype)
    return _counted(totals, found)


def official_features(
    choices: Iterable[Sequence[Sequence[xr.Dataset]]], grid: xr.Dataset, max_averaging: float
) -> xr.Dataset:
    """`feature`, `observed` and `backscatter` on the (profile, altitude) of `grid`.

    Each of `choices` has the granules of each product of one of `PRODUCTS`. `backscatter` is each
    layer's γ′ spread evenly over its depth, 0 between layers, and NaN if the product has no γ′.
    """
    shape = grid.sizes["profile"], grid.sizes["altitude"]
    feature, observed = np.zeros((2, *shape), bool)
    backscatter = np.full(shape, np.nan, np.float32)
    for products in choices:
        found, seen, signal = zip(*(_merged(p, grid, max_averaging) for p in products), strict=True)
        new = np.all([part.any(axis=1) for part in seen], axis=0) & ~observed.any(axis=1)
        observed[new] = np.all(seen, axis=0)[new]
        feature[new] = (np.any(found, axis=0) & observed)[new]
        backscatter[new] = np.sum(signal, axis=0)[new]
        if observed.any(axis=1).all():
            break
    variables = {
        "feature": cf_variable(_DIMS, feature, "feature in Level 2"),
        "observed": cf_variable(_DIMS, observed, "level observed by Level 2"),
        "backscatter": cf_variable(_DIMS, backscatter, "γ′ / depth", BACKSCATTER_UNITS),
    }
    return xr.Dataset(variables, {n: c for n, c in grid.coords.items() if {*c.dims} <= {*_DIMS}})


def _merged(
    granules: Sequence[xr.Dataset], grid: xr.Dataset, max_averaging: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = grid.sizes["profile"], grid.sizes["altitude"]
    feature, observed = np.zeros((2, *shape), bool)
    backscatter = np.full(shape, np.nan, np.float32)
    for granule in granules:
        found = regrid(granule, grid, max_averaging=max_averaging)
        feature |= found.feature.values
        observed |= found.observed.values
        if "integrated_backscatter" in granule:
            backscatter = np.fmax(backscatter, _layer_backscatter(granule, grid, max_averaging))
    return feature, observed, backscatter


def _layer_backscatter(layers: xr.Dataset, grid: xr.Dataset, max_averaging: float) -> np.ndarray:
    reach = np.timedelta64(round(FRAME_SECONDS / 2 * 1e9), "ns")
    order, wanted = np.argsort(layers.time.values), grid.time.values
    nearest = order[np.searchsorted(layers.time.values[order], wanted - reach) % order.size]
    columns = ["top", "base", "integrated_backscatter"]
    layers = layers[[*columns, "feature_type", "averaging"]].isel(profile=nearest)
    (top, base), integral = layer_edges(layers), layers.integrated_backscatter.values
    used = is_feature(layers.feature_type.values) & is_found_within(layers, max_averaging)
    used &= (top > base) & np.isfinite(integral)
    altitude, half = grid.altitude.values, grid.thickness.values / 2
    overlap = np.minimum(top[used, None], altitude + half)
    overlap -= np.maximum(base[used, None], altitude - half)
    spread = np.zeros((wanted.size, altitude.size), np.float32)
    mean = integral[used] / (top - base)[used]
    np.add.at(spread, np.nonzero(used)[0], mean[:, None] * overlap.clip(0) / (2 * half))
    spread[np.abs(layers.time.values - wanted) > reach] = np.nan
    return spread
