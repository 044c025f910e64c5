"""α, the factor between measured clear air and the molecular model (Wu et al. 2011, section 2)."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from caliop.instrument import SURFACE_CLEARANCE
from caliop.kernels import kernel, part_of_kernel, summing_kernel
from caliop.noise.estimate import DIMS, channels_of, in_atmosphere, level_sigma, noise_of

MIN_LEVELS = 100
FREE_CLEARANCE = 3.0  # km above the surface, where we let the free troposphere begin


class Rejection(IntEnum):
    """Why a profile has no α. The values are stored in workspaces."""

    FITTED = 0
    STRONG_FEATURE = 1
    TOO_FEW_LEVELS = 2
    NOT_CONVERGED = 3
    NO_NOISE_ESTIMATE = 4
    CHANNEL_NOT_FITTED = 5


class _Clipping(NamedTuple):
    sigmas: float
    scatter_left: float
    lone_sigmas: float
    min_levels: int
    max_iterations: int
    tolerance: float


def fit_alpha(
    p: xr.Dataset,
    noise: xr.Dataset | None = None,
    *,
    max_backscatter: float = 0.004,
    clearance: float = SURFACE_CLEARANCE,
    free_clearance: float = FREE_CLEARANCE,
    clip_sigmas: float = 2.0,
    lone_sigmas: float = 5.0,
    min_levels: int = MIN_LEVELS,
    max_iterations: int = 20,
    tolerance: float = 0.1,
) -> xr.Dataset:
    """Fit β′ = α·molecular to the clear air of each 5 km profile (Wu et al. 2011, section 2).

    α = Σ w·molecular·β′ / Σ w·molecular², with w = 1/σ²(z) of the altitude noise model, over the
    levels `clearance` km or more above the surface. Levels beyond `clip_sigmas` are dropped and the
    fit repeated, until α and the scatter move by less than `tolerance` standard errors. Lone
    outliers within `lone_sigmas` are noise, and return for the last fit. The noise that
    `max_backscatter` cuts off is allowed for.

    Gives `alpha` (channel, profile), NaN where rejected; the reason as the CF flag `rejection`; and
    the levels used, `kept`. A profile is rejected if its 532 nm total (without that channel, its
    1064 nm) exceeds `max_backscatter` km⁻¹ sr⁻¹, if fewer than `min_levels` remain, or if
    `max_iterations` do not settle it. The perpendicular channel is not fitted.

    Haze too faint to be clipped raises α, most by day. `free_alpha` is ours: the same fit to the
    same profiles, from `free_clearance` km above the surface upward. What `alpha` has more is haze.
    Without `noise`, that stored in `p` is used, or else `estimate_noise(p)`.
    """
    noise, channels = noise_of(p, noise), channels_of(p)
    signal, molecular = (
        p.variables[n].transpose(*DIMS).values for n in ("backscatter", "molecular")
    )
    atmosphere, aloft = (in_atmosphere(p, km) for km in (clearance, max(clearance, free_clearance)))
    alpha, free_alpha = np.full((2, *signal.shape[:2]), np.nan, np.float32)
    rejection = np.full(alpha.shape, Rejection.CHANNEL_NOT_FITTED, np.int8)
    kept = np.zeros(signal.shape, bool)

    fitted = [channels.index(name) for name in ("532", "1064") if name in channels]
    if fitted:
        cloudy = ((signal[fitted[0]] > max_backscatter) & atmosphere).any(axis=1)
    # The standard deviation that is left of a unit Gaussian: 0.8796 when clipped at 2.
    density = math.exp(-(clip_sigmas**2) / 2) / math.sqrt(2 * math.pi)
    truncated = math.sqrt(1 - 2 * clip_sigmas * density / math.erf(clip_sigmas / math.sqrt(2)))
    clipping = _Clipping(
        float(clip_sigmas),
        truncated,
        float(lone_sigmas),
        max(min_levels, 2),
        max_iterations,
        float(tolerance),
    )
    for i in fitted:
        sigma = level_sigma(p, noise, "altitude", i)
        has_noise = np.isfinite(sigma).any(axis=1)
        rejection[i] = np.select(
            [cloudy, ~has_noise], [Rejection.STRONG_FEATURE, Rejection.NO_NOISE_ESTIMATE]
        )
        curtains = [np.ascontiguousarray(x, np.float32) for x in (signal[i], molecular[i], sigma)]
        ceiling = np.float32(max_backscatter if i == fitted[0] else np.inf)
        room = np.empty((3, signal.shape[-1]), np.float32)
        given = *curtains, ceiling, clipping, room
        _fit_profiles(alpha[i], rejection[i], kept[i], atmosphere, *given)
        _fit_profiles(free_alpha[i], rejection[i].copy(), np.empty_like(aloft), aloft, *given)

    flags = {
        "long_name": "why there is no α",
        "flag_values": np.array(list(Rejection), np.int8),
        "flag_meanings": " ".join(reason.name.lower() for reason in Rejection),
    }
    return xr.Dataset(
        {
            "alpha": (DIMS[:2], alpha, {"long_name": "clear-air scaling factor α", "units": "1"}),
            "free_alpha": (DIMS[:2], free_alpha, {"long_name": "free-troposphere α", "units": "1"}),
            "rejection": (DIMS[:2], rejection, flags),
            "kept": (DIMS, kept, {"long_name": "level used in the fit of α"}),
        },
        coords=p.backscatter.coords,
    )


@kernel
def _fit_profiles(
    alpha: np.ndarray,
    rejection: np.ndarray,
    kept: np.ndarray,
    levels: np.ndarray,
    signal: np.ndarray,
    molecular: np.ndarray,
    sigma: np.ndarray,
    ceiling: np.float32,
    clipping: _Clipping,
    room: np.ndarray,
) -> None:
    """Fill the first three arrays for the profiles that have not been rejected yet.

    α − 1 is the clipped slope of y = slope·x, where y stayed under `top`. All three are in units of
    the noise.
    """
    x, y, top = room[0], room[1], room[2]
    for i in range(alpha.size):
        if rejection[i] != Rejection.FITTED.value:
            continue
        keep = kept[i]
        for z in range(x.size):
            weight = np.float32(1) / sigma[i, z]
            weight = weight if levels[i, z] else np.float32(np.nan)
            x[z], y[z] = molecular[i, z] * weight, (signal[i, z] - molecular[i, z]) * weight
            top[z] = ceiling * weight - x[z]
        for z in range(x.size):
            keep[z] = np.isfinite(y[z])
        slope, scatter, error, count = _least_squares(x, y, keep)
        settled = False
        for _ in range(clipping.max_iterations):
            # Rounding must not pass for noise in a profile that has none.
            limit = clipping.sigmas * max(scatter, 1e-3)
            for z in range(x.size):
                keep[z] = abs(y[z] - slope * x[z]) <= limit
            last_slope, last_scatter = slope, scatter
            slope, scatter, error, count = _least_squares(x, y, keep)
            scatter /= clipping.scatter_left
            scatter_error = scatter / math.sqrt(2 * count)
            settled = abs(slope - last_slope) <= clipping.tolerance * error
            settled &= abs(scatter - last_scatter) <= clipping.tolerance * scatter_error
            if settled:
                break

        if count < clipping.min_levels:
            rejection[i] = Rejection.TOO_FEW_LEVELS.value
        elif not settled:
            rejection[i] = Rejection.NOT_CONVERGED.value
        else:
            _keep_lone_outliers(x, y, keep, slope, scatter, clipping)
            slope = _least_squares(x, y, keep)[0]
            if ceiling < np.inf:
                slope += _slope_lost_to_screen(x, top, keep, slope, scatter)
            alpha[i] = 1 + slope
            continue
        for z in range(x.size):
            keep[z] = False


@summing_kernel
def _least_squares(
    x: np.ndarray, y: np.ndarray, keep: np.ndarray
) -> tuple[float, float, float, float]:
    """The slope through the origin, the scatter about it, its standard error, and the count."""
    xx = xy = yy = count = 0.0
    for z in range(x.size):
        pair = np.float64(x[z]), np.float64(y[z])
        u, v = pair if keep[z] else (0.0, 0.0)
        xx, xy, yy, count = xx + u * u, xy + u * v, yy + v * v, count + keep[z]
    scatter = np.sqrt(max(yy - xy * xy / xx, 0.0) / (count - 1))
    return xy / xx, scatter, scatter / np.sqrt(xx), count


@part_of_kernel
def _keep_lone_outliers(
    x: np.ndarray,
    y: np.ndarray,
    keep: np.ndarray,
    slope: float,
    scatter: float,
    clipping: _Clipping,
) -> None:
    """Keep outliers that are in no run: they are photon noise, and dropping them biases α low."""
    limit = clipping.sigmas * scatter
    for z in range(x.size):
        if not keep[z]:
            residual = y[z] - slope * x[z]
            side = 1 if residual > 0 else -1
            above = z > 0 and side * (y[z - 1] - slope * x[z - 1]) > limit
            below = z + 1 < x.size and side * (y[z + 1] - slope * x[z + 1]) > limit
            keep[z] = abs(residual) < clipping.lone_sigmas * scatter and not (above or below)


@part_of_kernel
def _slope_lost_to_screen(
    x: np.ndarray, ceiling: np.ndarray, keep: np.ndarray, slope: float, scatter: float
) -> float:
    """How far the slope is lowered when noise alone makes profiles fail `max_backscatter`.

    Gaussian noise that stayed under c standard deviations has the mean −φ(c) / Φ(c).
    """
    lost = xx = 0.0
    for z in range(x.size):
        if keep[z]:
            xx += x[z] * x[z]
            room = ceiling[z] - slope * x[z]
            if 0 < room < 4 * scatter:
                c = room / scatter / math.sqrt(2)
                lost += x[z] * math.sqrt(2 / math.pi) * math.exp(-c * c) / math.erfc(-c)
    return scatter * lost / xx
