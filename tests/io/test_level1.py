import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import nasa_files as nasa
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from nasa_files import INFRARED, METADATA, PERPENDICULAR, TOTAL, write_hdf4

from caliop import aggregate, estimate_noise, open_granule
from caliop.io import times, values

MILLISECOND = np.timedelta64(1, "ms")


def curtains(arrays):
    stored = np.array([arrays[sds] for sds in (TOTAL, PERPENDICULAR, INFRARED)])
    return np.where(stored == -9999, np.nan, stored)


@pytest.fixture(scope="module")
def granule(tmp_path_factory):
    return write_hdf4(tmp_path_factory.mktemp("l1") / nasa.name(), nasa.level1(), METADATA)


@pytest.fixture
def opened(tmp_path):
    def write_and_open(arrays, metadata=METADATA, name="granule.hdf", **options):
        return open_granule(write_hdf4(tmp_path / name, arrays, metadata, **options))

    return write_and_open


@pytest.mark.parametrize("version", ["2-02", "3-41", "4-51", "5-00"])
def test_every_version_gives_the_same_data_model(opened, version):
    arrays, metadata = nasa.level1(), METADATA
    attrs = {"fillvalue": -9999.0, "valid_range": "0.0...TBD"}
    if version == "2-02":
        attrs = {}
        arrays["Molecular_Number_Density"] /= 1e6
        arrays["Ozone_Number_Density"] /= 1e6
    if version == "5-00":
        attrs, metadata = {"_FillValue": -9999.0, "valid_range": [0.0, 1e-3]}, None
        arrays |= {field: grid.astype("f4") for field, grid in METADATA.items()}
        arrays["Day_Night_Flag"] = arrays["Day_Night_Flag"].astype("u2")
    l1 = opened(arrays, metadata, nasa.name("L1", version), sds_attrs={TOTAL: attrs})

    assert l1.attrs == {
        "product": "L1",
        "kind": "backscatter",
        "shots_per_profile": 1,
        "version": version.replace("-", "."),
        "source": nasa.name("L1", version),
        "simulated": 0,
    }
    assert l1.backscatter.dims == ("channel", "profile", "altitude")
    assert list(l1.channel) == ["532", "532_perp", "1064"]
    np.testing.assert_array_equal(l1.backscatter, curtains(arrays))
    np.testing.assert_allclose(l1.altitude, nasa.ALTITUDES, atol=1e-5)
    np.testing.assert_allclose(l1.thickness, nasa.THICKNESS, rtol=1e-5)
    np.testing.assert_allclose(l1.air_density.sel(met_altitude=0), 2.5e25, rtol=1e-6)
    np.testing.assert_allclose(l1.ozone_density, 1e18, rtol=1e-6)
    assert abs(l1.time.values[20] - nasa.NOON - 992 * MILLISECOND) < MILLISECOND
    assert l1.is_night.all()


@pytest.mark.parametrize("convert", nasa.CONVERSIONS.values(), ids=nasa.CONVERSIONS)
def test_a_conversion_reads_as_the_original(tmp_path, granule, convert):
    converted = open_granule(convert(tmp_path / nasa.name(), nasa.level1(), METADATA))
    original = open_granule(granule)
    xr.testing.assert_identical(converted.isel(profile=[3, 17]), original.isel(profile=[3, 17]))
    xr.testing.assert_identical(converted, original)


def test_packed_values_and_a_fill_of_their_own_are_decoded(opened):
    packed = np.tile(np.array([10, -32768, 30], "i2")[:, None], 583)
    attrs = {TOTAL: {"scale_factor": 2, "add_offset": 1, "_FillValue": -32768}}
    l1 = opened(nasa.track(3) | {TOTAL: packed}, sds_attrs=attrs)
    np.testing.assert_array_equal(l1.backscatter[0, :, 100], [21, np.nan, 61])


