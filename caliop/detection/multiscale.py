"""Features found by their extent along the track and in height, in all channels at once."""

from itertools import pairwise

import numpy as np
import xarray as xr
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from caliop.detection import boxes
from caliop.detection.attenuation import TAIL_DEPTHS, TAIL_HEIGHTS
from caliop.detection.background import AEROSOL_PER_MOLECULAR, background_ratio
from caliop.errors import CaliopError, require_number
from caliop.instrument import FRAME_SECONDS, SURFACE_CLEARANCE
from caliop.noise.estimate import (
    ABOVE,
    DIMS,
    REFERENCE_THICKNESS,
    excess_backscatter,
    has_noise,
    in_atmosphere,
    noise_of,
    observed_levels,
    on_levels,
    per_profile,
    spikes_of,
)

FALSE_ALARM_RATE = 1e-4
RATES = 1e-8, 1e-2
"""The lowest and highest false-alarm rate that may be asked for."""
SCALES = tuple(5 * length for length in boxes.LENGTHS)
"""The lengths along the track, in km, over which the signal is averaged."""

_BOX_GAP, _BACKGROUND_GAP = 3.5 * FRAME_SECONDS, 60.0  # s: neither reaches across a longer gap
_COLOUR_RATIO = 0.8  # of the layers for which the sum of both wavelengths is weighted
_SKEW = 1.5  # The real sample's noise is this many times as skewed as a count of its photons.
_BRIGHT = 4.0  # σ, and as many photons less one: such a cell is kept out of the background
_SHADING = 5e-4  # sr⁻¹: so is the air under this much of them, which has lost 2 % or more
_RAISED = 3.0  # σ: a neighbour or another wavelength this high shows a bright cell to be no spike
_WIDEST_GAP = 0.4  # km: noise leaves holes this deep in a faint layer
_SPIKE_HEIGHT = 4.0  # km above the surface: lower down, a lone bright cell is a small cloud


def detect_multiscale(
    p: xr.Dataset,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    noise: xr.Dataset | None = None,
    *,
    clearance: float = SURFACE_CLEARANCE,
) -> xr.Dataset:
    """Cloud and aerosol in 5 km profiles, down to layers far fainter than the noise of a level.

    At most `false_alarm_rate` of clear cells are flagged. On (channel, profile, altitude):

    - `feature`, bool. The channels of `p` are searched together, so a cell is a feature in every
      channel that observed it. Pass one channel to see what that finds alone.
    - `scale`, the length in km of the average that found the cell, and NaN where there is none.

    `noise` and `clearance` are as in `detect`.
    """
    require_number("false_alarm_rate", false_alarm_rate, *RATES)
    noise, excess = noise_of(p, noise), excess_backscatter(p)
    if not has_noise(noise):
        raise CaliopError("noise= lacks the altitude model: pass all that estimate_noise gives")
    seen = observed_levels(p, excess, noise, clearance) & ~spikes_of(p, noise)
    terms = _terms(p, noise, np.where(seen, excess, np.float32(np.nan)))
    lengths = np.zeros(seen.shape[1:], np.float32)
    for part in _stretches(p, _BOX_GAP):
        lengths[part] = boxes.search(np.ascontiguousarray(terms[:, part]), false_alarm_rate)
    _close_gaps(lengths, p.thickness.values.astype(np.float32))
    feature = seen & (lengths > 0)
    scale = np.where(feature, SCALES[0] * lengths, np.float32(np.nan))
    return xr.Dataset(
        {
            "feature": on_levels(p, feature, long_name="feature detected"),
            "scale": on_levels(p, scale, long_name="length of the average", units="km"),
        },
        attrs={"false_alarm_rate": float(false_alarm_rate)},
    )


def _terms(p: xr.Dataset, noise: xr.Dataset, excess: np.ndarray) -> np.ndarray:
    """What `boxes.search` sums, for each channel and for both wavelengths together."""
    channels, altitude = p.channel.values.tolist(), p.altitude.values.astype(float)
    molecular = p.molecular.transpose(*DIMS).values.astype(np.float32, copy=False)
    thickness = p.thickness.values.astype(np.float32)
    photon = per_profile(p, noise, "photon_factor") / thickness
    variance = _background_variance(p, noise, molecular) / thickness + photon * molecular
    sigma = np.sqrt(variance)
    bright = excess > _BRIGHT * sigma + (_BRIGHT - 1) * photon
    spikes = _lone(excess, sigma, bright, channels) & in_atmosphere(p, _SPIKE_HEIGHT)
    excess[spikes], bright[spikes] = np.nan, False
    tail, shaded = _under_layers(excess, bright, thickness)

    has_both = {"532", "1064"} <= {*channels}
    terms = np.empty((len(channels) + has_both, *excess.shape[1:], 3), np.float32)
    places = {channel: place for place, channel in enumerate(sorted(channels))}
    for row, channel in enumerate(channels):
        aerosol = AEROSOL_PER_MOLECULAR[channel] * molecular[row]
        ratio = np.where(shaded, np.float32(np.nan), excess[row] / aerosol)
        for part in _stretches(p, _BACKGROUND_GAP):
            aerosol[part] *= background_ratio(
                ratio[part], sigma[row, part] / aerosol[part], altitude
            )
        remainder = excess[row] - aerosol - tail[row]
        _weigh(remainder, variance[row], photon[row], terms[places[channel]])
    if has_both:
        weights = _COLOUR_RATIO ** np.arange(1, 4, dtype=np.float32)
        terms[-1] = terms[places["532"]] + weights * terms[places["1064"]]
    return terms


