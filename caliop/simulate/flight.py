"""A flight of the Cloud Physics Lidar under the satellite, through the same frozen scene."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import SHOTS_PER_FRAME
from caliop.io import write_cpl
from caliop.io.level2_layers import layer_variables
from caliop.profiles import grid
from caliop.simulate import features, lidar, orbit, products
from caliop.simulate.scene import Optics, Scene

_SPEED, _CEILING = 0.2, 20.0  # km s⁻¹ and km, of the ER-2
_THICKNESS = np.full(900, 0.03)
_ALTITUDE = 22.005 - np.cumsum(_THICKNESS) + _THICKNESS
_EDGES = grid.edges(_ALTITUDE, _THICKNESS)
_RANGE = np.where(_ALTITUDE < _CEILING, _CEILING - _ALTITUDE, np.nan).astype(np.float32)
_KM_PER_DEGREE = 111.2
_MULTIPLE_SCATTERING = 0.96  # η (Yorks et al. 2011)
_RAYLEIGH_355 = 5.34  # over 532 nm

# Plausible, not measured. At a range of r km a bin's variance is b·r²·signal + (σ·r²)².
_PHOTON_NOISE = 1.7e-6
_SIGMA_NIGHT, _SIGMA_DAY = 2e-7, 2e-6
_SIGMAS = 1.5  # that particles must exceed to be reported
_LEAST_TRANSMITTANCE = 0.004  # two-way, for the ground to be seen
_SLOTS = 10


def write_flight(
    folder: str | Path,
    overpass: orbit.Time,
    records: int = 1500,
    *,
    reverse: bool = False,
    offset: float = 0.3,
    **conditions: Any,
) -> dict[str, Path]:
    """Write the ATB and Level 2 files of a leg whose middle the satellite passes at `overpass`.

    There is one record a second, or 200 m. The aircraft flies `offset` km east of the ground track,
    against the satellite if `reverse`, and sees what lies on the track itself. The other keywords
    are those of `level1`. Returns the paths by product.
    """
    if records < 1:
        raise CaliopError(f"cannot simulate a flight of {records} records")
    settings, middle = products.Conditions(**conditions), orbit.instant(overpass).astype("M8[s]")
    seconds = np.arange(records) - records // 2
    passing = (-seconds if reverse else seconds) * _SPEED / orbit.GROUND_SPEED
    scene = settings.scene(middle + (passing * 1e9).astype("timedelta64[ns]"))
    track = products.ancillary(scene, settings)
    east = scene.longitude + offset / (_KM_PER_DEGREE * np.cos(np.radians(scene.latitude)))
    flight = xr.Dataset(
        {"aircraft_altitude": ("profile", np.full(records, _CEILING, np.float32))},
        {
            "time": ("profile", (middle + seconds.astype("timedelta64[s]")).astype("M8[ns]")),
            "latitude": ("profile", scene.latitude),
            "longitude": ("profile", (east + 180) % 360 - 180),
            "altitude": _ALTITUDE,
            "thickness": ("altitude", _THICKNESS),
        },
        {"simulated": 1},
    )
    backscatter, level2 = _observe(scene, track, settings)
    stamp = np.datetime_as_string(flight.time.values[0], "s").replace(":", "-")
    paths = {p: Path(folder) / f"Simulated_{p}_{stamp}Z.hdf5" for p in ("CPL_ATB", "CPL_L2")}
    write_cpl.write_backscatter(paths["CPL_ATB"], flight.assign(backscatter), bool(settings.bits))
    write_cpl.write_level2(paths["CPL_L2"], flight.assign(level2), bool(settings.bits))
    return paths


def _observe(scene: Scene, track: xr.Dataset, settings: products.Conditions) -> tuple[dict, dict]:
    """The variables of the two files. The 355 nm channel is not simulated."""
    optics = scene.optics(_EDGES)
    optics.effective_extinction = _MULTIPLE_SCATTERING * optics.extinction
    air = lidar.clear_air(track.isel(profile=slice(None, None, SHOTS_PER_FRAME)), _ALTITUDE)
    air /= air[1:, ..., np.nanargmin(_RANGE), None].copy()  # the light starts at the aircraft
    air = air.repeat(SHOTS_PER_FRAME, axis=2)[:, :, : scene.time.size]
    green, perpendicular, infrared = lidar.attenuated_backscatter(
        optics, air, scene.surface, _EDGES
    )
    depolarized = np.divide(perpendicular, green, out=np.zeros_like(green), where=green > 0)
    signal = np.array([green, infrared, infrared * depolarized])

    sky = np.where(track.is_night.values, _SIGMA_NIGHT, _SIGMA_DAY).astype(np.float32)[:, None]

    def noise(light: np.ndarray) -> np.ndarray:
        return _RANGE * np.sqrt(_PHOTON_NOISE * light + (sky * _RANGE) ** 2)

    rng = products.generator(settings, orbit.frame_at(scene.time[0]))
    measured = signal + settings.noise * noise(signal) * rng.standard_normal(signal.shape, "f4")
    measured = products.rounded(settings.alpha * measured, settings.bits)
    molecular = (air[0, :, 0] / air[1, :, 0])[[0, 0, 1]] * np.array([[_RAYLEIGH_355], [1], [1]])
    backscatter = {
        "channel": ["532", "1064", "1064_perp"],
        "backscatter": (("channel", "profile", "altitude"), measured),
        "molecular_backscatter": (("wavelength", "altitude"), molecular),
    }
    particles = green * lidar.particle_share(optics, air)
    seen = features.closed(particles > _SIGMAS * noise(np.maximum(green - particles, 0)))
    return backscatter, _level2(optics, seen & (scene.surface.elevation[:, None] < _EDGES[1:]))


def _level2(optics: Optics, seen: np.ndarray) -> dict:
    found = features.find(optics.kind, seen)
    runs, shape, extinction = found.runs, (len(seen), _SLOTS), optics.extinction[0]
    hidden = np.exp(-2 * optics.effective_extinction[0] @ _THICKNESS) < _LEAST_TRANSMITTANCE
    opaque = hidden[runs.profile] & features.is_lowest(runs, len(seen))
    values = {
        "top": _EDGES[runs.first],
        "base": _EDGES[runs.stop],
        "optical_depth": np.where(opaque, np.nan, runs.sums(extinction * _THICKNESS)),
    }
    tables = {name: runs.table(v, shape, np.nan) for name, v in values.items()}
    words, opacity = (runs.table(v, shape, 0) for v in (features.FLAGS[found.kind], opaque))
    return {
        **layer_variables(np.isfinite(tables["top"]), tables, words, opacity),
        "extinction": (
            ("profile", "altitude"),
            np.where(found.cells(seen.shape) > 0, extinction, np.nan),
        ),
    }
