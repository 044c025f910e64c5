"""Write Datasets as HDF5 in the layouts of the Cloud Physics Lidar."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from caliop.io import cpl, level2_names
from caliop.io.flags import FeatureType
from caliop.io.identity import SIMULATED_ATTRIBUTE, SIMULATED_NOTE
from caliop.io.write_hdf4 import atomic_write

_FILL = -999.0
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"  # strftime's depend on the locale


def write_backscatter(path: Path, flight: xr.Dataset, deflate: bool = False) -> None:
    """Write an ATB file. `molecular_backscatter` must have all three wavelengths."""
    time = pd.DatetimeIndex(flight.time.values)
    day, month, year = time[0].day, 3 * time[0].month, time[0].year % 100
    curtains = zip(flight.channel.values, flight.backscatter.fillna(0).values, strict=True)
    arrays = {
        "Date": np.bytes_(f"{day:02}{_MONTHS[month - 3 : month]}{year:02}"),
        "Dec_JDay": _day_of_year(flight).round(5),
        "Hour": time.hour,
        "Minute": time.minute,
        "Second": time.second,
        "Latitude": flight.latitude,
        "Longitude": flight.longitude,
        "Bin_Alt": flight.altitude,
        "Bin_Width": 1e3 * flight.thickness.values[0],
        "Mole_Back": flight.molecular_backscatter,
        **{field.sds: flight[name] for name, field in cpl.AIRCRAFT.items() if name in flight},
        **{cpl.CHANNELS[channel]: values for channel, values in curtains},
    }
    _write(path, flight, arrays, deflate)


def write_level2(path: Path, flight: xr.Dataset, deflate: bool = False) -> None:
    """Write a Level 2 file with both the layers and the extinction."""
    fields = level2_names.BOUNDS | level2_names.LAYER_PROPERTIES
    kind = flight.feature_type.values
    layers = {
        "Profile_Decimal_Julian_Day": _first_centre_last(_day_of_year(flight)),
        "Number_Layers": flight.top.count("layer"),
        "Feature_Type": np.select(
            [kind == FeatureType.CLOUD, kind == FeatureType.AEROSOL], [cpl.CLOUD, cpl.AEROSOL]
        ),
        "Opacity": flight.opacity,
        **{
            field.sds: flight[name].fillna(_FILL)
            for name, field in fields.items()
            if name in flight
        },
    }
    arrays = {
        "metadata_parameters/File_Year": flight.time.dt.year.values[:1],
        "metadata_parameters/Bin_Altitude_Array": flight.altitude,
        "geolocation/CPL_Latitude": _first_centre_last(flight.latitude.values),
        "geolocation/CPL_Longitude": _first_centre_last(flight.longitude.values),
        "profile/Extinction_Coefficient_532": flight.extinction.fillna(_FILL).T,
        **{f"layer_descriptor/{name}": values for name, values in layers.items()},
    }
    _write(path, flight, arrays, deflate)


def _day_of_year(flight: xr.Dataset) -> np.ndarray:
    time = flight.time.values
    return 1 + (time - time[0].astype("datetime64[Y]")) / np.timedelta64(1, "D")


def _first_centre_last(values: np.ndarray) -> np.ndarray:
    """The first, centre and last record of a profile that has only one."""
    return np.column_stack([values] * 3)


def _write(path: Path, flight: xr.Dataset, arrays: dict[str, Any], deflate: bool) -> None:
    with atomic_write(path) as partial, h5py.File(partial, "w") as file:
        for name, values in arrays.items():
            layout = {"compression": 1, "shuffle": True} if deflate and np.ndim(values) > 1 else {}
            file.create_dataset(name, data=np.asarray(values), **layout)
        if flight.attrs["simulated"]:
            file.attrs[SIMULATED_ATTRIBUTE] = SIMULATED_NOTE
