"""Means over passes, with their errors. Profiles within a pass are not independent."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from caliop.climatology.columns import ALTITUDE
from caliop.climatology.tables import Heights, bins_between, dataset, weights_between
from caliop.errors import CaliopError
from caliop.noise.cells import Totals, ratio

_COUNTS, _EXTINCTION = ["found", "searched"], ["extinction_sum", "samples"]


def pool_passes(passes: xr.Dataset, altitude: Heights = None) -> xr.Dataset:
    """Pool the passes of `climatologies.passes` or of `climatologies.extinction_passes`.

    The first give `found`, `searched`, `occurrence`, its `uncertainty` and the number of `passes`.
    With `altitude`, two heights in km, the bins between them are pooled too, and each counts once
    for every 30 m of its thickness. The second give `extinction` and `optical_depth`, each with an
    `…_uncertainty`, `samples` and `passes`, and `altitude` limits them to those bins. It suits
    `groupby`:
    `passes.groupby("time.season").map(caliop.pool_passes)`.
    """
    held = passes.keys() if isinstance(passes, xr.Dataset) else set()
    if not (names := next((n for n in (_COUNTS, _EXTINCTION) if {*n} <= held), None)):
        raise CaliopError("pool_passes needs a Dataset from `Workspace.climatologies.passes`")
    sums = passes[names].fillna(0).astype(float)
    for dim in {"overpass", *["altitude"] * (names == _EXTINCTION)} - {*sums.dims}:
        sums = sums.expand_dims(dim)
    if altitude is not None:
        if "altitude" not in sums.dims:
            raise CaliopError("these passes have no altitudes to choose from")
        sums = sums.isel(altitude=sums.altitude.isin(ALTITUDE[bins_between(altitude)]).values)
    if names == _EXTINCTION:
        sums = sums.transpose("overpass", ..., "altitude")
        y, x = (sums[name].values for name in names)
        tables = pooled_extinction(y, x, sums.thickness.values)
        tables |= {"samples": x.sum(axis=0).astype(int), "passes": (x > 0).sum(axis=0)}
    else:
        if altitude is not None:
            weights = xr.DataArray(weights_between(altitude), {"altitude": ALTITUDE})
            sums = (sums * weights).sum("altitude")
        sums = sums.transpose("overpass", ...)
        y, x = (sums[name].values for name in names)
        tables = {"found": y.sum(axis=0).astype(int), "searched": x.sum(axis=0).astype(int)}
        tables["occurrence"], tables["uncertainty"] = _ratio_of_sums(y, x)
        tables["passes"] = (x > 0).sum(axis=0)
    dims = sums[names[0]].dims[1:]
    coords = {name: c.variable for name, c in sums.coords.items() if "overpass" not in c.dims}
    pooled = dataset({name: (dims[: np.ndim(t)], t) for name, t in tables.items()}, coords)
    return pooled.assign_attrs(passes.attrs)


def pooled_extinction(total: np.ndarray, samples: np.ndarray, thickness: np.ndarray) -> Totals:
    """From sums on (pass, …, bin). Optical depth is the integral of the mean profile.

    A pass's departures in all bins are added before they are squared, since they go together.
    """
    mean, error = _ratio_of_sums(total, samples)
    passes = samples.any(axis=-1).sum(axis=0)
    departures = np.nansum(ratio(total - mean * samples, samples.sum(axis=0)) * thickness, axis=-1)
    return {
        "extinction": mean,
        "extinction_uncertainty": error,
        "optical_depth": np.where(passes > 0, np.nansum(mean * thickness, axis=-1), np.nan),
        "optical_depth_uncertainty": np.sqrt((departures**2).sum(0) * ratio(passes, passes - 1)),
    }


def standard_error(
    mean: np.ndarray, total: np.ndarray, passes: np.ndarray, squares: Sequence[np.ndarray]
) -> np.ndarray:
    """Of a ratio of sums Σy / Σx over passes, given Σx and `squares`: Σy², Σxy and Σx².

    This is the linearized error of a cluster sample. One pass gives none.
    """
    scatter = np.maximum(squares[0] - 2 * mean * squares[1] + mean**2 * squares[2], 0)
    return ratio(np.sqrt(scatter * ratio(passes, passes - 1)), total)


def _ratio_of_sums(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, squares = ratio(y.sum(axis=0), x.sum(axis=0)), [t.sum(0) for t in (y * y, x * y, x * x)]
    return mean, standard_error(mean, x.sum(axis=0), (x > 0).sum(axis=0), squares)
