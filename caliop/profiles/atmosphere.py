"""A standard atmosphere by latitude and season, for granules that carry no densities."""

import numpy as np
import xarray as xr

from caliop.profiles.grid import MET_ALTITUDES

_BOLTZMANN = 1.380649e-23  # J K⁻¹
_GAS_CONSTANT_OVER_GRAVITY = 0.029271  # km K⁻¹, dry air
_SURFACE_PRESSURE = 101325.0  # Pa
_DOBSON_UNIT = 2.687e20  # m⁻²
_OZONE_WIDTH = 4.2  # km

# Temperature in K by altitude in km, then ozone: column in Dobson units and peak altitude in km.
_TROPICS = ({0: 300, 3: 284, 10: 237, 17: 195, 22: 215, 30: 232, 40: 254}, 265, 26.0)
_MID_SUMMER = ({0: 294, 3: 279, 13: 216, 17: 216, 25: 225, 30: 234, 40: 258}, 330, 23.0)
_MID_WINTER = ({0: 272, 3: 262, 10: 220, 19: 215, 27: 215, 30: 217, 40: 243}, 370, 20.5)
_POLAR_SUMMER = ({0: 287, 5: 260, 10: 225, 23: 225, 30: 235, 40: 262}, 345, 20.0)
_POLAR_WINTER = ({0: 257, 3: 253, 9: 217, 15: 217, 25: 211, 30: 216, 40: 235}, 375, 18.5)


def standard_atmosphere(
    latitude: np.ndarray, time: np.ndarray, met_altitude: np.ndarray = MET_ALTITUDES
) -> xr.Dataset:
    """`air_density` and `ozone_density` (m⁻³), `temperature` (°C) and `pressure` (hPa).

    Five climates, in hydrostatic balance, are blended by latitude (nodes at 15°, 45° and 60°) and
    by the day of the year. The result is on (profile, met_altitude).
    """
    day = (time - time.astype("datetime64[Y]")) / np.timedelta64(1, "D")
    summer = 0.5 + 0.5 * np.sign(latitude) * np.cos(2 * np.pi * (day - 197) / 365.25)
    tropics, middle, polar = (np.interp(np.abs(latitude), [15, 45, 60], n) for n in np.eye(3))
    weights = np.column_stack(
        [tropics, middle * summer, middle * (1 - summer), polar * summer, polar * (1 - summer)]
    )
    climates = (_TROPICS, _MID_SUMMER, _MID_WINTER, _POLAR_SUMMER, _POLAR_WINTER)
    states = np.stack([_climate(*climate, met_altitude) for climate in climates], axis=1)
    temperature, pressure, ozone = weights @ states
    dims = ("profile", "met_altitude")
    return xr.Dataset(
        {
            "air_density": (dims, pressure / (_BOLTZMANN * temperature), {"units": "m-3"}),
            "ozone_density": (dims, ozone, {"units": "m-3"}),
            "temperature": (dims, temperature - 273.15, {"units": "degC"}),
            "pressure": (dims, pressure / 100, {"units": "hPa"}),
        },
        {"met_altitude": ("met_altitude", met_altitude, {"units": "km"})},
    )


def _climate(
    nodes: dict[int, int], ozone_column: float, ozone_peak: float, altitude: np.ndarray
) -> np.ndarray:
    fine = np.linspace(-2, 40, 841)
    temperature = np.interp(fine, list(nodes), list(nodes.values()))
    scale_heights = np.cumsum((fine[1] - fine[0]) / (_GAS_CONSTANT_OVER_GRAVITY * temperature))
    pressure = _SURFACE_PRESSURE * np.exp(np.interp(0, fine, scale_heights) - scale_heights)
    layer = 1 / np.cosh((fine - ozone_peak) / (2 * _OZONE_WIDTH)) ** 2
    ozone = ozone_column * _DOBSON_UNIT * layer / (4e3 * _OZONE_WIDTH)
    return np.array([np.interp(altitude, fine, v) for v in (temperature, pressure, ozone)])
