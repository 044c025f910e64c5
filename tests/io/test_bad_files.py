import gzip
import os

import nasa_files as nasa
import numpy as np
import pytest
from nasa_files import FLAGS, TOTAL, write_hdf4, write_hdf5

from caliop import CaliopError, open_granule

PRODUCTS = {
    TOTAL: nasa.level1,
    FLAGS: nasa.mask,
    "Layer_Top_Altitude": nasa.layers,
    "Extinction_Coefficient_532": nasa.profiles,
}


def assert_refused(path, cause):
    with pytest.raises(CaliopError, match=cause) as refusal:
        open_granule(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert "\n" not in str(refusal.value)


@pytest.fixture
def path(tmp_path):
    return tmp_path / nasa.name()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\n<!DOCTYPE html><title>Earthdata Login</title>", "web page"),
        (b"\xef\xbb\xbf<HTML>", "web page"),
        (gzip.compress(b"granule", mtime=0), "unpack it"),
        (b"HTTP Basic: Access denied.", "not an HDF4, HDF5 or netCDF file"),
        (b"\x0e\x03\x13\x01", "cut short"),
        (b"\x89HDF\r\n\x1a\n", "HDF5|cut short"),
        (b"CDF\x01", "cut short"),
    ],
)
def test_what_a_failed_download_leaves(path, content, cause):
    path.write_bytes(content)
    assert_refused(path, cause)


def test_what_is_no_file(path):
    assert_refused(path, "no such file")
    assert_refused(path.parent, "is a folder")
    os.mkfifo(path)
    assert_refused(path, "not a regular file")


@pytest.mark.parametrize("product", PRODUCTS.values())
@pytest.mark.parametrize("write", [write_hdf4, write_hdf5, nasa.CONVERSIONS["classic netCDF"]])
def test_a_file_cut_short_anywhere(path, write, product):
    content = write(path, product(), nasa.METADATA).read_bytes()
    for size in (100, len(content) // 2, len(content) - 20):
        path.write_bytes(content[:size])
        assert_refused(path, "cut short")


@pytest.mark.parametrize("write", [write_hdf4, write_hdf5])
def test_other_instruments(path, write):
    swath = np.zeros((20, 27), "f4")
    write(path, {"Latitude": swath, "Longitude": swath, "Cloud_Top_Height": swath})
    assert_refused(path, "is not a CALIOP granule")
    write(path, nasa.track(20) | {"Brightness_Temperature_12_05": swath})
    assert_refused(path, "is a CALIPSO file with no backscatter")


@pytest.mark.parametrize(("sds", "product"), PRODUCTS.items())
@pytest.mark.parametrize("write", [write_hdf4, write_hdf5])
def test_shapes_that_disagree_or_are_absurd(path, write, sds, product):
    arrays = product()
    for change in (
        {sds: arrays[sds][:-1]},
        {sds: arrays[sds][:, :-1]},
        {sds: arrays[sds][:, 0]},
        {sds: arrays[sds][..., None, None]},
        {"Longitude": arrays["Longitude"][:-1]},
        {"Latitude": (len(arrays[sds]), 9000, 9000)},
    ):
        assert_refused(write(path, arrays | change), "disagree in shape")
    for change in ({sds: (900_000, arrays[sds].shape[1])}, {"Latitude": (200_000_000, 1)}):
        assert_refused(write(path, arrays | change), "absurdly large|disagree in shape")
    everything = {name: (2_000_000, *values.shape[1:]) for name, values in arrays.items()}
    assert_refused(write_hdf5(path, everything), "absurdly large")


@pytest.mark.parametrize("product", PRODUCTS.values())
def test_a_track_that_cannot_be_used(path, product):
    arrays, clocks = product(), ("Profile_Time", "Profile_UTC_Time")
    for changed, cause in (
        ({k: v for k, v in arrays.items() if k != "Longitude"}, "has no Longitude"),
        ({k: v for k, v in arrays.items() if k not in clocks}, "has neither|not a CALIOP"),
        (arrays | {k: arrays[k].astype("f4") for k in clocks}, "single precision"),
        (arrays | {k: arrays[k] * 0 - 9999 for k in clocks}, "valid time"),
        ({k: v[:0] for k, v in arrays.items()}, "holds no profiles"),
    ):
        assert_refused(write_hdf5(path, changed), cause)


@pytest.mark.parametrize(
    ("altitudes", "cause"),
    [
        (nasa.ALTITUDES[::-1], "from the top down"),
        (nasa.ALTITUDES * 1000, "in km"),
        (nasa.ALTITUDES[:500], "disagree in shape"),
        ((10**9,), "absurdly large"),
    ],
)
@pytest.mark.parametrize("product", [nasa.level1, nasa.mask])
def test_a_foreign_altitude_grid(path, product, altitudes, cause):
    assert_refused(write_hdf5(path, product() | {"Lidar_Data_Altitudes": altitudes}), cause)


def test_a_file_that_changes_or_goes_after_it_was_opened(path):
    l1 = open_granule(write_hdf4(path, nasa.level1()))
    write_hdf4(path, nasa.level1(15))
    with pytest.raises(CaliopError, match="has changed"):
        l1.load()
    path.unlink()
    with pytest.raises(CaliopError, match="cannot be read"):
        l1.load()
