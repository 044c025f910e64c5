"""Every public function, after each thing that xarray users do: the clean result, or a refusal."""

import io
from functools import cache

import numpy as np
import pytest
import xarray as xr

import caliop
from caliop import CaliopError, Thresholds
from caliop.detection import mask, occurrence
from caliop.detection.false_alarms import gaussian_false_alarms, same_sensitivity
from caliop.detection.regrid import regrid
from caliop.noise import estimate
from caliop.profiles import aggregate

RULES = Thresholds.preset("equal-false-alarm")  # Its σ depends on all profiles and levels.


def reopened(**options):
    def reopen(x):
        content = io.BytesIO(x.to_netcdf(engine="h5netcdf"))
        opener = xr.open_dataset if isinstance(x, xr.Dataset) else open_array
        return opener(content, engine="h5netcdf", **options)

    return reopen


def open_array(content, **options):
    found = xr.open_dataset(content, **options)
    (name,) = (name for name in found.data_vars if found[name].ndim == 3)
    return found.set_coords({*found.data_vars} - {name})[name]


def joined(x, **options):
    halves = [x.isel(profile=part) for part in np.array_split(np.arange(x.sizes["profile"]), 2)]
    everything = {"data_vars": "all"} if isinstance(x, xr.Dataset) else {}
    return xr.concat(halves[::-1], "profile", **everything, **options)


def north(x):
    return x.latitude > x.latitude.median()


def shuffled(x):
    rng = np.random.default_rng(0)
    return x.isel({dim: rng.permutation(size) for dim, size in x.sizes.items() if dim != "layer"})


