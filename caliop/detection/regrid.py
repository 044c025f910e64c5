"""Masks and layers of one track, brought onto a common grid."""

from collections.abc import Collection

import numba
import numpy as np
import xarray as xr

from caliop.instrument import SHOT_SECONDS
from caliop.io import level2_mask
from caliop.io.flags import AVERAGING_KM, FeatureType
from caliop.io.weak_shots import counts, is_observed, with_weak_shots
from caliop.profiles.forms import GRID, LAYERS, LEVEL_2_MASK, MASK
from caliop.profiles.standard import refusal, standard

FEATURES = (FeatureType.CLOUD, FeatureType.AEROSOL, FeatureType.STRATOSPHERIC)
_UNOBSERVED, _CLEAR, _FEATURE = np.arange(3, dtype=np.uint8)
_HALF = 0.4999  # so that rounding does not decide a cell that is exactly half full
_PARTS = 3  # of a level, in which layers are drawn: the range bins of a 5 km profile's level
CEILINGS = {"333m": 8.2, "01km": 20.2, "05km": 30.1}  # km, to which a layer product is searched


def regrid(
    source: xr.Dataset,
    grid: xr.Dataset,
    *,
    types: Collection[int] = FEATURES,
    max_averaging: float | None = None,
    weak_shots: bool = False,
) -> xr.Dataset:
    """Boolean `feature` and `observed` on the (profile, altitude) of `grid`, matched by time.

    `source` is a Level 2 mask, layer or profile product, or has `feature` and `observed` itself.
    `grid` needs `time`, `altitude` and `thickness`. A cell is observed if at least half of it is,
    and a feature if features fill at least half of that part. Not observed are the surface, what
    lies under it or under an opaque layer, invalid cells, and all that the source does not cover.
    Nor are the records that Level 2's own `observed` rules out, unless `weak_shots` keeps them. The
    attribute `unobserved_profiles` counts the grid's profiles that are lost so, out of the
    `level2_profiles` that the source covers.

    Features count as clear air unless they are of `types` and were found at a horizontal averaging
    of `max_averaging` km or finer.
    """
    given, source = standard(grid, GRID), with_weak_shots(_standard_source(source), weak_shots)
    grid = given.dataset
    durations = _duration(source), _duration(grid)
    used, first, stop = _profiles_within(source.time.values, grid.time.values, max(durations) / 2)
    altitude, thickness = grid.altitude.values.astype(float), grid.thickness.values.astype(float)
    if "top" in source:
        offsets = (_PARTS // 2 - np.arange(_PARTS)) / _PARTS
        centres = (altitude[:, None] + thickness[:, None] * offsets).ravel()
        depths = thickness.repeat(_PARTS) / _PARTS
        cells = _draw_layers(source.isel(profile=used), centres, types, max_averaging)
    else:
        centres, depths = source.altitude.values, source.thickness.values
        cells = _classify(source.isel(profile=used), types, max_averaging)
    attrs = {"shots_per_profile": max(round(durations[1] / SHOT_SECONDS), 1)}
    if "feature_type" in source:
        cells[~is_observed(source)[used]] = _UNOBSERVED
        covered, lost = coverage(source, grid)
        attrs |= counts(~lost[covered])
    overlaps = _overlaps(centres, depths, altitude, thickness)
    expected = max(round(durations[1] / durations[0]), 1)
    feature, observed = _vote(cells, first, stop, expected, *overlaps, altitude.size)
    dims = ("profile", "altitude")
    along = ("time", "latitude", "longitude", "is_night", "altitude", "thickness")
    found = xr.Dataset(
        {
            "feature": (dims, feature, {"long_name": "feature"}),
            "observed": (dims, observed, {"long_name": "cell observed"}),
        },
        {name: grid.variables[name] for name in along if name in grid.variables},
        attrs,
    )
    return given.like_given(found)


def coverage(level2: xr.Dataset, grid: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Which of a grid's profiles Level 2 has records of, and in which most are not observed."""
    order, seconds = np.argsort(level2.time.values), max(_duration(level2), _duration(grid)) / 2
    used, first, stop = _profiles_within(level2.time.values[order], grid.time.values, seconds)
    lost = np.append(0, np.cumsum(~is_observed(level2)[order[used]]))
    return stop > first, 2 * (lost[stop] - lost[first]) > stop - first


def layer_edges(layers: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The top and the base of each layer, as the outer edges of its first and last bin.

    NASA's products give the centres of those bins. Our own and simulated layers give the edges.
    """
    top, base = layers.top.values, layers.base.values
    is_nasas = layers.attrs.get("simulated") == 0 and layers.attrs.get("product") != "05kmOwn"
    if not (is_nasas and top.size):
        return top, base
    centres = level2_mask.nominal_grids(layers.time.values[0])[0]
    half, between = level2_mask.thickness(centres) / 2, (centres[1:] + centres[:-1]) / 2
    above, below = (half[np.searchsorted(-between, -bound)] for bound in (top, base))
    return top + above, base - below


def _standard_source(source: xr.Dataset) -> xr.Dataset:
    if isinstance(source, xr.Dataset) and "top" in source and "feature_type" in source:
        if source.feature_type.dtype.kind == "f" and {"profile", "layer"} <= {*source.dims}:
            # A profile that `where` has masked is not observed, and is no clear air.
            source = source.dropna("profile", how="all", subset=["feature_type"])
        return standard(source, LAYERS).dataset
    # Level 2 says of whole profiles whether they were observed, and other masks of each cell.
    is_level_2 = isinstance(source, xr.Dataset) and "feature_type" in source
    source = standard(source, LEVEL_2_MASK if is_level_2 else MASK).dataset
    if "feature_type" not in source and not {"feature", "observed"} <= source.keys():
        raise refusal(source, f"has no mask and no layers, and this needs {MASK.wanted}")
    return source


def _duration(track: xr.Dataset) -> float:
    """The seconds that a profile lasts."""
    if "shots_per_profile" in track.attrs:
        return track.attrs["shots_per_profile"] * SHOT_SECONDS
    steps = np.abs(np.diff(track.time.values)) / np.timedelta64(1, "s")
    return max(float(np.median(steps)), SHOT_SECONDS) if steps.size else SHOT_SECONDS


def _profiles_within(
    time: np.ndarray, wanted: np.ndarray, seconds: float
) -> tuple[slice, np.ndarray, np.ndarray]:
    """The profiles to read, and the range of them near each wanted time."""
    reach = np.timedelta64(round(seconds * 1e9), "ns")
    first, stop = np.searchsorted(time, [wanted - reach, wanted + reach])
    start = int(first.min(initial=time.size))
    return slice(start, int(stop.max(initial=start))), first - start, stop - start


def is_found_within(source: xr.Dataset, max_averaging: float | None) -> np.ndarray | bool:
    """Whether each feature was found at an averaging of `max_averaging` km or finer."""
    if max_averaging is None:
        return True
    return source.averaging.values <= np.count_nonzero(1.01 * max_averaging >= AVERAGING_KM)


def _by_type(feature_type: np.ndarray, types: Collection[int]) -> np.ndarray:
    cells = np.full(len(FeatureType), _UNOBSERVED)
    cells[[FeatureType.CLEAR, *FEATURES]] = _CLEAR
    cells[list(types)] = _FEATURE
    return cells[feature_type]


def _classify(
    source: xr.Dataset, types: Collection[int], max_averaging: float | None
) -> np.ndarray:
    if "feature_type" not in source:
        return source.observed.values * (_CLEAR + source.feature.values)
    cells = _by_type(source.feature_type.values, types)
    return np.minimum(cells, _CLEAR + is_found_within(source, max_averaging))


def _draw_layers(
    source: xr.Dataset, altitude: np.ndarray, types: Collection[int], max_averaging: float | None
) -> np.ndarray:
    """The cells that layers fill, wanted ones on top. An unknown surface is at sea level."""
    top, base = layer_edges(source)
    ground = np.zeros(len(top))
    if "surface_elevation" in source:
        ground = np.nan_to_num(source.surface_elevation.values)
    hidden = np.where(source.opacity.values == 1, base, -np.inf).max(axis=1, initial=-np.inf)
    ceiling = CEILINGS.get(source.attrs.get("product", "")[:4], np.inf)
    if "observed_top" in source:
        ceiling = np.fmin(ceiling, source.observed_top.values[:, None])
    cells = ((altitude > np.fmax(ground, hidden)[:, None]) & (altitude < ceiling)).view(np.uint8)
    kind = _by_type(source.feature_type.values, types)
    kind = np.minimum(kind, _CLEAR + is_found_within(source, max_averaging))
    order = np.argsort(altitude)
    for drawn in (_UNOBSERVED, _CLEAR, _FEATURE):
        where = np.nonzero((kind == drawn) & (top >= base))
        first, stop = np.searchsorted(altitude[order], [base[where], top[where]])
        _fill(cells, where[0], first, stop, order, drawn)
    return cells


@numba.njit(cache=True, nogil=True)
def _fill(
    cells: np.ndarray,
    profile: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    order: np.ndarray,
    value: np.uint8,
) -> None:
    for layer in range(profile.size):
        for place in range(first[layer], stop[layer]):
            cells[profile[layer], order[place]] = value


def _overlaps(
    centres: np.ndarray, depths: np.ndarray, altitude: np.ndarray, thickness: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each source bin and level that overlap, with the share of the level that they have alike."""
    top = np.minimum.outer(centres + depths / 2, altitude + thickness / 2)
    share = (top - np.maximum.outer(centres - depths / 2, altitude - thickness / 2)) / thickness
    bins, levels = np.nonzero(share > 1e-6)
    return bins, levels, share[bins, levels]


@numba.njit(cache=True, nogil=True)
def _vote(
    cells: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    expected: int,
    bins: np.ndarray,
    levels: np.ndarray,
    share: np.ndarray,
    level_count: int,
) -> tuple[np.ndarray, np.ndarray]:
    feature = np.zeros((first.size, level_count), np.bool_)
    observed = np.zeros_like(feature)
    for column in range(first.size):
        votes = np.zeros((2, cells.shape[1]), np.int32)
        for profile in range(first[column], stop[column]):
            for i in range(cells.shape[1]):
                votes[0, i] += cells[profile, i] != _UNOBSERVED
                votes[1, i] += cells[profile, i] == _FEATURE
        seen, filled = np.zeros(level_count), np.zeros(level_count)
        for i in range(bins.size):
            seen[levels[i]] += share[i] * votes[0, bins[i]]
            filled[levels[i]] += share[i] * votes[1, bins[i]]
        for i in range(level_count):
            observed[column, i] = seen[i] >= _HALF * expected
            feature[column, i] = observed[column, i] and filled[i] >= _HALF * seen[i]
    return feature, observed
