"""The map of a place, or of as much of the globe as Level 2 covers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from caliop import Place, Workspace
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart
from caliop.plot.charts.shapes import Boxes, Image, Limits, Line, Mark, Scale
from caliop.plot.charts.style import SEQUENTIAL, counted, latitude_text, longitude_text
from caliop_app.pages.shared.level2_series import Quantity, Side, highest

PASSES = Quantity("passes", "", "Passes")
_WIDEST_BOX = 60  # degrees; a wider one has the cells of the globe anyway
_NARROWEST = 0.8  # width over height, below which the title and the ticks have no room
_MOST_NOTES = 2000
_CLEAR = "#00000000"


def regional_map(workspace: Workspace, kind: str, chosen: dict[str, Any]) -> xr.Dataset:
    """Without a place, a workspace of one region gets the finer cells of that region."""
    found = workspace.climatologies.map(kind, **chosen, wait=False)
    if not chosen.get("place") and (box := _covered_box(found)):
        chosen = chosen | {"place": box, "version": found.version}
        return workspace.climatologies.map(kind, **chosen, wait=False)
    return found


def _covered_box(globe: xr.Dataset) -> Place | None:
    """The box around the cells of a map of the globe that have passes, if it is small."""
    crossed, half = globe.passes.sum("period") > 0, globe.degrees / 2
    if not crossed.any():
        return None
    latitude = globe.latitude.values[crossed.any("longitude")]
    longitude = globe.longitude.values[crossed.any("latitude")]
    widest = (gaps := np.diff(longitude, append=longitude[0] + 360)).argmax()
    if max(360 - gaps[widest], np.ptp(latitude)) > _WIDEST_BOX:
        return None
    west, east = np.roll(longitude, -1)[widest] - half, longitude[widest] + half
    return Place.box(west, latitude[0] - half, east, latitude[-1] + half)


def map_charts(maps: dict[Side, xr.Dataset], quantity: Quantity, title: str) -> dict[Side, Chart]:
    """The Datasets are on (latitude, longitude). The charts share one scale."""
    fields = {side: quantity.values(own.where(own.passes > 0)) for side, own in maps.items()}
    limit = highest([*fields.values()], 1 if quantity is PASSES else 0.98)
    scale = Scale(quantity.axis_label, (0, limit), SEQUENTIAL, missing=_CLEAR)
    return {side: _chart(side, own, fields[side], scale, title) for side, own in maps.items()}


def _chart(side: Side, cells: xr.Dataset, field: np.ndarray, scale: Scale, title: str) -> Chart:
    half, passes = cells.degrees / 2, cells.passes.values
    row, column = np.nonzero(passes)
    east, north = cells.longitude.values, cells.latitude.values
    extent = (east[0] - half, east[-1] + half), (north[0] - half, north[-1] + half)
    shown = extent
    if not side.place and row.size and np.ptp(extent[0]) < 360:
        shown = _around(east[column], half), _around(north[row], half)
        if (aspect := world.true_aspect(shown)) < _NARROWEST:
            more = np.ptp(shown[0]) * (_NARROWEST / aspect - 1) / 2
            shown = _around(np.array(shown[0]), more), shown[1]
    if row.size > _MOST_NOTES:
        row = column = row[:0]
    notes = [
        f"{scale.label}: {field[at]:.3g}\n{counted(int(passes[at]), 'pass')}"
        for at in zip(row, column, strict=True)
    ]
    x, y = east[column], north[row]
    outline = side.place.outline() if side.place else (np.empty(0), np.empty(0))
    land, coast = world.land_around(shown)
    marks: list[Mark] = [
        land,
        Image(field, *extent, scale, hover=not notes),
        replace(coast, colour="ink"),
        _near(Line(outline[0], outline[1], "accent", width=1, dash="dashed"), *shown),
        Boxes(x - half, x + half, y - half, y + half, _CLEAR, alpha=0.01, notes=notes),
    ]
    axes = _axis(shown[0], longitude_text), _axis(shown[1], latitude_text)
    title = f"{title}, ≤ {counted(passes.max(), 'pass')} a cell"
    return Chart(*axes, marks, title, legend=None, aspect=world.true_aspect(shown))


def _around(centres: np.ndarray, half: float) -> tuple[float, float]:
    return centres.min() - half, centres.max() + half


def _axis(limits: Limits, text: Callable[[float, int], str]) -> Axis:
    steps = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60)
    step = next((each for each in steps if np.ptp(limits) <= 3.5 * each), 120)
    ticks = np.arange(np.ceil(limits[0] / step), np.floor(limits[1] / step) + 1) * step
    return Axis("", limits, ticks={float(at): text(at, int(step < 1)) for at in ticks.round(1)})


def _near(line: Line, longitudes: Limits, latitudes: Limits) -> Line:
    """The stretches of a line in and around a view, which may reach east of 180°."""
    x, y = np.r_[line.x, np.nan, np.add(line.x, 360)], np.r_[line.y, np.nan, line.y]
    beside = [x < longitudes[0], x > longitudes[1], y < latitudes[0], y > latitudes[1]]
    is_idle = np.any([out & np.roll(out, 1) & np.roll(out, -1) for out in beside], axis=0)
    kept = ~(is_idle & np.roll(is_idle, 1))
    return replace(line, x=np.where(is_idle, np.nan, x)[kept], y=y[kept])
