"""What the presets flag in clear air of known noise, and in the real sample."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from detection.known_air import DAY_SIGMA, air
from scipy import optimize, stats

from caliop import Thresholds, aggregate, detect, estimate_noise, open_granule, simulate
from caliop.instrument import CHANNELS, PERIODS
from caliop.noise.observed import observed

WU2011, EQUAL = Thresholds.preset("wu2011"), Thresholds.preset("equal-false-alarm")


def with_noise(p):
    return p.assign(estimate_noise(p))


def rate(p, thresholds, bottom=0, top=41):
    levels = {"altitude": slice(top, bottom)}
    return (detect(p, thresholds).sel(levels).sum() / observed(p).sel(levels).sum()).item()


@pytest.fixture(scope="module")
def clear_air():
    @cache
    def make(maker, period):
        if maker == "independent":
            return with_noise(air(period, 20_000, channels=CHANNELS))
        times = simulate.frame_times("2008-01-01", 15_000)
        return with_noise(simulate.profiles(times, columns=1, clear=True, period=period))

    yield make
    make.cache_clear()


@pytest.fixture(scope="module")
def gaussian_day():
    return with_noise(air("day", 40_000))


@pytest.fixture(scope="module")
def real(l1_sample):
    return with_noise(aggregate(open_granule(l1_sample)))


def test_as_printed_flags_over_a_quarter_of_daytime_noise(gaussian_day):
    flagged = rate(gaussian_day, Thresholds.preset("wu2011-as-printed"))
    assert flagged == pytest.approx(0.28, abs=0.01)


def test_wu2011_on_daytime_noise(gaussian_day):
    # The levels of 17–19 km are too few to count on. Those down to 9 km are as thick and as noisy.
    assert rate(gaussian_day, WU2011, 9, 19) == pytest.approx(5e-5, rel=0.3)
    assert rate(gaussian_day, WU2011, 3, 7) == pytest.approx(1.6e-3, rel=0.1)


def test_with_the_true_sigma_the_rate_is_the_gaussian_one(gaussian_day):
    exact = gaussian_day.assign(sigma=xr.full_like(gaussian_day.sigma, DAY_SIGMA))
    tail = stats.norm.sf(5 / np.sqrt(540 / 90))
    assert rate(exact, WU2011, 1, 8) == pytest.approx(tail * (1 - (1 - tail) ** 2), rel=0.05)


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("channel", ["532", "1064"])
@pytest.mark.parametrize("maker", ["independent", "simulator"])
def test_altitude_model_holds_a_rate_from_1_to_18_km(clear_air, maker, channel, period):
    check_rate_is_held(clear_air(maker, period), channel, period)


def test_altitude_model_holds_a_rate_in_the_perpendicular_channel(clear_air):
    check_rate_is_held(clear_air("simulator", "day"), "532_perp", "day")
    # By night the highest band has half the rate, which leaves little room for chance.
    times = simulate.frame_times("2008-01-01", 75_000)
    night = simulate.profiles(times, columns=1, clear=True, period="night")
    check_rate_is_held(with_noise(night.sel(channel=["532_perp"])), "532_perp", "night")


def check_rate_is_held(p, channel, period):
    """Solve for 1e-4 on a third of the profiles, and count in each band on the rest."""
    third = p.sizes["profile"] // 3
    solved_on = p.sel(channel=[channel]).isel(profile=slice(third))
    rest = p.sel(channel=[channel]).isel(profile=slice(third, None))
    k = optimize.bisect(
        lambda k: rate(solved_on, EQUAL.with_rule(channel, period, k=k), 1, 18) - 1e-4,
        1,
        9,
        xtol=0.02,
    )
    for band in ((1, 4), (4, 8), (8, 13), (13, 18)):
        assert 1e-4 / 3 < rate(rest, EQUAL.with_rule(channel, period, k=k), *band) < 3e-4


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("channel", CHANNELS)
def test_equal_false_alarm_flags_about_1e_5(clear_air, channel, period):
    # Some 15 pairs of levels are expected, so chance alone is worth a factor of 2.
    assert 1e-5 / 3 < rate(clear_air("simulator", period).sel(channel=[channel]), EQUAL) < 3e-5


def test_wu2011_finds_the_real_cirrus_and_not_the_air_above(real):
    south = real.isel(profile=real.latitude.values < 39)
    assert rate(south, WU2011, 12, 15) > 0.3
    assert rate(real, WU2011, 16, 19) == 0


def test_equal_false_alarm_does_better_on_the_real_sample(real):
    south = real.isel(profile=real.latitude.values < 39)
    north = real.isel(profile=real.latitude.values > 39.5)
    assert rate(south, EQUAL, 12, 15) > rate(south, WU2011, 12, 15)
    assert rate(north, EQUAL, 5, 7.5) < rate(north, WU2011, 5, 7.5)
    assert rate(real, EQUAL, 16, 19) < 0.003
