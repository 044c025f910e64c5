"""Maps, regional means and height profiles of the two low-cloud retrievals."""

import math

import numpy as np
import xarray as xr

from caliop.instrument import PERIODS
from caliop.noise.cells import ratio
from caliop.noise.maps import CELL_DEGREES, LATITUDE, LONGITUDE
from caliop.profiles.cf import cf_variable
from caliop.studies.low_cloud import HIGHEST_TOP
from caliop.studies.water_clouds import MAX_EXTINCTION, MEANINGS, Quality, is_candidate

THICK = 0.3  # the optical depth whose frequency is mapped
REGIONS = {  # south, north, west, east: Table 1 of Li et al. (2011)
    "Californian": (10, 30, -150, -110),
    "Namibian": (-30, 0, -25, 15),
    "Canarian": (10, 30, -45, -20),
    "Peruvian": (-30, 0, -120, -70),
    "Globe": (-90, 90, -180, 180),
}
_HEIGHT_STEP = 0.5  # km
_EXTINCTION_STEP = 3.0  # km⁻¹
_ROWS, _COLUMNS = LATITUDE.size, LONGITUDE.size
CELLS = {"latitude": LATITUDE, "longitude": LONGITUDE}
WATER_MEANS = ("extinction", "extinction_hu", "depolarization", "multiple_scattering", "slope")
AEROSOL_TERMS = 8  # the count and the sum of the tops, and then the `aerosol_terms`


def aerosol_maps(
    found: xr.Dataset, method: str = "cr", months: list[str] | None = None
) -> xr.Dataset:
    """Means of `above_cloud_aerosol` in 2° cells: on `month` too, if some `months` are named.

    The exponent is that of the summed optical depths of the clouds where both methods detect.
    """
    place, coords = _by_month(found, months, cell_index(found), CELLS)
    top = np.where(found.reason.values == 0, found.top.values, np.nan)
    tops = np.reshape(_sums(top, place, coords), (2, -1))
    depth, dr, cr = (found[f"optical_depth_{each}"].values for each in (method, "dr", "cr"))
    colour = cr * (1 - 2.0 ** -found.attrs["assumed_angstrom"])
    both = found.detected_dr.values & found.detected_cr.values
    terms = aerosol_terms(place, tops.shape[1], np.ones(place.size), depth, dr, colour, both)
    return aerosol_means(np.vstack([tops, terms]), coords, method).assign_attrs(found.attrs)


def aerosol_terms(
    place: np.ndarray,
    size: int,
    clouds: np.ndarray,
    depth: np.ndarray,
    dr: np.ndarray,
    colour: np.ndarray,
    both: np.ndarray,
) -> np.ndarray:
    """Sums on (term, place) of rows that each stand for some `clouds`. `colour` is ½ ln(χ′/χ₀)."""
    terms = []
    for used, *values in (
        (np.isfinite(depth), clouds, clouds * depth),
        (depth > THICK, clouds, clouds * depth),
        (both, clouds * colour, clouds * dr),
    ):
        rows = np.flatnonzero(used & (place >= 0))
        terms += [np.bincount(place[rows], each[rows], size) for each in values]
    return np.array(terms)


def aerosol_means(terms: np.ndarray, coords: dict, method: str) -> xr.Dataset:
    shaped = terms.reshape(AEROSOL_TERMS, *map(len, coords.values()))
    clouds, top, known, depth, thick, thick_depth, colour, dr = shaped
    share = ratio(colour, dr)
    means = {
        "clouds": (clouds.astype(int), "number of target clouds", "1"),
        "top": (ratio(top, clouds), "mean top of the target clouds", "km"),
        "optical_depth": (ratio(depth, known), f"mean optical depth, {method.upper()}", "1"),
        "frequency": (ratio(thick, known), f"share with optical depth above {THICK}", "1"),
        "thick_optical_depth": (
            ratio(thick_depth, thick),
            f"mean of the optical depths above {THICK}",
            "1",
        ),
        "angstrom": (-np.log2(1 - np.where(share < 1, share, np.nan)), "Ångström exponent", "1"),
    }
    variables = {name: cf_variable([*coords], *described) for name, described in means.items()}
    return xr.Dataset(variables, coords)


def water_maps(clouds: xr.Dataset, months: list[str] | None = None) -> xr.Dataset:
    """Means of `water_cloud_extinction` on (period, latitude, longitude), in 2° cells.

    They are on `month` too, if some `months` are named.
    """
    coords = {"period": np.array(PERIODS), **CELLS}
    return _water_means(clouds, *_by_month(clouds, months, period_and_cell(clouds), coords))


def water_regions(clouds: xr.Dataset) -> xr.Dataset:
    """Means of `water_cloud_extinction` on (region, period), each cloud counting alike."""
    latitude, longitude, means = clouds.latitude.values, clouds.longitude.values, []
    for south, north, west, east in REGIONS.values():
        inside = (latitude >= south) & (latitude <= north)
        inside &= (longitude >= west) & (longitude <= east)
        place = np.where(inside, clouds.is_night.values, -1)
        means.append(_water_means(clouds, place, {"period": np.array(PERIODS)}))
    return xr.concat(means, "region").assign_coords(region=[*REGIONS])


