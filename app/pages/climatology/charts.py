"""Height against month, profiles by season, and the series over the years."""

import calendar

import numpy as np
import xarray as xr

from caliop.plot.charts.figure import Axis, Chart
from caliop.plot.charts.shapes import Area, Image, Line, Scale
from caliop.plot.charts.style import SEQUENTIAL
from caliop.profiles.track import nearest_index
from caliop_app.pages.shared.level2_series import Quantity, Side, highest, passes_of

SEASONS = {"DJF": "ink", "MAM": "second", "JJA": "accent", "SON": "third"}
_TOP, _STEP = 30, 0.03  # km
_MONTHS = range(1, 13)


def height_axis(altitudes: tuple[float, float]) -> Axis:
    return Axis("Altitude, km", altitudes, link="height", bounds=(0, _TOP))


def month_charts(
    pooled: dict[Side, xr.Dataset], quantity: Quantity, y: Axis, titles: dict[Side, str]
) -> dict[Side, Chart]:
    """The Datasets are on (month, altitude). The charts share one scale."""
    heights = np.arange(_STEP / 2, _TOP, _STEP)
    pixels, passes = {}, {}
    for side, own in pooled.items():
        own = own.reindex(month=_MONTHS).transpose("altitude", "month")
        pixels[side] = quantity.values(own)[nearest_index(-own.altitude.values, -heights)]
        passes[side] = passes_of(own)
    limit = highest([*pixels.values()], 0.999)
    scale = Scale(quantity.axis_label, (0, limit), SEQUENTIAL)

    def chart(side: Side) -> Chart:
        counts = zip(_MONTHS, passes[side], strict=True)
        ticks = {float(month): f"{calendar.month_abbr[month]}\n{n:,}" for month, n in counts}
        x = Axis("Month, and its number of passes", (0.5, 12.5), ticks=ticks, hover=False)
        image = Image(pixels[side], x.limits, (0, _TOP), scale)
        return Chart(x, y, [image], titles[side], legend=None)

    return {side: chart(side) for side in pooled}


def season_charts(pooled: dict[Side, xr.Dataset], quantity: Quantity, y: Axis) -> dict[Side, Chart]:
    """The Datasets are on (season, altitude). The charts share their axes."""
    above_sea = [own.sel(altitude=slice(None, 0.1)) for own in pooled.values()]
    most = 1.25 * highest([*map(quantity.values, above_sea)], 0.998)
    x = Axis(quantity.axis_label, (0, min(most, 102) if quantity.unit == "%" else most))

    def chart(own: xr.Dataset) -> Chart:
        bands, lines = [], []
        for season, colour in SEASONS.items():
            one = own.reindex(season=[season]).squeeze("season")
            values, altitude = quantity.values(one), one.altitude.values
            label = f"{season} ({passes_of(one):,})"
            bands.append(Area(*_band(values, quantity.errors(one), altitude), colour, alpha=0.16))
            lines.append(Line(values, altitude, colour, label))
        return Chart(x, y, [*bands, *lines], "By season (passes)")

    return {side: chart(own) for side, own in pooled.items()}


def _band(values: np.ndarray, errors: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Polygons around each unbroken stretch of values ± errors."""
    known = np.flatnonzero(np.isfinite(values + errors))
    x: list = []
    y: list = []
    for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        x += [(values - errors)[rows], (values + errors)[rows[::-1]], [np.nan]]
        y += [at[rows], at[rows[::-1]], [np.nan]]
    return np.concatenate(x), np.concatenate(y)
