"""The noise. A sample Δz km thick, of n shots, has variance (a + b·signal) · 15 / (n·Δz).

Levels named `sigma` are in km⁻¹ sr⁻¹ for a 540 m level of a 5 km profile.
"""

import numpy as np

from caliop.geography import anomaly_distance
from caliop.instrument import SHOTS_PER_FRAME
from caliop.profiles.grid import BINS_30_M, BINS_PER_LEVEL, SHOTS_AVERAGED
from caliop.profiles.sun import NIGHT_ZENITH

# Measured on a real night granule, 532 nm total.
PHOTON_NOISE = 6e-6  # b, sr⁻¹
_DARK_SIGMA_PARALLEL = 6.5e-6

# Inferred, not measured.
DARK_SIGMA_1064 = 2e-4
_DARK_SIGMA_PERPENDICULAR = 2.4e-6
_SUNLIT_SIGMA = np.array([7.2e-4, 7.2e-4, 8e-4])  # over a white scene under an overhead sun
_ANOMALY_SIGMA = 6e-5
_BURST_CHANCE, _BURST_WIDTH = 0.06, 4.5  # the second Gaussian of the perpendicular channel
_GAIN_SHAPE = 4.0  # of the gamma distribution of a photomultiplier's pulse heights

_REFERENCE_THICKNESS = 0.54  # km


def background(
    reflectance: np.ndarray,
    solar_zenith_angle: np.ndarray,
    longitude: np.ndarray,
    latitude: np.ndarray,
    dark_sigma_1064: float,
) -> np.ndarray:
    """The variance a that does not come from the laser, on (parallel, perpendicular, 1064; place).

    It is the sum of dark noise, sunlight and, at 532 nm, radiation in the South Atlantic Anomaly.
    """
    twilight = np.cos(np.radians(NIGHT_ZENITH))
    sun = np.maximum(np.cos(np.radians(solar_zenith_angle)) - twilight, 0) / (1 - twilight)
    dark = np.array([_DARK_SIGMA_PARALLEL, _DARK_SIGMA_PERPENDICULAR, dark_sigma_1064])
    variance = dark[:, None] ** 2 + _SUNLIT_SIGMA[:, None] ** 2 * reflectance[[0, 0, 1]] * sun
    inside = np.maximum(1 - anomaly_distance(longitude, latitude) ** 2, 0)
    variance[:2] += (_ANOMALY_SIGMA * inside**1.5) ** 2
    return variance * _REFERENCE_THICKNESS


def measure_shots(
    signal: np.ndarray, background: np.ndarray, thickness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Measure whole frames of shots on the 583 bins, averaging as the satellite does."""
    channels, shots, bins = signal.shape
    bursts = rng.random((shots // SHOTS_PER_FRAME, bins // BINS_PER_LEVEL + 1)) < _BURST_CHANCE
    bursts = bursts.repeat(SHOTS_PER_FRAME, axis=0).repeat(BINS_PER_LEVEL, axis=1)[:, :bins]
    measured = np.empty_like(signal)
    for count in np.unique(SHOTS_AVERAGED).tolist():
        first, last = np.flatnonzero(count == SHOTS_AVERAGED)[[0, -1]]
        zone = slice(first, last + 1)
        measured[..., zone] = _measure(
            signal[..., zone].reshape(channels, shots // count, count, -1).mean(axis=2),
            background.reshape(channels, -1, count).mean(axis=2),
            thickness[zone] * count / SHOTS_PER_FRAME,
            bursts[::count, zone],
            rng,
        ).repeat(count, axis=1)
    fine = measured[2, :, BINS_30_M]
    fine[:, ::2] = fine[:, 1::2] = (fine[:, ::2] + fine[:, 1::2]) / 2
    return measured


def measure_frames(
    signal: np.ndarray, background: np.ndarray, thickness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Measure 5 km profiles on the 194 levels."""
    bursts = rng.random(signal.shape[1:]) < _BURST_CHANCE
    return _measure(signal, background, thickness, bursts, rng)


def _measure(
    signal: np.ndarray,
    background: np.ndarray,
    exposure: np.ndarray,
    bursts: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Add noise to a signal on (channel, place, sample).

    `exposure` is each sample's thickness in km times its share of a frame's 15 shots. The 532 nm
    detectors count photons, so weak signals are skewed; the total is the sum of the two.
    """
    exposure = exposure.astype(np.float32)
    variance = background.astype(np.float32)[..., None] / exposure
    variance[2] += PHOTON_NOISE * signal[2] / exposure
    burst = (_BURST_WIDTH * _DARK_SIGMA_PERPENDICULAR) ** 2 * _REFERENCE_THICKNESS
    variance[1] += bursts * (burst / exposure)
    measured = rng.standard_normal(signal.shape, np.float32) * np.sqrt(variance)

    one_photon = PHOTON_NOISE / (1 + 1 / _GAIN_SHAPE) / exposure
    for i, light in enumerate((signal[0] - signal[1], signal[1])):
        photons = rng.poisson(np.maximum(light, 0) / one_photon)
        measured[i] += rng.standard_gamma(_GAIN_SHAPE * photons) * (one_photon / _GAIN_SHAPE)
    measured[0] += measured[1]
    measured[2] += signal[2]
    return measured
