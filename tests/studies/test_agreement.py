import numpy as np
import pytest
import xarray as xr

from caliop import CaliopError
from caliop.detection.scores import COUNTS
from caliop.studies.agreement import agreement

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# A profile a word, from 10 km down to 5: t transparent cloud, o opaque cloud, x hidden.
CALIOP = "..ooox .t.... ...... t....."
CPL = ".ooxxx .tt... ..t... ......"


@pytest.fixture
def match():
    caliop, cpl = (np.array([[*word] for word in side.split()]) for side in (CALIOP, CPL))
    cells = {
        "caliop_cloud": np.isin(caliop, ["t", "o"]),
        "caliop_opaque": caliop == "o",
        "cpl_cloud": np.isin(cpl, ["t", "o"]),
        "cpl_opaque": cpl == "o",
        "cpl_cloud_200m": 0.5 * np.isin(cpl, ["t", "o"]),
        "cpl_opaque_200m": 0.5 * (cpl == "o"),
        "cpl_extinction": np.where(cpl == "o", 2, 0.012),
        "observed": (caliop != "x") & (cpl != "x"),
        "covered": np.ones(cpl.shape, bool),
    }
    coords = {
        "altitude": np.arange(10.0, 4, -1),
        "is_night": ("profile", [True, True, False, False]),
        "records": ("profile", [10, 30, 20, 20]),
    }
    return xr.Dataset({k: (("profile", "altitude"), v) for k, v in cells.items()}, coords)


def test_tables_counted_by_hand(match):
    found = agreement(match, altitude=(7, 10))[list(COUNTS)].to_dataframe()
    assert found.T.to_dict("list") == {
        "all": [2, 2, 3, 9],
        "day": [0, 1, 1, 6],
        "night": [2, 1, 2, 3],
        "opaque": [1, 1, 1, 13],
        "transparent": [1, 1, 2, 12],
    }
    seen = agreement(match, altitude=(7, 10), only_observed=True).sel(subset="all")
    assert [seen[name] for name in COUNTS] == [2, 1, 3, 9]


def test_boundaries_are_not_cut_at_the_altitudes_scored(match):
    found = agreement(match, altitude=(7.5, 10)).sel(subset="all")
    assert found.cloudy_profiles == 2
    assert [found.top_bias, found.top_rms] == pytest.approx([-0.5, np.sqrt(1 / 2)])
    assert [found.base_bias, found.base_rms] == pytest.approx([-0.5, np.sqrt((4 + 1) / 2)])


def test_frequencies_and_missed_cloud(match):
    found = agreement(match).sel(subset="all")
    assert found.cpl_frequency.values.tolist() == [0, 0.5, 0.75, 0, 0, 0]
    assert found.caliop_frequency.values.tolist() == [0.25] * 5 + [0]
    assert found.cpl_200m_frequency.sel(altitude=[9, 8]).values.tolist() == [20 / 80, 30 / 80]
    assert found.missed.sel(extinction=[0.012, 2], method="nearest").values.tolist() == [2, 1]
    assert found.missed.sum() == 3


def test_a_period_without_legs_and_a_wrong_range(match):
    day = agreement(match.isel(profile=[0, 1])).sel(subset="day")
    assert day[["agreement", "top_rms", "cpl_frequency"]].to_array().isnull().all()
    with pytest.raises(CaliopError, match="a bottom and a higher top"):
        agreement(match, altitude=(18, 8))