def _stretches(p: xr.Dataset, longest_step: float) -> list[slice]:
    """The runs of profiles between the terminator and any step of over so many seconds."""
    steps, night = np.diff(p.time.values) / np.timedelta64(1, "s"), p.is_night.values
    ends = np.flatnonzero((np.abs(steps) > longest_step) | (night[1:] != night[:-1])) + 1
    return [slice(*run) for run in pairwise([0, *ends, night.size]) if run[1] > run[0]]


def _background_variance(p: xr.Dataset, noise: xr.Dataset, molecular: np.ndarray) -> np.ndarray:
    """The noise model's a, raised where it lags behind the measured σ, as in twilight."""
    a, high = per_profile(p, noise, "background_variance"), p.altitude.values > ABOVE
    if not high.any() or not a.size:
        return a
    photons = per_profile(p, noise, "photon_factor") * np.nan_to_num(molecular[..., high])
    modelled = a + photons.mean(axis=-1, keepdims=True)
    measured = np.nan_to_num(REFERENCE_THICKNESS * per_profile(p, noise, "sigma") ** 2)
    measured = np.maximum(ndimage.median_filter(measured, (1, 9, 1), mode="nearest"), measured / 2)
    return np.where(measured > 1.3 * modelled, a + measured - modelled, a)


def _lone(
    excess: np.ndarray, sigma: np.ndarray, bright: np.ndarray, channels: list[str]
) -> np.ndarray:
    """Radiation spikes: bright in one profile, at most two levels deep, and at one wavelength."""
    if not bright.any():
        return bright.copy()
    z = np.pad(np.nan_to_num(excess / sigma), [(0, 0), (1, 1), (2, 2)])
    rows, profiles, levels = np.nonzero(bright)
    around = sliding_window_view(z, (3, 5), axis=(1, 2))[rows, profiles, levels]
    is_thin = (around[:, 1] > _RAISED).sum(axis=1) <= 2
    is_narrow = around[:, ::2, 1:4].sum(axis=(1, 2)) < _RAISED * 3  # the noise of six such cells
    at_1064 = np.array(channels) == "1064"
    elsewhere = (z[:, profiles + 1, levels + 2] > _RAISED) & (at_1064[:, None] != at_1064[rows])
    lone = np.zeros_like(bright)
    lone[rows, profiles, levels] = is_thin & is_narrow & ~elsewhere.any(axis=0)
    return lone


@njit(cache=True, nogil=True, error_model="numpy")
def _under_layers(
    excess: np.ndarray, bright: np.ndarray, thickness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A bound on the detector's tail, and on (profile, altitude) what is bright or shaded."""
    tail, shaded = np.empty_like(excess), np.zeros(excess.shape[1:], np.bool_)
    near_decay, far_decay = np.exp(-thickness / TAIL_DEPTHS[0]), np.exp(-thickness / TAIL_DEPTHS[1])
    for row, i in np.ndindex(excess.shape[:2]):
        near = far = integral = 0.0
        for z in range(thickness.size):
            tail[row, i, z] = TAIL_HEIGHTS[0] * near + TAIL_HEIGHTS[1] * far
            own = excess[row, i, z] * thickness[z] if bright[row, i, z] else 0.0
            near, far = (near + own) * near_decay[z], (far + own) * far_decay[z]
            integral += own
            shaded[i, z] |= own > 0 or integral > _SHADING
    return tail, shaded


@njit(cache=True, nogil=True, error_model="numpy")
def _weigh(excess: np.ndarray, variance: np.ndarray, photon: np.ndarray, terms: np.ndarray) -> None:
    for i, z in np.ndindex(excess.shape):
        weight = 1 / variance[i, z]
        if np.isfinite(weight * excess[i, z]):
            terms[i, z, 0], terms[i, z, 1] = weight * excess[i, z], weight
            terms[i, z, 2] = _SKEW * photon[i, z] * weight * weight
        else:
            terms[i, z, 0] = terms[i, z, 1] = terms[i, z, 2] = 0


@njit(cache=True, nogil=True, error_model="numpy")
def _close_gaps(lengths: np.ndarray, thickness: np.ndarray) -> None:
    """Fill the narrow gaps between faint cells, at the longer scale. Strong cloud keeps its own."""
    for profile in lengths:
        above, gap = 0, np.inf
        for z in range(profile.size):
            if profile[z] == 0:
                gap += thickness[z]
                continue
            if gap <= _WIDEST_GAP and min(profile[above], profile[z]) > 1:
                profile[above + 1 : z] = max(profile[above], profile[z])
            above, gap = z, 0.0
