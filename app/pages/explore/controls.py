"""The controls of the page `explore`, and what clicking and dragging do."""

from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from panel.viewable import Viewable

from caliop import CaliopError, Place
from caliop.geography import EARTH_RADIUS
from caliop.plot.charts import world
from caliop.plot.charts.figure import numbers
from caliop_app.pages.explore import ExploreState, selection
from caliop_app.pages.explore.timeline import coverage, farthest
from caliop_app.pages.explore.track_map import frame_aspect, view
from caliop_app.pages.shared import inputs, widgets
from caliop_app.pages.shared.place_control import place_control
from caliop_app.render.live.dragging import Point

_NEAR = 0.02  # of the map's height, within which a click finds a track
_STRIP_ASPECT = 16  # about the shape of the timeline
_OF_PASSES = ["place", "since", "until", "period", "version"]


def sidebar(state: ExploreState) -> list[Viewable]:
    parameters = state.param
    is_dated = parameters.since.rx.or_(parameters.until).rx.bool()
    dates = inputs.row(_day(state, "since"), _day(state, "until"))
    return [
        widgets.section("Tracks"),
        widgets.select(parameters.track_colour),
        widgets.when(parameters.track_colour.rx() == "sigma", widgets.select(parameters.channel)),
        widgets.buttons(parameters.period),
        dates,
        widgets.when(
            is_dated, inputs.plain_button("All dates", lambda: _choose_days(state, None, None))
        ),
        widgets.section("Place"),
        widgets.buttons(parameters.dragging),
        place_control(state),
        widgets.when(
            parameters.place.rx.bool(),
            inputs.plain_button("Zoom to the place", lambda: _zoom_to_place(state)),
            widgets.section("Passes"),
            widgets.buttons(parameters.pass_order),
            widgets.pager(state, "pass_page", _OF_PASSES, lambda: selection.pages_of_passes(state)),
        ),
    ]


def clicked(state: ExploreState, panel: str, x: float, y: float) -> None:
    if panel == "tracks":
        (west, east), (south, north) = view(state)
        if west <= x <= east and south <= y <= north:
            reach = max(np.radians(_NEAR * (north - south)) * EARTH_RADIUS, 4)
            selection.open_nearest_track(state, Place.circle(y, _wrapped(x), reach))
    elif panel == "timeline":
        bars = coverage(state.workspace)
        bar = min(np.searchsorted(numbers(bars.stop.values), x), len(bars) - 1)
        _choose_days(state, bars.index[bar].date(), (bars.stop.iloc[bar] - pd.Timedelta(1)).date())
    elif state.place and panel == "overpasses":
        _open_pass(state, _passes_near(state, x, y))
    elif state.place and panel.startswith("pass "):
        _open_pass(state, selection.shown_passes(state)[int(panel.split()[1]) :])


def dragged(state: ExploreState, panel: str, start: Point, end: Point) -> None:
    if panel != "tracks":
        _choose_days(state, *(pd.Timestamp(x, unit="ms").date() for x, _ in sorted([start, end])))
        return
    with suppress(CaliopError):  # A slip of the hand has no area, and leaves the place as it is.
        state.param.update(place=_drawn(state, start, end), pass_page=1)


def _drawn(state: ExploreState, start: Point, end: Point) -> Place:
    """The place, in no more digits than the pointer can tell."""
    digits = int(np.clip(2 - np.floor(np.log10(np.ptp(view(state)[1]))), 0, 4))
    (x0, x1), (y0, y1) = np.round([start, end], digits).T.tolist()
    y0, y1 = np.clip([y0, y1], -90, 90).tolist()
    if state.dragging == "circle":
        radius = float(Place.circle(y0, _wrapped(x0), 1).distance(y1, x1))
        return Place.circle(y0, _wrapped(x0), float(f"{radius:.2g}"))
    (west, east), (south, north) = sorted([x0, x1]), sorted([y0, y1])
    if east - west >= 360:
        return Place.box(-180, south, 180, north)
    return Place.box(_wrapped(west), south, _wrapped(east), north)


def _wrapped(longitude: float) -> float:
    return longitude - 360 * (longitude > 180)


def _passes_near(state: ExploreState, x: float, y: float) -> pd.DataFrame:
    """The scenes whose dots on the timeline are close to a point, the closest first."""
    passes, bars = selection.chosen_passes(state), coverage(state.workspace)
    width = numbers(bars.stop.values)[-1] - numbers(bars.index.values)[0]
    across = _STRIP_ASPECT * (numbers(passes.time.values) - x) / width
    away = np.hypot(across, (passes.distance - y) / farthest(selection.all_passes(state)))
    return passes.loc[away[(away < 0.2) & (passes.scene != "")].sort_values().index]


def _open_pass(state: ExploreState, passes: pd.DataFrame) -> None:
    if len(passes):
        state.open_at(passes.scene.iloc[0], passes.moment.iloc[0])


def _choose_days(state: ExploreState, first: date | None, last: date | None) -> None:
    state.param.update(since=first, until=last, pass_page=1)


def _zoom_to_place(state: ExploreState) -> None:
    if state.place:
        west, south, east, north = state.place.bounds
        along = (np.linspace(west, east, 50) + 180) % 360 - 180, np.linspace(south, north, 50)
        across, up = world.view_around(*along, frame_aspect(state), least=3)
        state.zoom = state.zoom | {"longitude": across, "latitude": up}


def _day(state: ExploreState, key: str) -> Viewable:
    def show() -> dict[str, Any]:
        return {"value": str(getattr(state, key) or "")}

    field = inputs.DateField(label=state.param[key].label, **inputs.WIDE | inputs.IN_ROW)
    return widgets.bind(field, state, [key], show, lambda t: setattr(state, key, inputs.day_in(t)))
