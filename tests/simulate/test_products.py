import numpy as np
import pytest
import xarray as xr
from pyhdf.SD import SD
from scipy import stats

import caliop
from caliop import simulate
from caliop.geography import anomaly_distance

NIGHT = "2008-01-01T02:52"  # the North Atlantic, far from the Anomaly
CLOUDY = {"start": "2008-01-01T03:03:27", "shots": 4500, "seed": 1047}


def residual(profiles):
    return profiles.backscatter - profiles.molecular


def at(values, altitude):
    return values.isel(altitude=np.abs(values.altitude.values - altitude).argmin())


def sigma(profiles):
    return residual(profiles).isel(altitude=slice(11, 29)).std(["profile", "altitude"]).values


@pytest.fixture(scope="module")
def clear_night():
    return simulate.profiles(simulate.frame_times(NIGHT, 600), clear=True, columns=1)


@pytest.mark.parametrize(
    ("altitude", "measured"), [(25, 2.7e-5), (19.4, 6.2e-5), (14, 9.8e-5), (7.5, 2.1e-4), (5, 2e-4)]
)
def test_night_noise_is_that_of_a_real_granule(clear_night, altitude, measured):
    noise = at(residual(clear_night).sel(channel="532"), altitude)
    assert noise.std() == pytest.approx(measured, rel=0.2)
    assert stats.skew(noise) > 0


def test_noise_where_no_light_returns(clear_night):
    # Real, under opaque cloud: 1.8e-5 in a 90 m level.
    below_ground = clear_night.backscatter.sel(channel="532").isel(altitude=191)
    assert below_ground.std() == pytest.approx(1.8e-5, rel=0.15)


def test_perpendicular_night_noise_has_wide_wings_on_the_negative_side(clear_night):
    values = clear_night.backscatter.sel(channel="532_perp")[:, 11:29].values
    negative = values[values < 0]
    assert np.mean(negative**4) / np.mean(negative**2) ** 2 > 8  # 3 for a Gaussian


@pytest.mark.parametrize("alpha", [0.9, 1.1])
def test_clear_air_is_alpha_times_the_molecular_model(alpha):
    made = simulate.profiles(simulate.frame_times(NIGHT, 500), clear=True, alpha=alpha)
    air = made.sel(channel="532").isel(altitude=slice(11, 150))
    assert air.backscatter.mean() / air.molecular.mean() == pytest.approx(alpha, rel=0.004)


@pytest.mark.slow
def test_noise_follows_the_sun_the_ground_and_the_anomaly():
    made = simulate.profiles(simulate.frame_times("2008-01-01", 6000, 97), clear=True, columns=1)
    latitude, night = made.latitude.values, made.is_night.values
    distance = anomaly_distance(made.longitude.values, latitude)
    sea, snow, quiet, anomaly = (
        sigma(made.isel(profile=where))
        for where in (
            ~night & (np.abs(latitude) < 20) & (made.surface_elevation.values == 0),
            ~night & (latitude < -75),
            night & (distance > 1),
            night & (distance < 0.5),
        )
    )
    assert 1.8e-4 < sea[0] < 2.6e-4
    assert snow[0] > 2 * sea[0]
    assert anomaly[0] > 2 * quiet[0]
    assert anomaly[2] == pytest.approx(quiet[2], rel=0.1)


def both_ways(shots, **conditions):
    aggregated = caliop.aggregate(simulate.level1(**CLOUDY | {"shots": shots}, **conditions))
    direct = simulate.profiles(aggregated.time.values, seed=CLOUDY["seed"], **conditions)
    assert direct.sizes == aggregated.sizes
    return direct, aggregated


@pytest.mark.parametrize("period", ["day", "night"])
def test_direct_profiles_have_the_noise_of_aggregated_shots(period):
    np.testing.assert_allclose(*map(sigma, both_ways(1500, period=period)), rtol=0.1)