@pytest.mark.parametrize("clock", ["Profile_Time", "Profile_UTC_Time"])
def test_a_subset_by_variable_needs_only_a_channel_a_time_and_a_position(opened, clock):
    arrays = {sds: nasa.level1()[sds] for sds in (INFRARED, clock, "Latitude", "Longitude")}
    l1 = opened(arrays, None)
    assert list(l1.channel) == ["1064"]
    assert abs(l1.time.values[0] - nasa.NOON) < MILLISECOND
    assert l1.is_night.all()  # noon UTC is midnight at 170°E
    assert l1.altitude.comment == "nominal grid"
    assert l1.altitude[561] == pytest.approx(0.022822)
    assert aggregate(l1).attrs["atmosphere"] == "standard"


def test_a_subset_by_region_may_begin_within_a_frame_and_hold_one_shot(opened):
    arrays = nasa.level1(60)
    subset = opened({sds: column[8:52] for sds, column in arrays.items()}, name="subset.hdf")
    whole = aggregate(opened(arrays))
    xr.testing.assert_equal(aggregate(subset).backscatter, whole.backscatter[:, 1:3])
    one = opened({sds: column[:1] for sds, column in arrays.items()}, name="one.hdf")
    assert one.backscatter.values.shape == (3, 1, 583)


@pytest.mark.parametrize(
    ("name", "attrs", "version"),
    [
        ("mine.txt", {}, "unknown"),
        (nasa.name("L2_VFM", "3-30"), {}, "3.30"),
        (nasa.name("L1", "3-30"), {"Subsetter_source": nasa.name("L1", "4-10")}, "4.10"),
        ("a.h5", {"coremetadata": f"{nasa.name('L0', '1-00')} GRANULENAME {nasa.name()}"}, "4.51"),
    ],
)
def test_contents_count_before_the_name(opened, name, attrs, version):
    l1 = opened(nasa.level1(), name=name, attrs=attrs)
    assert (l1.attrs["product"], l1.attrs["version"]) == ("L1", version)


def test_cross_sections_are_the_files_own_unless_they_are_nonsense(opened):
    own = {"Rayleigh_Backscatter_Cross-section_532": 5.98e-32}
    l1 = opened(nasa.level1(), METADATA | own | {"Rayleigh_Backscatter_Cross-section_1064": -9999})
    np.testing.assert_allclose(l1.rayleigh_backscatter, [5.98e-32, 5.98e-32, 3.592e-33], rtol=1e-6)


def test_shots_without_a_time_or_a_position(opened):
    arrays = nasa.level1()
    arrays["Profile_UTC_Time"][:6] = arrays["Profile_Time"][[0, 4]] = arrays["Latitude"][2] = -9999
    arrays["Longitude"][5] = 190
    l1 = opened(arrays)
    elapsed = (l1.time.values - nasa.NOON) / MILLISECOND
    np.testing.assert_allclose(elapsed, 49.6 * np.arange(30), atol=0.01)
    np.testing.assert_array_equal(l1.longitude[1:6], [170, np.nan, 170, 170, -170])


def test_both_clocks_across_a_leap_second_and_impossible_dates():
    utc = times.from_utc(np.array([81231.75, 90101.25, 80230.5, 81301.0, np.nan]))
    expected = np.array(["2008-12-31T18", "2009-01-01T06", "NaT", "NaT", "NaT"], "M8[ns]")
    np.testing.assert_array_equal(utc, expected)
    new_year = (16 * 365 + 4) * 86400
    tai = times.from_tai(np.array([new_year - 21600 + 6.0, new_year + 21600 + 7, -9999]))
    np.testing.assert_array_equal(tai, expected[:3])


# xarray itself fails on an empty slice that runs backwards, whatever the engine.
SLICES = st.slices(30).filter(lambda s: (s.step or 1) > 0 or range(30)[s])


