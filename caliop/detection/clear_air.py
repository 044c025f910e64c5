"""Air that is clear by other evidence than its own signal, so that a feature in it is false."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d, uniform_filter, uniform_filter1d

from caliop.detection.attenuation import levels_reached
from caliop.detection.background import AEROSOL_PER_MOLECULAR
from caliop.instrument import FRAME_SECONDS
from caliop.noise.cells import ratio
from caliop.noise.estimate import (
    DIMS,
    excess_backscatter,
    in_atmosphere,
    local_sigma,
    per_profile,
    spikes_of,
)

HEIGHTS = np.arange(1.0, 30.0)
"""The centres, in km, of the bands of 1 km by which results are given."""

_SIGNALS = ("backscatter", "molecular", "surface_elevation")
_NOISE = ("sigma", "background_variance", "photon_factor", "spike_levels")
_GAP = 8 * FRAME_SECONDS  # Profiles further apart are no neighbours.
_BOXES = ((1, 3), (4, 3), (16, 7))  # profiles on either side, and levels
_BOX_SIGMAS = 4.0
# In km, and the share of the molecular signal by which calibration and background aerosol may lift
# clear air there.
_ALLOWANCE = (6.0, 16.0), (0.12, 0.3)
_BEYOND_NOISE = 7.0  # times σ and one photon
_MARGIN = 2  # levels above and below a feature
_DIMMING = 0.002  # sr⁻¹: cirrus with this γ′ takes a tenth of the light from the air below


def clear_air(p: xr.Dataset, noise: xr.Dataset) -> xr.Dataset:
    """The profiles with their noise, and `clear` on (profile, altitude).

    A cell is clear if the profiles before and after it show no feature near its height in any
    channel, and nothing above has dimmed the beam. Its own signal counts only if it is far beyond
    any noise, since leaving out what looks like a feature would leave out the false alarms.
    """
    noise = noise.sel(channel=p.channel.values)
    air = p.assign({name: noise[name].variable for name in _NOISE if name in noise})
    air = air[[name for name in (*_SIGNALS, *_NOISE) if name in air]]
    excess, sigma = excess_backscatter(air), local_sigma(air, air, "altitude").values
    thickness = air.thickness.values.astype(np.float32)
    photon = per_profile(air, air, "photon_factor") / thickness
    lit = in_atmosphere(air) & (np.arange(thickness.size) < levels_reached(air)[:, None])
    measured = np.isfinite(excess + sigma) & ~spikes_of(air, air)
    bright = measured & (excess > _BEYOND_NOISE * (sigma + photon))

    def undimmed(layers: np.ndarray) -> np.ndarray:
        signal = np.where(layers & measured, excess, 0) * thickness
        return ((signal.cumsum(axis=-1) - signal) < _DIMMING).all(axis=0)

    # Dimmed neighbours are left out, since their dark air would hide a feature beside them.
    witnesses = measured & lit & undimmed(bright)
    steps = np.abs(np.diff(air.time.values) / np.timedelta64(1, "s"))
    ends = [0, *(np.flatnonzero(steps > _GAP) + 1), air.sizes["profile"]]
    allowance = np.interp(air.altitude.values, *_ALLOWANCE).astype(np.float32)
    feature, judged = bright.any(axis=0), np.zeros_like(lit)
    for i, channel in enumerate(air.channel.values.tolist()):
        raised = excess[i] - allowance * AEROSOL_PER_MOLECULAR[channel] * air.molecular.values[i]
        score = np.where(witnesses[i], raised / (sigma[i] + photon[i] / 4), 0)
        for rows in (slice(start, stop) for start, stop in pairwise(ends) if stop - start > 1):
            around, has_neighbours = _feature_around(score[rows], witnesses[i, rows])
            feature[rows] |= around
            judged[rows] |= has_neighbours
    near_feature = maximum_filter1d(feature, 2 * _MARGIN + 1, axis=1)
    return air.assign(clear=(DIMS[1:], judged & lit & ~near_feature & undimmed(feature)))


def joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """The clear air of several granules, on the levels of the first."""
    names = set.intersection(*({*part.variables} for part in parts))
    channels = [part.channel.values.tolist() for part in parts]
    order = list(dict.fromkeys(name for own in channels for name in own))
    alike = [
        part.drop_vars({*part.variables} - names).reindex(channel=order, copy=False)
        for part in parts
    ]
    options = {"data_vars": "minimal", "coords": "minimal", "compat": "override"}
    return xr.concat(alike, "profile", join="override", **options)  # type: ignore[call-overload]


def band_of(altitude: np.ndarray) -> np.ndarray:
    """The place of each level in `HEIGHTS`, which lies outside them for the highest and lowest."""
    return np.rint(altitude - HEIGHTS[0]).astype(int)


def redrawn(
    air: xr.Dataset, rows: np.ndarray, rng: np.random.Generator, fewest_donors: int, draws: int = 1
) -> xr.Dataset:
    """The profiles `rows` with air that can hold no layer: each km is that of a clear profile.

    Each level keeps its mean offset from the molecular model, as a share of that. The rest of Δβ
    is carried over in units of the local noise. The mean of several `draws` is scaled up by the
    root of their number, so that σ still holds. A band with too few clear profiles has no data.
    """
    sigma = local_sigma(air, air, "altitude").values
    score, molecular = excess_backscatter(air) / sigma, air.molecular.values / sigma
    measured = np.isfinite(score)
    usable = measured | ~measured.any(axis=1, keepdims=True)
    usable = (usable & ~spikes_of(air, air)).all(axis=0) & air.clear.values
    sums = ((x * molecular).sum(axis=1, where=usable & measured) for x in (score, molecular))
    offset = ratio(*sums)[:, None]
    score -= offset * molecular
    drawn, band = np.full_like(score[:, rows], np.nan), band_of(air.altitude.values)
    for levels in (band == each for each in np.unique(band)):
        donors = score[..., levels][:, usable[:, levels].all(axis=1)]
        if donors.shape[1] >= fewest_donors:
            picks = rng.integers(donors.shape[1], size=(draws, rows.size))
            drawn[..., levels] = sum(donors[:, each] for each in picks) / np.sqrt(draws)
    air = air.drop_vars("spike_levels", errors="ignore").isel(profile=rows)
    return air.assign(
        backscatter=(
            DIMS,
            (1 + offset * draws**0.5) * air.molecular.values + drawn * sigma[:, rows],
        )
    )


def _feature_around(score: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the neighbouring profiles show a feature, and where there are any to show one."""
    found, weight = np.zeros(score.shape, bool), measured.astype(np.float32)
    counts = []
    for reach, levels in _BOXES:
        total, count = (_sum_beside(values, reach, levels) for values in (score, weight))
        found |= total > _BOX_SIGMAS * np.sqrt(np.maximum(count, 1))
        counts.append(count)
    return found, counts[0] > 0.5


def _sum_beside(values: np.ndarray, reach: int, levels: int) -> np.ndarray:
    """The sum over a box around each cell, without the cell's own profile."""
    width = 2 * reach + 1
    box = uniform_filter(values, (width, levels), mode="constant") * width
    return (box - uniform_filter1d(values, levels, axis=1, mode="constant")) * levels
