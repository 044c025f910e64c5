"""The optical depth of aerosol above opaque water cloud (Chand et al. 2008)."""

from dataclasses import asdict
from typing import Any, Literal

import numpy as np
import xarray as xr

from caliop.errors import CaliopError, require_number
from caliop.instrument import PERIODS
from caliop.io.weak_shots import counts
from caliop.studies import low_cloud
from caliop.studies.cloud_constants import METHODS, calibrate, observed, origin_text, table_2
from caliop.studies.target_clouds import MEASURED, Reason, Screening, screened, target_clouds

UPPER_LIMIT = 1.5
ANGSTROMS = 0.05, 5
_MEANINGS = {
    "optical_depth_dr": ("optical depth above cloud at 532 nm, by the depolarization ratio", "1"),
    "optical_depth_cr": ("optical depth above cloud at 532 nm, by the colour ratio", "1"),
    "angstrom": ("Ångström exponent of the layers above cloud", "1"),
    "detection_limit_dr": ("least optical depth that the depolarization ratio detects", "1"),
    "detection_limit_cr": ("least optical depth that the colour ratio detects", "1"),
}
_FLAGS = {
    "detected_dr": "γ′η is below its detection limit",
    "detected_cr": "χ′ is above its detection limit",
    "beyond_upper_limit": "either optical depth is above the upper detection limit",
}
Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]  # a value, its random and systematic error


def above_cloud_aerosol(
    layers: xr.Dataset,
    calibration: xr.Dataset | Literal["self"] | None = None,
    *,
    l1: xr.Dataset | None = None,
    angstrom: float = 2.0,
    angstrom_uncertainty: float = 0.4,
    max_top: float = 3.0,
    opaque: bool = True,
    min_score: float = 90.0,
    max_averaging: float = 5.0,
    min_snr: float = 2.0,
    weak_shots: bool = False,
    upper_limit: float = UPPER_LIMIT,
) -> xr.Dataset:
    """The optical depth at 532 nm above the lowest cloud of each profile (Chand et al. 2008).

        optical_depth_dr = −½ ln(γ′η / γ₀), with η = ((1 − δ) / (1 + δ))²
        optical_depth_cr = ½ ln(χ′ / χ₀) / (1 − 2^−å), with the assumed `angstrom`
        angstrom = −log₂(1 − ln(χ′ / χ₀) / (2 optical_depth_dr)), where both detect aerosol

    Each has `_uncertainty_random`, `_uncertainty_systematic` and their sum in quadrature,
    `_uncertainty`. `reason` says why a profile has no result.

    `layers` is one of NASA's layer products or the result of `find_layers`. With the `l1` of the
    same shots, γ′, δ and χ′ are integrated from that. γ₀ and χ₀ come from `calibration`: that of
    `Workspace.above_cloud`, "self" for the unobstructed clouds in `layers`, or None for the paper's
    Table 2. The attribute `calibration` says which was used.

    A target's top is under `max_top` km, and it was found at `max_averaging` km or finer. The
    attribute `unchecked` names the criteria that the product gave no means to test. Records with
    weak laser shots are no targets unless `weak_shots`, and `unobserved_profiles` counts them.
    """
    screening = Screening(
        max_top=max_top,
        opaque=opaque,
        min_score=min_score,
        max_averaging=max_averaging,
        min_snr=min_snr,
        weak_shots=weak_shots,
    )
    targets = target_clouds(layers, l1)
    if calibration is None:
        calibration = table_2()
    elif isinstance(calibration, str) and calibration == "self":
        calibration = calibrate(targets, screening)
    return retrieve(targets, calibration, screening, angstrom, angstrom_uncertainty, upper_limit)


