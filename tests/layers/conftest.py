import numpy as np
import pytest

from caliop.profiles import grid
from caliop.simulate import level1, products

SUBDIVISIONS = 200


@pytest.fixture(scope="session")
def by_hand():
    """Makes noise-free shots from the lidar equation, integrated in steps far under a bin.

    A slab is (top, base, optical depth, lidar ratio, η, depolarization, colour ratio).
    """
    clear = level1("2008-06-24T14:46:40", 480, clear=True, noise=False, period="night")
    altitude, thickness = clear.altitude.values, clear.thickness.values
    molecular, gases = products.air_of_frames(clear.drop_dims("channel"), altitude)
    step = thickness.repeat(SUBDIVISIONS) / SUBDIVISIONS
    sea = np.searchsorted(-grid.edges(altitude, thickness), 0) - 1

    def make(*slabs):
        particles, attenuation = np.zeros((3, grid.BINS)), np.zeros(grid.BINS)
        for top, base, depth, ratio, eta, depolarization, colour in slabs:
            inside = (altitude < top) & (altitude > base)
            extinction = inside * depth / thickness[inside].sum()
            attenuation += eta * extinction
            shares = [1, depolarization / (1 + depolarization), colour]
            particles += np.outer(shares, extinction / ratio)
        path = np.cumsum(attenuation.repeat(SUBDIVISIONS) * step)
        path -= attenuation.repeat(SUBDIVISIONS) * step / 2
        transmittance = np.exp(-2 * path).reshape(grid.BINS, -1).mean(axis=1)
        air = molecular[[0, 0, 1]] * np.array([1, 0.00366 / 1.00366, 1])[:, None, None]
        signal = (air + particles[:, None] * gases[[0, 0, 1]]) * transmittance
        signal[..., sea:] = 0
        signal[::2, :, sea] = transmittance[sea]
        l1 = clear.copy(deep=True)
        l1.backscatter.values[:] = signal
        return l1

    return make
