"""Level 1B granules as Datasets."""

from functools import partial

import numpy as np
import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

from caliop.instrument import BACKSCATTER_UNITS, CROSS_SECTIONS, SHOT_SECONDS, off_nadir_angle
from caliop.io import level1_names as names
from caliop.io import times
from caliop.io.container import Container, StoredArray
from caliop.io.identity import identity
from caliop.io.values import LazyRows, decoded
from caliop.profiles import grid, sun

MOST_SHOTS = 300_000  # five granules
_SHOT = np.timedelta64(round(SHOT_SECONDS * 1e9), "ns")
_GRID_TOLERANCE = 1.0  # km between a file's altitudes and the nominal ones
# A profile whose densities all stay under this is in cm⁻³: in m⁻³ they reach 2.5e25 and 5e18.
_LEAST_PEAK_DENSITY = {"air_density": 1e21, "ozone_density": 1e14}


def read_level1(container: Container) -> xr.Dataset:
    """The curtains and the meteorology stay in the file until they are indexed."""
    shots = _shot_count(container)
    channels = [channel for channel, sds in names.CHANNELS.items() if sds in container]
    curtains = [_table(container[names.CHANNELS[c]], shots, grid.BINS) for c in channels]
    backscatter = xr.Variable(
        ("channel", "profile", "altitude"),
        LazilyIndexedArray(LazyRows(curtains)),
        {"long_name": "attenuated backscatter", "units": BACKSCATTER_UNITS},
        {"preferred_chunks": _preferred_chunks(curtains)},
    )
    along_track = {
        name: _along_track(container, field, shots)
        for name, field in names.ALONG_TRACK.items()
        if field.sds in container
    }
    meteorology = _meteorology(container, shots)
    coords = _track(container, shots)
    coords |= _altitudes(container, off_nadir_angle(coords["time"].values[0]))
    if meteorology:
        coords["met_altitude"] = _grid(container, names.MET_ALTITUDES, grid.MET_ALTITUDES)
    return xr.Dataset(
        {"backscatter": backscatter} | along_track | meteorology | _optics(container, channels),
        coords | {"channel": xr.Variable("channel", channels, {"long_name": "channel"})},
        {"product": "L1", **identity(container)},
    )


def _shot_count(container: Container) -> int:
    """Checked before anything is read, since a small file can declare an array of any size."""
    for array in (container[sds] for sds in names.CHANNELS.values() if sds in container):
        if max(array.shape) > MOST_SHOTS:
            raise container.source.error(
                f"{array.name} is absurdly large: {_size(array)}; the limit is {MOST_SHOTS:,} shots"
            )
    latitude = container[names.POSITION["latitude"].sds]
    shots = max(latitude.shape) if min(latitude.shape) > 0 else 0
    if shots > MOST_SHOTS:
        raise container.source.error(f"{latitude.name} is absurdly large: {_size(latitude)}")
    if shots == 0:
        raise container.source.error("holds no shots")
    return shots


def _table(array: StoredArray, shots: int, columns: int) -> StoredArray:
    if array.shape == (shots, columns):
        return array
    if array.shape == (columns, shots):
        return array.transposed()
    raise _disagreement(array, f"{shots:,} × {columns}")


def _column(array: StoredArray, shots: int) -> np.ndarray:
    if array.shape not in ((shots,), (shots, 1), (1, shots)):
        raise _disagreement(array, f"{shots:,} × 1")
    return decoded(array, array.read(), np.float64).ravel()


def _disagreement(array: StoredArray, expected: str) -> Exception:
    return array.source.error(
        f"its arrays disagree in shape: {array.name} is {_size(array)}, not {expected}"
    )


def _size(array: StoredArray) -> str:
    return " × ".join(f"{size:,}" for size in array.shape)


def _preferred_chunks(curtains: list[StoredArray]) -> dict[str, int]:
    rows = max(curtain.chunk_rows for curtain in curtains)
    return {"profile": rows} if rows > 1 else {}


def _along_track(container: Container, field: names.Field, shots: int) -> xr.Variable:
    values = _column(container[field.sds], shots)
    if np.issubdtype(field.dtype, np.integer):
        # By way of int64, so that flags which netCDF-3 had to store as signed keep their bits.
        values = np.where(np.abs(values) < 2**32, values, field.fill).astype(np.int64)
    return xr.Variable("profile", values.astype(field.dtype), field.attrs)


