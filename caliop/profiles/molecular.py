"""The molecular model: the attenuated backscatter of clear air."""

from functools import cache
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from caliop.instrument import (
    BACKSCATTER_UNITS,
    CROSS_SECTIONS,
    MOLECULAR_DEPOLARIZATION,
    CrossSections,
)

_SCALE_HEIGHT = 8.0  # km, to continue the air below the ground


def molecular_backscatter(atmosphere: xr.Dataset, altitude: np.ndarray) -> xr.DataArray:
    """Attenuated molecular backscatter β_m·T²_m·T²_O3 on (channel, profile, altitude), km⁻¹ sr⁻¹.

    `atmosphere` has `air_density` and `ozone_density` on (profile, met_altitude), a `channel`
    coordinate, and the cross-sections along it if they are not those of Version 4. Transmittance
    is counted from the highest met level, as in NASA's calibration (Wu et al. 2011, section 2).
    """
    met = atmosphere.met_altitude.values.astype(float)
    density = atmosphere.air_density.values
    log_air = np.log(np.where(density > 0, density, np.nan), dtype=float)
    log_air = _continued_down(log_air, -np.diff(met) / _SCALE_HEIGHT)
    ozone = _continued_down(atmosphere.ozone_density.values, np.zeros(met.size - 1))

    # Integrate on the met levels and the wanted ones together, so that sparse ones are exact too.
    path, where = np.unique(-np.concatenate([met, altitude]), return_inverse=True)
    wanted = where[met.size :]
    # No dense products: BLAS rounds by its number of threads, and a worker would differ from here.
    interpolate = csr_array(np.array([np.interp(path, -met, node) for node in np.eye(met.size)]).T)
    air = np.exp(interpolate @ log_air.T, dtype=np.float32)
    ozone = (interpolate @ ozone.T).astype(np.float32)
    air, air_column, ozone_column = (
        np.ascontiguousarray(values[wanted].T)
        for values in (air, _running_integral(air, path), _running_integral(ozone, path))
    )

    channels = atmosphere.channel.values
    result = np.empty((channels.size, *air.shape), np.float32)

    @cache
    def transmittance(extinction: float, absorption: float) -> np.ndarray:
        exponent = -2 * extinction * air_column
        exponent -= 2 * absorption * ozone_column
        return np.exp(exponent, out=exponent)

    for i, channel in enumerate(channels):
        backscatter, extinction, absorption = _cross_sections(atmosphere, channel)
        if channel == "532_perp":
            backscatter *= MOLECULAR_DEPOLARIZATION / (1 + MOLECULAR_DEPOLARIZATION)
        np.multiply(1e3 * backscatter, air, out=result[i])
        result[i] *= transmittance(extinction, absorption)
    return xr.DataArray(
        result,
        dims=("channel", "profile", "altitude"),
        attrs={"long_name": "attenuated molecular backscatter", "units": BACKSCATTER_UNITS},
    )


def _cross_sections(atmosphere: xr.Dataset, channel: str) -> CrossSections:
    if "rayleigh_backscatter" not in atmosphere:
        return CROSS_SECTIONS[channel]
    row = atmosphere.indexes["channel"].get_loc(channel)
    return CrossSections(*(atmosphere.variables[n].values.item(row) for n in CrossSections._fields))


def _continued_down(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Replace fill by the level above plus a step, or at the top by the level below less one."""
    filled = values.astype(float, order="F")
    for level, step in enumerate(steps):
        above, below = filled[:, level], filled[:, level + 1]
        np.copyto(below, above + step, where=~np.isfinite(below))
    for level, step in reversed(list(enumerate(steps))):
        above, below = filled[:, level], filled[:, level + 1]
        np.copyto(above, below - step, where=~np.isfinite(above))
    return filled


def _running_integral(density: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The column in m⁻² of a density on (level, profile), by trapezoids along a path in km."""
    # SciPy's cumulative_trapezoid is not used, since importing it would slow every worker.
    column = np.zeros_like(density)
    np.add(density[:-1], density[1:], out=column[1:])
    column[1:] *= 1e3 * np.diff(path).astype(density.dtype)[:, None] / 2
    for above, level in pairwise(column):  # Several times quicker than `cumsum` along this axis.
        level += above
    return column
