import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from caliop.noise.steps import find_steps

DAYS = np.arange("2006-06-13", "2010-01-01", dtype="datetime64[D]")
DROP = np.datetime64("2008-10-06")


def record(seed, *, profiles=3, scatter=0.1, weather=0.005, steps=()):
    """Six bands with seasons of up to 8 %, weather that lasts for days, and a polar night."""
    rng = np.random.default_rng(seed)
    shape, phase = (DAYS.size, 6), 2 * np.pi * np.arange(DAYS.size)[:, None] / 365.25
    count = rng.poisson(profiles, shape)
    count[:, [0, 5]] *= np.cos(phase) * [1, -1] < 0.7
    alpha = 1 + np.sin(phase + rng.uniform(0, 7, 6)) * [0.08, 0.04, 0.02, 0.02, 0.04, 0.08]
    alpha += lfilter([weather], [1, -0.7], rng.normal(size=shape), axis=0)
    alpha += scatter * rng.normal(size=shape) / np.sqrt(np.where(count, count, np.nan))
    for date, change in steps:
        alpha[date <= DAYS] *= 1 + change
    dims = ("time", "latitude")
    found = xr.Dataset({"alpha": (dims, alpha), "profiles": (dims, count)}, {"time": DAYS})
    return found.expand_dims(channel=["532"], period=["day"])


SAMPLINGS = [{}, {"profiles": 5000}, {"profiles": 5000, "weather": 0.02}]


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_tenth_lost_is_dated_within_a_week(sampling):
    for seed in range(25):
        (step,) = find_steps(record(seed, steps=[(DROP, -0.1)], **sampling)).itertuples()
        assert abs(step.date - DROP) <= np.timedelta64(7, "D")
        assert step.change == pytest.approx(-0.1, abs=0.035)
        assert (step.channel, step.period) == ("532", "day")


@pytest.mark.parametrize("sampling", [*SAMPLINGS, {"profiles": 0.7}, {"scatter": 2}])
def test_none_is_found_where_there_is_none(sampling):
    assert [seed for seed in range(40) if len(find_steps(record(seed, **sampling)))] == []


def test_a_drop_and_its_repair_are_both_found():
    found = find_steps(record(0, profiles=5000, steps=[(DROP, -0.1), (DROP + 60, 1 / 9)]))
    np.testing.assert_array_equal(found.date, [DROP, DROP + 60])
    np.testing.assert_allclose(found.change, [-0.1, 1 / 9], atol=0.015)


def test_one_wild_day_is_no_step():
    wild = record(0, profiles=5000).copy(deep=True)
    wild.alpha[..., 400, :] = 2
    assert find_steps(wild).empty


@pytest.mark.parametrize("days", [0, 1, 15])
def test_a_short_record_gives_an_empty_table(days):
    found = find_steps(record(0).isel(time=slice(days)))
    assert found.empty
    assert list(found) == ["date", "channel", "period", "change", "standard_error"]