def _track(container: Container, shots: int) -> dict[str, xr.Variable]:
    track = {name: _along_track(container, f, shots) for name, f in names.POSITION.items()}
    latitude, longitude = track["latitude"].values, track["longitude"].values
    nowhere = ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360))
    latitude[nowhere] = longitude[nowhere] = np.nan
    longitude[longitude > 180] -= 360
    time = _time(container, shots)

    flag = np.full(shots, np.nan)
    if names.DAY_NIGHT in container:
        flag = _column(container[names.DAY_NIGHT], shots)
    is_night, unknown = flag == 1, (flag != 0) & (flag != 1)
    zenith = sun.solar_zenith_angle(time[unknown], longitude[unknown], latitude[unknown])
    is_night[unknown] = zenith > sun.NIGHT_ZENITH
    return track | {
        "time": xr.Variable("profile", time, {"long_name": "time (UTC)"}),
        "is_night": xr.Variable("profile", is_night, {"long_name": "night"}),
    }


def _time(container: Container, shots: int) -> np.ndarray:
    decoders = {times.UTC_TIME: times.from_utc, times.TAI_TIME: times.from_tai}
    present = [container[name] for name in decoders if name in container]
    if not present:
        raise container.source.error(f"has neither {times.UTC_TIME} nor {times.TAI_TIME}")
    if all(array.dtype.itemsize < 8 for array in present):
        raise container.source.error("its times are in single precision, too coarse for shots")
    time = np.full(shots, np.datetime64("NaT", "ns"))
    for name, decode in decoders.items():
        if name in container and container[name].dtype.itemsize >= 8:
            values, unknown = _column(container[name], shots), np.isnat(time)
            time[unknown] = decode(values[unknown])
    known = ~np.isnat(time)
    if not known.any():
        raise container.source.error("none of its shots has a valid time")
    # The laser fires at a steady rate, so a shot without a time is dated from the last with one.
    shot = np.arange(shots)
    dated = np.maximum.accumulate(np.where(known, shot, known.argmax()))
    return time[dated] + (shot - dated) * _SHOT


def _altitudes(container: Container, tilt: float) -> dict[str, xr.Variable]:
    altitude = _grid(container, names.ALTITUDES, grid.bin_altitudes(tilt))
    attrs = {"long_name": "bin thickness", "units": "km"}
    thickness = xr.Variable("altitude", grid.bin_thickness(altitude.values), attrs)
    return {"altitude": altitude, "thickness": thickness}


def _grid(container: Container, name: str, nominal: np.ndarray) -> xr.Variable:
    dimension = "altitude" if name == names.ALTITUDES else "met_altitude"
    attrs = {"long_name": "altitude", "units": "km", "positive": "up"}
    values = container.numbers(name)
    if values is None:
        return xr.Variable(dimension, nominal.copy(), attrs | {"comment": "nominal grid"})
    if values.size != nominal.size:
        raise container.source.error(
            f"its arrays disagree in shape: {name} has {values.size} values, not {nominal.size}"
        )
    if not ((np.abs(values - nominal) < _GRID_TOLERANCE).all() and (np.diff(values) < 0).all()):
        raise container.source.error(f"{name} is not CALIOP's grid in km, from the top down")
    return xr.Variable(dimension, values, attrs)


def _meteorology(container: Container, shots: int) -> dict[str, xr.Variable]:
    variables = {}
    for name, field in names.METEOROLOGY.items():
        if field.sds in container:
            table = _table(container[field.sds], shots, grid.MET_ALTITUDES.size)
            peak = _LEAST_PEAK_DENSITY.get(name)
            rows = LazyRows(table, partial(_per_cubic_metre, least_peak=peak) if peak else None)
            dims = ("profile", "met_altitude")
            variables[name] = xr.Variable(dims, LazilyIndexedArray(rows), field.attrs)
    return variables


def _per_cubic_metre(density: np.ndarray, least_peak: float) -> np.ndarray:
    density[np.fmax.reduce(density, axis=1) < least_peak] *= 1e6
    return density


def _optics(container: Container, channels: list[str]) -> dict[str, xr.Variable]:
    """The file's cross-sections, or Version 4's where it has none within a factor of two."""
    variables = {}
    for name, field in names.cross_sections(channels[0]).items():
        values = []
        for channel in channels:
            usual = getattr(CROSS_SECTIONS[channel], name)
            own = container.numbers(names.cross_sections(channel)[name].sds)
            sound = own is not None and own.size == 1 and usual / 2 <= own[0] <= usual * 2
            values.append(own[0] if own is not None and sound else usual)
        variables[name] = xr.Variable("channel", values, field.attrs)
    return variables
