"""The controls that choose which profiles a statistic is drawn from."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import panel as pn
from panel.viewable import Viewable

from caliop.noise.cells import ZONE_DEGREES
from caliop.plot.charts.style import band_text
from caliop.workspace.store.entries import OWN_LAYERS
from caliop_app.pages.shared import inputs, widgets
from caliop_app.pages.shared.parameters import (
    Altitudes,
    OwnLayersState,
    ReferenceState,
    StatisticsState,
)
from caliop_app.state import State


def record(
    state: StatisticsState, held: Callable[[], pd.DataFrame] | None = None
) -> list[Viewable]:
    """The whole record, or the months that the other pages show."""
    months = widgets.when(state.param.record.rx() == "months", widgets.months(state, held=held))
    return [widgets.buttons(state.param.record), months]


def region(
    state: StatisticsState, key: str = "latitudes", step: int = ZONE_DEGREES
) -> list[Viewable]:
    slider = latitude_range(state, key, step)
    widgets.shown_if(slider, state, ["place"], lambda: not state.place)
    return [slider, widgets.switch(state.param.anomaly)]


def latitude_range(state: State, key: str, step: int) -> Viewable:
    def show() -> dict[str, Any]:
        band = getattr(state, key)
        return {"value": band, "label": f"Latitudes: {band_text(band)}"}

    def change(value: tuple[int, int]) -> None:
        south = min(value[0], 90 - step)
        setattr(state, key, (south, max(value[1], south + step)))

    return widgets.bind(inputs.SpanSlider(start=-90, end=90, step=step), state, [key], show, change)


def heights(state: StatisticsState) -> list[Viewable]:
    return [widgets.slider(state.param.altitude), widgets.select(state.param.depth)]


def altitude_list(state: State, key: str) -> Viewable:
    """A field for a parameter that is `Altitudes`."""

    def complain(text: str) -> None:
        field.invalid = bool(text)
        widgets.say(note, text, failed=True)

    def show() -> dict[str, Any]:
        complain("")
        return {"value": ", ".join(f"{km:g}" for km in getattr(state, key))}

    def change(text: str) -> None:
        try:
            setattr(state, key, Altitudes.read(text))
            complain("")
        except ValueError:
            complain(f"Type {Altitudes.TAKES}.")

    field, note = inputs.TextField(label="Altitudes, km"), widgets.remark()
    widgets.bind(field, state, [key], show, change)
    return pn.Column(field, note, sizing_mode="stretch_width")


def altitude_range(
    state: State,
    key: str,
    label: str = "Altitudes",
    usual: Callable[[], tuple[float, float]] = lambda: (0, 30),
    depends_on: Sequence[str] = (),
) -> Viewable:
    """The slider acts when it is let go, since each range may have to be counted.

    While the parameter is None it shows the `usual` range, which `depends_on` other parameters.
    """

    def show() -> dict[str, Any]:
        bottom, top = getattr(state, key) or usual()
        return {"value": (bottom, top), "label": f"{label}: {bottom:g}–{top:g} km"}

    def change(event: Any) -> None:
        bottom = min(event.new[0], highest - 0.5)
        setattr(state, key, (bottom, max(event.new[1], bottom + 0.5)))

    highest = min(state.param[key].bounds[1], 30)
    slider = inputs.SpanSlider(start=0, end=highest, step=0.5)
    slider.param.watch(change, "value_throttled")
    return widgets.bind(slider, state, [key, *depends_on], show, lambda _: None)


def level2_source(state: ReferenceState) -> Viewable:
    """The menu is shown only if the workspace holds layers of our own."""

    def wanted() -> bool:
        is_held = (state.workspace.granules()["product"] == OWN_LAYERS).any()
        return is_held or state.level2_from == "own"

    select = widgets.select(state.param.level2_from)
    return widgets.shown_if(select, state, ["version", "level2_from"], wanted)


def calibration_range(state: OwnLayersState) -> Viewable:
    def show() -> dict[str, Any]:
        settings, ranges, value = state.layer_settings, {(20, 24), (24, 30), (30, 34), (36, 39)}, ""
        own = settings.calibration_range(state.version)
        if settings.calibration_bottom or settings.calibration_top:
            value = "{:g} {:g}".format(*own)
        listed = sorted(ranges | {own})
        options = {f"{low:g}–{high:g} km": f"{low:g} {high:g}" for low, high in listed}
        return {"options": {"As for each version": "own"} | options, "value": value or "own"}

    def change(text: str) -> None:
        low, high = (None, None) if text == "own" else map(float, text.split())
        chosen = state.layer_settings.replace(calibration_bottom=low, calibration_top=high)
        state.layer_settings = chosen

    return widgets.menu("Air taken as molecular", state, ["layer_settings"], show, change)
