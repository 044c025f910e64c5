import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from caliop import CaliopError, open_granule
from caliop.detection.regrid import regrid

SHOT = np.timedelta64(49_600_000, "ns")


def grid(profiles, shots, edges, first_shot=0):
    edges = np.array(edges, float)
    centre = first_shot + shots // 2 + shots * np.arange(profiles)
    coords = {
        "time": ("profile", np.datetime64("2008-01-01T23:59:59.9", "ns") + centre * SHOT),
        "altitude": (edges[:-1] + edges[1:]) / 2,
        "thickness": ("altitude", -np.diff(edges)),
    }
    return xr.Dataset(coords=coords, attrs={"shots_per_profile": shots})


def mask(types, edges, shots=1, averaging=1):
    dims, types = ("profile", "altitude"), np.array(types, np.int8)
    flags = {"feature_type": types, "averaging": np.broadcast_to(averaging, types.shape)}
    return grid(len(types), shots, edges).assign({k: (dims, v) for k, v in flags.items()})


def layers(*rows, product="05kmMLay"):
    """One 5 km profile. A row is top, base, type, averaging and opacity."""
    columns = zip(
        ("top", "base", "feature_type", "averaging", "opacity"),
        zip(*rows, strict=True),
        strict=True,
    )
    table = grid(1, 15, [1, 0]).drop_dims("altitude").assign_attrs(product=product)
    return table.assign({name: (("profile", "layer"), [[*v]]) for name, v in columns})


def picture(found):
    """A profile a word: # feature, . clear, x not observed."""
    cells = np.where(found.feature, "#", np.where(found.observed, ".", "x"))
    return " ".join(map("".join, cells))


def test_what_each_type_becomes():
    source = mask([range(8)], range(8, -1, -1))
    assert picture(regrid(source, source)) == "x.###xxx"
    assert picture(regrid(source, source, types=[2])) == "x.#..xxx"


@pytest.mark.parametrize(
    ("km", "expected"), [(0.333, "#...."), (1, "##..."), (5, "###.."), (None, "#####")]
)
def test_coarser_averagings_become_clear_air(km, expected):
    source = mask([[2] * 5], range(5, -1, -1), averaging=[1, 2, 3, 4, 5])
    assert picture(regrid(source, source, max_averaging=km)) == expected


@given(arrays(np.int8, (30, 6), elements=st.sampled_from([1, 2, 7])))
def test_coarsening_is_a_vote_by_area(types):
    edges = np.array([12, 9, 6, 4, 2, 1, 0])
    found = regrid(mask(types, edges), grid(2, 15, edges[::3]))
    filled, seen = (
        (cells * -np.diff(edges)).reshape(2, 15, 2, 3).sum(axis=(1, 3))
        for cells in (types == 2, types != 7)
    )
    observed = 2 * seen >= 15 * np.array([8, 4])
    np.testing.assert_array_equal(found.observed, observed)
    np.testing.assert_array_equal(found.feature, observed & (2 * filled >= seen))


def test_refining_repeats_and_nothing_is_invented_beyond_the_source():
    source = mask([[2, 1], [1, 2]], [4, 2, 0], shots=3)
    finer = grid(8, 1, range(5, -1, -1), first_shot=-1)
    expected = " ".join(["xxxxx", *["x##.."] * 3, *["x..##"] * 3, "xxxxx"])
    assert picture(regrid(source, finer)) == expected
    assert picture(regrid(source.isel(profile=[1, 0]), finer)) == expected
    assert picture(regrid(regrid(source, source), finer)) == expected
    assert picture(regrid(source, grid(1, 15, [4, 2, 0], first_shot=900))) == "xx"
    assert regrid(source, finer.isel(profile=[])).feature.shape == (0, 5)


def test_layers_that_overlap_hide_or_are_invalid():
    table = layers(
        (9, 8, 0, 3, 0),
        (7, 4, 2, 5, 0),
        (6, 5, 3, 3, 0),
        (3, 2, 2, 3, 1),
        (np.nan, np.nan, 1, 0, -1),
    )
    levels = grid(1, 15, range(10, -1, -1))
    assert picture(regrid(table, levels)) == ".x.###.#xx"
    assert picture(regrid(table, levels, types=[2])) == ".x.###.#xx"
    assert picture(regrid(table, levels, max_averaging=5)) == ".x..#..#xx"


def test_a_layer_product_sees_from_its_ceiling_to_the_ground():
    table = layers((5.6, 3.7, 2, 1, 0), product="333mCLay")
    table["surface_elevation"] = "profile", [2.0]
    assert picture(regrid(table, grid(1, 15, range(10, -1, -1)))) == "xx..##..xx"


@pytest.mark.parametrize("file", ["CLay_4.h5", "*333mCLay*"])
def test_real_layers_fill_the_bins_of_level_1b_from_top_to_base(samples, l1_sample, file):
    table, bins = open_granule(next(samples.glob(file))), open_granule(l1_sample)
    table = table.isel(profile=table.top.count("layer") == 1)
    top, base = (table[name].max("layer").values[:, None] for name in ("top", "base"))
    centres = bins.altitude.values
    assert np.abs(np.vstack([top, base]) - centres).min(axis=1).max() < 1e-4
    coords = {"time": table.time, "altitude": centres, "thickness": bins.thickness}
    levels = xr.Dataset(coords=coords, attrs={"shots_per_profile": table.shots_per_profile})
    found = regrid(table, levels, types=[2, 4])
    inside = (centres < top + 1e-3) & (centres > base - 1e-3)
    np.testing.assert_array_equal(found.feature, inside)


def test_real_products_land_on_their_own_grid_unchanged(samples):
    for pattern in ("*05kmAPro*", "*VFM*2012*"):
        product = open_granule(next(samples.glob(pattern)))
        found = regrid(product, product, types=[3])
        np.testing.assert_array_equal(found.feature, product.feature_type == 3)
        assert not regrid(product, grid(2, 15, [2, 1, 0])).observed.any()


def test_the_wrong_dataset_is_refused():
    levels = grid(1, 15, [1, 0])
    with pytest.raises(CaliopError, match="has no mask and no layers"):
        regrid(levels, levels)
    with pytest.raises(CaliopError, match="has no `altitude`"):
        regrid(mask([[1]], [1, 0]), layers((2, 1, 2, 3, 0)))
