import numpy as np
import pytest
import xarray as xr
from nasa_files import ALTITUDES, MET_ALTITUDES

from caliop.profiles import grid
from caliop.profiles.atmosphere import standard_atmosphere
from caliop.profiles.molecular import molecular_backscatter

LEVELS = grid.levels(ALTITUDES)[0]


def isothermal(scale_height=8):
    """Exponential air, and ozone that grows linearly from nothing at 40 km."""
    dims = ("profile", "met_altitude")
    return xr.Dataset(
        {
            "air_density": (dims, [2.5e25 * np.exp(-MET_ALTITUDES / scale_height)]),
            "ozone_density": (dims, [1e17 * (40 - MET_ALTITUDES)]),
        },
        {"met_altitude": MET_ALTITUDES, "channel": ["532", "532_perp", "1064"]},
    )


def closed_form(z, backscatter, extinction, absorption, scale_height=8):
    air = 2.5e25 * np.exp(-z / scale_height)
    air_column = 1e3 * scale_height * (air - 2.5e25 * np.exp(-40 / scale_height))
    ozone_column = 1e3 * 1e17 * (40 - z) ** 2 / 2
    return (
        1e3 * backscatter * air * np.exp(-2 * (extinction * air_column + absorption * ozone_column))
    )


@pytest.mark.parametrize("z", [LEVELS, np.array([30.5, 0.3])], ids=["levels", "sparse"])
def test_an_exponential_atmosphere(z):
    total, perpendicular, infrared = molecular_backscatter(isothermal(7), z).values[:, 0]
    np.testing.assert_allclose(total, closed_form(z, 5.93e-32, 5.167e-31, 2.728461e-25, 7), 5e-4)
    np.testing.assert_allclose(infrared, closed_form(z, 3.592e-33, 3.127e-32, 0, 7), 1e-4)
    np.testing.assert_allclose(perpendicular / (total - perpendicular), 0.00366, 1e-5)


def test_a_files_own_cross_sections_count():
    own = {"rayleigh_backscatter": 6e-32, "rayleigh_extinction": 4e-31, "ozone_absorption": 3e-25}
    air = isothermal().assign({name: ("channel", [value] * 3) for name, value in own.items()})
    found = molecular_backscatter(air, LEVELS)[0, 0]
    np.testing.assert_allclose(found, closed_form(LEVELS, *own.values()), rtol=1e-4)


def test_fill_at_the_top_and_below_ground_is_bridged():
    air = isothermal()
    air.air_density[0, [0, -3, -2, -1]] = air.ozone_density[0, -3:] = np.nan
    expected = molecular_backscatter(isothermal(), LEVELS)
    np.testing.assert_allclose(molecular_backscatter(air, LEVELS), expected, rtol=5e-4)


def test_the_standard_atmosphere_is_near_the_us_standard_of_1976():
    spring = np.array(["2010-04-15"], "M8[ns]")
    air = standard_atmosphere(np.array([45.0]), spring, np.array([30.0, 20, 10, 0]))
    expected = [3.828e23, 1.849e24, 8.598e24, 2.547e25]
    np.testing.assert_allclose(air.air_density[0], expected, rtol=0.04)


def test_the_seasons_are_opposite_in_the_south():
    time = np.array(["2010-01-15", "2010-07-16", "2010-07-16"], "M8[ns]")
    air = standard_atmosphere(np.array([70.0, -70, 70]), time).temperature.sel(met_altitude=0)
    assert abs(air[0] - air[1]) < 0.1
    assert air[2] > air[0] + 20


@pytest.mark.parametrize(("tilt", "centre"), [(3, 0.022822), (0.3, 0.028225)])
def test_nominal_bins_abut(tilt, centre):
    altitude = grid.bin_altitudes(tilt)
    thickness = grid.bin_thickness(altitude)
    assert altitude[561] == pytest.approx(centre)
    np.testing.assert_allclose(-np.diff(grid.edges(altitude, thickness)), thickness)


def test_the_nominal_grid_is_that_of_real_files():
    real = [39.79567, 29.975952, 20.156235, 8.19594, -0.4561885, -0.92023]
    np.testing.assert_allclose(grid.bin_altitudes()[[0, 33, 88, 288, 577, 579]], real, atol=2e-4)


def test_a_profile_has_the_same_bits_alone_as_among_others():
    air = xr.concat([isothermal(height) for height in np.linspace(7, 8, 50)], "profile")
    alone = [molecular_backscatter(air.isel(profile=[i]), LEVELS) for i in range(50)]
    xr.testing.assert_equal(xr.concat(alone, "profile"), molecular_backscatter(air, LEVELS))
