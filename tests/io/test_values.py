import nasa_files as nasa
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from caliop import aggregate, open_granule
from caliop.io import values
from caliop.io.container import PlainArray

AWKWARD = [-9999, -9998.999, 0.0, -0.0, 7, 1e30, -1e30, 9.99e29, 1e-45, np.inf, -np.inf, np.nan]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 2**32 - 1),
    order=st.sampled_from("<>"),
    attrs=st.fixed_dictionaries(
        {},
        optional={
            "_FillValue": st.sampled_from([*AWKWARD, 1e300]),
            "missing_value": st.sampled_from(AWKWARD),
            "scale_factor": st.just(0.5),
        },
    ),
)
def test_any_bits_are_decoded_by_the_compiled_loop_as_by_numpy(seed, order, attrs):
    numbers = np.random.default_rng(seed).integers(2**32, size=(400, 300), dtype="u4").view("f4")
    numbers[-1, -len(AWKWARD) :] = AWKWARD
    array = PlainArray(None, "a", numbers.shape, np.dtype(f"{order}f4"), attrs, 0, 0)
    halves = np.split(numbers.astype(array.dtype), 2)
    assert halves[0].size < values._WORTH_COMPILED <= numbers.size
    with np.errstate(invalid="ignore"):
        whole = values.decoded(array, numbers.astype(array.dtype))
        np.testing.assert_array_equal(whole, np.vstack([values.decoded(array, h) for h in halves]))
    assert np.isnan(whole[-1, -len(AWKWARD)])


@pytest.mark.parametrize("compiled", [True, False])
def test_profiles_are_the_same_from_plain_blocks_and_through_pyhdf(tmp_path, monkeypatch, compiled):
    arrays = nasa.level1(2100)
    curtain = arrays["Total_Attenuated_Backscatter_532"]
    curtain[np.random.default_rng(0).random(curtain.shape) < 0.1] = -9999
    plain = aggregate(open_granule(nasa.write_hdf4(tmp_path / "plain.hdf", arrays)))
    if not compiled:
        monkeypatch.setattr(values, "_WORTH_COMPILED", np.inf)
    packed = nasa.write_hdf4(tmp_path / "packed.hdf", arrays, compressed=True)
    xr.testing.assert_equal(aggregate(open_granule(packed)), plain)
    assert plain.backscatter.min() > -1
