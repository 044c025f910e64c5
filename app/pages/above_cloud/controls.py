"""The controls of the page `above-cloud`."""

from functools import partial
from typing import Any

from panel.viewable import Viewable

from caliop.plot.charts.style import longitudes_text
from caliop_app.pages.above_cloud import AboveCloudState, figure
from caliop_app.pages.shared import inputs, statistics_controls, widgets
from caliop_app.pages.shared.granule_picker import scene_picker


def sidebar(state: AboveCloudState) -> list[Viewable]:
    parameters, held = state.param, partial(figure.source_granules, state)
    view, keys = parameters.above_view.rx(), ["targets", "granule", "level2", "period"]

    def show(name: str) -> None:
        (state.show_granule if name in state.level1().index else state.show_level2)(name)

    return [
        widgets.buttons(parameters.above_view),
        widgets.section("Clouds"),
        _source_select(state),
        widgets.when(
            view == "scene", *scene_picker(state, keys, lambda: figure.scene_choices(state), show)
        ),
        *statistics_controls.record(state, held),
        widgets.when(
            view == "maps",
            widgets.select(parameters.above_map),
            widgets.buttons(parameters.above_method),
            widgets.buttons(parameters.above_region),
        ),
        widgets.section("Retrieval"),
        widgets.slider(parameters.angstrom),
        widgets.buttons(parameters.constants),
        widgets.when(
            parameters.constants.rx() == "self",
            widgets.folded(
                "Where and when to calibrate",
                statistics_controls.latitude_range(state, "clean_latitudes", 2),
                _longitude_slider(state),
                widgets.months(state, ["clean_first", "clean_last"], held),
            ),
        ),
        widgets.folded(
            "Screening",
            widgets.slider(parameters.target_top),
            widgets.switch(parameters.target_opaque),
            widgets.slider(parameters.target_score, "0"),
            widgets.slider(parameters.target_snr),
            widgets.select(parameters.target_averaging),
            widgets.switch(parameters.weak_shots),
        ),
    ]


def _longitude_slider(state: AboveCloudState) -> Viewable:
    """It goes on past 180°, so that a span can cross the date line."""

    def show() -> dict[str, Any]:
        west, east = span = state.clean_longitudes
        label = f"Longitudes: {longitudes_text(west, east)}"
        return {"end": max(east, 360), "value": span, "label": label}

    slider = inputs.SpanSlider(start=-180, end=360, step=2)
    return widgets.bind(slider, state, ["clean_longitudes"], show)


def _source_select(state: AboveCloudState) -> Viewable:
    def show() -> dict[str, Any]:
        options = {figure.source_name(each): each for each in state.workspace.above_cloud.sources()}
        return {"options": options, "value": figure.chosen_source(state)}

    # The menus of months watch the version, and must follow the source too.
    state.param.watch(lambda _: state.param.trigger("version"), "targets")
    return widgets.menu("Layers", state, ["targets", "version"], show)
