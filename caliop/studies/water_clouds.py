"""The extinction near the top of opaque water clouds (Li et al. 2011)."""

import os
from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from caliop.errors import CaliopError, require_number
from caliop.instrument import BACKSCATTER_UNITS
from caliop.io.radii import RADII, read_radii
from caliop.io.weak_shots import with_weak_shots
from caliop.studies import low_cloud, slope
from caliop.studies.cloud_tops import cloud_tops

Radius = float | xr.DataArray | str | os.PathLike[str]
MAX_EXTINCTION = 60.0  # km⁻¹
_LEAST_REACH = 30.0  # s from a tabulated radius
LABELS = {
    "title": "Water-cloud extinction, after Li et al. (2011); not a NASA product",
    "kind": "water_clouds",
}
MEANINGS = {
    "depolarization": ("integrated depolarization ratio", "1"),
    "slope": ("slope of the logarithm of the corrected backscatter, 2ησ", "km-1"),
    "raw_slope": ("slope with the detector's response left in", "km-1"),
    "extinction": ("extinction near cloud top, by the slope method", "km-1"),
    "extinction_hu": ("extinction near cloud top, by Hu's method", "km-1"),
    "multiple_scattering": ("multiple scattering factor η", "1"),
    "droplet_radius": ("effective droplet radius given for Hu's method", "um"),
    "corrected": ("backscatter without the detector's response", BACKSCATTER_UNITS),
    "fitted": ("fitted exponential", BACKSCATTER_UNITS),
}


class Quality(IntEnum):
    GOOD = 0
    TOP_TOO_HIGH = 1
    DEPOLARIZATION_TOO_HIGH = 2
    NO_DECAY = 3
    NO_MULTIPLE_SCATTERING_FACTOR = 4
    BEYOND_RANGE = 5


def water_cloud_extinction(
    l1: xr.Dataset,
    layers: xr.Dataset | None = None,
    *,
    response: ArrayLike | None = None,
    multiple_scattering: float | None = None,
    droplet_radius: Radius = 10.0,
    shots: int = 30,
    max_top: float = 2.0,
    max_depolarization: float = 0.35,
    max_extinction: float = MAX_EXTINCTION,
    weak_shots: bool = False,
) -> xr.Dataset:
    """The extinction σ in km⁻¹ near the top of opaque water clouds (Li et al. 2011).

        slope = −d ln β / dr = 2ησ, over the four bins below the peak
        multiple_scattering η = ((1 − δ) / (1 + δ))², of the `depolarization` δ
        extinction_hu = (radius / 1 µm)^⅓ · (1 + 135 δ² / (1 − δ)²)

    The result has a `profile` for each run of `shots` that is mostly such cloud, with its top under
    `max_top` km and δ under `max_depolarization`. `layers`, NASA's or our own, say which shots are
    cloud; by default they are found here. Each quantity has an `_uncertainty`, and `quality` flags
    an extinction beyond `max_extinction` and says why there is none. NASA's records with weak laser
    shots are left out unless `weak_shots`, and the attribute `unobserved_profiles` counts them.

    `response` is the detector's, in 30 m bins from one above the peak; `Workspace.water_clouds`
    measures one. `multiple_scattering` is the η to use where there is no perpendicular channel.
    `droplet_radius` is in µm: a number, a DataArray on `time`, or a CSV file of time and radius.
    """
    found = retrieve(
        cloud_tops(l1, None if layers is None else with_weak_shots(layers, weak_shots), shots),
        response=response,
        multiple_scattering=multiple_scattering,
        droplet_radius=droplet_radius,
        max_top=max_top,
        max_depolarization=max_depolarization,
        max_extinction=max_extinction,
    )
    return found.isel(profile=is_candidate(found))


