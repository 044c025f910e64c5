"""What an unobstructed water cloud returns: the constants of the above-cloud retrievals."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from caliop.instrument import PERIODS
from caliop.noise.cells import Totals
from caliop.profiles.cf import cf_variable
from caliop.studies import low_cloud
from caliop.studies.target_clouds import MEANINGS, MEASURED, Screening, screened

FEWEST_CLOUDS = 50
CONFIDENCE = 2.33  # standard deviations, for 99 % on one side
METHODS = {
    "dr": ("single-scattering integrated backscatter γ′η", "sr-1"),
    "cr": ("attenuated colour ratio χ′", "1"),
}
_STATISTICS = {
    "mean": "mean",
    "median": "median",
    "spread": "standard deviation",
    "uncertainty": "uncertainty (1σ), noise apart,",
    "limit": "detection limit",
}
# The opaque rows of Table 2 in Chand et al. (2008): mean, median and standard deviation.
_TABLE_2 = {
    "dr": {"day": (0.023, 0.022, 0.002), "night": (0.030, 0.030, 0.002)},
    "cr": {"day": (1.14, 1.16, 0.053), "night": (1.10, 1.11, 0.060)},
}
_OUTLIER_SIGMAS, _MAD_TO_SIGMA = 3.5, 1.4826
_BINS = {"dr": np.linspace(0, 0.05, 101), "cr": np.linspace(0.6, 1.8, 121)}
# The sums of the constants are in bins 0.1 % wide, from e⁻⁴ to e⁴ times Table 2's mean at night.
_LOG_STEP, _FINE_BINS = 0.001, 8000


def observed(targets: xr.Dataset) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """γ′η and χ′ by method, each with its relative random error."""
    gamma, delta, chi = (targets[name].values.astype(float) for name in MEASURED)
    gamma[gamma <= 0] = delta[np.abs(delta) >= 1] = chi[chi <= 0] = np.nan
    of_factor = low_cloud.relative_error_of_factor(delta, targets.depolarization_uncertainty.values)
    of_gamma = targets.integrated_backscatter_uncertainty.values / gamma
    return {
        "dr": (gamma * low_cloud.multiple_scattering_factor(delta), np.hypot(of_gamma, of_factor)),
        "cr": (chi, targets.colour_ratio_uncertainty.values / chi),
    }


def calibrate(targets: xr.Dataset, screening: Screening) -> xr.Dataset:
    """The constants of both methods on `period`, from the targets with no layer above them.

    Table 2 stands in where there are too few. The standard deviation of a constant includes noise,
    which each retrieval has of its own: its `uncertainty` is the rest, with the error of the mean.
    """
    clouds = _unobstructed(targets, screening)
    histograms = {method: _histograms(method, own) for method, own in clouds.items()}
    return _calibration(clouds, histograms)


def no_constants(*_: object) -> Totals:
    totals = {method: np.zeros((len(PERIODS), 4, _FINE_BINS)) for method in METHODS}
    shown = {f"histogram_{m}": np.zeros((len(PERIODS), _BINS[m].size - 1), int) for m in METHODS}
    return totals | shown


def add_constants(totals: Totals, targets: xr.Dataset, screening: Screening) -> Totals:
    """A median is no sum, so the terms of the unobstructed clouds are summed in narrow bins."""
    for method, own in _unobstructed(targets, screening).items():
        totals[f"histogram_{method}"] += _histograms(method, own)
        for table, terms in zip(totals[method], own, strict=True):
            step = np.log(terms[1] / _TABLE_2[method]["night"][0]) // _LOG_STEP + _FINE_BINS // 2
            place = step.clip(0, _FINE_BINS - 1).astype(int)
            table += [np.bincount(place, term, _FINE_BINS) for term in terms]
    return totals


def calibrate_from_sums(sums: Iterable[tuple[str, Totals]]) -> xr.Dataset:
    """As `calibrate`, but the clouds of a bin are outliers together, and share one median."""
    whole = no_constants()
    for _, totals in sums:
        for name in whole:
            whole[name] += totals[name]
    clouds = {method: [terms[:, terms[0] > 0] for terms in whole[method]] for method in METHODS}
    return _calibration(clouds, {method: whole[f"histogram_{method}"] for method in METHODS})


def _unobstructed(targets: xr.Dataset, screening: Screening) -> dict[str, list[np.ndarray]]:
    """For each method and period: 1, the value, its square and its noise's, on (term, cloud)."""
    is_clear = (screened(targets, screening)[0].values == 0) & (targets.layers_above.values == 0)
    is_faint = ~(targets.integrated_backscatter.values > low_cloud.OPAQUE_BACKSCATTER)
    is_clear &= ~(np.isnan(targets.opacity.values) & is_faint & screening.opaque)
    clouds: dict[str, list[np.ndarray]] = {method: [] for method in METHODS}
    for method, (values, error) in observed(targets).items():
        for period in PERIODS:
            used = is_clear & np.isfinite(values) & (targets.is_night.values == (period == "night"))
            own, noise = values[used], np.nan_to_num(values[used] * error[used])
            clouds[method].append(np.array([np.ones(own.size), own, own**2, noise**2]))
    return clouds


