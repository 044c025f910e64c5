import struct

import nasa_files as nasa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyhdf.SD import SD, SDC

from caliop import CaliopError
from caliop.io.container import PlainArray, Source
from caliop.io.formats import open_container
from caliop.io.hdf4_table import SIGNATURE, plain_blocks


def assert_agrees_with_pyhdf(path):
    """Returns whether each array is read without the library."""
    container, file, plain = open_container(path), SD(str(path)), []
    for name in file.datasets():
        expected, array = file.select(name).get(), container[name]
        np.testing.assert_array_equal(array.read(), expected, err_msg=name)
        middle = len(expected) // 2
        np.testing.assert_array_equal(array.read(middle, middle + 1), expected[middle : middle + 1])
        plain.append(isinstance(array, PlainArray))
    file.end()
    return plain


@pytest.mark.parametrize("compressed", [False, True])
def test_every_type_and_rank_agrees_with_pyhdf(tmp_path, compressed):
    rng = np.random.default_rng(0)
    arrays = {
        f"{dtype}_{len(shape)}": rng.integers(-120, 120, shape).astype(dtype)
        for dtype in ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
        for shape in ((5,), (4, 7), (3, 5, 2))
    }
    path = nasa.write_hdf4(tmp_path / "a.hdf", arrays, compressed=compressed)
    assert set(assert_agrees_with_pyhdf(path)) == {not compressed}


def test_appended_and_unwritten_arrays_are_left_to_the_library(tmp_path):
    file = SD(str(tmp_path / "a.hdf"), SDC.WRITE | SDC.CREATE)
    growing = [file.create(name, SDC.INT16, (SDC.UNLIMITED, 300)) for name in "ab"]
    for row in range(200):
        for offset, dataset in enumerate(growing):
            dataset[row] = np.full(300, row + offset, "i2")
    for dataset in (*growing, file.create("c", SDC.FLOAT32, (4, 4))):
        dataset.endaccess()
    file.end()
    assert not any(assert_agrees_with_pyhdf(tmp_path / "a.hdf"))


def test_the_real_files_agree_with_pyhdf(samples):
    plain = [each for path in samples.glob("*.hdf") for each in assert_agrees_with_pyhdf(path)]
    assert sum(plain) > 50
    assert not all(plain)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = nasa.write_hdf4(tmp_path_factory.mktemp("fuzz") / "a.hdf", nasa.layers())
    return path, path.read_bytes()


@settings(max_examples=400)
@given(
    changes=st.lists(st.tuples(st.integers(4, 400) | st.integers(4, 9000), st.binary(max_size=4))),
    size=st.none() | st.integers(4, 9000),
)
def test_a_damaged_table_is_refused_or_points_inside_the_file(original, changes, size):
    path, content = original[0], bytearray(original[1])
    for offset, junk in changes:
        content[offset : offset + len(junk)] = junk
    path.write_bytes(content[:size])
    try:
        blocks = plain_blocks(Source.of(path))
    except CaliopError as error:
        assert "cut short" in str(error) or "damaged" in str(error)
    else:
        assert all(offset + length <= path.stat().st_size for offset, length in blocks.values())


def test_a_table_that_runs_in_a_circle(tmp_path):
    (tmp_path / "a.hdf").write_bytes(SIGNATURE + struct.pack(">HIHI", 0, 10, 0, 4))
    with pytest.raises(CaliopError, match="has no end"):
        open_container(tmp_path / "a.hdf")


def test_an_uploaded_file_cannot_lead_to_another(tmp_path):
    file = SD(str(tmp_path / "a.hdf"), SDC.WRITE | SDC.CREATE)
    array = file.create("a", SDC.UINT8, 4)
    array.setexternalfile(str(tmp_path / "other"), 0)
    array[:] = np.arange(4, dtype="u1")
    array.endaccess()
    file.end()
    with pytest.raises(CaliopError, match="in another file"):
        open_container(tmp_path / "a.hdf")
