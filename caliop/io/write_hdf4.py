"""Write Datasets as HDF4 in NASA's layout."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pyhdf.VS  # noqa: F401 (gives HDF its vstart method)
import xarray as xr
from pyhdf.error import HDF4Error
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC, SDS

from caliop.errors import CaliopError, cause_of
from caliop.instrument import CROSS_SECTIONS, SHOTS_PER_FRAME, off_nadir_angle
from caliop.io import flags, level2_mask, level2_names, times
from caliop.io import level1_names as names
from caliop.io.hdf4_library import writable_name
from caliop.io.identity import SIMULATED_ATTRIBUTE, SIMULATED_NOTE, SOURCE_ATTRIBUTE
from caliop.io.values import FILL
from caliop.profiles import grid

Arrays = Iterator[tuple[str, np.ndarray, str | None]]
"""The name, the values and the units of each SDS."""
Metadata = dict[str, str | list[float] | float]

_NO_OPACITY, _NO_SCORE = 99, -127
_DEFLATE_LEVEL = 4
_LIBRARY_LOCK = threading.RLock()  # The HDF4 library is not thread-safe.


def write_level1(
    path: Path, blocks: Iterable[xr.Dataset], shots: int, deflate: bool = False
) -> None:
    """Write a granule of `shots` profiles that arrives as consecutive Datasets.

    Only one block is in memory at a time, unless they are to be deflated.
    """
    if deflate:  # HDF4 takes a compressed array only whole.
        blocks = [joined(blocks)]
    _write(path, blocks, shots, _level1_arrays, deflate)


def joined(blocks: Iterable[xr.Dataset]) -> xr.Dataset:
    return xr.concat([*blocks], "profile", data_vars="minimal", coords="minimal", compat="override")


def write_mask(path: Path, mask: xr.Dataset, deflate: bool = False) -> None:
    """Write a vertical feature mask of whole frames."""
    _write(path, [mask], mask.sizes["profile"] // SHOTS_PER_FRAME, _mask_arrays, deflate)


def write_layers(path: Path, layers: xr.Dataset, shots: xr.Dataset) -> None:
    """Write a layer product. `shots` has the track, shot by shot, that its profiles average."""
    _write(path, [layers], layers.sizes["profile"], lambda block: _layer_arrays(block, shots))


def write_profiles(path: Path, profiles: xr.Dataset, deflate: bool = False) -> None:
    """Write a 5 km profile product, with one set of flags for each level."""
    _write(path, [profiles], profiles.sizes["profile"], _profile_arrays, deflate)


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` if the block succeeds."""
    partial = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, HDF4Error) as error:
        raise CaliopError(f"{path}: cannot be written: {cause_of(error)}") from error


def _level1_arrays(block: xr.Dataset) -> Arrays:
    yield from _track_arrays(block)
    yield from _fields(block, names.ALONG_TRACK | names.METEOROLOGY)
    for channel, values in zip(block.channel.values, block.backscatter.values, strict=True):
        yield names.CHANNELS[channel], values, "per kilometer per steradian"


