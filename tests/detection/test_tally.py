"""The table of stops against `detect`, on values made to sit on the stops."""

import numpy as np
import pytest
from detection.known_air import air
from hypothesis import given
from hypothesis import strategies as st

from caliop import CaliopError, Thresholds, detect, estimate_noise
from caliop.detection.stops import BOUND_STOPS, K_STOPS, SliderStops
from caliop.detection.tally import ZONE_SHAPE, Tally
from caliop.detection.thresholds import RULE_PRESETS, Rule
from caliop.instrument import CHANNELS, PERIODS
from caliop.noise.estimate import observed

EVERYWHERE = np.ones(ZONE_SHAPE, bool)


@pytest.fixture(scope="module")
def awkward():
    rng = np.random.default_rng(1)
    p = air("day", 60)
    p = p.assign(estimate_noise(p))
    p = p.assign_coords(
        latitude=("profile", np.full(60, 90.0)), longitude=("profile", np.zeros(60))
    )
    p.molecular.values[:] = 0
    p.sigma.values[:] = 2.0**-12
    p.sigma.values[0, :3] = 0, np.nan, np.inf
    values = [*np.float32(K_STOPS) * 2.0**-12, *BOUND_STOPS, 1.0, np.nan, np.inf]
    signs = rng.choice([1, -1], (1, 60, 1)) * rng.choice([1, -1], (1, 60, 194), p=[0.9, 0.1])
    p.backscatter.values[:] = rng.choice(values, signs.shape) * signs
    return p


@pytest.mark.parametrize("preset", RULE_PRESETS)
def test_the_stops_hold_every_value_of_the_presets(preset):
    for channel in CHANNELS:
        for period in PERIODS:
            rule = Thresholds.preset(preset).rule(channel, period)
            assert SliderStops.holding(Rule(rule.k, rule.bound)) == SliderStops()


@given(
    k=st.sampled_from(K_STOPS) | st.floats(0, 200),
    bound=st.sampled_from(BOUND_STOPS) | st.floats(0, 0.02),
    kind=st.sampled_from(["floor", "cap"]),
    run=st.sampled_from([1, 2, 3, 4, 7, 194]),
    model=st.sampled_from(["uniform", "altitude"]),
)
def test_counts_equal_those_of_detect(awkward, k, bound, kind, run, model):
    thresholds = Thresholds.preset("wu2011").replace(consecutive=run, noise_model=model)
    thresholds = thresholds.with_rule("532", "day", k=k, bound=bound, bound_kind=kind)
    check_against_detect(awkward, Tally.holding(thresholds, "532", "day"), thresholds)


@pytest.mark.slow  # The kernels are compiled a second time, for the wider keys.
@pytest.mark.parametrize("bounds", [(*BOUND_STOPS, 0.02), tuple(np.arange(40) / 2000)])
@pytest.mark.parametrize("k", [0, 5, 120])
def test_counts_are_right_with_more_keys_than_16_bits_hold(awkward, k, bounds):
    assert len(K_STOPS) * len(bounds) * 194 > 2**16
    tally = Tally("532", "day", 2, "uniform", SliderStops(K_STOPS, bounds))
    for bound in (bounds[0], bounds[-1]):
        thresholds = Thresholds.preset("wu2011").with_rule("532", "day", k=k, bound=bound)
        check_against_detect(awkward, tally, thresholds)


def test_the_sliders_own_stops_keep_16_bit_keys(awkward):
    tally = Tally("532", "day", 2, "uniform", SliderStops())
    assert tally.add(tally.empty(), awkward)["detected_key"].dtype == np.uint16


def test_attenuated_air_is_found_anew_when_only_the_noise_differs():
    position = "profile", np.zeros(60)
    p = air("night", 60).assign_coords(latitude=position, longitude=position)
    p = p.assign(estimate_noise(p))
    p.backscatter.values[..., 150], p.backscatter.values[..., 151:] = 0.1, 0
    drowned = p.assign(background_variance=p.background_variance + 1)
    tally = Tally("532", "night", 2, "uniform", SliderStops())
    hidden = [tally.add(tally.empty(), each)["observed"][1::2].sum() for each in (p, drowned)]
    assert hidden[0] > 0
    assert hidden[1] == 0


def test_more_stops_than_a_rank_can_number_are_refused():
    with pytest.raises(CaliopError, match="not 40000"):
        SliderStops(tuple(range(40_000)), (0,))


def check_against_detect(awkward, tally, thresholds):
    rule = thresholds.rule("532", "day")
    totals = tally.empty()
    for part in (slice(25), slice(25, None)):
        totals = tally.add(totals, awkward.isel(profile=part))

    mask = detect(awkward, thresholds)
    mirrored = detect(awkward.assign(backscatter=-awkward.backscatter), thresholds)
    expected = [levels.values[0].sum(axis=0) for levels in (observed(awkward), mask, mirrored)]
    found = tally.at(totals, rule, EVERYWHERE)[:, -1]
    np.testing.assert_array_equal(found[:3], expected)
    signal = awkward.backscatter.where(mask, 0).values[0].sum(axis=0, dtype=float)
    np.testing.assert_allclose(found[3], signal, rtol=1e-5)
    curves = tally.against_k(totals, rule.bound, EVERYWHERE)
    np.testing.assert_array_equal(curves[:, tally.stops.ks.index(rule.k)], expected)
