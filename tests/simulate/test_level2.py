import numpy as np
import pytest
import xarray as xr
from pyhdf.SD import SD

import caliop
from caliop import simulate
from caliop.profiles.grid import edges
from caliop.simulate.level2 import merged_layers
from caliop.simulate.weather import ICE, WATER

START, SHOTS, SEED = "2008-01-01T03:03:55", 1510, 1047  # an anvil, cirrus and smoke
OVERPASS = np.datetime64("2008-01-01T03:04:30")


def opened(paths):
    return {product: caliop.open_granule(path) for product, path in paths.items()}


def inside(layers, altitude, which=True):
    z = xr.DataArray(altitude, dims="z")
    return ((layers.top > z) & (layers.base < z) & which).any("layer").values


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return simulate.write_level2(tmp_path_factory.mktemp("l2"), START, SHOTS, seed=SEED)


@pytest.fixture(scope="module")
def level2(paths):
    return opened(paths)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    return opened(simulate.write_flight(tmp_path_factory.mktemp("cpl"), OVERPASS, 600, seed=SEED))


def test_each_product_lies_on_the_shots_of_level_1(paths, level2):
    l1 = simulate.level1(START, SHOTS, seed=SEED, clear=True, noise=False)
    for product, step in (("VFM", 1), ("01kmCLay", 3), ("05kmMLay", 15)):
        found, centres = level2[product], l1.isel(profile=slice(step // 2, 1500, step))
        assert (found.attrs["product"], found.simulated, found.version) == (product, 1, "4.51")
        assert np.abs(found.time.values - centres.time.values).max() < np.timedelta64(1, "ms")
        np.testing.assert_allclose(found.latitude, centres.latitude, atol=1e-4)
        if product != "VFM":
            np.testing.assert_allclose(found.surface_elevation, centres.surface_elevation)
    for product, sds, shape in (
        ("VFM", "Feature_Classification_Flags", (100, 5515)),
        ("01kmCLay", "Latitude", (500, 1)),
        ("01kmCLay", "DEM_Surface_Elevation", (500, 1)),
        ("05kmMLay", "Profile_UTC_Time", (100, 3)),
    ):
        assert SD(str(paths[product])).datasets()[sds][1] == shape


def test_the_mask_finds_dense_cloud_and_smears_only_by_averaging(level2):
    mask = level2["VFM"]
    truth = simulate.Scene(mask.time.values, SEED).optics(
        edges(mask.altitude.values, mask.thickness.values)
    )
    is_cloud, found = np.isin(truth.kind, ICE + WATER), mask.feature_type.values == 2
    in_sight = np.cumsum(truth.extinction[0] * mask.thickness.values, axis=1) < 1
    assert found[is_cloud & in_sight & (truth.extinction[0] > 0.1)].mean() > 0.98
    assert is_cloud[found & (mask.averaging.values <= 2)].mean() > 0.97
    assert mask.altitude.where(mask.averaging == 1).max() < 8.3
    fine, coarse = (
        np.median(truth.extinction[0][found & in_sight & (mask.averaging.values == c)])
        for c in (2, 4)
    )
    assert fine > 5 * coarse
    assert set(np.unique(mask.feature_type)) == {1, 2, 3, 5, 6, 7}


def test_layers_agree_with_the_mask_and_have_the_properties_of_their_particles(level2):
    mask, layers = level2["VFM"].isel(profile=slice(7, None, 15)), level2["05kmMLay"]
    coarse = mask.averaging.values >= 3
    assert inside(layers, mask.altitude.values)[coarse].mean() > 0.99
    assert not (layers.top.diff("layer") > 0).any()
    no_ground = ~(mask.feature_type == 5).any("altitude")
    np.testing.assert_array_equal((layers.opacity == 1).any("layer"), no_ground)
    thick = layers.optical_depth > 0.2
    assert layers.depolarization.where(thick & (layers.phase == 1)).median() == pytest.approx(
        0.4, 0.15
    )
    assert layers.depolarization.where(layers.subtype == 36).median() < 0.04
    assert set(np.unique(level2["01kmCLay"].averaging)) == {0, 2}


def test_daylight_hides_features_and_clear_air_has_none(tmp_path, level2):
    day = opened(simulate.write_level2(tmp_path, START, 480, seed=SEED, period="day"))
    by_day, by_night = ((m["VFM"].averaging[:480] > 0).sum() for m in (day, level2))
    assert 0.3 * by_night < by_day < 0.9 * by_night
    clear = opened(simulate.write_level2(tmp_path, START, 15, clear=True))
    assert clear["05kmMLay"].top.count() == clear["VFM"].averaging.sum() == 0
    with pytest.raises(caliop.CaliopError, match="less than a frame"):
        simulate.write_level2(tmp_path, START, 14)


def test_the_aircraft_is_under_the_satellite_at_the_overpass_and_sees_its_clouds(flight, level2):
    mask, layers = level2["VFM"], flight["CPL_L2"]
    np.testing.assert_array_equal(layers.time, flight["CPL_ATB"].time)
    shot = np.abs(mask.latitude.values - layers.latitude.values[:, None]).argmin(axis=1)
    assert layers.time[300] == OVERPASS
    assert abs(mask.time.values[shot[300]] - OVERPASS) < np.timedelta64(50, "ms")
    assert np.ptp(shot) * 0.335 == pytest.approx(120, abs=1)
    high = mask.isel(profile=shot).sel(altitude=slice(18, 12))
    from_above, from_below = high.feature_type.values == 2, inside(layers, high.altitude.values)
    assert 0.1 < from_above.mean() < 0.7
    assert (from_above == from_below).mean() > 0.85
    listed = layers.isel(profile=layers.top[:, -1].isnull())  # those with a slot for each layer
    assert listed.sizes["profile"] > 500
    np.testing.assert_array_equal(
        listed.extinction.notnull(), inside(listed, listed.altitude.values)
    )


def test_a_flight_the_other_way_in_clear_air(tmp_path):
    paths = simulate.write_flight(tmp_path, "2008-12-31T23:59:59", 61, clear=True, reverse=True)
    atb, layers = opened(paths).values()
    assert (atb.simulated, layers.top.count()) == (1, 0)
    assert (np.diff(atb.time) == np.timedelta64(1, "s")).all()
    satellite = np.diff(simulate.Scene(atb.time.values[30:32], clear=True).latitude)
    assert (np.diff(atb.latitude) * satellite < 0).all()
    assert atb.backscatter.sel(altitude=slice(None, 20)).isnull().all()
    near = atb.sel(channel="532", altitude=slice(19.9, 18))
    assert (near.backscatter / near.molecular_backscatter).mean() == pytest.approx(0.995, abs=0.01)


def test_layers_made_directly_agree_with_those_from_single_shots(tmp_path):
    start, seed = "2008-01-01T03:04:00", 1047
    paths = simulate.write_level2(tmp_path, start, 1200, seed=seed)
    full, cloud = (caliop.open_granule(paths[product]) for product in ("05kmMLay", "05kmCPro"))
    direct = merged_layers(full.time.values, seed=seed)
    assert np.nanmedian(np.abs(direct.top[:, 0] - full.top[:, 0])) < 0.2
    depth = full.optical_depth.where(full.feature_type == 2).sum()
    assert float((cloud.extinction * cloud.thickness).sum()) == pytest.approx(depth, rel=0.25)
