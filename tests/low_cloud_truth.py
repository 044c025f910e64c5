"""Level 1B of water cloud under smoke, from the lidar equation on a grid of 1 m.

Only the clear air and the track come from the simulator.
"""

import numpy as np

from caliop import simulate

RESPONSE = [
    0.267,
    0.609,
    0.0677,
    0.0144,
    0.0098,
    0.0076,
    0.0061,
    0.005,
    0.0042,
    0.0035,
    0.003,
    0.0026,
]
START = "2008-08-11T00:46:00"  # southwards over the Atlantic, by night
_METRES = 30


def cloudy(top, extinction, delta, smoke=0.0, angstrom=2.0, lidar_ratio=19.0, colour=1.1, **noise):
    """`top` is in km for each shot, and the others are for each shot or for all."""
    l1 = simulate.level1(START, len(top), clear=True, noise=False, period=noise.get("period"))
    top, extinction, delta, smoke, angstrom, lidar_ratio, colour = (
        np.broadcast_to(value, len(top))[:, None]
        for value in (top, extinction, delta, smoke, angstrom, lidar_ratio, colour)
    )
    altitude, signal = l1.altitude.values, np.nan_to_num(l1.backscatter.values)
    bins = np.flatnonzero((altitude < top.max() + 0.1) & (altitude > top.min() - 0.7))
    offsets = ((np.arange(_METRES) + 0.5) / _METRES - 0.5) * l1.thickness.values[bins[0]]
    inside = (top - (altitude[bins, None] + offsets).ravel()).astype(np.float32)
    eta = ((1 - delta) / (1 + delta)) ** 2
    fine = (inside > 0) * np.exp(-2 * eta * extinction * inside.clip(0)) * extinction / lidar_ratio
    cloud = np.zeros(signal.shape[1:])
    cloud[:, bins] = fine.reshape(len(top), -1, _METRES).mean(axis=2)

    through = np.clip((4.0 - altitude) / 1.5, 0, 1)  # The smoke is at 2.5 to 4 km.
    haze = smoke / 1.5 / 70 * ((through > 0) & (through < 1))
    green, infrared = (np.exp(-2 * smoke * weaker * through) for weaker in (1, 2.0**-angstrom))
    signal *= altitude > top
    parallel = (signal[0] - signal[1] + 0.8 * (haze + cloud / (1 + delta))) * green
    perpendicular = (signal[1] + 0.8 * cloud * delta / (1 + delta)) * green
    infrared *= signal[2] + 0.45 * haze + colour * cloud
    response = noise.get("response", RESPONSE)
    channels = [_smeared(parallel, response), _smeared(perpendicular, response), infrared]
    if (seed := noise.get("seed")) is not None:
        rng, exposure = np.random.default_rng(seed), l1.thickness.values / 15
        sigmas = (6e-4, 6e-4, 7e-4) if noise.get("period") == "day" else (7e-6, 3e-6, 2e-4)
        for channel, sigma in zip(channels, sigmas, strict=True):
            variance = (0.54 * sigma**2 + 6e-6 * channel) / exposure
            channel += np.sqrt(variance) * rng.standard_normal(channel.shape, np.float32)
    l1.backscatter.values[:] = channels[0] + channels[1], channels[1], channels[2]
    return l1


def _smeared(signal, response):
    smeared, low = signal.copy(), slice(400, 570)
    smeared[:, low] = sum(
        share * signal[:, low.start + 1 - i : low.stop + 1 - i] for i, share in enumerate(response)
    )
    return smeared
