import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from caliop.noise.trend import seasonal_trend

YEARS = np.arange(43) / 12
SEASONS = 3 * np.sin(2 * np.pi * YEARS + 1) + np.cos(4 * np.pi * YEARS)


def trend_of(values):
    time = (np.datetime64("2006-06") + np.arange(values.shape[-1])).astype("datetime64[ns]")
    return seasonal_trend(xr.DataArray(np.atleast_2d(values), {"time": time}, ("trial", "time")))


def test_seasons_and_gaps_do_not_leak_into_the_trend():
    values = 10 + 0.6 * YEARS + SEASONS
    values[[3, 4, 20]] = np.nan
    found = trend_of(values)
    assert found.trend.item() == pytest.approx(0.6)
    np.testing.assert_allclose(np.diff(found.trend_line), 0.05)


@pytest.mark.parametrize("persistence", [0, 0.5])
def test_standard_error_is_about_the_scatter_of_many_trials(persistence):
    noise = lfilter([1], [1, -persistence], np.random.default_rng(0).normal(size=(600, 43)))
    found = trend_of(0.6 * YEARS + SEASONS + noise)
    assert found.trend.mean() == pytest.approx(0.6, abs=0.03)
    assert found.trend_error.mean() == pytest.approx(found.trend.std().item(), rel=0.2)


def test_less_than_two_years_give_no_trend():
    assert trend_of(YEARS[:23]).trend.isnull()
    assert trend_of(YEARS[:24]).trend.item() == pytest.approx(1)
