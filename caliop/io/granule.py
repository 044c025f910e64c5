"""Open a granule, knowing its product by what it holds."""

import os

import xarray as xr

from caliop.io import cpl, level1_names, level2_mask, level2_names, level2_profiles, times
from caliop.io.engine import CaliopEngine
from caliop.io.formats import open_container
from caliop.io.level1 import read_level1
from caliop.io.level2_layers import MOST_SLOTS, read_layers


def open_granule(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a CALIOP granule (NASA's HDF4, or a conversion to HDF5 or netCDF) or a CPL flight.

    The attribute `kind` says what it holds:

    - "backscatter" (Level 1B) and "cpl_backscatter": `backscatter` on (channel, profile,
      altitude), in km⁻¹ sr⁻¹.
    - "mask": `feature_type`, `phase`, `subtype` and `averaging` on (profile, altitude).
    - "profiles": the same flags and `extinction`, at 5 km.
    - "layers" and "cpl_layers": `top`, `base`, flags and optical properties on (profile, layer).

    Along `profile` lie `time` (UTC), `latitude`, `longitude` and `is_night`; `altitude` is in km,
    from the top down. Fill is NaN. Curtains are read only where they are indexed, and no file
    stays open. Raises `CaliopError` for a file that cannot be used.
    """
    return xr.open_dataset(path, engine=CaliopEngine)


def read_product(path: str | os.PathLike[str]) -> xr.Dataset:
    container = open_container(path)
    for known_by, read in (
        (level1_names.CHANNELS.values(), read_level1),
        (cpl.CHANNELS.values(), cpl.read_backscatter),
        ([cpl.LATITUDE], cpl.read_level2),
        ([field.sds for field in level2_names.BOUNDS.values()], read_layers),
    ):
        if any(sds in container for sds in known_by):
            return read(container)
    if level2_names.FLAGS in container:
        shape = container[level2_names.FLAGS].shape
        has_slots = len(shape) == 2 and shape[0] != level2_mask.RECORD and shape[1] <= MOST_SLOTS
        return read_layers(container) if has_slots else level2_mask.read_mask(container)
    if times.UTC_TIME not in container and times.TAI_TIME not in container:
        raise container.source.error("is not a CALIOP granule or a CPL flight")
    if any(sds in container for sds in level2_profiles.KNOWN_BY):
        return level2_profiles.read_profiles(container)
    raise container.source.error("is a CALIPSO file with no backscatter, features or extinction")
