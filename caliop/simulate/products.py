"""Simulated Level 1B granules, and 5 km profiles made directly with the same physics."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import BACKSCATTER_UNITS, CHANNELS, SHOTS_PER_FRAME, off_nadir_angle
from caliop.io.write_hdf4 import joined, write_level1
from caliop.profiles import grid, sun
from caliop.profiles.aggregate import profiles_dataset
from caliop.profiles.atmosphere import standard_atmosphere
from caliop.simulate import laser, lidar, orbit, photons
from caliop.simulate.scene import Optics, Scene

VERSION = "4.51"
_BLOCK_FRAMES = 100  # made at a time, which bounds the memory
_FRAME_CYCLE = 11
_FORCED_ZENITH = {"day": 35.0, "night": 145.0}
_AIR_DEGREES, _AIR_SCATTER = 3, 0.01


@dataclass(frozen=True)
class Conditions:
    """The keyword options of `level1`, `profiles` and `write_granule`."""

    seed: int = 0
    clear: bool = False
    """No cloud and no aerosol, not even the stratosphere's background."""
    alpha: float = 1.0
    """The calibration error: a factor on all channels, noise included."""
    period: Literal["day", "night"] | None = None
    """Put the sun high or below the horizon everywhere, instead of where it is."""
    noise: bool = True
    dark_sigma_1064: float = photons.DARK_SIGMA_1064
    """Night-time noise of a 540 m level at 1064 nm, km⁻¹ sr⁻¹."""
    as_of: orbit.Time | None = None
    """Take the laser's age and the volcanic aerosol from this date, instead of from the times."""
    bits: int | None = None
    """Round the backscatter to so many bits of mantissa, and compress the files."""
    banded_air: bool = False
    """Give each month and band of 3° one atmosphere, so that molecular profiles repeat."""

    def scene(self, time: np.ndarray) -> Scene:
        return Scene(time, self.seed, self.clear, self.as_of)


def level1(start: orbit.Time, shots: int, **conditions: Any) -> xr.Dataset:
    """Single shots as `open_granule` gives them, from the start of the frame that holds `start`.

    The keywords are those of `Conditions`: seed, clear, alpha, period, noise and so on.
    """
    return joined(_level1_blocks(start, shots, Conditions(**conditions)))


def write_granule(folder: str | Path, start: orbit.Time, shots: int, **conditions: Any) -> Path:
    """Write what `level1` gives as HDF4 in NASA's layout, block by block, and return its path."""
    settings = Conditions(**conditions)
    path = Path(folder) / granule_name(start, shots, settings)
    write_level1(path, _level1_blocks(start, shots, settings), shots, bool(settings.bits))
    return path


def profiles(times: np.ndarray, *, columns: int = 3, **conditions: Any) -> xr.Dataset:
    """5 km profiles as `aggregate` gives them, centred on `times`, which may have any spacing.

    Each is the mean of `columns` of its 15 shots, with the noise of all that are not weak. The
    other keywords are those of `level1`.
    """
    settings, times = Conditions(**conditions), np.asarray(times, "datetime64[ns]")
    if times.size == 0:
        raise CaliopError("cannot simulate profiles at no times")
    altitude = grid.bin_altitudes(off_nadir_angle(times[0]))
    thickness = grid.levels(altitude)[1]
    used = grid.LEVELS * grid.BINS_PER_LEVEL
    weights = grid.bin_thickness(altitude)[:used] / thickness.repeat(grid.BINS_PER_LEVEL)
    offsets = ((np.arange(columns) + 0.5) / columns - 0.5) * orbit.FRAME
    track = ancillary(Scene(times, settings.seed, clear=True), settings)
    rng = generator(settings, orbit.frame_at(times[0]))

    backscatter = np.empty((len(CHANNELS), times.size, grid.LEVELS), np.float32)
    step = _BLOCK_FRAMES * SHOTS_PER_FRAME // columns
    for first in range(0, times.size, step):
        block = slice(first, first + step)
        scene = settings.scene((times[block, None] + offsets).ravel())
        air = lidar.clear_air(track.isel(profile=block), altitude).repeat(columns, axis=2)
        signal, background = _observe(scene, air, altitude, settings)
        signal = signal.reshape(len(CHANNELS), -1, columns, grid.BINS).mean(axis=2)
        signal = signal[..., :used] * weights.astype(np.float32)
        signal = np.einsum("...i->...", signal.reshape(*signal.shape[:2], grid.LEVELS, -1))
        usable = laser.usable_share(
            laser.frame_energies(times[block], settings.seed, settings.as_of)
        )
        if settings.noise:
            background = background.reshape(len(CHANNELS), -1, columns).mean(axis=2)
            exposure = thickness * np.where(usable > 0, usable, 1)
            radiation = photons.radiation(*orbit.position(times[block]))
            signal = photons.measure_frames(signal, background, exposure, rng, radiation)
        backscatter[:, block] = np.where(usable > 0, settings.alpha * signal, np.nan)
    backscatter[2, :, grid.SHOTS_AVERAGED[: used : grid.BINS_PER_LEVEL] == SHOTS_PER_FRAME] = np.nan
    return profiles_dataset(rounded(backscatter, settings.bits), track, altitude)


