"""The controls that choose which profiles a statistic is drawn from."""

from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from caliop.noise.cells import ZONE_DEGREES
from caliop_app import controls
from caliop_app.plots.style import band_text
from caliop_app.state import State
from caliop_app.toolkit import Viewable, pmui, pn

_SLIDER = controls.SMALL | {"margin": (4, 18, 0, 12)}


def record(state: State) -> list[Viewable]:
    """The whole record, or the months that the other pages show."""
    chosen = state.param.record.rx() == "months"
    months = pn.Column(controls.months(state), visible=chosen, sizing_mode="stretch_width")
    return [controls.buttons(state.param.record), months]


def region(state: State) -> list[Viewable]:
    def show() -> dict[str, Any]:
        return {"value": state.latitudes, "label": f"Latitudes: {band_text(state.latitudes)}"}

    def change(value: tuple[int, int]) -> None:
        south = min(value[0], 90 - ZONE_DEGREES)
        state.latitudes = (south, max(value[1], south + ZONE_DEGREES))

    slider = pmui.RangeSlider(start=-90, end=90, step=ZONE_DEGREES, show_value=False, **_SLIDER)
    return [
        controls.tie(slider, state, ["latitudes"], show, change),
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
