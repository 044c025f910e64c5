"""Sensitivity over a workspace's months, and the rules that are solved in its clear air."""

import numpy as np
import pytest
from detection.known_air import air, between

import caliop
from caliop import CaliopError, Workspace
from caliop.instrument import PERIODS
from caliop.workspace.intake.ingest import ingest_made
from caliop.workspace.jobs import Pending
from caliop.workspace.queries import clear_air

pytestmark = pytest.mark.slow

JANUARY = "2008-01", "2008-01"


def granule(period, days, count=2500):
    p = air(period, count, seed=days).assign_attrs(atmosphere="granule", surface="granule")
    return p.assign_coords(
        time=p.time + np.timedelta64(days, "D"),
        latitude=("profile", np.linspace(0, 59, count)),
        longitude=("profile", np.full(count, 90.0)),
    )


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("clear-air"))
    made = {period: granule(period, days).copy for days, period in enumerate(PERIODS)}
    made["apart"] = granule("day", 40).isel(profile=slice(None, None, 100)).copy
    assert not ingest_made(workspace._results, made, jobs=1).failed
    return workspace


def solve(workspace, period, rate, **aim):
    options = {"estimate": "clear-air"} | aim
    return workspace.detections.solve_k("wu2011", "532", period, rate, *JANUARY, **options)


def test_a_month_gives_what_its_granule_gives_and_is_read_once(workspace, monkeypatch):
    monkeypatch.setattr("caliop.workspace.queries.clear_air.QUICK_PROFILES", 0)
    with pytest.raises(Pending):
        workspace.sensitivity("wu2011", *JANUARY, wait=False)
    found = workspace.sensitivity("wu2011", *JANUARY)
    alone = caliop.sensitivity(workspace.profiles("night"), "wu2011")
    assert found.sel(period="night").equals(alone.sel(period="night"))
    assert workspace.sensitivity("fixed", *JANUARY, wait=False).first_month == "2008-01"


def test_the_sample_is_bounded_and_can_be_narrowed(workspace, monkeypatch):
    def profiles(**selection):  # 17 levels lie in these bands.
        found = workspace.sensitivity("wu2011", *JANUARY, **selection)
        return found.clear_levels.sel(altitude=slice(21, 29)).sum("altitude").values / 17

    assert profiles(latitude=(0, 20)) == pytest.approx(2500 * 20 / 59, rel=0.05)
    assert not profiles(latitude=(-40, -20)).any()
    monkeypatch.setattr(clear_air, "MOST_PROFILES", 300)
    assert profiles(anomaly=False) == pytest.approx(300, rel=0.05)


def test_profiles_without_neighbours_are_refused(workspace):
    with pytest.raises(CaliopError, match="too little clear air from 2008-02"):
        workspace.sensitivity("wu2011", "2008-02", "2008-02")


@pytest.mark.parametrize("period", PERIODS)
def test_a_solved_rate_holds_at_the_worst_heights_of_other_air(workspace, period):
    solved, other = solve(workspace, "both", 1e-3), granule(period, 9)
    k = solved.rule("532", period).k

    def rate(k):
        mask = caliop.detect(other, solved.with_rule("532", period, k=k))
        return mask.values[..., between(0.5, 4)].mean()

    assert rate(k) < 1.3e-3 < rate(0.8 * k)


def test_day_and_night_get_the_same_sensitivity(workspace):
    solved = solve(workspace, "both", 1e-3, same_sensitivity=True)
    found = workspace.sensitivity(solved, *JANUARY)
    np.testing.assert_allclose(*found.faintest, rtol=0.15)
    assert 2e-4 < found.false_alarms.max() <= 1e-3


def test_cirrus_is_found_nine_times_in_ten_or_the_solver_says_what_it_takes(workspace):
    aim = {"optical_depth": 0.01, "lidar_ratio": 20, "altitude": (16, 19)}
    solved = solve(workspace, "night", 1e-3, **aim)
    assert solved.rule("532", "night").bound == 0  # The paper's floor would hide it.
    layer = between(16.5, 17.5)
    cirrus = air("night", 300, particles=0.01 / 20 * layer, seed=5)
    assert caliop.detect(cirrus, solved).values[..., layer].mean() > 0.88
    with pytest.raises(CaliopError, match=r"by day: .* at 16–19 km .* it takes τ 0\.0[34]"):
        solve(workspace, "both", 1e-3, **aim)


@pytest.mark.parametrize(
    ("period", "rate", "aim", "cause"),
    [
        ("day", 1e-7, {}, "too few for a rate"),
        ("dusk", 1e-3, {}, "period must be"),
        ("day", 1e-3, {"same_sensitivity": True}, "takes the period 'both'"),
        ("day", 1e-3, {"optical_depth": -1}, "optical_depth must be"),
    ],
)
def test_an_aim_that_cannot_be_judged_is_refused(workspace, period, rate, aim, cause):
    with pytest.raises(CaliopError, match=cause):
        solve(workspace, period, rate, **aim)
