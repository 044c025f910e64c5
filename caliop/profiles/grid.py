"""The 583 range bins and the 194 levels made from them. Altitudes are in km, top down."""

import numpy as np

BINS = 583
LEVELS = 194
BINS_PER_LEVEL = 3
BINS_30_M = slice(288, 578)

_ZONE_BINS = (33, 55, 200, 290, 5)
_RELATIVE_THICKNESS = np.repeat([10.0, 6.0, 2.0, 1.0, 10.0], _ZONE_BINS)
SHOTS_AVERAGED = np.repeat([15, 5, 3, 1, 1], _ZONE_BINS)
"""How many shots the satellite averages, and repeats, in each bin."""

MET_ALTITUDES = np.array(
    [39.9, 38.1, 36.0, 33.9, 32.1, 30.0, 28.0, 26.1, 24.1, 21.9, *range(20, -1, -1), -0.95, -1.85]
)


def bin_altitudes(tilt: float = 3.0) -> np.ndarray:
    """Nominal bin centres for an off-nadir angle of 0.3 or 3 degrees."""
    thickness = _RELATIVE_THICKNESS * 0.0299792458 * np.cos(np.radians(tilt))
    depth = np.cumsum(thickness) - thickness / 2
    return depth[561] - depth + (0.022822 if tilt > 1 else 0.028225)


def bin_thickness(altitude: np.ndarray) -> np.ndarray:
    """Thickness of each of the 583 bins whose centres are given."""
    finest = (float(altitude[288]) - float(altitude[577])) / 289
    return _RELATIVE_THICKNESS * finest


def levels(altitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and thicknesses of the 194 levels: bins in threes from the top, the last dropped."""
    used = LEVELS * BINS_PER_LEVEL
    thickness = bin_thickness(altitude)[:used].reshape(LEVELS, BINS_PER_LEVEL)
    centres = np.average(altitude[:used].reshape(thickness.shape), weights=thickness, axis=1)
    return centres, thickness.sum(axis=1)


def edges(altitude: np.ndarray, thickness: np.ndarray) -> np.ndarray:
    """The boundaries of abutting bins or levels, top down."""
    return np.append(altitude + thickness / 2, altitude[-1] - thickness[-1] / 2)
