"""Open a granule, knowing its product by what it holds."""

import os

import xarray as xr

from caliop.io import level1_names
from caliop.io.engine import CaliopEngine
from caliop.io.formats import open_container
from caliop.io.level1 import read_level1

_LEVEL_2 = ("Feature_Classification_Flags", "Layer_Top_Altitude", "Atmospheric_Volume_Description")


def open_granule(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a CALIOP Level 1B granule: NASA's HDF4, or a conversion to HDF5 or netCDF.

    `backscatter` is on (channel, profile, altitude), in km⁻¹ sr⁻¹ with NaN for fill, and is read
    only where it is indexed. Along `profile` lie `time` (UTC), `latitude`, `longitude` and
    `is_night`; `altitude` is in km, from the top down. No file stays open.

    Raises `CaliopError` for a file that cannot be used.
    """
    return xr.open_dataset(path, engine=CaliopEngine)


def read_product(path: str | os.PathLike[str]) -> xr.Dataset:
    container = open_container(path)
    if any(sds in container for sds in level1_names.CHANNELS.values()):
        return read_level1(container)
    if any(sds in container for sds in _LEVEL_2):
        raise container.source.error("is a Level 2 product; only Level 1B is read")
    if level1_names.DAY_NIGHT in container and "Profile_UTC_Time" in container:
        raise container.source.error("is a CALIPSO file with no attenuated backscatter channel")
    raise container.source.error("is not a CALIOP Level 1B granule: it has no backscatter channel")
