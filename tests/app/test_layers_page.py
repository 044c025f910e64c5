import nasa_files
import numpy as np
import pytest

from caliop import CaliopError, Workspace, open_granule
from caliop.plot.charts.feature_legends import FIELDS, fields_of
from caliop.plot.charts.features import Features
from caliop.plot.charts.raster import Window
from caliop.plot.charts.shapes import Boxes, Line
from caliop_app import link
from caliop_app.pages import PAGES, DashboardState, whole_figure
from caliop_app.pages.layers import scenes

V4 = "CAL_LID_L2_VFM-Standard-V4-20.2013-05-06T17-20-01ZD"
V3 = "CAL_LID_L2_VFM-ValStage1-V3-30.2013-05-06T17-20-01ZD"


@pytest.fixture(scope="module")
def real(samples, tmp_path_factory):
    """Only Level 2."""
    workspace = Workspace(tmp_path_factory.mktemp("level2"))
    files = [p for p in samples.iterdir() if p.suffix in (".hdf", ".h5") and "_L1-" not in p.name]
    workspace.ingest(files, jobs=1)
    return workspace


def figure(workspace, page="layers", **values):
    state = DashboardState(workspace, **values)
    state.fill_defaults()
    return PAGES[page].figure(state)


def class_at(image, x, y):
    rows, columns = image.values.shape
    row = int((y - image.y[0]) / np.ptp(image.y) * rows)
    column = int((x - image.x[0]) / np.ptp(image.x) * columns)
    return list(image.scale.colours)[image.values[row, column]]


def test_every_sample_opens_on_features_and_can_be_coloured_by_all_it_has(real):
    for name in real.granules().index:
        image = figure(real, level2=name, layer_field="type").panels["features"].marks[0]
        assert (image.values >= 4).mean() > 0.01, name
        assert (image.values == 0).mean() < 0.05, name
        for key in fields_of(real.product(name)):
            chart = figure(real, level2=name, layer_field=key).panels["features"]
            assert FIELDS[key].name.lower() in chart.title


@pytest.mark.parametrize(
    ("latitude", "altitude", "seen"),
    [  # read from NASA's browse image
        (-4.5, 15.5, "Cloud"),
        (-4.5, 18.0, "Clear air"),
        (-4.5, 5.0, "No signal"),
        (-2.9, 9.0, "Cloud"),
        (0.5, 14.0, "Cloud"),
        (-7.5, 12.0, "Clear air"),
        (-7.5, 0.0, "Surface"),
    ],
)
def test_the_2013_mask_shows_what_nasa_shows(real, latitude, altitude, seen):
    chart = figure(real, level2=V4).panels["features"]
    seconds = np.interp(latitude, chart.x.ticks.latitude, chart.x.ticks.seconds)
    assert class_at(chart.marks[0], seconds, altitude) == seen


def test_the_difference_of_two_versions_has_the_areas_of_their_cells(real):
    panels = figure(real, level2=V4, against=V3).panels
    assert "Tropospheric aerosol" in panels["features"].marks[0].scale.colours
    assert "Aerosol" in panels["against"].marks[0].scale.colours
    new, old = (real.product(name).feature_type for name in (V4, V3))
    in_new, in_old = new.isin([2, 3, 4]), old.isin([2, 3, 4])
    image = panels["difference"].marks[0]
    for label, cells in {
        "Only V4.20": in_new & ~in_old,
        "Only V3.30": in_old & ~in_new,
        "Classed otherwise": in_new & in_old & (new != old),
        "The same": in_new & (new == old),
    }.items():
        drawn = (image.values == list(image.scale.colours).index(label)).mean() * np.ptp(image.y)
        assert drawn == pytest.approx(float(cells.mean("profile") @ new.thickness), rel=0.1)


@pytest.fixture
def layers(tmp_path):
    path = tmp_path / nasa_files.name("L2_05kmCLay")
    return open_granule(nasa_files.write_hdf4(path, nasa_files.layers())).load()


def drawn(layers):
    return Features(layers, Window(layers.time.values[0], (-0.372, 5), (-1, 19), 200, 200))


def test_layers_are_drawn_outlined_and_described_where_they_are(layers):
    features = drawn(layers)
    image, boxes = features.marks(FIELDS["phase"])
    low = layers.isel(profile=0, layer=1)
    expected = {(0, 10): "Ice", (0, 12): "No layer", (1, 10): "No layer", (4, 10): "No data"}
    expected[0, float(low.top + low.base) / 2] = "Water"
    expected[0, float(low.base) - 0.2] = "No signal"
    assert {place: class_at(image, *place) for place in expected} == expected
    assert boxes.notes[0].startswith("Cloud: cirrus\n9.00 to 11.00 km, at 12:00:00 UTC\nPhase: ice")
    assert "Opaque" in boxes.notes[1]
    assert not any("nan" in note or "9999" in note for note in boxes.notes)
    line = features.outline("ink")
    high = line.y > 5
    assert {*line.y[high].round(3)} == {9, 11}
    assert line.x[high].max() == pytest.approx(0.372, abs=0.03)


