"""The controls that choose which profiles a statistic is drawn from."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from caliop.noise.cells import ZONE_DEGREES
from caliop_app.plots.style import band_text
from caliop_app.sidebar import controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable, pmui, pn

_SLIDER = controls.SMALL | {"margin": (4, 18, 0, 12)}


def record(state: State) -> list[Viewable]:
    """The whole record, or the months that the other pages show."""
    chosen = state.param.record.rx() == "months"
    months = pn.Column(controls.months(state), visible=chosen, sizing_mode="stretch_width")
    return [controls.buttons(state.param.record), months]


def region(state: State, key: str = "latitudes", step: int = ZONE_DEGREES) -> list[Viewable]:
    def show() -> dict[str, Any]:
        band = getattr(state, key)
        return {"value": band, "label": f"Latitudes: {band_text(band)}"}

    def change(value: tuple[int, int]) -> None:
        south = min(value[0], 90 - step)
        setattr(state, key, (south, max(value[1], south + step)))

    slider = pmui.RangeSlider(start=-90, end=90, step=step, show_value=False, **_SLIDER)
    return [
        controls.tie(slider, state, [key], show, change),
        controls.switch(state.param.anomaly),
    ]


def in_region(
    state: State, statistic: Callable[..., xr.Dataset], count: str
) -> tuple[xr.Dataset, str, list[str]]:
    """A statistic of the chosen latitudes, their name, and notes.

    A few granules may well miss the tropics, which are the default: all latitudes then stand in.
    """
    statistic = partial(statistic, anomaly=state.anomaly, version=state.version)
    found, band = statistic(latitude=state.latitudes), band_text(state.latitudes)
    if found[count].any() or state.latitudes != State.param.latitudes.default:
        return found, band, []
    note = f"There are no profiles at {band}, so all latitudes are shown."
    return statistic(latitude=(-90, 90)), "all latitudes", [note]


def heights(state: State) -> list[Viewable]:
    altitude = pmui.FloatSlider.from_param(state.param.altitude, format="0.0", **_SLIDER)
    return [altitude, controls.select(state.param.depth)]


def altitude_range(state: State, key: str, label: str = "Altitudes") -> Viewable:
    """It acts when it is let go, since each range may have to be counted."""

    def show() -> dict[str, Any]:
        bottom, top = getattr(state, key)
        return {"value": (bottom, top), "label": f"{label}: {bottom:g}–{top:g} km"}

    def change(event: Any) -> None:
        bottom = min(event.new[0], 29.5)
        setattr(state, key, (bottom, max(event.new[1], bottom + 0.5)))

    slider = pmui.RangeSlider(start=0, end=30, step=0.5, show_value=False, **_SLIDER)
    slider.param.watch(change, "value_throttled")
    return controls.tie(slider, state, [key], show, lambda _: None)
