"""The page `climatology`, and the other pages in a workspace of Level 2 alone."""

from datetime import timedelta

import numpy as np
import panel as pn
import pytest

import caliop
from caliop_app import link
from caliop_app.notebook import as_python
from caliop_app.pages import PAGES, DashboardState
from caliop_app.pages.climatology import sides
from caliop_app.pages.shared.level2_series import OCCURRENCE
from caliop_app.pages.shared.snippets import variable


@pytest.fixture(scope="module")
def masks(demo, tmp_path_factory):
    """A workspace of the demo's feature masks that are files."""
    held = demo.granules()
    workspace = caliop.Workspace(tmp_path_factory.mktemp("masks"))
    paths = held.path[(held["product"] == "VFM") & (held.path != "") & (held.version == "4.51")]
    workspace.ingest([*paths[:3]], jobs=1)
    return workspace


def exported(workspace, query):
    state = DashboardState(workspace)
    assert link.from_query(query, state) == []
    return link.for_export(state)


@pytest.mark.slow
def test_the_demo_opens_on_its_station_with_dust_in_summer(demo):
    figure = exported(demo, "page=climatology&record=months&first=2009-01&last=2011-12").figure
    assert "Cape Verde" in figure.title
    dust = figure.data["seasons night"].occurrence.sel(altitude=slice(4, 2)).mean("altitude")
    assert dust.sel(season="JJA") > 2 * dust.sel(season="DJF")


@pytest.mark.slow
@pytest.mark.parametrize("view", ["maps", "occurrence", "occurrence&climatology=series"])
def test_level_2_alone_gives_a_figure_and_its_lines(masks, view):
    made, found = exported(masks, f"page={view}&version=4.51"), {}
    exec(as_python(made, with_folder=True), found)
    assert made.figure.data
    for name, data in made.figure.data.items():
        assert found[variable(name)].found.sum() <= data.found.sum()
        own = found[variable(name)].occurrence
        np.testing.assert_array_equal(own, data.occurrence.reindex_like(own))


@pytest.mark.slow
def test_the_bands_add_up_to_the_climatology(masks):
    bands = masks.climatologies.zonal("cloud", degrees=0.5).sum("latitude")
    months = masks.climatology().sel(kind="cloud").sum("month")
    assert months.found.any()
    for name in ("found", "searched"):
        np.testing.assert_array_equal(bands[name], months[name])


def menus(state):
    """The sidebar's menus by their labels, as they are once a browser has them."""
    sidebar = pn.Column(*PAGES[state.page].module("controls").sidebar(state))
    sidebar.get_root()
    return {menu.label: menu for menu in sidebar.select(pn.widgets.Select)}


def test_the_menu_of_a_second_version_leaves_the_link_alone(masks):
    state = DashboardState(masks, page="climatology", beside="versions")
    assert menus(state)["Second version"].labels == ["V4.51", "No other is held"]
    assert "other_version" not in link.to_query(state)


def test_the_menu_names_the_saved_place_that_a_long_record_shows(demo, monkeypatch):
    monkeypatch.setattr(sides, "_LONG_RECORD", timedelta(days=0))
    state = DashboardState(demo, page="climatology")
    menu = menus(state)["Place"]
    assert menu.labels[0] == "First saved: Cape Verde" and state.place is None
    assert sides.sides_of(state)[0].place.name == "Cape Verde"
    state.param.update(record="months", first="2020-01", last="2020-01")
    assert menu.labels[0] == "Everywhere"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(3.954, 1.71, "4.0 ± 1.7 %"), (0.308, 0.0996, "0.31 ± 0.10 %"), (7.921, np.nan, "7.92 %")],
)
def test_a_value_has_the_decimals_of_its_error(value, error, text):
    assert OCCURRENCE.text(value, error) == text


def test_only_what_needs_level_1b_says_so(masks):
    with pytest.raises(caliop.CaliopError, match="needs Level 1B"):
        exported(masks, "page=distributions&version=4.51")


@pytest.mark.parametrize("page", ["maps", "occurrence"])
def test_the_words_of_a_page_are_of_what_it_shows(masks, demo, tmp_path, page):
    sentence, method = PAGES[page].texts(DashboardState(masks))
    assert "Level 2 finds cloud and aerosol" in sentence
    assert not any(symbol in sentence + method for symbol in "σμβ")
    assert "Δβ" in PAGES[page].texts(DashboardState(demo))[1]
    with pytest.raises(caliop.CaliopError, match="needs Level 1B or Level 2"):
        exported(caliop.Workspace(tmp_path), f"page={page}")
