"""The air under opaque layers, which the beam did not reach."""

import numpy as np
import xarray as xr

from caliop.kernels import kernel, part_of_kernel
from caliop.noise.estimate import DIMS, channels_of, noise_of, per_profile, surface_of

NEEDED_ALTITUDES = -0.1, 19.0
"""In km: the levels must hold the sea's echo and the highest clouds."""

# The least γ′ of a layer that may be opaque, sr⁻¹, by channel in order of preference. An opaque
# layer has 1 / 2ηS, or 0.007 for smoke. The sea gives no perpendicular echo that could show a
# layer to be thin, so that channel must have nearly all that an opaque cloud depolarizes.
_OPAQUE_INTEGRAL = {"532": 0.004, "1064": 0.004, "532_perp": 0.008}
_DARK = 0.05  # two-way transmittance: air that returns less of its molecular signal is dark
_LIT = 0.5
_SIGMAS = 4.0  # by which the mean signal of the air must differ from either
_ALLOWANCE, _RETURN = 1.0, 5.0  # σ: what a return's levels have beyond the first sums to the second
_GROUND = 0.25  # km: a return that ends this near the surface height is the ground's
_LEAST_ECHO = 3e-4  # sr⁻¹, 1 % of the sea's: a fainter one shows at night under air that is dark
# A bound on the detector's tail under a bright layer, as two exponentials: km⁻¹ of its γ′, and km.
TAIL_HEIGHTS, TAIL_DEPTHS = (0.4, 0.002), (0.3, 3.0)


def attenuated(p: xr.Dataset, noise: xr.Dataset | None = None) -> xr.DataArray:
    """Where the beam did not get: bool on (profile, altitude), whatever the thresholds.

    It is true from the base of an opaque layer to the bottom of the profile, and nowhere in a
    profile that shows the ground. The base is the lowest return that stands out of the noise and
    the detector's tail. The layer is opaque if the air under it has no more than 5 % of its
    molecular signal, as far as the noise can tell, and either that loss is significant or the layer
    is bright enough to have hidden the ground. Each profile is judged alone, at 532 nm total, or
    else at 1064 nm, or else in the perpendicular channel. `noise` is as in `detect`.
    """
    hidden = np.arange(p.sizes["altitude"]) >= levels_reached(p, noise)[:, None]
    coords = {n: c for n, c in p.backscatter.coords.items() if "channel" not in c.dims}
    return xr.DataArray(hidden, coords, DIMS[1:], attrs={"long_name": "not reached by the beam"})


def levels_reached(p: xr.Dataset, noise: xr.Dataset | None = None) -> np.ndarray:
    """For each profile, how many levels from the top are not `attenuated`."""
    noise, channels, surface = noise_of(p, noise), channels_of(p), surface_of(p)
    background = per_profile(p, noise, "background_variance")[..., 0]
    photon_factor = per_profile(p, noise, "photon_factor")[..., 0]
    signal, molecular = (
        p.variables[name].transpose(*DIMS).values for name in ("backscatter", "molecular")
    )
    altitude, thickness = p.altitude.values.astype(float), p.thickness.values.astype(float)
    reached, waiting = np.full(surface.size, altitude.size), np.ones(surface.size, bool)
    decays = np.exp(-thickness / np.array(TAIL_DEPTHS)[:, None])
    room = np.empty(altitude.size), np.empty(altitude.size)
    for row in (channels.index(name) for name in _OPAQUE_INTEGRAL if name in channels):
        judged = waiting & np.isfinite(background[row] + photon_factor[row])
        if judged.any():
            own, air = (np.ascontiguousarray(x[row], np.float32) for x in (signal, molecular))
            own.flags.writeable = air.flags.writeable = False  # Else it is compiled twice.
            variances = background[row].astype(float), photon_factor[row].astype(float)
            heights, least = (altitude, thickness, surface), _OPAQUE_INTEGRAL[channels[row]]
            rows = np.flatnonzero(judged)
            _judge(reached, rows, own, air, *variances, *heights, least, decays, *room)
        waiting &= ~judged
    return reached


@kernel
def _judge(
    reached: np.ndarray,
    profiles: np.ndarray,
    signal: np.ndarray,
    molecular: np.ndarray,
    background: np.ndarray,
    photon_factor: np.ndarray,
    altitude: np.ndarray,
    thickness: np.ndarray,
    surface: np.ndarray,
    least_integral: float,
    decays: np.ndarray,
    tail: np.ndarray,
    unlit: np.ndarray,
) -> None:
    for i in profiles:
        own, air, a, b = signal[i], molecular[i], background[i], photon_factor[i]
        near = far = integral = 0.0
        for z in range(altitude.size):
            tail[z] = TAIL_HEIGHTS[0] * near + TAIL_HEIGHTS[1] * far
            excess = (own[z] - air[z]) * thickness[z]
            is_layer = excess * abs(excess) > _SIGMAS**2 * (a + b * air[z]) * thickness[z]
            excess = excess if is_layer else 0.0
            near, far = (near + excess) * decays[0, z], (far + excess) * decays[1, z]
            integral += excess
            is_ground = altitude[z] < surface[i] + _GROUND - thickness[z]
            unlit[z] = _DARK * air[z] + tail[z] + (_LEAST_ECHO / thickness[z] if is_ground else 0.0)
        base = _lowest_return(own, unlit, a, b, thickness)
        if base < 0 or altitude[base] < surface[i] + _GROUND:
            continue
        measured = expected = tails = depth = 0.0
        ground_has_data = False
        for z in range(base + 1, altitude.size):
            if np.isfinite(own[z] + air[z]):
                ground_has_data |= abs(altitude[z] - surface[i]) < thickness[z]
                if altitude[z] > surface[i]:
                    measured += own[z] * thickness[z]
                    expected += air[z] * thickness[z]
                    tails += tail[z] * thickness[z]
                    depth += thickness[z]
        dark, lit = _DARK * expected + tails, _LIT * expected
        if measured > dark + _SIGMAS * np.sqrt(a * depth + b * dark):
            continue
        is_dimmed = measured < lit - _SIGMAS * np.sqrt(a * depth + b * lit)
        if is_dimmed or (ground_has_data and integral > least_integral):
            reached[i] = base + 1


@part_of_kernel
def _lowest_return(
    signal: np.ndarray,
    unlit: np.ndarray,
    background: float,
    photon_factor: float,
    thickness: np.ndarray,
) -> int:
    """The lowest level of the first run, from below, that is brighter than `unlit`, or −1.

    The run is found by a cumulative sum, so it may be one bright level or many faint ones.
    """
    total, base = 0.0, -1
    for z in range(signal.size - 1, -1, -1):
        photon = photon_factor / thickness[z]  # One is added, since a count of few is skewed.
        sigma = np.sqrt(background / thickness[z] + photon * (unlit[z] + photon))
        step = (signal[z] - unlit[z]) / sigma - _ALLOWANCE
        if np.isfinite(step):
            base = z if total == 0 else base
            total = max(total + step, 0.0)
            if total > _RETURN:
                return base
    return -1