@given(
    channel=st.sampled_from([1, -1, slice(None), [2, 0]]),
    profile=st.integers(-30, 29) | SLICES | st.lists(st.integers(-30, 29), min_size=1),
    altitude=st.sampled_from([0, slice(None, None, -50), [300, 5, 5]]),
)
def test_any_selection_is_that_of_the_whole_array(granule, channel, profile, altitude):
    key = {"channel": channel, "profile": profile, "altitude": altitude}
    expected = xr.Variable(list(key), curtains(nasa.level1())).isel(key)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(values, "_BLOCK_VALUES", 7 * 583)
        np.testing.assert_array_equal(open_granule(granule).backscatter.isel(key), expected)


def test_the_engine_is_found_by_name_and_by_the_files_name(granule):
    xr.testing.assert_identical(xr.open_dataset(granule), open_granule(granule))
    assert "air_density" not in xr.open_dataset(
        granule, engine="caliop", drop_variables="air_density"
    )


def test_finding_the_engine_does_not_import_the_readers():
    code = "import sys, caliop.io.engine; sys.exit(bool({'pyhdf', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("compressed", [False, True])
def test_a_granule_can_be_pickled_and_read_by_many_threads(opened, compressed):
    l1 = pickle.loads(pickle.dumps(opened(nasa.level1(), compressed=compressed)))
    with ThreadPoolExecutor(4) as pool:
        shots = list(pool.map(lambda shot: l1.backscatter[:, shot].values, range(30)))
    np.testing.assert_array_equal(np.stack(shots, axis=1), curtains(nasa.level1()))


@pytest.mark.parametrize("form", ["compressed HDF4", "HDF5", "classic netCDF"])
@pytest.mark.parametrize("name", ["données été 雲.hdf", os.fsdecode(b"latin \xe9.hdf")], ids=ascii)
def test_paths_with_spaces_and_accents(tmp_path, form, name):
    if sys.platform != "linux" and "latin" in name:
        pytest.skip("only Linux has names that are not Unicode")
    path = shutil.move(nasa.CONVERSIONS[form](tmp_path / "plain", nasa.level1()), tmp_path / name)
    l1 = open_granule(path)
    np.testing.assert_array_equal(l1.backscatter, curtains(nasa.level1()))
    assert l1.attrs["source"].encode().startswith(name[:4].encode())


@pytest.mark.parametrize("zone", ["AAA-14", "BBB+11"])
def test_nothing_depends_on_the_time_zone(granule, zone):
    expected = aggregate(open_granule(granule))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        found = aggregate(open_granule(granule))
    time.tzset()
    xr.testing.assert_identical(found, expected)


def test_the_real_sample(l1_sample):
    l1 = open_granule(l1_sample)
    assert l1.backscatter.shape == (1, 4090, 583)
    assert l1.time.values[0].astype("M8[s]") == np.datetime64("2023-06-30T19:15:50")
    np.testing.assert_allclose(l1.latitude[[0, -1]], [42.20, 30.00], atol=0.005)
    assert l1.is_night.all()
    assert l1.attrs["version"] == "4.51"
    assert l1.backscatter[..., :33].isnull().all()
    assert l1.backscatter.min() > -1

    profiles = aggregate(l1)
    assert profiles.backscatter.shape == (1, 272, 194)
    assert (profiles.attrs["atmosphere"], profiles.attrs["surface"]) == ("standard", "sea level")
    assert estimate_noise(profiles).sigma.median() == pytest.approx(3.1e-5, rel=0.1)
    # Higher up the signal is no larger than the sample's rounding to 1e-4.
    clear = profiles.isel(profile=slice(40)).sel(altitude=slice(11, 7))
    assert clear.backscatter.mean() / clear.molecular.mean() == pytest.approx(1, abs=0.12)
    cirrus = (profiles.backscatter[0, profiles.latitude < 39] > 2e-3).any("profile")
    assert profiles.altitude[cirrus].max() == pytest.approx(14.5, abs=0.4)
