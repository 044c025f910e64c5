"""Public functions take paths and names in place of objects, and remain ordinary functions."""

import inspect
import pickle

import pytest
import xarray as xr

import caliop
from caliop import CaliopError, Thresholds


def test_a_path_or_level_1b_stands_for_its_profiles(clean):
    for given in (clean.path, str(clean.path), clean.l1):
        xr.testing.assert_equal(caliop.detect(given, "equal-false-alarm"), clean.mask)
    assert clean.mask.any() and clean.layers.top.notnull().any()
    xr.testing.assert_equal(caliop.find_layers(clean.path), clean.layers)
    with pytest.raises(CaliopError, match=r"is L1 and has no `top`.*find_layers"):
        caliop.above_cloud_aerosol(clean.path)


@pytest.mark.parametrize(
    "ask",
    [
        lambda c, t: caliop.detect(c.p, t),
        lambda c, t: c.workspace.occurrence(t),
        lambda c, t: c.workspace.detections.against_k(t, "532", "night"),
        lambda c, t: c.workspace.detections.monthly(t),
        lambda c, t: c.workspace.detections.maps(t, altitude=(0, 5)),
        lambda c, t: c.workspace.own_layers.reference.compare(t, "532", "night"),
        lambda c, t: c.workspace.own_layers.reference.solve_k(t, "532", "night"),
        lambda c, t: c.workspace.presets.save("mine", t),
    ],
)
def test_a_name_or_a_file_stands_for_its_thresholds(clean, tmp_path, ask):
    fixed = Thresholds.preset("fixed")
    fixed.save(tmp_path / "fixed.toml")
    expected = ask(clean, fixed)
    for given in ("fixed", tmp_path / "fixed.toml"):
        found = ask(clean, given)
        assert found == expected if isinstance(found, Thresholds) else found.equals(expected)
    with pytest.raises(CaliopError, match=r"one of wu2011.*not 'mine'.*presets.load"):
        ask(clean, "mine")


def test_public_functions_show_their_keywords_and_go_to_other_processes():
    assert "min_laser_energy" in inspect.signature(caliop.aggregate).parameters
    assert caliop.fit_alpha.__doc__.startswith("Fit")
    assert pickle.loads(pickle.dumps(caliop.detect)) is caliop.detect
