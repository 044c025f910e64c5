import numpy as np
import pytest

from caliop import LayerSettings
from caliop.layers.extinction import Quality, retrieve
from caliop.layers.properties import Means

BINS, DZ = 50, 0.03


def solve(extinction, true_ratio, assumed_ratio, molecular=0.0):
    """A layer whose bins hold the closed-form mean of (β_m + β_p)·e^{−2τ}."""
    across = 2 * extinction * DZ
    signal = (molecular + extinction / true_ratio) * np.exp(across - across.cumsum())
    signal *= -np.expm1(-across) / across
    ones, index = np.ones(BINS), np.arange(BINS)
    profile = signal[None], np.zeros((1, BINS)), molecular * ones, DZ * ones
    layer = {
        "multiple_scattering": 1.0,
        "measured_transmittance": np.nan,
        "measured_transmittance_uncertainty": np.nan,
        "initial_lidar_ratio": assumed_ratio,
        "is_opaque": False,
        "scanned_transmittance": 0.5,
        "integrated_backscatter_uncertainty": 0.0,
        "uncertainty_above": 0.0,
    }
    means = Means(np.array([0, BINS]), *profile, 0 * index, index, index)
    columns = {name: np.array([value]) for name, value in layer.items()}
    return {k: v.item() for k, v in retrieve(means, columns, LayerSettings()).layers.items()}


@pytest.mark.parametrize("tau", [0.01, 0.1, 0.5, 1.0])
def test_one_percent_of_lidar_ratio_moves_optical_depth_as_the_paper_says(tau):
    extinction = np.full(BINS, tau / (BINS * DZ))
    right, higher = solve(extinction, 40, 40), solve(extinction, 40, 40.4)
    formula = 0.5 * np.expm1(2 * tau)
    assert right["optical_depth"] == pytest.approx(tau, rel=1e-6)
    assert higher["optical_depth"] - tau == pytest.approx(0.01 * formula, rel=0.05)
    assert right["optical_depth_uncertainty"] == pytest.approx(0.3 * formula, rel=1e-6)


def test_a_lidar_ratio_that_leaves_negative_backscatter_is_raised():
    extinction = np.where(np.arange(BINS) < 25, 0.8, 1e-6)
    found = solve(extinction, 60, 30, molecular=1e-3)
    assert found["extinction_quality"] == Quality.RAISED
    assert found["lidar_ratio"] == pytest.approx(60, rel=0.021)


def test_a_layer_that_no_lidar_ratio_mends_has_failed():
    found = solve(np.where(np.arange(BINS) < 25, 0.8, 1e-6), 190, 30, molecular=1e-3)
    assert found["extinction_quality"] == Quality.FAILED
    assert np.isnan(found["optical_depth"])
