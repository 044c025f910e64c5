import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from caliop import CaliopError
from caliop.io.radii import parse_radii


@pytest.mark.parametrize(
    "content",
    [
        b"time,radius\n2008-08-11T00:45:00,9.5\n2008-08-11T00:46:00,12\n",
        b"2008-08-11 00:46,12\n2008-08-11 00:45,9.5",
        "\ufeffZeit;r (µm)\r\n11.08.2008 00:45;9,5\r\n11.08.2008 00:46;12\r\n;\r\n".encode(),
        "Re [µm]\tTime\n9.5\t2008/08/11 0:45:00\n12\t2008/08/11 0:46:00\n".encode("utf-16"),
        "time, µm\n2008-08-11T02:45:00+02:00, 9.5\n2008-08-11T00:46:00.000Z, 12\n".encode("cp1252"),
        b'# MODIS\n\n,date,clock,lat,"r_eff"\n0,2008-08-11,00:45:00,5,"9,5"\n'
        b"1,2008-08-11,00:45:30,5,-9999\n2,2008-08-11,00:45:40,5,\n3,2008-08-11,00:46:00,5,12\n",
        "2008-08-11 00:45,９.５\n2008-08-11 00:45:30,#DIV/0!\n2008-08-11 00:46,12".encode(),
        b"date time radius\n2008-08-11 00:45:00  9.5\n2008-08-11 00:46:00 12\n",
    ],
)
def test_tables_as_people_save_them(content):
    radii = parse_radii(content, "radii.csv")
    assert radii.values.tolist() == [9.5, 12]
    assert (radii.time == np.array(["2008-08-11T00:45", "2008-08-11T00:46"], "M8[ns]")).all()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no column of times"),
        (b"time,radius\n8/11/2008 00:45,9\n", "no column of times"),
        (b"2008-08-11,9\n2008-13-45,9\n", "'2008-13-45' is not a time"),
        (b"2008-08-11,9\n2008-08-12,about 9\n", "'about 9' is not a radius"),
        (b"2008-08-11,9,10\n", "one column beside"),
        (b"time,radius\n2008-08-11,9e-6\n", "no radius from 1 to 60"),
    ],
)
def test_mistakes(content, cause):
    with pytest.raises(CaliopError, match=f"radii.csv: .*{cause}"):
        parse_radii(content, "radii.csv")


@given(st.text('0123456789-:,;"\n\t TZ+r.\0', max_size=40), st.binary(max_size=8))
def test_anything_is_read_or_refused_in_a_line(text, junk):
    with contextlib.suppress(CaliopError):
        radii = parse_radii(b"2008-08-11 00:45,9\n2008-08-1" + text.encode() + junk, "radii.csv")
        assert ((radii >= 1) & (radii <= 60)).all()