def depolarization_by_height(clouds: xr.Dataset) -> xr.Dataset:
    """The mean δ of all water clouds on (period, top), with its standard error."""
    edges = np.arange(0, HIGHEST_TOP, _HEIGHT_STEP)
    coords = {"period": np.array(PERIODS), "top": edges + _HEIGHT_STEP / 2}
    level = (clouds.top.values // _HEIGHT_STEP).astype(int).clip(0, edges.size - 1)
    place, delta = level + clouds.is_night.values * edges.size, clouds.depolarization.values
    count, mean = _sums(delta, place, coords)[0], _mean(delta, place, coords)
    variance = np.maximum(_mean(delta.astype(float) ** 2, place, coords) - mean**2, 0)
    error = np.sqrt(ratio(variance, np.maximum(count - 1, 0)))
    found = xr.Dataset(
        {
            "clouds": ([*coords], count, {"long_name": "number of clouds"}),
            "depolarization": ([*coords], mean, clouds.depolarization.attrs),
            "depolarization_error": ([*coords], error, {"long_name": "standard error"}),
        },
        coords,
        clouds.attrs,
    )
    return found.assign_coords(top=found.top.assign_attrs(long_name="cloud top", units="km"))


def methods_compared(clouds: xr.Dataset) -> xr.Dataset:
    """The slope method's mean `extinction` and its `spread`, in bins of `extinction_hu`.

    These are the dots and bars in Fig. 4 of Li et al. (2011).
    """
    centres = np.arange(0, MAX_EXTINCTION, _EXTINCTION_STEP) + _EXTINCTION_STEP / 2
    coords, own = {"extinction_hu": centres}, clouds.extinction.values.astype(float)
    hu = clouds.extinction_hu.values
    used = (clouds.quality.values == Quality.GOOD) & (hu < MAX_EXTINCTION)
    place = np.where(used, np.nan_to_num(hu) // _EXTINCTION_STEP, -1).astype(int)
    count, mean = _sums(own, place, coords)[0], _mean(own, place, coords)
    squares = _sums((own - mean[place]) ** 2, place, coords)[1]
    spread = np.sqrt(ratio(squares, np.maximum(count - 1, 0)))
    described = {
        "clouds": (count, "number of averaged profiles", "1"),
        "extinction": (mean, "mean extinction by the slope method", "km-1"),
        "spread": (spread, "its standard deviation", "km-1"),
    }
    variables = {name: cf_variable([*coords], *each) for name, each in described.items()}
    bins = cf_variable([*coords], centres, "extinction by Hu's method", "km-1")
    return xr.Dataset(variables, {"extinction_hu": bins}, clouds.attrs)


def relative_difference(clouds: xr.Dataset) -> float:
    """The mean of |slope method − Hu's| / Hu's, as in section 3.1 of Li et al. (2011)."""
    own, hu = clouds.extinction.values, clouds.extinction_hu.values
    used = (clouds.quality.values == Quality.GOOD) & np.isfinite(hu)
    return float(np.mean(np.abs(own - hu)[used] / hu[used])) if used.any() else np.nan


def in_water_means(clouds: xr.Dataset) -> np.ndarray:
    """Which clouds suit the method and are within its range."""
    return is_candidate(clouds) & (clouds.quality.values != Quality.BEYOND_RANGE)


def water_terms(clouds: xr.Dataset, place: np.ndarray, size: int) -> np.ndarray:
    """On (term, place): the clouds `in_water_means`, then the count and sum of each quantity."""
    place, flat = np.where(in_water_means(clouds), place, -1), {"place": range(size)}
    terms = [term for name in WATER_MEANS for term in _sums(clouds[name].values, place, flat)]
    return np.array([_sums(clouds.top.values, place, flat)[0], *terms])


def water_means(terms: np.ndarray, coords: dict) -> xr.Dataset:
    clouds, *rest = terms.reshape(len(terms), *map(len, coords.values()))
    means = {
        name: cf_variable([*coords], ratio(total, count), *MEANINGS[name])
        for name, count, total in zip(WATER_MEANS, rest[::2], rest[1::2], strict=True)
    }
    count = xr.Variable([*coords], clouds.astype(int), {"long_name": "number of averaged profiles"})
    return xr.Dataset(means | {"clouds": count}, coords)


def _water_means(clouds: xr.Dataset, place: np.ndarray, coords: dict) -> xr.Dataset:
    size = math.prod(map(len, coords.values()))
    return water_means(water_terms(clouds, place, size), coords).assign_attrs(clouds.attrs)


def _by_month(
    found: xr.Dataset, months: list[str] | None, place: np.ndarray, coords: dict
) -> tuple[np.ndarray, dict]:
    """The flat places and their coordinates, with `month` in front if some `months` are named."""
    if months is None:
        return place, coords
    named = np.array(sorted(months), "datetime64[M]")
    own = found.time.values.astype("datetime64[M]")
    slot = np.searchsorted(named, own) * np.prod([len(each) for each in coords.values()])
    place = np.where(np.isin(own, named) & (place >= 0), slot + place, -1)
    return place, {"month": named.astype(str), **coords}


def period_and_cell(found: xr.Dataset) -> np.ndarray:
    cell = cell_index(found)
    return np.where(cell >= 0, cell + found.is_night.values * _ROWS * _COLUMNS, -1)


def cell_index(found: xr.Dataset) -> np.ndarray:
    row = np.minimum((found.latitude.values + 90) // CELL_DEGREES, _ROWS - 1)
    column = (found.longitude.values + 180) // CELL_DEGREES % _COLUMNS
    return np.nan_to_num(row * _COLUMNS + column, nan=-1).astype(int)


def _sums(values: np.ndarray, place: np.ndarray, coords: dict) -> tuple[np.ndarray, np.ndarray]:
    """The count and the sum of the known values at each flat `place`, which is −1 for none."""
    used, shape = np.isfinite(values) & (place >= 0), [len(c) for c in coords.values()]
    count, total = (np.bincount(place[used], w, np.prod(shape)) for w in (None, values[used]))
    return count.reshape(shape), total.reshape(shape)


def _mean(values: np.ndarray, place: np.ndarray, coords: dict) -> np.ndarray:
    count, total = _sums(values, place, coords)
    return ratio(total, count)