def test_nasas_layers_fill_their_first_and_last_bins(real):
    layers = real.product(next(name for name in real.granules().index if "333m" in name))
    one = layers.isel(profile=[int(np.argmax(layers.top.values[:, 0] < 8))])
    top, base = one.top.values[0, 0], one.base.values[0, 0]
    window = Window(one.time.values[0], (-0.01, 0.01), (base - 0.1, top + 0.1), 4, 400)
    image, boxes = Features(one, window).marks(FIELDS["type"])
    assert (boxes.bottom[0], boxes.top[0]) == pytest.approx((base - 0.015, top + 0.015), abs=1e-3)
    assert [class_at(image, 0, km) for km in (base - 0.01, top + 0.01)] == ["Cloud"] * 2
    assert class_at(image, 0, top + 0.02) == "No layer"
    assert f"{base:.2f} to {top:.2f} km" in boxes.notes[0]


def test_a_climatology_of_dust_does_not_open_on_a_version_of_cloud_layers(real):
    assert real.climatologies.passes("cloud").version == "unknown"
    shown = whole_figure(DashboardState(real, page="climatology"))
    assert shown.data["whole day"].searched > 0


def test_a_thin_layer_is_seen_and_the_finer_of_two_is_on_top(layers):
    layers.top[0, :2], layers.base[0, :2] = [10.03, 11], [10.01, 9]
    for averaging, phase in (([3, 5], "Ice"), ([5, 3], "Water")):
        layers.averaging[0, :2] = averaging
        assert class_at(drawn(layers).marks(FIELDS["phase"])[0], 0, 10.02) == phase


def test_a_view_that_the_layers_do_not_reach_is_no_data(layers):
    features = Features(layers, Window(layers.time.values[0], (50, 60), (-1, 19), 200, 200))
    image, boxes = features.marks(FIELDS["type"])
    assert (image.values == list(image.scale.colours).index("No data")).all()
    assert (len(boxes.notes), features.outline("ink").x.size) == (0, 0)


def test_level_2_alone_opens_on_layers_and_the_other_pages_say_what_they_need(real):
    state = DashboardState(real)
    state.open_on(None)
    assert state.page == "layers"
    assert figure(real, "data").title == "8 Level 2 granules"
    assert len(figure(real, "data", search="05kmclay").panels["granules"].rows) == 1
    for page in ("curtain", "noise", "calibration", "distributions"):
        with pytest.raises(CaliopError, match="Level 1B"):
            figure(real, page)


def test_without_level_2_the_page_says_what_it_needs(tmp_path):
    with pytest.raises(CaliopError, match="needs Level 2"):
        figure(Workspace(tmp_path))
    sidebar = (
        PAGES["layers"]
        .module("controls")
        .sidebar(DashboardState(Workspace(tmp_path), page="layers"))
    )
    _, of_scene, of_densities = sidebar
    assert not of_densities.visible and not any(widget.visible for widget in of_scene)


def test_a_click_on_the_calendar_finds_a_granule_that_began_the_day_before(real):
    state = DashboardState(real)
    PAGES["data"].module("controls").clicked(state, "calendar", 37.5, -2012)
    assert (state.page, state.level2) == ("layers", "CLay_4")


def test_a_link_cannot_take_one_level_for_the_other(real):
    assert link.from_query(f"level2={V4}&against={V3}", DashboardState(real)) == []
    assert len(link.from_query(f"granule={V4}&level2=x&against=y", DashboardState(real))) == 3


def test_another_scene_keeps_the_product_and_takes_level_1b_along(demo):
    state = DashboardState(demo)
    state.fill_defaults()
    held = scenes.products(state, scenes.shown(state))
    assert held[["product", "version"]].iloc[0].tolist() == ["VFM", "4.51"]
    state.level2, state.against = held.index[held["product"] == "01kmCLay"]
    choices = scenes.one_per_scene(state)
    scenes.show_scene(state, choices.index[choices.start < "2009-10-02"][-1])
    assert state.level2 == state.granule.replace("L1", "L2_01kmCLay")
    assert "2009-10-01" in state.granule
    assert state.against == ""
    panels = PAGES["layers"].figure(state).panels
    assert panels["curtain"].x.link == panels["features"].x.link
    assert isinstance(panels["features"].marks[-1], Boxes)


def test_the_curtain_gains_the_official_outline(demo):
    for official in (False, True):
        panels = figure(demo, "curtain", official=official).panels
        for key in ("curtain", "mask"):
            lines = [mark for mark in panels[key].marks if isinstance(mark, Line)]
            assert any(np.isfinite(line.x).any() for line in lines) == official
