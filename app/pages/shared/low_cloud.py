"""Parts that the figures of both low-cloud pages use."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from caliop.geography import longitude_span
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart
from caliop.plot.charts.shapes import Image, Limits, Line, Mark, Scale
from caliop.plot.charts.style import degree_ticks, latitude_text, longitude_text, month_range_text

Extent = tuple[Limits, Limits]  # of longitude and latitude
TOPS = "#00a6ff"  # stands out on the brightest cloud


def error_bars(
    x: np.ndarray, y: np.ndarray, error: np.ndarray, colour: str, label: str = ""
) -> Line:
    ends = np.column_stack([y - error, y + error, np.full(y.size, np.nan)])
    return Line(x.repeat(3), ends.ravel(), colour, label, width=1, alpha=0.5)


def sideways(line: Line) -> Line:
    return replace(line, x=line.y, y=line.x)


def extent_of(found: xr.Dataset, aspect: float = 2.0) -> Extent:
    """A box around all profiles, about `aspect` times as wide as high and at least 30° high."""
    located = np.isfinite(found.latitude.values + found.longitude.values)
    if not located.any():
        return (-180, 180), (-90, 90)
    east, north = found.longitude.values[located], found.latitude.values[located]
    span = np.array(longitude_span(east))
    crosses_date_line = span[1] > 180 and np.ptp(span) < 270
    east = span - 180 if crosses_date_line else east  # counted from the date line
    height = max(np.ptp(north) + 8, (np.ptp(east) + 8) / aspect, 30)

    def around(values: np.ndarray, size: float, most: int) -> Limits:
        half = min(float(size) / 2, most)
        middle = np.clip((values.min() + values.max()) / 2, half - most, most - half)
        return float(np.floor(middle - half)), float(np.ceil(middle + half))

    north_south = min(height, max(np.ptp(north) + 8, 140))
    left, right = (
        end + 180 * bool(crosses_date_line) for end in around(east, height * aspect, 180)
    )
    return (left, right), around(north, north_south, 90)


def map_chart(
    field: xr.DataArray,
    scale: Scale,
    title: str,
    extent: Extent,
    zoom: Mapping[str, Limits],
    *over: Mark,
) -> Chart:
    x = Axis("Longitude", extent[0], link="longitude", bounds=(-180, 180))
    y = Axis("Latitude", extent[1], link="latitude", bounds=(-90, 90))
    marks = [Image(field.values, (-180, 180), (-90, 90), scale), world.coastlines(), *over]
    x = replace(x, ticks={tick: longitude_text(tick) for tick in degree_ticks(x.shown(zoom))})
    y = replace(y, ticks={tick: latitude_text(tick) for tick in degree_ticks(y.shown(zoom))})
    return Chart(x, y, marks, title, legend=None)


def extent_of_cells(maps: xr.Dataset, aspect: float) -> Extent:
    """A box around the cells that have clouds."""
    is_filled = maps.clouds.values.reshape(-1, *maps.clouds.shape[-2:]).any(axis=0)
    row, column = np.nonzero(is_filled)
    cells = {"latitude": maps.latitude.values[row], "longitude": maps.longitude.values[column]}
    return extent_of(xr.Dataset({name: ("cell", own) for name, own in cells.items()}), aspect)


def period_text(found: xr.Dataset) -> str:
    """The months of some clouds, or of the summed maps of them."""
    if (months := found.attrs.get("months_held")) is None:
        months = np.unique(found.time.values.astype("datetime64[M]"))
    return month_range_text(str(months[0]), str(months[-1])) if len(months) else "no clouds"


def fullest_months(maps: xr.Dataset, most: int, notes: list[str]) -> list[str]:
    """The months with most clouds, in their order. A note is added if there are others."""
    held, counts = maps.months_held, np.array(maps.clouds_in_month)
    if len(held) > most:
        notes.append(f"Of {len(held)} months, the {most} with most clouds are shown.")
    return sorted(held[index] for index in np.argsort(-counts, kind="stable")[:most])


def left_out(found: xr.Dataset) -> list[str]:
    causes = found.attrs["left_out"]
    more = f" {len(causes) - 1} more granules are left out." * (len(causes) > 1)
    return [f"Left out: {cause}.{more}" for cause in causes[:1]]
