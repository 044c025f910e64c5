import re

import numpy as np
import pytest

from caliop import CaliopError, Workspace
from caliop_app.pages import PAGES, DashboardState, whole_figure


def milliseconds(date):
    return int(np.datetime64(date, "ms").astype(int))


def heading(tab):
    return tab.page.locator("h1").inner_text()


def legend(tab, name):
    script = """name => (plot => [...plot.center, ...plot.above])(
        Bokeh.documents[0].get_model_by_name(name)
    ).flatMap(part => part.items ?? []).map(item => item.label.value).join("; ")"""
    return tab.page.evaluate(script, name)


def test_noise_shows_a_whole_orbit_and_the_planted_trend(visit, demo_server):
    tab = visit(demo_server, page="noise")
    assert np.ptp(tab.limits("orbit 532")) == pytest.approx(5933, rel=0.01)
    # 6 % a year of the first value, over three and a half years, is 5.4 % of the mean.
    trend = re.search(r"Night \+([\d.]+)", legend(tab, "monthly 1064"))[1]
    assert float(trend) == pytest.approx(5.4, abs=0.8)

    tab.page.get_by_role("slider").last.press("ArrowRight")
    tab.until(lambda: heading(tab).endswith("10°S–15°N"))
    tab.press("Chosen months")
    tab.until(lambda: "A trend needs 24 months" in tab.notes())


def test_maps_zoom_together_and_keep_it_for_another_channel(visit, demo_server):
    tab = visit(demo_server, page="maps")
    tab.drag("sigma night", (-100, -60), (30, 20))
    tab.choose("Channel", "1064 nm")
    tab.choose("To", "2008-03")
    tab.until(lambda: heading(tab).endswith("1064 nm, January 2008 to March 2008"))
    assert tab.limits("mu day") == pytest.approx([-100, 30], abs=2)


def test_calibration_dates_the_planted_drop_and_no_other(visit, demo_server):
    tab = visit(demo_server, page="calibration")
    ((date, change),) = re.findall(r"Step on (\S+): .*?([−+][\d.]+)", tab.notes())
    assert abs(np.datetime64(date) - np.datetime64("2008-10-06")) <= np.timedelta64(7, "D")
    assert "532 nm total by day" in tab.notes()
    assert float(change.replace("−", "-")) == pytest.approx(-10, abs=3)

    autumn = [milliseconds("2008-08-01"), milliseconds("2008-12-01")]
    tab.drag("532 15", (autumn[0], 1), (autumn[1], 1))
    tab.press("Night")
    tab.until(lambda: "No sudden step" in tab.notes())
    assert tab.limits("1064 -75") == pytest.approx(autumn, abs=5 * 86_400_000)


def test_distributions_follow_the_threshold_the_fit_and_the_altitude(visit, demo_server):
    tab = visit(demo_server, page="distributions")
    day, night = legend(tab, "day"), legend(tab, "night")
    tab.page.get_by_role("slider", name="k by night").press("ArrowRight")
    tab.until(lambda: legend(tab, "night") != night)
    assert legend(tab, "day") == day

    tab.press("Two Gaussians")
    tab.until(lambda: " and " in tab.title("day"))
    assert " and " not in tab.title("night")  # The night's second Gaussian holds no value.
    tab.choose("Depth around it", "One level")
    tab.until(lambda: re.search(r"at 14\.\d\d–15\.\d\d km", heading(tab)))
    tab.page.get_by_role("switch", name="Include the Anomaly").click()
    tab.until(lambda: "Anomaly is included" in tab.notes())


def figure(workspace, page, **values):
    state = DashboardState(workspace, **values)
    state.fill_defaults()
    return whole_figure(state.snapshot(page=page))


def test_the_real_sample_shows_what_it_can(l1_sample, tmp_path):
    workspace = Workspace(tmp_path)
    workspace.ingest([l1_sample], jobs=1)
    noise = figure(workspace, "noise")
    assert "3 % of this orbit" in noise.notes[0]
    assert noise.title.endswith("all latitudes")
    assert noise.data["orbit"].sigma.median() == pytest.approx(3.1e-5, rel=0.1)
    distributions = figure(workspace, "distributions")
    assert [*distributions.panels] == ["night"]
    assert "There are no profiles by day." in distributions.notes
    assert "values, σ = " in distributions.panels["night"].title
    assert {*noise.panels} == {"orbit 532", "monthly 532", "medians", "track"}
    maps = figure(workspace, "maps")
    assert maps.mosaic == [["sigma night", "zonal sigma"], ["mu night", "zonal mu"]]
    for chart in (
        maps.panels["mu night"],
        figure(workspace, "maps", mapped="profiles").panels["night"],
    ):
        (west, east), (south, north) = chart.x.limits, chart.y.limits
        assert 100 < west < 128 < 132 < east < 160 and 20 < south < 30 < 42.2 < north < 50
    series = figure(workspace, "occurrence", climatology="series")
    assert "all latitudes" in series.title and series.data["monthly"].observed.any()
    (section,) = figure(workspace, "occurrence").panels.values()
    assert 15 < section.x.limits[0] <= 30 < 50 <= section.x.limits[1] < 65
    for page in ("maps", "distributions"):
        with pytest.raises(CaliopError, match="needs 1064 nm profiles"):
            figure(workspace, page, channel="1064")
    with pytest.raises(CaliopError, match="molecular density"):
        figure(workspace, "calibration")


@pytest.mark.parametrize("page", ["noise", "maps", "calibration", "distributions"])
def test_an_empty_workspace_says_how_to_fill_it(tmp_path, page):
    state = DashboardState(Workspace(tmp_path))
    state.fill_defaults()
    assert PAGES[page].module("controls").sidebar(state)
    with pytest.raises(CaliopError, match="caliop ingest"):
        PAGES[page].figure(state)