def retrieve(
    tops: xr.Dataset,
    *,
    response: ArrayLike | None = None,
    multiple_scattering: float | None = None,
    droplet_radius: Radius = 10.0,
    max_top: float = 2.0,
    max_depolarization: float = 0.35,
    max_extinction: float = MAX_EXTINCTION,
) -> xr.Dataset:
    """Retrieve the extinction of `cloud_tops`. Unsuitable clouds are kept, and flagged."""
    require_number("max_top", max_top, 0, low_cloud.HIGHEST_TOP)
    require_number("max_depolarization", max_depolarization, 0, 0.99)
    require_number("max_extinction", max_extinction, 0, np.inf)
    delta, error = tops.depolarization.values, tops.depolarization_uncertainty.values
    is_high, is_depolarized = tops.top.values >= max_top, np.abs(delta) >= max_depolarization
    suits = np.where(is_high | is_depolarized, np.nan, 1)
    eta = low_cloud.multiple_scattering_factor(suits * delta)
    of_eta = low_cloud.relative_error_of_factor(suits * delta, error)
    if multiple_scattering is not None:
        require_number("multiple_scattering", multiple_scattering, 0.01, 1)
        eta = np.where(np.isnan(delta), suits * multiple_scattering, eta)

    shares = slope.checked_response(response)
    corrected = slope.deconvolved(tops.observed.values, shares)
    decay, line = slope.fit(corrected)
    decay = np.where(decay > 0, suits * decay, np.nan)
    extinction = decay / (2 * eta)
    relative = np.hypot(tops.slope_uncertainty.values / decay, np.nan_to_num(of_eta))
    radius = _radius_at(tops.time.values, droplet_radius)
    odds = suits * delta / (1 - suits * delta)
    values = {
        "slope": decay,
        "slope_uncertainty": tops.slope_uncertainty.values + 0 * decay,
        "raw_slope": suits * slope.fit(tops.observed.values)[0],
        "extinction": extinction,
        "extinction_uncertainty": extinction * relative,
        "multiple_scattering": eta,
        "multiple_scattering_uncertainty": eta * of_eta,
        "extinction_hu": np.cbrt(radius) * (1 + 135 * odds**2),
        "extinction_hu_uncertainty": np.cbrt(radius) * 270 * abs(odds) * (1 + odds) ** 2 * error,
        "droplet_radius": radius,
        "corrected": corrected,
        "fitted": line,
    }
    quality = low_cloud.first_failure(
        "quality of the extinction",
        Quality,
        {
            Quality.TOP_TOO_HIGH: is_high,
            Quality.DEPOLARIZATION_TOO_HIGH: is_depolarized,
            Quality.NO_DECAY: np.isnan(decay),
            Quality.NO_MULTIPLE_SCATTERING_FACTOR: np.isnan(eta),
            Quality.BEYOND_RANGE: extinction > max_extinction,
        },
    )
    found = tops.assign(low_cloud.described(values, MEANINGS) | {"quality": quality})
    return found.assign_attrs(LABELS, response=shares)


def is_candidate(clouds: xr.Dataset) -> np.ndarray:
    """Whether a cloud is low enough and depolarizes little enough for the method."""
    return ~np.isin(clouds.quality.values, [Quality.TOP_TOO_HIGH, Quality.DEPOLARIZATION_TOO_HIGH])


def checked_radii(radius: Radius) -> float | xr.DataArray:
    if isinstance(radius, str | os.PathLike):
        radius = read_radii(radius)
    if not isinstance(radius, xr.DataArray):
        require_number("droplet_radius", radius, *RADII)
        return radius
    if radius.ndim != 1 or "time" not in radius.coords or not radius.size:
        raise CaliopError("droplet_radius must be a number, or have one at each `time`")
    return radius


def _radius_at(time: np.ndarray, given: Radius) -> np.ndarray:
    """The radius at each time: a table's nearest, unless that is further than its usual step."""
    if not isinstance(radius := checked_radii(given), xr.DataArray):
        return np.full(time.size, radius)
    table = radius.to_series().set_axis(radius.time.values).groupby(level=0).mean()
    steps = np.diff(table.index.values) / np.timedelta64(1, "s")
    reach = max(_LEAST_REACH, np.median(steps) if steps.size else 0)
    at = table.index.get_indexer(time, "nearest", tolerance=np.timedelta64(round(reach), "s"))
    return np.where((at >= 0) & table.between(*RADII).to_numpy()[at], table.to_numpy()[at], np.nan)
