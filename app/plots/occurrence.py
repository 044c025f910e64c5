"""Zonal means and monthly series of features (Wu et al. 2011, Figs 10 to 12 and 14)."""

from dataclasses import replace

import numpy as np
import xarray as xr

from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop_app.plots import zonal
from caliop_app.plots.chart import Axis, Chart, Dash, Line, Mark, Points, Rules, span
from caliop_app.plots.style import UNITS, scientific

LEVEL_2 = "Level 2"
ROWS = (*PERIODS, "difference")
_SOURCES: dict[str, tuple[str, str, Dash]] = {
    "532": ("532 nm", "second", "solid"),
    "532_perp": ("532 nm ⊥", "third", "solid"),
    "1064": ("1064 nm", "accent", "solid"),
    LEVEL_2: (LEVEL_2, "ink", "dashed"),
}


def zonal_panels(sources: dict[str, xr.Dataset], field: str) -> dict[str, Chart]:
    """A column for each source from `in_cells`, named "ROW SOURCE". All share their scales."""
    is_share = field == "occurrence"
    values = {
        name: 100 * cells.occurrence if is_share else cells.mean_backscatter
        for name, cells in sources.items()
    }
    counts = {name: cells.observed for name, cells in sources.items()}
    gaps = {
        name: each.sel(period="night") - each.sel(period="day") for name, each in values.items()
    }
    sampled = [
        gaps[name].where(counts[name].min("period") >= zonal.FEWEST_PROFILES) for name in gaps
    ]
    scale = zonal.OCCURRENCE if is_share else zonal.BACKSCATTER
    gap_scale = zonal.difference_scale("percentage points" if is_share else UNITS, *sampled)
    panels = {}
    for column, name in enumerate(sources):
        bar = column == len(sources) - 1
        for row in ROWS:
            title = f"{CHANNEL_NAMES.get(name, name)}, {row.replace('difference', 'night − day')}"
            if row in PERIODS:
                shown = values[name].sel(period=row), counts[name].sel(period=row), scale
            else:
                shown = gaps[name], counts[name].min("period"), gap_scale
            chart = zonal.section(*shown, title, bar)
            x, y = replace(chart.x, visible=row == ROWS[-1]), replace(chart.y, visible=not column)
            panels[f"{row} {name}"] = replace(chart, x=x, y=y)
    return panels


def series_panels(found: xr.Dataset, official: xr.Dataset | None) -> dict[str, Chart]:
    """From `Detections.monthly` and `Official.monthly`."""
    sources = {name: found.sel(channel=name) for name in _SOURCES if name != LEVEL_2}
    sources |= {} if official is None else {LEVEL_2: official}
    time, month = found.time.values, np.timedelta64(20, "D")
    x = Axis("Month", (time[0] - month, time[-1] + month), "date", "date")
    panels = {}
    for name, factor, label, title in (
        ("mean_backscatter", 1, f"Δβ, {UNITS}", "Mean feature backscatter"),
        ("occurrence", 100, "Occurrence, %", "Occurrence"),
    ):
        y = Axis(label, _from_zero(*(factor * each[name] for each in sources.values())))
        for period in PERIODS:
            marks: list[Mark] = []
            for source, each in sources.items():
                one = each.sel(period=period)
                marks += _series(factor * one[name], one.observed, *_SOURCES[source])
            panels[f"{name} {period}"] = Chart(x, y, marks, f"{title} by {period}", "above")

    profiles = found.observed.sel(channel="532")
    for name, factor, label, title in (
        ("depolarization", 1, "β⊥ / β∥", "Depolarization ratio"),
        ("colour_ratio", 1, "1064 nm / 532 nm", "Colour ratio"),
        ("occurrence_difference", 100, "percentage points", "Occurrence, 532 − 1064 nm"),
    ):
        values, marks = factor * found[name], [Rules("y", [0])] if factor == 100 else []
        for period in PERIODS:
            own, count = values.sel(period=period), profiles.sel(period=period)
            marks += _series(own, count, period.capitalize(), period, "solid")
        limits = span(values, 0, empty=(0, 1)) if factor == 100 else span(values, empty=(0, 1))
        panels[name] = Chart(x, Axis(label, limits), marks, title, "above")
    return panels


def _from_zero(*values: xr.DataArray) -> tuple[float, float]:
    return 0, span(*values, 0)[1]


def _series(
    values: xr.DataArray, profiles: xr.DataArray, label: str, colour: str, dash: Dash
) -> list[Mark]:
    """A month with too few profiles is a cross, off the line."""
    time, enough = values.time.values, profiles.values >= zonal.FEWEST_PROFILES
    notes = [
        f"{label}, {month}: {scientific(value, 3)}\n{count:,.0f} profiles"
        for month, value, count in zip(
            time.astype("datetime64[M]"), values.values, profiles.values, strict=True
        )
    ]
    sure, unsure = (np.where(kept, values.values, np.nan) for kept in (enough, ~enough))
    return [
        Line(time, sure, colour, label, dash=dash),
        Points(time, sure, colour, notes=notes),
        Points(time, unsure, colour, size=7, marker="x", notes=notes),
    ]
