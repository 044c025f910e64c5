"""The signal without noise: the lidar equation, the surface echo and the detectors' response."""

import numpy as np
import xarray as xr
from scipy import ndimage

from caliop.instrument import CHANNELS, CROSS_SECTIONS, DETECTOR_RESPONSE, MOLECULAR_DEPOLARIZATION
from caliop.profiles.grid import BINS_30_M
from caliop.profiles.molecular import molecular_backscatter
from caliop.simulate.scene import Optics
from caliop.simulate.surface import Surface

_BINS_60_M = slice(88, 288)
_SEA_ECHO = 0.035  # sr⁻¹: glint at a moderate wind
_LAND_DEPOLARIZED = 0.3


def clear_air(atmosphere: xr.Dataset, altitude: np.ndarray) -> np.ndarray:
    """Attenuated molecular backscatter and two-way transmittance of the gases.

    The result is on (those two, 532 and 1064 nm, profile, bin).
    """
    wavelengths = ["532", "1064"]
    attenuated = molecular_backscatter(atmosphere.assign_coords(channel=wavelengths), altitude).data
    met = atmosphere.met_altitude.values
    interpolate = np.array([np.interp(-altitude, -met, node) for node in np.eye(met.size)])
    air = np.exp((np.log(atmosphere.air_density.values) @ interpolate).astype(np.float32))
    backscatter = [1e3 * CROSS_SECTIONS[w].rayleigh_backscatter * air for w in wavelengths]
    return np.array([attenuated, attenuated / backscatter])


def attenuated_backscatter(
    optics: Optics, air: np.ndarray, ground: Surface, edges: np.ndarray
) -> np.ndarray:
    """β′ = (β_m + β_p)·T²_gas·exp(−2∫ησ dz) on (channel, place, bin), in km⁻¹ sr⁻¹.

    The attenuation is averaged exactly over each bin, which matters in water clouds.
    """
    molecular, gases = air
    thickness = -np.diff(edges).astype(np.float32)
    across = optics.effective_extinction * (2 * thickness)
    to_bottom = np.minimum(np.cumsum(across, axis=-1), 40)
    across += np.float32(1e-12)
    transmittance = np.exp(np.minimum(across - to_bottom, 0)) * (-np.expm1(-across) / across)
    height = edges[:-1].astype(np.float32) - ground.elevation[:, None].astype(np.float32)
    transmittance *= np.clip(height / thickness, 0, 1)

    signal = np.empty((len(CHANNELS), *height.shape), np.float32)
    signal[::2] = (molecular + optics.backscatter * gases) * transmittance
    depolarized = MOLECULAR_DEPOLARIZATION / (1 + MOLECULAR_DEPOLARIZATION)
    signal[1] = (depolarized * molecular[0] + optics.perpendicular * gases[0]) * transmittance[0]

    place, hit = np.arange(height.shape[0]), np.searchsorted(-edges, -ground.elevation) - 1
    diffuse = ground.albedo / np.pi
    reflected = diffuse + _SEA_ECHO * ~ground.is_land
    reaching = gases[:, place, hit] * np.exp(-to_bottom[:, place, hit]) / thickness[hit]
    signal[::2, place, hit] += reflected * reaching
    signal[1, place, hit] += _LAND_DEPOLARIZED * diffuse[0] * reaching[0]
    return signal


def particle_share(optics: Optics, air: np.ndarray) -> np.ndarray:
    """The part of the backscatter at 532 nm that comes from particles, on (place, bin)."""
    molecular, gases = air[:, 0]
    return optics.backscatter[0] / (optics.backscatter[0] + molecular / gases)


def with_detector_response(signal: np.ndarray) -> np.ndarray:
    """Smear the 532 nm channels by their photomultipliers' tail."""
    smeared = signal.copy()
    coarse = np.convolve(np.append(0, DETECTOR_RESPONSE), [0.5, 1, 0.5])[1::2]
    for bins, response in ((BINS_30_M, DETECTOR_RESPONSE), (_BINS_60_M, coarse)):
        smeared[:2, :, bins] = ndimage.convolve1d(
            signal[:2, :, bins],
            response / response.sum(),
            mode="nearest",
            origin=1 - response.size // 2,
        )
    return smeared


def reflectance(optics: Optics, ground: Surface, edges: np.ndarray) -> np.ndarray:
    """The share of sunlight that cloud, ground and air send back, on (532 and 1064 nm, place)."""
    optical_depth = optics.extinction @ -np.diff(edges).astype(np.float32)
    sky = optical_depth / (optical_depth + 6) + np.array([[0.03], [0.002]])
    return sky + (1 - sky) ** 2 * ground.albedo / (1 - np.minimum(sky, 1) * ground.albedo)
