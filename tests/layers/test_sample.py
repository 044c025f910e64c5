"""The real night scene past Korea, which has only the 532 nm total channel."""

import pytest

from caliop import find_layers, open_granule

CLOUD, AEROSOL = 2, 3


@pytest.fixture
def layers(l1_sample):
    return find_layers(open_granule(l1_sample))


def share(layers, south, north, holds):
    return holds.any("layer")[(layers.latitude > south) & (layers.latitude < north)].mean()


def crossing(layers, kind, low, high):
    return (layers.feature_type == kind) & (layers.top > low) & (layers.base < high)


def test_the_features_that_the_eye_sees_are_outlined(layers):
    assert share(layers, 30, 39, crossing(layers, CLOUD, 10, 14.5)) > 0.97
    assert 14.2 < layers.top.where(layers.top < 20).max() < 15.2
    assert share(layers, 34, 36, crossing(layers, CLOUD, 6, 8.5)) > 0.95
    assert share(layers, 40, 43, crossing(layers, AEROSOL, 3, 4)) > 0.95
    assert share(layers, 40, 43, crossing(layers, CLOUD, 0, 1) & (layers.top < 1.1)) == 1
    assert share(layers, 30, 43, (layers.top > 16) & (layers.base < 19)) < 0.02


def test_stretches_are_opaque_where_the_sea_is_hidden(layers):
    opaque = layers.opacity == 1
    assert share(layers, 40.2, 43, opaque) > 0.95
    assert share(layers, 31.3, 33.4, opaque & (layers.top > 10)) > 0.9
    assert share(layers, 38, 39.5, opaque) == 0
