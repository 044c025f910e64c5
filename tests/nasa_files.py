"""Tiny files in NASA's layouts, made without any of caliop's own names or writers."""

import h5py
import netCDF4
import numpy as np
import pyhdf.VS  # noqa: F401 (gives HDF its vstart method)
from pyhdf.HDF import HC, HDF
from pyhdf.SD import SD, SDC

TOTAL = "Total_Attenuated_Backscatter_532"
PERPENDICULAR = "Perpendicular_Attenuated_Backscatter_532"
INFRARED = "Attenuated_Backscatter_1064"
FLAGS = "Feature_Classification_Flags"
NOON = np.datetime64("2010-03-04T12:00:00", "ns")
THICKNESS = np.repeat([0.3, 0.18, 0.06, 0.03, 0.3], [33, 55, 200, 290, 5])
ALTITUDES = 40 - np.cumsum(THICKNESS) + THICKNESS / 2
MET_ALTITUDES = np.r_[40:20:-2, 20:-3:-1].astype(float)


def name(product="L1", version="4-51"):
    return f"CAL_LID_{product}-Standard-V{version}.2010-03-04T12-00-00ZN.hdf"


def track(records, step=1):
    """Southward from 10°N at noon, `step` shots a record."""
    shot = step * np.arange(records)[:, None]
    return {
        "Profile_UTC_Time": 100304.5 + 0.0496 * shot / 86400,
        # 17 years with four leap days, 62.5 days and seven leap seconds.
        "Profile_Time": (17 * 365 + 4 + 62.5) * 86400 + 7 + 0.0496 * shot,
        "Latitude": (10 - 0.003 * shot).astype("f4"),
        "Longitude": np.full(shot.shape, 170, "f4"),
        "Day_Night_Flag": np.ones(shot.shape, "i1"),
    }


def thrice(arrays):
    """The first, centre and last shot of each record."""
    shot = {"Profile_UTC_Time": 0.0496 / 86400, "Profile_Time": 0.0496, "Latitude": -0.003}
    return arrays | {
        sds: (arrays[sds] + shot.get(sds, 0) * np.array([-7, 0, 7])).astype(arrays[sds].dtype)
        for sds in (*shot, "Longitude")
    }


