import numpy as np
import pytest

from caliop.simulate import Scene, frame_times, orbit


def test_the_track_repeats_after_16_days_and_233_orbits():
    time = np.datetime64("2008-03-01", "ns") + np.arange(0, 16 * 86400, 20).astype("m8[s]")
    longitude, latitude = orbit.position(time)
    later = orbit.position(time + np.timedelta64(16, "D"))
    np.testing.assert_allclose(later[1], latitude, atol=1e-4)
    np.testing.assert_allclose((later[0] - longitude + 180) % 360, 180, atol=1e-4)
    assert np.sum((latitude < 0) & (np.roll(latitude, -1) >= 0)) == 233
    assert latitude.max() == pytest.approx(81.8, abs=0.01)


@pytest.mark.parametrize("day", ["2006-07-01", "2009-12-24"])
def test_the_equator_is_crossed_northward_at_half_past_one(day):
    time = frame_times(day, 40000)
    longitude, latitude = orbit.position(time)
    nodes = np.flatnonzero((latitude[:-1] < 0) & (latitude[1:] >= 0))
    hours = (time[nodes] - np.datetime64(day)) / np.timedelta64(1, "h")
    assert nodes.size >= 5
    np.testing.assert_allclose((hours + longitude[nodes] / 15) % 24, 13.5, atol=0.01)


def test_ground_speed_is_that_of_a_real_granule():
    # 4,090 real shots ran from 42.20°N to 30.00°N.
    latitude = orbit.position(frame_times("2008-01-01", 8000))[1]
    first = np.flatnonzero((latitude[:-1] > 42.2) & (latitude[1:] <= 42.2))[0]
    assert latitude[first + 4090 // 15] == pytest.approx(30.0, abs=0.15)


@pytest.mark.parametrize(
    ("longitude", "latitude", "igbp", "lowest", "highest"),
    [
        (-150, 0, 17, 0, 0),  # Pacific
        (10, 23, 16, 0, 1),  # Sahara
        (88, 33, 10, 3.5, 6),  # Tibet
        (80, -79, 15, 2.5, 4),  # Antarctica
        (170, 66, 15, 0, 1),  # Siberia, whose outline crosses the date line
    ],
)
def test_known_places_in_january(longitude, latitude, igbp, lowest, highest):
    time = frame_times("2008-01-01", 200000, 9)
    east, north = orbit.position(time)
    ground = Scene(time[np.hypot(east - longitude, north - latitude) < 1.5], clear=True).surface
    assert np.median(ground.kind) == igbp
    assert lowest <= np.median(ground.elevation) <= highest