def rounded(values: np.ndarray, bits: int | None) -> np.ndarray:
    """The nearest float32 values that have only `bits` of mantissa. They compress well."""
    if not bits:
        return values
    words, dropped = values.astype(np.float32).view(np.uint32), np.finfo(np.float32).nmant - bits
    return ((words + (1 << dropped - 1)) >> dropped << dropped).view(np.float32)


def _level1_blocks(start: orbit.Time, shots: int, settings: Conditions) -> Iterator[xr.Dataset]:
    if shots < 1:
        raise CaliopError(f"cannot simulate a granule of {shots} shots")
    name, origin = granule_name(start, shots, settings), orbit.frame_at(start) * SHOTS_PER_FRAME
    tilt = off_nadir_angle(orbit.instant(start))
    step = _BLOCK_FRAMES * SHOTS_PER_FRAME
    for first in range(0, shots, step):
        wanted = min(step, shots - first)
        number = first + np.arange(wanted + -wanted % SHOTS_PER_FRAME)
        block = _whole_frames(origin + number, tilt, settings)
        block["profile_id"] = ("profile", (number + 1).astype(np.int32))
        yield block.isel(profile=slice(wanted)).assign_attrs(source=name)


def _whole_frames(shot: np.ndarray, tilt: float, settings: Conditions) -> xr.Dataset:
    altitude = grid.bin_altitudes(tilt)
    thickness = grid.bin_thickness(altitude)
    scene = settings.scene(orbit.EPOCH + shot * orbit.SHOT)
    track = ancillary(scene, settings)
    backscatter, background = _observe(scene, air_of_frames(track, altitude), altitude, settings)
    energy = laser.relative_energy(scene.time, settings.seed, settings.as_of)
    if settings.noise:
        rng = generator(settings, int(shot[0]))
        radiation = photons.radiation(scene.longitude, scene.latitude)
        backscatter = photons.measure_shots(
            backscatter, background, thickness, rng, radiation, energy
        )
        energy *= 1 + 0.004 * rng.standard_normal(shot.size, np.float32)
        # In real files an on-board average repeats only to about three digits.
        backscatter *= 1 + 2e-4 * rng.standard_normal((shot.size, 1), np.float32)
    backscatter *= settings.alpha
    backscatter = rounded(backscatter, settings.bits)

    # Each real profile is shifted by about a bin, which leaves its top or bottom one empty.
    frame = shot // SHOTS_PER_FRAME
    backscatter[:, np.arange(shot.size), np.where(frame // _FRAME_CYCLE % 2, 0, -1)] = np.nan
    backscatter[2, :, grid.SHOTS_AVERAGED == SHOTS_PER_FRAME] = np.nan
    above_ground = track.met_altitude > track.surface_elevation - 0.01
    for name in ("ozone_density", "temperature"):
        track[name] = track[name].where(above_ground)
    dims = ("channel", "profile", "altitude")
    return track.assign(
        backscatter=(dims, backscatter, {"units": BACKSCATTER_UNITS}),
        laser_energy=("profile", laser.ENERGY * energy, {"units": "J"}),
        frame_number=("profile", (frame % _FRAME_CYCLE + 1).astype(np.int16)),
        off_nadir_angle=("profile", np.full(shot.size, tilt, np.float32), {"units": "degree"}),
        quality_flags=("profile", np.zeros(shot.size, np.uint32)),
    ).assign_coords(
        altitude=("altitude", altitude, {"units": "km"}),
        thickness=("altitude", thickness, {"units": "km"}),
    )


def _observe(
    scene: Scene, air: np.ndarray, altitude: np.ndarray, settings: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """The signal on (channel, place, bin) and the variance of the background."""
    edges = grid.edges(altitude, grid.bin_thickness(altitude))
    optics = scene.optics(edges)
    signal = lidar.attenuated_backscatter(optics, air, scene.surface, edges)
    return lidar.with_detector_response(signal), background_of(scene, optics, edges, settings)


def air_of_frames(track: xr.Dataset, altitude: np.ndarray) -> np.ndarray:
    """`lidar.clear_air` for whole frames of shots, each like its middle one."""
    middles = track.isel(profile=slice(SHOTS_PER_FRAME // 2, None, SHOTS_PER_FRAME))
    return lidar.clear_air(middles, altitude).repeat(SHOTS_PER_FRAME, axis=2)


def background_of(
    scene: Scene, optics: Optics, edges: np.ndarray, settings: Conditions
) -> np.ndarray:
    return photons.background(
        lidar.reflectance(optics, scene.surface, edges),
        _zenith(scene.time, settings),
        scene.longitude,
        scene.latitude,
        settings.dark_sigma_1064,
    )


def ancillary(scene: Scene, settings: Conditions) -> xr.Dataset:
    """A granule's variables along the track, apart from the lidar's own measurements."""

    def along(values: np.ndarray, units: str) -> tuple:
        return "profile", values.astype(np.float32), {"units": units}

    zenith, ground = _zenith(scene.time, settings), scene.surface
    air = _banded_atmosphere if settings.banded_air else standard_atmosphere
    track = air(scene.latitude, scene.time).astype(np.float32)
    track.attrs = {"product": "L1", "kind": "backscatter", "shots_per_profile": 1}
    track.attrs |= {"version": VERSION, "source": "simulation", "simulated": 1}
    return track.assign(
        surface_elevation=along(ground.mapped_elevation, "km"),
        tropopause_height=along(scene.climate.tropopause, "km"),
        solar_zenith_angle=along(zenith, "degree"),
        land_water_mask=("profile", np.where(ground.is_land, 1, 7).astype(np.int8)),
        surface_type=("profile", ground.kind.astype(np.int8)),
    ).assign_coords(
        channel=list(CHANNELS),
        time=("profile", scene.time),
        latitude=along(scene.latitude, "degrees_north"),
        longitude=along(scene.longitude, "degrees_east"),
        is_night=("profile", zenith > sun.NIGHT_ZENITH),
    )


def _banded_atmosphere(latitude: np.ndarray, time: np.ndarray) -> xr.Dataset:
    """Densities differ a little between bands, or rounded backscatter would leave gaps in PDFs."""
    band, month = np.round(latitude / _AIR_DEGREES), time.astype("datetime64[M]")
    air = standard_atmosphere(band * _AIR_DEGREES, month + np.timedelta64(15, "D"))
    weather = 1 + _AIR_SCATTER * np.sin(band + month.astype(int))
    return air.assign(air_density=air.air_density.copy(data=air.air_density * weather[:, None]))


def _zenith(time: np.ndarray, settings: Conditions) -> np.ndarray:
    if settings.period:
        return np.full(time.shape, _FORCED_ZENITH[settings.period])
    return sun.solar_zenith_angle(time, *orbit.position(time))


def generator(settings: Conditions, count: int) -> np.random.Generator:
    return np.random.default_rng([settings.seed, abs(count)])


def granule_name(
    start: orbit.Time, shots: int, settings: Conditions, product: str = "L1", version: str = VERSION
) -> str:
    first = orbit.EPOCH + orbit.frame_at(start) * orbit.FRAME
    is_night = _zenith(np.array([first + shots // 2 * orbit.SHOT]), settings) > sun.NIGHT_ZENITH
    stamp = np.datetime_as_string(first, "s").replace(":", "-")
    version = version.replace(".", "-")
    return f"CAL_LID_{product}-Simulated-V{version}.{stamp}Z{'N' if is_night[0] else 'D'}.hdf"
