"""The page `climatology`, and the other pages in a workspace of Level 2 alone."""

import numpy as np
import pytest

import caliop
from caliop_app import link
from caliop_app.notebook import as_python
from caliop_app.pages import PAGES, DashboardState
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
