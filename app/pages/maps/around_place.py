"""Maps open on the surroundings of their place, or of profiles that cover only a region."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from caliop.geography import eastward
from caliop.plot.charts.figure import Axis, Chart, Figure, Panel
from caliop.plot.charts.shapes import Limits, Line
from caliop.plot.charts.style import degree_ticks, latitude_text, longitude_text
from caliop_app.pages.maps import MapsState

_LEAST_REACH = 6  # degrees of latitude from the middle to the edge: three cells
_REGION = 60  # degrees, within which profiles would be lost on a map of the world
_MARGIN = 3  # degrees


def around_place(state: MapsState, make: Callable[[MapsState], Figure]) -> Figure:
    """The figure that `make` gives, with maps as wide for their height as the world's."""
    if place := state.place:
        bounds, outline = place.bounds, [Line(*place.outline(), "ink", width=1.5)]
    elif region := _region_of(whole := make(state)):
        bounds, outline = region, []
    else:
        return whole
    west, south, east, north = bounds
    reach = min(max(0.6 * (north - south), 0.3 * (east - west), _LEAST_REACH), 90)
    x, y = (west + east) / 2, min(max((south + north) / 2, reach - 90), 90 - reach)
    across, up = eastward(x - 2 * reach, x + 2 * reach), (y - reach, y + reach)
    zoom = {"longitude": across, "latitude": up} | state.zoom
    figure = make(state.snapshot(zoom=zoom))

    def northward(axis: Axis, shown: Limits) -> Axis:
        ticks = {tick: latitude_text(tick) for tick in degree_ticks(shown)}
        return replace(axis, limits=up, ticks=ticks, bounds=(-90, 90))

    def moved(name: str, panel: Panel) -> Panel:
        if isinstance(panel, Chart) and name.startswith("zonal"):
            return replace(panel, x=northward(panel.x, up))
        if not isinstance(panel, Chart) or panel.x.link != "longitude":
            return panel
        eastings = {tick: longitude_text(tick) for tick in degree_ticks(zoom["longitude"])}
        return replace(
            panel,
            x=replace(panel.x, limits=across, ticks=eastings, bounds=(-180, 540)),
            y=northward(panel.y, zoom["latitude"]),
            marks=[*panel.marks, *outline],
        )

    return replace(figure, panels={name: moved(name, each) for name, each in figure.panels.items()})


def _region_of(figure: Figure) -> tuple[float, float, float, float] | None:
    """West, south, east and north of the figure's profiles, if those lie close together."""
    if (cells := figure.data.get("maps")) is None:
        east, north = (figure.data["profiles"][name].values for name in ("longitude", "latitude"))
    else:
        counts = cells.profiles if "profiles" in cells else cells.observed
        row, column = np.nonzero(counts.values.any(axis=0))
        east, north = cells.longitude.values[column], cells.latitude.values[row]
    low, high = (np.array([end(east), end(north)], float) for end in (np.nanmin, np.nanmax))
    return (*low - _MARGIN, *high + _MARGIN) if (high - low).max() <= _REGION else None
