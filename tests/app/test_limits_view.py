"""The view Limits of the page `thresholds`, its aims and its report, without a browser."""

import re

import numpy as np
import pytest

from caliop import CaliopError, Thresholds, Workspace, simulate
from caliop.plot.charts.figure import Chart, Notice
from caliop.workspace.intake.ingest import ingest_made
from caliop_app import link
from caliop_app.cli import main
from caliop_app.pages import DashboardState, whole_figure
from caliop_app.pages.thresholds.controls import clicked
from caliop_app.pages.thresholds.solver import meeting_aim
from caliop_app.render.files.review import report_file

pytestmark = pytest.mark.slow
WU2011 = Thresholds.preset("wu2011")


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Clear air by night and by day."""
    workspace = Workspace(tmp_path_factory.mktemp("limits"))
    starts = {"night": "2008-01-01T03:03:27", "day": "2008-01-01T03:52:00"}
    made = {
        name: simulate.profiles(simulate.frame_times(start, 120), columns=1, clear=True).copy
        for name, start in starts.items()
    }
    assert not ingest_made(workspace._results, made, jobs=1).failed
    return workspace


def at(workspace, query=""):
    state = DashboardState(workspace)
    assert link.from_query(f"page=thresholds&anomaly=yes&{query}", state) == []
    return state


def mark(figure, panel, label):
    return next(each for each in figure.panels[panel].marks if getattr(each, "label", "") == label)


def test_a_fixed_threshold_is_shown_as_its_own_limit(workspace):
    """A floor far above the night's noise half finds about the Δβ that equals it."""
    figure = whole_figure(at(workspace, "k.532.night=0&bound.532.night=0.002&consecutive=1"))
    night = mark(figure, "faintest", "Night")
    assert night.x[(night.y > 3) & (night.y < 20)] == pytest.approx(0.002, rel=0.15)
    row = figure.panels["table"].rows.set_index("km").loc["12"]
    assert float(row["Night τ"]) == pytest.approx(-np.log(1 - 2 * 25 * 0.002) / 2, rel=0.15)
    assert row["Night false"].startswith("< ")
    assert mark(figure, "night", "Now").y == [0]
    assert f"or τ {row['Night τ']}, and 0 %" in figure.methods().partition("By night")[2]


def test_the_faintest_optical_depth_is_half_found_in_another_channel_too(workspace):
    state = at(workspace, "channel=532_perp")
    state.added_tau = whole_figure(state).data["A"].optical_depth.sel(altitude=12)[1].item()
    assert mark(whole_figure(state), "night", "Now").y[0] == pytest.approx(50, abs=5)


def test_a_click_sets_the_height_or_that_periods_k_and_b_stays(workspace):
    state = at(workspace)
    before = whole_figure(state)
    curve, place = mark(before, "day", "Each k"), 3
    clicked(state, "day", curve.x[place], curve.y[place])
    assert state.thresholds == WU2011.with_rule("532", "day", k=2)
    after = whole_figure(state)
    now = mark(after, "day", "Now")
    assert (now.x[0], now.y[0]) == (curve.x[place], curve.y[place])
    assert mark(after, "day", "B") == mark(before, "day", "B")
    clicked(state, "faintest", 1e-3, 17.6)
    assert whole_figure(state).panels["night"].title == "By night: τ 0.01 at 18 km"


def test_each_aim_gives_rules_or_says_why_not(workspace):
    state = at(workspace, "aim_altitudes=10,19&added_tau=0.03")
    solved, told = meeting_aim(state, "every-height", 0.01)
    found = workspace.sensitivity(solved).sel(altitude=slice(10, 19))
    assert 0 < found.false_alarms.max() <= 0.01
    assert told.startswith("Solved") and "by day" in told and "by night" in told

    solved, _ = meeting_aim(state, "same", 0.01)
    assert solved.rule("532", "day") == solved.rule("532", "night") != WU2011.rule("532", "day")

    solved, told = meeting_aim(state, "layer", 0.001)
    assert solved.rule("532", "day") == WU2011.rule("532", "day") and solved != WU2011
    assert re.search(r"^Solved: .* by night\. .* by day: .*cannot be found", told)
    with pytest.raises(CaliopError, match=r"by day.*cannot be found.*by night.*cannot be found"):
        meeting_aim(state.snapshot(added_tau=0.001), "layer", 0.001)


def test_a_report_has_the_rule_the_figure_and_the_methods(workspace, tmp_path):
    exported = link.for_export(at(workspace, "named=<b>ours&k.532.day=4"))
    page = report_file(exported, "html").decode()
    assert "<b>" not in page and "&lt;b&gt;ours" in page and "data:image/png" in page
    assert "Δβ &gt; max(4σ, 1×10⁻⁴) by day" in page and "from simulated data" in page
    assert "nan" not in exported.figure.methods()
    arguments = ["--workspace", str(workspace.folder), "-o", str(tmp_path / "a.pdf")]
    assert main(["export", "report", "?page=curtain&anomaly=yes", *arguments]) == 0
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(CaliopError, match="only the view Limits"):
        report_file(link.for_export(at(workspace, "page=curtain")), "html")


def test_the_real_sample_has_a_night_and_says_that_it_has_no_day(l1_sample, tmp_path):
    workspace = Workspace(tmp_path)
    workspace.ingest(l1_sample, jobs=1)
    figure = whole_figure(at(workspace))
    assert isinstance(figure.panels["day"], Notice) and isinstance(figure.panels["night"], Chart)
    methods = figure.methods()
    assert "By night" in methods and "too little clear air by day" in methods
    assert "By day" not in methods and "simulated" not in methods and "nan" not in methods