@pytest.mark.slow
def test_direct_profiles_have_the_signal_of_aggregated_shots():
    direct, aggregated = both_ways(4500, noise=False)
    for levels in (slice(40, 96), slice(96, 183)):
        ours, theirs = (p.backscatter[..., levels].values for p in (direct, aggregated))
        np.testing.assert_allclose(ours.mean((1, 2)), theirs.mean((1, 2)), rtol=0.03)
        assert np.corrcoef(ours[0].ravel(), theirs[0].ravel())[0, 1] > 0.95


def test_on_board_averages_repeat_and_fills_are_where_real_files_have_them():
    green, _, infrared = simulate.level1(NIGHT, 330).backscatter.values
    for bin_, count in ((10, 15), (60, 5), (200, 3)):
        groups = green[:, bin_].reshape(-1, count)
        np.testing.assert_allclose(groups / groups[:, :1], 1, rtol=2e-3)
        assert np.median(np.abs(groups[1:, 0] / groups[:-1, -1] - 1)) > 0.1
    assert np.median(np.abs(green[1:, 400] / green[:-1, 400] - 1)) > 0.1
    np.testing.assert_array_equal(infrared[:, 288:578:2], infrared[:, 289:578:2])
    assert np.isnan(infrared[:, :33]).all()
    assert (np.isnan(green[:, 0]) ^ np.isnan(green[:, -1])).all()
    assert np.isfinite(green[:, 1:-1]).all()


def test_a_seed_repeats_and_another_differs():
    first = simulate.level1(NIGHT, 50, seed=3)
    xr.testing.assert_identical(first, simulate.level1(NIGHT, 50, seed=3))
    assert not first.backscatter.equals(simulate.level1(NIGHT, 50, seed=4).backscatter)


def test_a_written_granule_reads_back(tmp_path):
    start, shots = "2007-06-30T23:59:30", 1520  # two blocks, across midnight, at the early tilt
    path = simulate.write_granule(tmp_path / "a folder é", start, shots, seed=2)
    made, read = simulate.level1(start, shots, seed=2), caliop.open_granule(path)
    assert list(path.parent.iterdir()) == [path]
    assert {key: read.attrs[key] for key in made.attrs} == made.attrs
    assert np.abs(read.time.values - made.time.values).max() < np.timedelta64(1, "ms")
    for name in set(made.variables) - {"time", "channel"}:
        np.testing.assert_allclose(read[name], made[name], rtol=1e-5, err_msg=name)


def test_a_rounded_granule_is_small_and_nearly_the_same(tmp_path):
    plain, small = (
        simulate.write_granule(tmp_path / str(bits), "2008-01-01", 300, bits=bits)
        for bits in (None, 4)
    )
    assert small.stat().st_size < 0.35 * plain.stat().st_size
    exact, rounded = (caliop.open_granule(path).backscatter.values for path in (plain, small))
    np.testing.assert_allclose(rounded, exact, rtol=2**-5)
    assert np.nansum(rounded) == pytest.approx(np.nansum(exact), rel=2e-3)


def test_times_and_fills_are_written_as_nasa_writes_them(tmp_path):
    file = SD(str(simulate.write_granule(tmp_path, "2008-01-01T12:00:00", 15)))
    assert file.select("Profile_UTC_Time")[:][0, 0] == pytest.approx(80101.5, abs=1e-5)
    # 15 years with three leap days, and six leap seconds.
    expected = (15 * 365 + 3.5) * 86400 + 6
    assert expected - 0.744 <= file.select("Profile_Time")[:][0, 0] <= expected
    assert (file.select("Attenuated_Backscatter_1064")[:][:, :33] == -9999).all()
    file.end()


def test_a_granule_that_cannot_be_written_is_one_line_and_leaves_nothing(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(caliop.CaliopError, match="cannot be written"):
        simulate.write_granule(tmp_path / "file", NIGHT, 15)
    with pytest.raises(caliop.CaliopError, match="0 shots"):
        simulate.write_granule(tmp_path, NIGHT, 0)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
