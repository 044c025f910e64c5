import numpy as np
import pytest

from caliop.profiles import sun


@pytest.mark.parametrize(
    ("time", "longitude", "latitude", "zenith"),
    [
        ("2008-06-21T12:02", 0, 23.44, 0),  # solstice noon on the tropic
        ("2008-12-21T03:00", 50, -90, 66.56),
        ("2003-10-17T19:30:30", -105.1786, 39.7425, 50.12),  # the worked example of NREL's SPA
    ],
)
def test_solar_zenith_angle(time, longitude, latitude, zenith):
    found = sun.solar_zenith_angle(np.datetime64(time), longitude, latitude)
    assert found == pytest.approx(zenith, abs=0.1)