def _histograms(method: str, clouds: list[np.ndarray]) -> np.ndarray:
    return np.array([np.histogram(terms[1], _BINS[method])[0] for terms in clouds])


def _calibration(clouds: dict[str, list[np.ndarray]], histograms: Totals) -> xr.Dataset:
    variables, coords = {}, {"period": xr.Variable("period", list(PERIODS))}
    for method, own in clouds.items():
        rows = [_constant(method, *each) for each in zip(PERIODS, own, strict=True)]
        quantity, units = METHODS[method]
        for (name, words), column in zip(_STATISTICS.items(), np.transpose(rows), strict=True):
            long_name = f"{words} of the unobstructed {quantity}"
            variables[f"{name}_{method}"] = cf_variable("period", column, long_name, units)
        counts = np.array([terms[0].sum() for terms in own], int)
        number, bins, edges = "number of unobstructed clouds", f"bin_{method}", _BINS[method]
        variables[f"clouds_{method}"] = cf_variable("period", counts, number)
        variables[f"from_table_{method}"] = cf_variable(
            "period", counts < FEWEST_CLOUDS, "Table 2 of Chand et al. stands in"
        )
        variables[f"histogram_{method}"] = cf_variable(("period", bins), histograms[method], number)
        coords[bins] = cf_variable(bins, (edges[1:] + edges[:-1]) / 2, quantity, units)
    return xr.Dataset(variables, coords)


def table_2() -> xr.Dataset:
    """The paper's own constants, as `calibrate` gives them when it has no clouds."""
    names = [name + end for name in MEANINGS for end in ("", "_uncertainty")]
    nothing = xr.Dataset(dict.fromkeys([*names, "is_night"], ("profile", np.empty(0))))
    return calibrate(nothing, Screening())


def origin_text(calibration: xr.Dataset, periods: list[str]) -> str:
    """Sentences that say where the constants of these periods come from."""
    parts = []
    for period in periods:
        own = calibration.sel(period=period)
        tabled = [method.upper() for method in METHODS if own[f"from_table_{method}"]]
        sources = []
        if len(tabled) < len(METHODS):
            count = max(int(own[f"clouds_{method}"]) for method in METHODS)
            sources.append(f"self-calibrated on {count:,} unobstructed clouds")
        if tabled:
            only = f" for {tabled[0]}" if sources else ""
            sources.append(f"Table 2 of Chand et al. (2008){only}, which is for Version 1 data")
        parts.append(f"By {period}: {', but '.join(sources)}.")
    return " ".join(parts)


def _constant(method: str, period: str, terms: np.ndarray) -> list[float]:
    """A column of `terms` is of one cloud, or the sum over several that are nearly alike."""
    mean, median, spread = _TABLE_2[method][period]
    uncertainty, counts = spread, terms[0]
    if counts.sum() >= FEWEST_CLOUDS:
        values = terms[1] / counts
        median = _median(values, counts)
        count, total, squares, noise = terms[:, _without_outliers(values, counts)].sum(axis=1)
        mean = total / count
        spread = np.sqrt(max(squares - count * mean**2, 0) / (count - 1))
        uncertainty = np.sqrt(max(spread**2 - noise / count, 0) + spread**2 / count)
    side = -1 if method == "dr" else 1
    return [mean, median, spread, uncertainty, mean + side * CONFIDENCE * spread]


def _without_outliers(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which values are no outliers. By day, clouds under missed aerosol pass for unobstructed."""
    kept = np.ones(values.size, bool)
    for _ in range(3):
        distance = np.abs(values - _median(values[kept], counts[kept]))
        if sigma := _MAD_TO_SIGMA * _median(distance[kept], counts[kept]):
            kept = distance <= _OUTLIER_SIGMAS * sigma
    return kept


def _median(values: np.ndarray, counts: np.ndarray) -> float:
    """The median of values that each occur `counts` times."""
    if counts.max() == 1:
        return float(np.median(values))
    order = np.argsort(values)
    below = counts[order].cumsum()
    middle = below.searchsorted([(below[-1] + 1) // 2, below[-1] // 2 + 1])
    return float(values[order[middle]].mean())