# Each has the dimension that it needs. These keep all of the data:
REARRANGED = {
    "transpose": ("", lambda x: x.transpose()),
    "shuffle": ("", shuffled),
    "upward": ("altitude", lambda x: x.sortby("altitude")),
    "by latitude": ("profile", lambda x: x.sortby("latitude")),
    "along time": ("profile", lambda x: x.swap_dims(profile="time")),
    "where profile": ("profile", lambda x: x.where(x.latitude < 99, drop=True)),
    "where altitude": ("altitude", lambda x: x.where(x.altitude < 99, drop=True)),
    "concat": ("profile", joined),
    "concat all": ("profile", lambda x: joined(x, coords="all", combine_attrs="drop")),
    "no attrs": ("", lambda x: x.drop_attrs()),
    "dask": ("", lambda x: x.chunk({dim: -(-size // 2) for dim, size in x.sizes.items()})),
    "reopen": ("", reopened()),
    "raw times": ("profile", reopened(decode_times=False)),
    "microseconds": ("profile", reopened(decode_times=xr.coders.CFDatetimeCoder(time_unit="us"))),
    "unmasked": ("", reopened(mask_and_scale=False, decode_coords=False)),
    "undecoded": ("", reopened(decode_cf=False)),
}
SELECTED = {
    "slice": ("profile", lambda x: x.isel(profile=slice(3, 17))),
    "stride": ("profile", lambda x: x.isel(profile=slice(None, None, -4))),
    "repeats": ("profile", lambda x: x.isel(profile=[9, 2, 9, 3])),
    "one profile": ("profile", lambda x: x.isel(profile=7)),
    "north": ("profile", lambda x: x.where(north(x), drop=True)),
    "channels": ("channel", lambda x: x.sel(channel=["1064", "532"])),
    "one channel": ("channel", lambda x: x.sel(channel="532")),
    "one of each": ("channel", lambda x: x.sel(channel="1064").isel(profile=7)),
}
CROPPED = {
    "0-20 km": ("altitude", lambda x: x.sel(altitude=slice(20, 0))),
    "under 30 km": ("altitude", lambda x: x.where(x.altitude < 30, drop=True)),
}
SPOILED = {
    "slice upward": ("altitude", lambda x: x.sel(altitude=slice(0, 20)), r"slice\(20, 0\)"),
    "numpy": ("", lambda x: np.zeros(3), "not (a )?ndarray"),
}
OPERATIONS = REARRANGED | SELECTED | CROPPED


def scores(test, reference, **options):
    return caliop.compare_masks(test, reference, by="is_night", **options)


# The input that is changed, the call, and the selections whose result is that of the whole,
# selected alike.
EACH_PROFILE = SELECTED | CROPPED
OF_532 = {name: each for name, each in SELECTED.items() if name != "one of each"}
CALLS = {
    "aggregate": ("l1", lambda c, x: caliop.aggregate(x), {}),
    "find_layers": ("l1", lambda c, x: caliop.find_layers(x), {}),
    "water cloud": ("l1", lambda c, x: caliop.water_cloud_extinction(x, c.layers), {}),
    "water layers": ("layers", lambda c, x: caliop.water_cloud_extinction(c.l1, x), {}),
    "aerosol shots": ("l1", lambda c, x: caliop.above_cloud_aerosol(c.layers, l1=x), {}),
    "aerosol": ("layers", lambda c, x: caliop.above_cloud_aerosol(x, l1=c.l1), SELECTED),
    "estimate_noise": ("p", lambda c, x: caliop.estimate_noise(x), EACH_PROFILE),
    "estimate anew": ("p", lambda c, x: caliop.estimate_noise(x, above=20), {}),
    "fit_alpha": ("p", lambda c, x: caliop.fit_alpha(x), SELECTED),
    "detect": ("p", lambda c, x: caliop.detect(x, RULES), EACH_PROFILE),
    "detect stored": ("stored", lambda c, x: caliop.detect(x, RULES), EACH_PROFILE),
    "detect in noise": ("p", lambda c, x: caliop.detect(x, RULES, c.noise), EACH_PROFILE),
    "multiscale": ("p", lambda c, x: caliop.detect_multiscale(x), {}),
    "attenuated": ("p", lambda c, x: caliop.attenuated(x), OF_532),
    "classify": ("p", lambda c, x: caliop.classify_levels(x, RULES), OF_532),
    "significance": ("p", lambda c, x: caliop.quantity(x, "significance", "1064"), {}),
    "depolarization": ("p", lambda c, x: caliop.depolarization_ratio(x), {}),
    "noise": ("noise", lambda c, x: caliop.detect(c.p, RULES, x), {}),
    "regrid onto": ("p", lambda c, x: regrid(c.layers, x), EACH_PROFILE),
    "regrid layers": ("layers", lambda c, x: regrid(x, c.p, max_averaging=5), {}),
    "regrid cells": ("cells", lambda c, x: regrid(x, c.p), {}),
    "features": ("p", lambda c, x: c.workspace.own_layers.reference.features(x), EACH_PROFILE),
    "pdf": ("excess", lambda c, x: caliop.normalized_pdf(x)[["samples", "total"]], {}),
    "test mask": ("mask", lambda c, x: scores(x, c.other), {}),
    "reference": ("mask", lambda c, x: scores(c.other, x), {}),
    "observed": ("mask", lambda c, x: scores(c.other, c.mask, observed=x), {}),
    "over_latitudes": ("found", lambda c, x: occurrence.over_latitudes(x).detected, CROPPED),
    "regrid counts": ("found", lambda c, x: occurrence.regrid(x).detected, {}),
    "pool": ("found", lambda c, x: caliop.pool_occurrence(x, 10), {}),
    "gaussian": ("found", lambda c, x: gaussian_false_alarms(x, "wu2011"), {}),
}
ALIGNED = {*(name for name, call in CALLS.items() if call[2]), "estimate anew", "gaussian"}
ALIGNED |= {"multiscale", "significance", "depolarization"}
DIMS = {"layers": "profile", "noise": "profile channel", "cells": "profile altitude"}
DIMS |= {"found": "channel altitude"}


def applies(call, dim):
    return dim in DIMS.get(CALLS[call][0], "channel profile altitude")


@pytest.fixture(scope="module")
def changed(clean):
    return cache(lambda name, operation: OPERATIONS[operation][1](getattr(clean, name)))


@pytest.fixture(scope="module")
def right(clean):
    return cache(lambda call: CALLS[call][1](clean, getattr(clean, CALLS[call][0])))


def on_labels_of(result, like):
    """The values of `result` at the times, altitudes and other labels of `like`, in their order."""
    if "time" in result.coords and "time" in like.coords:
        time = xr.decode_cf(xr.Dataset(coords={"time": like.time.variable.to_base_variable()})).time
        places = np.abs(time.values[..., None] - result.time.values).argmin(axis=-1)
        result = result.isel(profile=places)
    labels = {*result.dims} & {*like.coords} & {"channel", "altitude", "period", "latitude"}
    return result.sel({name: like[name].values for name in labels})


def assert_same(found, expected):
    found, expected = (
        x if isinstance(x, xr.Dataset) else x.to_dataset(name="x") for x in (found, expected)
    )
    if "channel" in expected.dims:
        found = found.sel(channel=expected.channel)
    assert found.keys() == expected.keys()
    assert any(values.fillna(0).any() for values in expected.values())
    for name, values in expected.items():
        own = found[name].swap_dims(time="profile") if "time" in found[name].dims else found[name]
        np.testing.assert_allclose(own.transpose(*values.dims), values, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("call", "operation"),
    [
        (call, operation)
        for call, (*_, selections) in CALLS.items()
        for operation, (dim, _) in (REARRANGED | selections).items()
        if applies(call, dim)
        # Level 2 is paired by the attributes.
        if (call, operation) not in {("features", "no attrs"), ("features", "concat all")}
    ],
)
def test_the_result_is_that_of_the_clean_input(clean, changed, right, call, operation):
    name, function, _ = CALLS[call]
    given = changed(name, operation)
    before, found = given.copy(deep=True), function(clean, given)
    is_aligned = call in ALIGNED or name == "found"
    regridded = {"regrid counts": ["altitude"], "pool": ["altitude", "latitude"]}
    like = given.drop_vars(regridded.get(call, []))
    assert_same(found, on_labels_of(right(call), like) if is_aligned else right(call))
    xr.testing.assert_identical(given, before)


@pytest.mark.parametrize(
    ("call", "operation"),
    [(call, name) for call in CALLS for name, (dim, *_) in SPOILED.items() if applies(call, dim)],
)
def test_an_input_without_data_is_refused(clean, call, operation):
    (name, function, _), (_, spoil, cause) = CALLS[call], SPOILED[operation]
    with pytest.raises(CaliopError, match=cause):
        function(clean, spoil(getattr(clean, name)))


@pytest.mark.parametrize(
    "call", [call for call in CALLS if CALLS[call][0] in ("l1", "layers", "p")]
)
def test_no_profiles_give_none_or_are_refused(clean, call):
    name, function, _ = CALLS[call]
    none = getattr(clean, name).isel(profile=[])
    if call == "regrid layers":
        assert not function(clean, none).observed.any()
    elif name == "p" and call != "features":
        assert function(clean, none).sizes["profile"] == 0
    else:
        with pytest.raises(CaliopError, match="empty along `profile`"):
            function(clean, none)


def on_two_grids(x):
    later = x.assign_coords(altitude=x.altitude + 0.005, time=x.time + np.timedelta64(1, "h"))
    return xr.concat([x, later], "profile", "all", "different", "equals", join="outer")


@pytest.mark.parametrize(
    ("call", "spoil", "cause"),
    [
        ("detect", lambda x: x.isel(altitude=slice(None, None, 2)), "select from the result"),
        ("detect", lambda x: x.isel(altitude=150), "2 neighbouring levels"),
        ("detect", lambda x: x.sel(channel="532", drop=True), "has no `channel`"),
        ("detect", lambda x: x.backscatter, "has no `molecular`.*caliop.aggregate"),
        ("detect", lambda x: x.assign_coords(altitude=x.altitude * 1000), "must be in km"),
        ("detect", lambda x: x.assign_coords(channel=[*"abc"]), "has a channel 'a'"),
        ("detect", lambda x: x.assign_coords(time=x.time.where(north(x))), "without a time"),
        ("detect", lambda x: xr.concat([x, 2 * x], "granule", "all"), "vary along `granule`"),
        ("attenuated", CROPPED["0-20 km"][1], "select from the result"),
        ("attenuated", lambda x: x.isel(altitude=slice(None, None, 2)), "pass all altitudes"),
        ("detect", on_two_grids, "join='override'"),
        ("detect", lambda x: x[["backscatter", "molecular"]].sel(altitude=slice(20, 0)), "noise="),
        ("detect", lambda x: x[["backscatter", "molecular"]].where(x.altitude < 19), "noise="),
        ("estimate anew", CROPPED["0-20 km"][1], "before selecting altitudes"),
        ("estimate anew", lambda x: x.where(x.altitude < 20), "too little data above"),
        ("fit_alpha", lambda x: x.sel(altitude=slice(12, 8)), "lower min_levels"),
        ("noise", SELECTED["slice"][1], "other profiles"),
        ("noise", SELECTED["one channel"][1], "not estimated for channel"),
        ("noise", lambda x: x.sigma, "pass all that estimate_noise gives"),
        ("aggregate", caliop.aggregate, "needs single shots"),
        ("aggregate", on_two_grids, "join='override'"),
        ("aggregate", SELECTED["stride"][1], "no whole frame"),
        ("aggregate", SELECTED["one profile"][1], "no whole frame"),
        ("find_layers", CROPPED["0-20 km"][1], "all 583 bins"),
        ("find_layers", lambda x: x.sel(channel="1064"), "no 532 nm"),
        ("water cloud", CROPPED["0-20 km"][1], "all 583 bins"),
        ("water cloud", SELECTED["stride"][1], "no consecutive shots"),
        ("aerosol", lambda x: x.drop_attrs().isel(profile=[0, 5]), "shots_per_profile"),
        ("features", xr.Dataset.drop_attrs, "lost the attributes"),
        ("reference", SELECTED["slice"][1], "select both alike"),
        ("regrid layers", lambda x: "layers.hdf", "Level 2 product.*not a str"),
        ("regrid counts", occurrence.regrid, "not on the 194 levels"),
        ("gaussian", lambda x: x.isel(altitude=[3, 9]), "neighbouring levels"),
    ],
)
def test_what_cannot_give_the_clean_result_says_why(clean, call, spoil, cause):
    name, function, _ = CALLS[call]
    given = spoil(getattr(clean, name))
    with pytest.raises(CaliopError, match=cause):
        function(clean, given)


def test_the_real_sample_cut_to_20_km(l1_sample):
    p = caliop.aggregate(caliop.open_granule(l1_sample)).sel(altitude=slice(20, 0))
    assert caliop.detect(p, "wu2011").sum() == 5222


def test_clean_input_gives_what_the_methods_give(clean):
    p = aggregate.aggregate(clean.l1)
    xr.testing.assert_identical(clean.p[[*p]], p)
    xr.testing.assert_identical(clean.noise, estimate.estimate_noise(p))
    xr.testing.assert_identical(clean.mask, mask.detect(p, RULES))


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.assign(backscatter=p.backscatter * xr.where(p.altitude < 19, 2, 1)),
        lambda p: p.assign(backscatter=p.backscatter + 1e-4),
        lambda p: p.coarsen(profile=2).mean().assign_coords(is_night=p.is_night[::2].variable),
    ],
)
def test_changed_values_get_a_new_noise(clean, change):
    found = caliop.estimate_noise(changed := change(clean.p))
    xr.testing.assert_equal(found, estimate.estimate_noise(changed))


def test_joined_granules_keep_their_own_noise_and_repeated_shots_count_once(clean, l1_sample):
    parts = [clean.p.sel(channel=["532"]), caliop.aggregate(l1_sample)]
    both = xr.concat(parts, "profile", "minimal", "minimal", "override", join="override")
    apart = np.concatenate([caliop.detect(part, RULES) for part in parts], axis=1)
    np.testing.assert_array_equal(caliop.detect(both, RULES), apart)
    assert_same(caliop.aggregate(clean.l1.isel(profile=np.r_[100:360, :200])), clean.p)


def test_selections_of_shots(clean):
    assert_same(caliop.aggregate(clean.l1.sel(channel="532")), clean.p.sel(channel=["532"]))
    dropped = clean.l1.where(north(clean.l1), drop=True)
    assert_same(
        caliop.find_layers(dropped), caliop.find_layers(clean.l1.isel(profile=north(clean.l1)))
    )


def test_what_where_has_masked_is_not_observed(clean):
    kept = north(clean.p)
    assert_same(caliop.detect(clean.p.where(kept), RULES), clean.mask & kept)
    assert_same(regrid(clean.layers.where(kept), clean.p), clean.cells & kept)
    masked = scores(clean.mask.where(kept), clean.other)
    assert_same(masked, scores(clean.mask, clean.other, observed=kept))


def test_selections_of_occurrence(clean):
    found, band = (
        clean.found,
        int(clean.found.observed.sum(["channel", "period", "altitude"]).argmax("latitude")),
    )
    whole = occurrence.over_latitudes(found).observed
    assert_same(
        occurrence.over_latitudes(found.isel(latitude=band)).observed, found.observed[:, :, band]
    )
    assert_same(occurrence.over_latitudes(found.sel(latitude=slice(-40, 40))).observed, whole)
    low = [
        occurrence.regrid(x).sel(altitude=slice(19, 1))
        for x in (found, CROPPED["0-20 km"][1](found))
    ]
    assert_same(*low)
    by_day = found.assign_coords(period=["night", "day"])
    levelled = same_sensitivity(by_day, RULES)
    assert same_sensitivity(shuffled(by_day), "equal-false-alarm") == levelled != RULES
    with pytest.raises(CaliopError, match="all levels within"):
        same_sensitivity(by_day.sel(altitude=slice(9, 0)), RULES)