def level1(shots=30):
    curtains = np.random.default_rng(0).normal(1e-3, 1e-3, (3, shots, 583)).astype("f4")
    curtains[:, :, 0] = curtains[2, :, :33] = -9999
    column = np.ones((shots, 1), "f4")
    return track(shots) | {
        **dict(zip((TOTAL, PERPENDICULAR, INFRARED), curtains, strict=True)),
        "Frame_Number": (1 + np.arange(shots)[:, None] // 15 % 11).astype("i2"),
        "Surface_Elevation": 0.25 * column,
        "Laser_Energy_532": 0.096 * column,
        "QC_Flag": np.zeros((shots, 1), "u4"),
        "Molecular_Number_Density": (2.5e25 * np.exp(-MET_ALTITUDES / 8) * column).astype("f4"),
        "Ozone_Number_Density": np.full((shots, 33), 1e18, "f4"),
    }


METADATA = {"Lidar_Data_Altitudes": ALTITUDES, "Met_Data_Altitudes": MET_ALTITUDES}


def word(kind, *, qa=0, phase=0, phase_qa=0, subtype=0, subtype_qa=0, averaging=0):
    return int(
        f"{averaging:03b}{subtype_qa:b}{subtype:03b}{phase_qa:02b}{phase:02b}{qa:02b}{kind:03b}", 2
    )


def mask(records=2):
    return track(records, 15) | {FLAGS: np.ones((records, 5515), "u2")}


def layers(records=4, step=15, slots=10):
    """Cirrus at 9 to 11 km over an opaque water cloud in the first record, and nothing else."""

    def table(first, second, unused=-9999, dtype="f4"):
        values = np.full((records, slots), unused, dtype)
        values[0, :2] = first, second
        return values

    cirrus = word(2, qa=3, phase=1, phase_qa=2, subtype=6, subtype_qa=1, averaging=4)
    return (thrice(track(records, step)) if step == 15 else track(records, step)) | {
        "Number_Layers_Found": 2 * (np.arange(records)[:, None] == 0).astype("i1"),
        "Layer_Top_Altitude": table(11, 2),
        "Layer_Base_Altitude": table(9, 1.5),
        FLAGS: table(cirrus, word(2, phase=2, subtype=1, averaging=3), 1, "u2"),
        "Horizontal_Averaging": table(20, 5, 0, "i1"),
        "CAD_Score": table(98, 103, -127, "i1"),
        "Opacity_Flag": table(0, 1, 99, "i1"),
        "Feature_Optical_Depth_532": table(0.5, -7777),
    }


def profiles(records=3, kind=3):
    """One feature in levels 300 and 301, of which it fills only the lower half of the first."""
    description = np.ones((records, 399, 2), "u2")
    description[:, 300, 1] = description[:, 301] = word(kind, subtype=2, averaging=5)
    inside = description > 1
    return thrice(track(records, 15)) | {
        "Atmospheric_Volume_Description": description,
        "Extinction_Coefficient_532": np.where(inside.any(axis=2), 0.25, -9999).astype("f4"),
        "CAD_Score": np.where(inside, -90, -127).astype("i1"),
        "ExtinctionQC_532": np.where(inside, 16, 32768).astype("u2"),
    }


def write_hdf4(path, arrays, metadata=None, *, attrs=None, sds_attrs=None, compressed=False):
    """An array given as a shape is declared and never written."""
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    for sds, values in arrays.items():
        if isinstance(values, tuple):
            file.create(sds, SDC.FLOAT32, values).endaccess()
            continue
        kind = getattr(SDC, values.dtype.name.upper())
        dataset = file.create(sds, kind, values.shape)
        for attribute, value in (sds_attrs or {}).get(sds, {}).items():
            dataset.attr(attribute).set(SDC.CHAR8 if isinstance(value, str) else kind, value)
        if compressed:
            dataset.setcompress(SDC.COMP_DEFLATE, 1)
        dataset[:] = values
        dataset.endaccess()
    for attribute, value in (attrs or {}).items():
        setattr(file, attribute, value)
    file.end()
    if metadata:
        file = HDF(str(path), HC.WRITE)
        tables = file.vstart()
        table = tables.create(
            "metadata", [(k, HC.FLOAT32, np.size(v)) for k, v in metadata.items()]
        )
        table.write([[np.asarray(v).tolist() for v in metadata.values()]])
        table.detach()
        tables.end()
        file.close()
    return path


def write_hdf5(path, arrays, metadata=None, **options):
    """As h4toh5 converts: the Vdata becomes a table of one record."""
    with h5py.File(path, "w") as file:
        for sds, values in arrays.items():
            if isinstance(values, tuple):
                file.create_dataset(sds, values, "f4", chunks=True)
            else:
                file.create_dataset(sds, data=values, **options)
        if metadata:
            layout = [(field, "f4", np.shape(values)) for field, values in metadata.items()]
            file["metadata"] = np.array([tuple(metadata.values())], layout)
    return path


def write_netcdf(path, arrays, metadata=None, format="NETCDF4", unlimited=False):
    """Classic netCDF has no unsigned types, and is given the same bits as signed ones."""
    fields = {f"metadata_{k}": np.atleast_1d(v).astype("f4") for k, v in (metadata or {}).items()}
    with netCDF4.Dataset(path, "w", format=format) as file:
        records = len(arrays["Latitude"])
        for sds, values in (arrays | fields).items():
            dims = [f"n{size}_{axis}" for axis, size in enumerate(values.shape)]
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(
                        dim, None if unlimited and dim == f"n{records}_0" else size
                    )
            if format != "NETCDF4":
                values = values.view(values.dtype.str.replace("u", "i"))
            file.createVariable(sds, values.dtype, dims)[:] = values
    return path


def _transposed(path, arrays, metadata=None):
    return write_hdf5(path, {sds: values.T for sds, values in arrays.items()}, metadata)


def _grouped(path, arrays, metadata=None):
    arrays = {f"Lidar Data/{sds}": values for sds, values in arrays.items()}
    return write_hdf5(path, arrays, metadata, compression="gzip")


CONVERSIONS = {
    "compressed HDF4": lambda *args: write_hdf4(*args, compressed=True),
    "HDF5": write_hdf5,
    "compressed HDF5 in a group": _grouped,
    "HDF5 with reversed axes": _transposed,
    "netCDF-4": write_netcdf,
    "classic netCDF": lambda *args: write_netcdf(*args, format="NETCDF3_CLASSIC"),
    "netCDF by records": lambda *args: write_netcdf(
        *args, format="NETCDF3_64BIT_OFFSET", unlimited=True
    ),
}