def _mask_arrays(mask: xr.Dataset) -> Arrays:
    records = mask.isel(profile=slice(SHOTS_PER_FRAME // 2, None, SHOTS_PER_FRAME))
    yield from _track_arrays(records)
    yield from _fields(records, level2_names.LASER)
    frames = _flags(mask).reshape(-1, level2_mask.PLACES.size)
    yield level2_names.FLAGS, frames[:, np.unique(level2_mask.PLACES, return_index=True)[1]], None


def _layer_arrays(layers: xr.Dataset, shots: xr.Dataset) -> Arrays:
    step = layers.attrs["shots_per_profile"]
    within = [0, step // 2, step - 1] if step == SHOTS_PER_FRAME else [step // 2]
    chosen = step * np.arange(layers.sizes["profile"])[:, None] + within
    for name, values, units in _track_arrays(shots):
        centre_only = name == names.DAY_NIGHT
        yield name, values[chosen[:, len(within) // 2] if centre_only else chosen], units
    yield from _fields(layers, level2_names.BOUNDS | level2_names.LAYER_PROPERTIES)
    yield from _fields(layers, level2_names.LASER)
    surface = names.ALONG_TRACK["surface_elevation"]._replace(sds=level2_names.DEM_SURFACE)
    yield from _fields(layers, names.ALONG_TRACK | {"surface_elevation": surface})
    yield level2_names.FLAGS, _flags(layers), None
    for name, values, unused in (
        (level2_names.LAYER_COUNT, layers.top.count("layer").values, 0),
        (level2_names.AVERAGING, flags.AVERAGING_KM[layers.averaging.values], 0),
        (level2_names.OPACITY, layers.opacity.where(layers.opacity >= 0).values, _NO_OPACITY),
        (level2_names.SCORE, layers.score.values, _NO_SCORE),
    ):
        yield name, np.nan_to_num(values, nan=unused).astype(np.int8), None


def _profile_arrays(profiles: xr.Dataset) -> Arrays:
    yield from _track_arrays(profiles)
    yield from _fields(profiles, level2_names.PROFILE_PROPERTIES | level2_names.LASER)
    yield level2_names.PROFILE_FLAGS, _flags(profiles, of_profiles=True), None


def _track_arrays(block: xr.Dataset) -> Arrays:
    yield times.TAI_TIME, times.to_tai(block.time.values), "seconds"
    yield times.UTC_TIME, times.to_utc(block.time.values), None
    yield names.DAY_NIGHT, block.is_night.values.astype(np.int8), None
    yield from _fields(block, names.POSITION)


def _fields(block: xr.Dataset, fields: dict[str, names.Field]) -> Arrays:
    for name, field in fields.items():
        if name in block.variables:
            yield field.sds, block[name].values, field.units


def _flags(features: xr.Dataset, of_profiles: bool = False) -> np.ndarray:
    return flags.encode(of_profiles, **{name: features[name].values for name in flags.FIELDS})


def _write(
    path: Path,
    blocks: Iterable[xr.Dataset],
    records: int,
    arrays: Callable[[xr.Dataset], Arrays],
    deflate: bool = False,
) -> None:
    with atomic_write(path) as partial, writable_name(partial) as file_name, _LIBRARY_LOCK:
        with ExitStack() as stack:
            file = SD(file_name, SDC.WRITE | SDC.CREATE | SDC.TRUNC)
            stack.callback(file.end)
            file.setfillmode(SDC.NOFILL)
            datasets: dict[str, SDS] = {}
            written = 0
            for block in blocks:
                for name, values, units in arrays(block):
                    values = values.reshape(len(values), -1)
                    if name not in datasets:
                        datasets[name] = _create(file, name, values, records, units)
                        stack.callback(datasets[name].endaccess)
                        if deflate and values.shape[1] > 1:
                            datasets[name].setcompress(SDC.COMP_DEFLATE, _DEFLATE_LEVEL)
                    if values.dtype.kind == "f":
                        values = np.where(np.isnan(values), FILL, values)
                    datasets[name][written : written + len(values)] = values
                if not written:
                    start = block.time.values[0]
                written += len(values)
            if written != records:
                raise ValueError(f"{records} records were announced and {written} came")
            setattr(file, SOURCE_ATTRIBUTE, block.attrs["source"])
            if block.attrs["simulated"]:
                setattr(file, SIMULATED_ATTRIBUTE, SIMULATED_NOTE)
        _write_metadata(file_name, _metadata(block, start))


def _create(file: SD, name: str, values: np.ndarray, records: int, units: str | None) -> SDS:
    kind = getattr(SDC, values.dtype.name.upper())
    dataset = file.create(name, kind, (records, values.shape[1]))
    dataset.units = units or "NoUnits"
    dataset.format = values.dtype.name.capitalize().replace("t", "t_", 1)
    if values.dtype.kind == "f":
        dataset.attr("fillvalue").set(kind, FILL)
    return dataset


def _metadata(last: xr.Dataset, start: np.datetime64) -> Metadata:
    fields: Metadata = {
        "Product_ID": "L2_LIDAR".ljust(80),
        "Date_Time_at_Granule_Start": f"{np.datetime_as_string(start, 'us')}Z",
        "Date_Time_at_Granule_End": f"{np.datetime_as_string(last.time.values[-1], 'us')}Z",
        names.ALTITUDES: grid.bin_altitudes(off_nadir_angle(start)).tolist(),
    }
    if "altitude" in last.coords:
        fields[names.ALTITUDES] = last.altitude.values.tolist()
    if last.attrs["product"] == "L1":
        fields["Product_ID"] = "L1_Lidar_Science".ljust(80)
        fields[names.MET_ALTITUDES] = last.met_altitude.values.tolist()
        for channel in ("532", "1064"):
            for name, field in names.cross_sections(channel).items():
                fields[field.sds] = getattr(CROSS_SECTIONS[channel], name)
    return fields


def _write_metadata(file_name: str, fields: Metadata) -> None:
    layout = [
        (name, HC.CHAR8, len(v)) if isinstance(v, str) else (name, HC.FLOAT32, np.size(v))
        for name, v in fields.items()
    ]
    with ExitStack() as stack:
        file = HDF(file_name, HC.WRITE)
        stack.callback(file.close)
        tables = file.vstart()
        stack.callback(tables.end)
        metadata = tables.create("metadata", layout)
        stack.callback(metadata.detach)
        metadata.write([list(fields.values())])
