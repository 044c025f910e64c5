import numpy as np
import xarray as xr

from caliop.workspace.store.files import pack_profiles, read_profiles, write_profiles
from caliop.workspace.store.results import pack_sums, read_sums, write_sums


def test_packed_sums_read_as_before_even_when_packed_twice(tmp_path):
    rng, file = np.random.default_rng(0), tmp_path / "sums.h5"
    totals = {
        "table": rng.poisson(0.1, (40, 3000)).astype(np.uint32),
        "nothing": np.zeros((40, 3)),
        "detected_key": rng.integers(2**16, size=5000).astype(np.uint16),
        "detected_sum": np.zeros(0, np.float32),
    }
    write_sums(totals, file)
    for _ in range(2):
        pack_sums(file)
        np.testing.assert_equal(read_sums(file), totals)
        np.testing.assert_equal(read_sums(file, slice(7, 19))["table"], totals["table"][7:19])


def test_a_packed_study_is_smaller_and_the_same(tmp_path):
    time = np.datetime64("2008-01-01", "ns") + np.arange(20_000)
    top = "profile", np.arange(20_000.0) % 7, {"units": "km"}
    write_profiles(xr.Dataset({"top": top}, {"time": ("profile", time)}), file := tmp_path / "a.nc")
    before, size = read_profiles(file), file.stat().st_size
    pack_profiles(file)
    assert file.stat().st_size < size / 2
    xr.testing.assert_identical(read_profiles(file), before)
