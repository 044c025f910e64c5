import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from caliop import CaliopError, normalized_pdf
from caliop.noise.pdf import EDGES, day_night_difference


def pdf_of(values):
    return normalized_pdf(xr.DataArray(values))


def noise(sigma, size, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, size)


@given(arrays(np.float32, st.integers(1, 25), elements=st.floats(width=32)))
def test_counts_are_those_of_a_plain_histogram(values):
    found = pdf_of(values)
    finite = values[np.isfinite(values)].astype(float)
    assert found.total == finite.size
    for sign, side in (("positive", finite), ("negative", -finite)):
        expected = np.histogram(side[side < 1], EDGES)[0]
        np.testing.assert_array_equal(found.samples.sel(sign=sign), expected)


def test_values_next_to_every_edge_fall_on_the_right_side():
    edges = EDGES.astype(np.float32)
    values = np.concatenate([np.nextafter(edges, 0), edges, np.nextafter(edges, 2)])
    expected = np.histogram(values[values < 1].astype(float), EDGES)[0]
    np.testing.assert_array_equal(pdf_of(values).samples.sel(sign="positive"), expected)


def test_density_is_the_normal_one_and_integrates_to_one():
    found = pdf_of(noise(3e-4, 1_000_000))
    filled = found.sel(magnitude=slice(2e-5, 5e-4))
    expected = stats.norm.pdf(filled.magnitude, scale=3e-4)
    np.testing.assert_allclose(filled.density, [expected, expected], rtol=0.04)
    np.testing.assert_allclose(filled.gaussian, expected, rtol=0.02)
    assert (found.density * found.width).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("sigma", [2e-6, 3e-5, 1e-3, 2e-2])
def test_gaussian_fit_ignores_clouds_and_a_few_far_negative_values(sigma):
    clouds = np.random.default_rng(1).lognormal(np.log(10 * sigma), 1, 10_000)
    found = pdf_of(np.r_[noise(sigma, 40_000), clouds, np.full(40, -30 * sigma)])
    assert found.gaussian_sigma == pytest.approx(sigma, rel=0.02)


def test_gaussian_fit_of_a_few_hundred_values_is_unbiased():
    found = normalized_pdf(xr.DataArray(noise(1e-4, (20, 500)), dims=("trial", "x")), "x")
    assert found.gaussian_sigma.mean() == pytest.approx(1e-4, rel=0.04)


@pytest.mark.parametrize("wide_share", [0.03, 0.3, 0.8])
def test_double_gaussian_recovers_both_parts(wide_share):
    wide = int(200_000 * wide_share)
    found = pdf_of(np.r_[noise(4e-6, 200_000 - wide), noise(5e-5, wide, seed=1)])
    np.testing.assert_allclose(found.component_sigma, [4e-6, 5e-5], rtol=0.05)
    np.testing.assert_allclose(found.component_share, [1 - wide_share, wide_share], rtol=0.06)


@pytest.mark.parametrize("values", [[], [np.nan] * 99, [0.0] * 99, [-1e-4] * 5, [1e-3] * 99])
def test_without_a_negative_side_there_is_no_fit(values):
    found = pdf_of(np.array(values, float))
    assert found.gaussian_sigma.isnull() and found.component_sigma.isnull().all()


def test_dimensions_that_are_not_pooled_stay_with_their_labels():
    values = noise(1, (5000, 2, 3)) * np.array([1e-5, 1e-3])[:, None]
    excess = xr.DataArray(values, {"channel": ["a", "b"]}, ("profile", "channel", "altitude"))
    before = excess.copy(deep=True)
    found = normalized_pdf(excess, ["profile", "altitude"])
    np.testing.assert_allclose(found.gaussian_sigma.sel(channel=["a", "b"]), [1e-5, 1e-3], 0.04)
    xr.testing.assert_identical(excess, before)


def test_day_night_difference_is_given_above_the_daytime_noise_only():
    def scene(sigma, clouds):
        return np.r_[noise(sigma, 50_000 - clouds), np.full(clouds, 0.011), np.full(100, 6e-4)]

    both = xr.DataArray(
        [scene(3e-4, 600), scene(3e-5, 400)], {"period": ["day", "night"]}, ("period", "x")
    )
    found = day_night_difference(normalized_pdf(both, "x")).dropna("magnitude")
    assert found.magnitude.item() == pytest.approx(10**-1.95)
    assert found.difference.item() == pytest.approx(50)
    assert found.difference_error.item() == pytest.approx(150 * (1 / 600 + 1 / 400) ** 0.5)


def test_mistakes_are_explained():
    with pytest.raises(CaliopError, match="not a ndarray"):
        normalized_pdf(np.zeros(3))
    with pytest.raises(CaliopError, match="no dimension 'height'"):
        normalized_pdf(xr.DataArray(np.zeros(3)), "height")
