"""Write Level 1B Datasets as HDF4 in NASA's layout."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyhdf.VS  # noqa: F401 (gives HDF its vstart method)
import xarray as xr
from pyhdf.error import HDF4Error
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC, SDS

from caliop.errors import CaliopError, cause_of
from caliop.instrument import CROSS_SECTIONS

_CHANNELS = {
    "532": "Total_Attenuated_Backscatter_532",
    "532_perp": "Perpendicular_Attenuated_Backscatter_532",
    "1064": "Attenuated_Backscatter_1064",
}
_VARIABLES = {
    "latitude": "Latitude",
    "longitude": "Longitude",
    "surface_elevation": "Surface_Elevation",
    "tropopause_height": "Tropopause_Height",
    "laser_energy": "Laser_Energy_532",
    "frame_number": "Frame_Number",
    "profile_id": "Profile_ID",
    "land_water_mask": "Land_Water_Mask",
    "surface_type": "IGBP_Surface_Type",
    "solar_zenith_angle": "Solar_Zenith_Angle",
    "off_nadir_angle": "Off_Nadir_Angle",
    "quality_flags": "QC_Flag",
    "air_density": "Molecular_Number_Density",
    "ozone_density": "Ozone_Number_Density",
    "temperature": "Temperature",
    "pressure": "Pressure",
}
_FILL = -9999.0
_CROSS_SECTION_FIELDS = ("Rayleigh_Backscatter", "Rayleigh_Extinction", "Ozone_Absorption")
_LEAP_SECONDS = np.array(
    [
        *("1993-07", "1994-07", "1996-01", "1997-07", "1999-01"),
        *("2006-01", "2009-01", "2012-07", "2015-07", "2017-01"),
    ],
    "datetime64[ns]",
)


def write_level1(path: Path, blocks: Iterable[xr.Dataset], shots: int) -> None:
    """Write a granule of `shots` profiles that arrives as consecutive Datasets.

    Only one block is in memory at a time. The file appears under its name once it is whole.
    """
    partial = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            first, last = _write_arrays(partial, blocks, shots)
            _write_metadata(partial, first, last)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except (OSError, HDF4Error) as error:
        raise CaliopError(f"{path}: cannot be written: {cause_of(error)}") from error


def _write_arrays(
    path: Path, blocks: Iterable[xr.Dataset], shots: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """Write the SDS, and return the first and the last profile."""
    with ExitStack() as stack:
        file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
        stack.callback(file.end)
        file.setfillmode(SDC.NOFILL)
        datasets: dict[str, SDS] = {}
        written = 0
        for block in blocks:
            count = block.sizes["profile"]
            for name, values, units in _arrays(block):
                values = values.reshape(count, -1)
                if name not in datasets:
                    datasets[name] = _create(file, name, values, shots, units)
                    stack.callback(datasets[name].endaccess)
                if values.dtype.kind == "f":
                    values = np.where(np.isnan(values), _FILL, values)
                datasets[name][written : written + count] = values
            if not written:
                first = block.isel(profile=0)
            written += count
        if written != shots:
            raise ValueError(f"{shots} profiles were announced and {written} came")
        file.Subsetter_source = block.attrs["source"]
        if block.attrs["simulated"]:
            file.Simulated = "Made by the caliop simulator. Not a measurement."
    return first, block.isel(profile=-1)


def _arrays(block: xr.Dataset) -> Iterator[tuple[str, np.ndarray, str]]:
    time = block.time.values
    elapsed = (time - np.datetime64("1993-01-01")) / np.timedelta64(1, "s")
    yield "Profile_Time", elapsed + np.searchsorted(_LEAP_SECONDS, time, "right"), "seconds"
    date = block.time.dt
    yymmdd = (date.year % 100 * 10000 + date.month * 100 + date.day).values
    fraction = (time - time.astype("datetime64[D]")) / np.timedelta64(1, "D")
    yield "Profile_UTC_Time", yymmdd + fraction, "NoUnits"
    yield "Day_Night_Flag", block.is_night.values.astype(np.int8), "NoUnits"
    for ours, name in _VARIABLES.items():
        if ours in block.variables:
            yield name, block[ours].values, block[ours].attrs.get("units", "NoUnits")
    for channel, values in zip(block.channel.values, block.backscatter.values, strict=True):
        yield _CHANNELS[channel], values, "per kilometer per steradian"


def _create(file: SD, name: str, values: np.ndarray, shots: int, units: str) -> SDS:
    kind = getattr(SDC, values.dtype.name.upper())
    dataset = file.create(name, kind, (shots, values.shape[1]))
    dataset.units = units
    dataset.format = values.dtype.name.capitalize().replace("t", "t_", 1)
    if values.dtype.kind == "f":
        dataset.attr("fillvalue").set(kind, _FILL)
    return dataset


def _write_metadata(path: Path, first: xr.Dataset, last: xr.Dataset) -> None:
    fields: dict[str, str | list[float] | float] = {
        "Product_ID": "L1_Lidar_Science".ljust(80),
        "Date_Time_at_Granule_Start": f"{np.datetime_as_string(first.time.values, 'us')}Z",
        "Date_Time_at_Granule_End": f"{np.datetime_as_string(last.time.values, 'us')}Z",
        "Lidar_Data_Altitudes": first.altitude.values.tolist(),
        "Met_Data_Altitudes": first.met_altitude.values.tolist(),
    }
    for wavelength in ("532", "1064"):
        for name, value in zip(_CROSS_SECTION_FIELDS, CROSS_SECTIONS[wavelength], strict=True):
            fields[f"{name}_Cross-section_{wavelength}"] = value
    layout = [
        (name, HC.CHAR8, len(v)) if isinstance(v, str) else (name, HC.FLOAT32, np.size(v))
        for name, v in fields.items()
    ]
    with ExitStack() as stack:
        file = HDF(str(path), HC.WRITE)
        stack.callback(file.close)
        tables = file.vstart()
        stack.callback(tables.end)
        metadata = tables.create("metadata", layout)
        stack.callback(metadata.detach)
        metadata.write([list(fields.values())])