def retrieve(
    targets: xr.Dataset,
    calibration: object,
    screening: Screening,
    angstrom: float = 2.0,
    angstrom_uncertainty: float = 0.4,
    upper_limit: float = UPPER_LIMIT,
) -> xr.Dataset:
    """Retrieve what `above_cloud_aerosol` gives from the result of `target_clouds`."""
    require_number("angstrom", angstrom, *ANGSTROMS)
    require_number("angstrom_uncertainty", angstrom_uncertainty, 0, 5)
    require_number("upper_limit", upper_limit, 0, 10)
    calibration = checked_calibration(calibration)
    reason, unchecked = screened(targets, screening)
    period, measured = targets.is_night.values.astype(int), observed(targets)
    dr, dr_limit = _half_log("dr", measured, reason, calibration, period)
    colour, colour_limit = _half_log("cr", measured, reason, calibration, period)
    detected = dr[0] > dr_limit, colour[0] > colour_limit

    contrast = 1 - 2.0**-angstrom
    depth = colour[0] / contrast
    of_angstrom = depth * np.log(2) * (1 - contrast) / contrast * angstrom_uncertainty
    estimates = {
        "optical_depth_dr": dr,
        "optical_depth_cr": (
            depth,
            colour[1] / contrast,
            np.hypot(colour[2] / contrast, of_angstrom),
        ),
        "angstrom": _angstrom(dr, colour, detected[0] & detected[1]),
    }
    values: dict[str, np.ndarray] = {}
    for name, (value, random, systematic) in estimates.items():
        values |= {
            name: value,
            f"{name}_uncertainty": np.hypot(np.nan_to_num(random), systematic),
            f"{name}_uncertainty_random": random,
            f"{name}_uncertainty_systematic": systematic,
        }
    values |= {"detection_limit_dr": dr_limit, "detection_limit_cr": colour_limit / contrast}
    flags = zip(_FLAGS.items(), (*detected, np.fmax(dr[0], depth) > upper_limit), strict=True)
    periods = [PERIODS[i] for i in np.unique(period)]
    attrs = targets.attrs | labels(calibration, periods, screening, angstrom)
    attrs |= {"unchecked": ", ".join(unchecked), "upper_limit": upper_limit}
    attrs |= counts(reason.values != Reason.NOT_OBSERVED)
    return xr.Dataset(
        low_cloud.described(values, _MEANINGS)
        | {name: xr.Variable("profile", flag, {"long_name": text}) for (name, text), flag in flags}
        | {"reason": reason}
        | {
            name: targets[name].variable
            for name in ("top", *MEASURED, "aerosol_listed", "from_level1")
        },
        targets.coords,
        attrs,
    )


def checked_calibration(calibration: object) -> xr.Dataset:
    if not (isinstance(calibration, xr.Dataset) and "limit_dr" in calibration):
        raise CaliopError('calibration must be "self", None or from a workspace\'s above_cloud')
    if sorted(np.atleast_1d(calibration.get("period", ()))) != sorted(PERIODS):
        raise CaliopError("calibration must keep both periods, day and night")
    return calibration.sel(period=list(PERIODS))


def labels(
    calibration: xr.Dataset, periods: list[str], screening: Screening, angstrom: float
) -> dict[str, Any]:
    """The attributes that say how a result was retrieved."""
    criteria = {k: v for k, v in asdict(screening).items() if v or k != "weak_shots"}
    return {
        "title": "Aerosol above cloud, after Chand et al. (2008); not a NASA product",
        "kind": "above_cloud",
        "calibration": origin_text(calibration, periods),
        "screening": ", ".join(f"{key}={value}" for key, value in criteria.items()),
        "assumed_angstrom": angstrom,
    }


def means_and_limits(calibration: xr.Dataset) -> tuple[tuple[float, ...], ...]:
    """γ₀ and χ₀, and then each method's limit as a half logarithm, by day and by night."""
    means = [calibration[f"mean_{method}"].values for method in METHODS]
    return tuple(map(tuple, [*means, *(_limit(method, calibration) for method in METHODS)]))


def detection_limits(calibration: xr.Dataset, angstrom: float) -> dict[str, np.ndarray]:
    """The detection limits as optical depths, by method and on period."""
    dr, cr = (_limit(method, calibration) for method in METHODS)
    return {"dr": dr, "cr": cr / (1 - 2.0**-angstrom)}


def _limit(method: str, calibration: xr.Dataset) -> np.ndarray:
    """One method's limit, which is infinite where its constant scatters too much to detect any."""
    ratio = (calibration[f"limit_{method}"] / calibration[f"mean_{method}"]).values
    with np.errstate(divide="ignore"):
        return np.abs(np.log(ratio.clip(0))) / 2


def _half_log(
    method: str, measured: dict, reason: xr.Variable, calibration: xr.Dataset, period: np.ndarray
) -> tuple[Estimate, np.ndarray]:
    """∓½ ln of an observation over its constant, positive under aerosol, and its lower limit."""
    value, error = measured[method]
    mean = calibration[f"mean_{method}"].values[period]
    mean_error = calibration[f"uncertainty_{method}"].values[period]
    used = np.where((reason.values == 0) & np.isfinite(value), 1, np.nan)
    half_log = used * np.log(value / mean) / (-2 if method == "dr" else 2)
    limit = used * _limit(method, calibration)[period]
    return (half_log, used * error / 2, used * mean_error / mean / 2), limit


def _angstrom(dr: Estimate, colour: Estimate, detected: np.ndarray) -> Estimate:
    """å = −log₂(1 − c/τ). Noise can put c above τ, where there is no å."""
    depth = np.where(detected & (colour[0] < dr[0]), dr[0], np.nan)
    share = colour[0] / depth
    random, systematic = (
        np.hypot(colour[i], share * dr[i]) / (np.log(2) * depth * (1 - share)) for i in (1, 2)
    )
    return -np.log2(1 - share), random, systematic
