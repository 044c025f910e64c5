import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from caliop.studies.collocation import average, collocate, separation

MIDNIGHT = np.datetime64("2009-01-01", "ns")
KM_PER_DEGREE = 6371 * np.pi / 180
SATELLITE, AIRCRAFT = 6.75, 0.2  # km s⁻¹


def track(seconds, north, east):
    """Places are in km from where the equator meets the date line."""
    seconds, north, east = np.broadcast_arrays(seconds, north, east)
    coords = {
        "time": MIDNIGHT + (seconds * 1e9).astype("m8[ns]"),
        "latitude": north / KM_PER_DEGREE,
        "longitude": (east / KM_PER_DEGREE) % 360 - 180,
    }
    return xr.Dataset(coords={k: ("profile", v) for k, v in coords.items()}).assign_attrs(
        shots_per_profile=15
    )


def eastward(frames=range(-40, 41)):
    seconds = 0.744 * np.array(frames)
    return track(seconds, 0, SATELLITE * seconds)


@given(st.sampled_from([1, -1]), st.floats(-4, 4), st.integers(-300, 300))
def test_offsets_across_the_date_line_and_midnight_in_either_direction(heading, north, late):
    seconds = np.arange(-600, 601, 20)
    east = heading * AIRCRAFT * seconds
    found = collocate(track(seconds + late, north, east), eastward())
    np.testing.assert_allclose(found.distance, abs(north), atol=0.002)
    np.testing.assert_allclose(found.time_offset, seconds + late - east / SATELLITE, atol=1e-3)
    assert {*found.overpass_time.dt.year.values} == {2008, 2009}
    assert np.ptp(found.longitude.values) > 350


def test_a_track_over_the_pole():
    seconds = 0.744 * np.arange(-10, 11)
    polar = track(seconds, 90 * KM_PER_DEGREE - SATELLITE * abs(seconds), 0)
    polar["longitude"] = "profile", np.where(seconds < 0, 0.0, 180.0)
    beside = track([30], 90 * KM_PER_DEGREE - 3, 90 * KM_PER_DEGREE)
    found = collocate(beside, polar)
    assert [found.distance.item(), found.time_offset.item()] == pytest.approx([3, 30], abs=0.01)


def test_nothing_is_coincident_in_a_gap_beyond_the_end_late_or_lost():
    satellite = eastward([*range(-40, -9), *range(10, 41)])
    flight = track([0, 0, 0, 700, 0], [1, 0, 0, 0, np.nan], [100, 0, 300, 100, 100])
    found = collocate(flight, satellite)
    frame = 0.744 * SATELLITE
    np.testing.assert_allclose(found.distance[:3], [1, 9.5 * frame, 300 - 40.5 * frame], atol=0.02)
    assert (separation(found, 10, 5) <= 1).tolist() == [True, False, False, False, False]
    assert (separation(found, 12, 50) <= 1).tolist() == [True, True, False, True, False]


@pytest.mark.parametrize("heading", [1, -1])
def test_records_are_averaged_over_each_footprint(heading):
    satellite, east = eastward([-2, -1, 0, 2, 30]), np.arange(-20, 20, 0.02)[::heading]
    offsets = collocate(track(np.arange(east.size), 0, east), eastward())
    values = xr.DataArray(np.column_stack([east, east * np.nan]), dims=("profile", "altitude"))
    mean = average(values, offsets.overpass_time.values, satellite)
    centres = 0.744 * SATELLITE * np.array([-2, -1, 0, 2, np.nan])
    np.testing.assert_allclose(mean[:, 0], centres, atol=0.03)
    np.testing.assert_allclose(mean.records, [251] * 4 + [0], atol=3)
    assert mean[:, 1].isnull().all()
