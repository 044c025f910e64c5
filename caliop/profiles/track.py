"""What is known along the track, for each frame instead of each shot."""

import numpy as np
import xarray as xr

from caliop.instrument import SHOTS_PER_FRAME, CrossSections


def frame_track(l1: xr.Dataset, starts: np.ndarray, located: np.ndarray) -> xr.Dataset:
    """Each frame takes the values of its eighth shot, and the highest surface under any.

    `located` tells the shots that have a position. A variable that is all fill is left out.
    """
    middle = starts + SHOTS_PER_FRAME // 2
    latitude, longitude = _position(l1, middle, located)
    variables: dict[str, tuple | xr.Variable] = {"first_shot": ("profile", starts.astype(np.int32))}
    variables |= {name: l1[name].variable for name in CrossSections._fields if name in l1}
    if "surface_elevation" in l1:
        under = l1.surface_elevation.values[starts[:, None] + np.arange(SHOTS_PER_FRAME)]
        variables["surface_elevation"] = "profile", np.fmax.reduce(under, axis=1)
    if "tropopause_height" in l1:
        height = l1.tropopause_height.values
        if (known := np.isfinite(height)).any():
            variables["tropopause_height"] = "profile", height[_nearest(known, middle)]
    coords = {
        "channel": l1.channel.values,
        "time": ("profile", l1.time.values[middle]),
        "latitude": ("profile", latitude),
        "longitude": ("profile", longitude),
        "is_night": ("profile", l1.is_night.values[middle]),
    }
    for name in ("air_density", "ozone_density"):
        if name in l1:
            dims = ("profile", "met_altitude")
            density = l1[name].variable.transpose(*dims)[middle].values
            if (known := np.count_nonzero(density > 0, axis=1) > 0).any():
                variables[name] = dims, density[_nearest(known, np.arange(middle.size))]
                coords["met_altitude"] = l1.met_altitude.values
    return xr.Dataset(variables, coords, l1.attrs)


def _nearest(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted index, the nearest at which `known` is true."""
    candidates = np.flatnonzero(known)
    return candidates[np.searchsorted((candidates[:-1] + candidates[1:]) / 2, wanted)]


def _position(
    l1: xr.Dataset, shots: np.ndarray, located: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Missing positions are interpolated as vectors, which know no date line and no pole."""
    latitude, longitude = l1.latitude.values[shots], l1.longitude.values[shots]
    lost = ~located[shots]
    if lost.any():
        north, east = np.radians([l1.latitude.values, l1.longitude.values], dtype=float)[:, located]
        vector = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        x, y, z = (np.interp(shots[lost], np.flatnonzero(located), part) for part in vector)
        latitude[lost] = np.degrees(np.arctan2(z, np.hypot(x, y)))
        longitude[lost] = np.degrees(np.arctan2(y, x))
    return latitude, longitude
