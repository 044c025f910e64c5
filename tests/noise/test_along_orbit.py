import numpy as np
import pandas as pd
import pytest
import xarray as xr

from caliop.noise.orbit import along_orbit

START = pd.Timestamp("2008-01-01")


def minutes_shown(spans, chosen, channels=("532", "532_perp", "1064")):
    """The first and last minute of the orbit, for granules given by their first and last."""
    times = [START + pd.to_timedelta(np.arange(a, b + 1), "min") for a, b in spans]
    granules = pd.DataFrame([(time[0], time[-1]) for time in times], columns=["start", "end"])

    def profiles(name):
        zeros = np.zeros(times[name].size)
        along = {"time": times[name], "latitude": zeros, "longitude": zeros}
        coords = {key: ("profile", values) for key, values in along.items()}
        sigma = (("channel", "profile"), np.ones((len(channels), zeros.size)))
        variables = {"sigma": sigma, "stratospheric_layer": ("profile", zeros > 0)}
        return xr.Dataset(variables, coords | {"channel": list(channels)})

    orbit = along_orbit(granules, chosen, profiles)
    assert orbit.sigma.dropna("channel").channel.values.tolist() == list(channels)
    return tuple((orbit.time.values[[0, -1]] - START.to_datetime64()) // np.timedelta64(1, "m"))


@pytest.mark.parametrize(
    ("spans", "chosen", "expected"),
    [
        ([(0, 45), (46, 98)], 0, (0, 98)),
        ([(0, 45), (46, 98)], 1, (0, 98)),
        ([(0, 45), (46, 98), (99, 144), (145, 197)], 1, (46, 144)),
        ([(0, 4), (500, 504)], 1, (500, 504)),
        ([(0, 150)], 0, (0, 150)),
    ],
)
def test_the_orbit_takes_its_other_half_from_either_side(spans, chosen, expected):
    assert minutes_shown(spans, chosen) == expected


def test_a_missing_channel_is_left_empty():
    assert minutes_shown([(0, 4)], 0, ["1064"]) == (0, 4)
