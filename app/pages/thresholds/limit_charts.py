"""The charts of how faint a layer a rule finds at each height, and of how often it is wrong."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from caliop.detection.injection import Injection
from caliop.detection.sensitivity import strength_of
from caliop.instrument import PERIODS
from caliop.plot.charts import zonal
from caliop.plot.charts.figure import Axis, Chart, Notice, Table
from caliop.plot.charts.shapes import Area, Dash, Line, Mark, Points, Rules, Text
from caliop.plot.charts.style import UNITS, log_axis, scientific

AVERAGINGS: dict[int, Dash] = {5: "solid", 20: "dashed", 80: "dotted"}  # km

_HEIGHT = replace(zonal.HEIGHT, limits=(0, 30))
_FAINTEST = f"Δβ of which half is found, {UNITS}"
_NONE = 1e-6  # where a count of no false alarms stands on the logarithmic axis
_RATE_TICKS = {_NONE: "none", 1e-5: "10⁻⁵", 1e-4: "10⁻⁴", 1e-3: "10⁻³", 1e-2: "1 %", 0.1: "10 %"}
_FALSE = Axis("Share of the clear levels flagged", (_NONE / 6, 0.7), "log", ticks=_RATE_TICKS)
_FOUND = Axis("Share of the layer found, %", (-4, 108))
_MARKED_OPTICAL_DEPTHS = (0.001, 0.01, 0.1)
_NOWHERE = [np.nan], [np.nan]  # for a mark that only the legend shows
_KEY_OF_B = Line(*_NOWHERE, "ink", "B", dash="dashed")
_LABELLED_K = (1, 2, 3, 5, 10, 20, 40)
_TABLE_HEIGHTS = (25, 20, 18, 16, 14, 12, 10, 8, 6, 4, 2)  # km


def strength_in(found: xr.Dataset, optical_depth: float) -> float:
    """The Δβ that a layer of this optical depth at 532 nm has in the channel of a sensitivity."""
    layer = Injection(colour_ratio=found.colour_ratio, depolarization=found.depolarization)
    at_532 = strength_of(optical_depth, found.attrs["depth"], found.lidar_ratio)
    return at_532 * layer.signal(found.channel.item())


def faintest_by_altitude(a: xr.Dataset, b: xr.Dataset, height: float) -> Chart:
    """`a` and `b` are from `Workspace.sensitivity`, as in all that follows."""
    at = [strength_in(a, tau) for tau in _MARKED_OPTICAL_DEPTHS]
    texts = [f"τ {tau:g}" for tau in _MARKED_OPTICAL_DEPTHS]
    marks: list[Mark] = [Rules("x", at, texts=texts, dash="dotted"), _height_rule(height)]
    for period in PERIODS:
        own, heights = a.sel(period=period), a.altitude.values
        marks.append(_band(own.faintest_low.values, own.faintest_high.values, heights, period))
        marks.append(Line(b.faintest.sel(period=period).values, heights, period, dash="dashed"))
        notes = [
            f"{km:g} km by {period}\nΔβ {scientific(strength)} {UNITS}\nτ {scientific(tau)}"
            for km, strength, tau in zip(
                heights, own.faintest.values, own.optical_depth.values, strict=True
            )
        ]
        marks += _profile(own.faintest.values, heights, period, notes)
    x = _strength_axis(a.faintest, b.faintest)
    return Chart(x, _HEIGHT, [*marks, _KEY_OF_B], "How faint a layer is found?", "above")


def false_alarms_by_altitude(a: xr.Dataset, b: xr.Dataset, height: float) -> Chart:
    """Where no false alarm was seen, a cross stands at the upper end of the interval."""
    marks: list[Mark] = [_height_rule(height)]
    for period in PERIODS:
        own, heights = a.sel(period=period), a.altitude.values
        rate, low, high = (own[f"false_alarms{end}"].values for end in ("", "_low", "_high"))
        seen, unseen = np.where(rate > 0, 1, np.nan), np.where(rate == 0, 1, np.nan)
        other = b.false_alarms.sel(period=period).values
        other = np.where(other > 0, other, np.nan)
        notes = [
            f"{km:g} km by {period}\n{flagged:,} of {clear:,} clear levels flagged"
            for km, flagged, clear in zip(
                heights, own.flagged_levels.values, own.clear_levels.values, strict=True
            )
        ]
        marks += [
            _band(seen * low, high, heights, period),
            Line(other, heights, period, dash="dashed"),
            Points(other, heights, period, size=6, marker="diamond"),
            Points(unseen * high, heights, period, size=6, marker="x", notes=notes),
            *_profile(seen * rate, heights, period, notes),
        ]
    marks += [_KEY_OF_B, Points(*_NOWHERE, "ink", "Upper limit", size=7, marker="x")]
    ticks = {at: text for at, text in _RATE_TICKS.items() if at != _NONE}
    x = replace(_FALSE, limits=(2 * _NONE, 0.7), ticks=ticks)
    return Chart(x, _HEIGHT, marks, "How often is clear air flagged?", "above")


def limits_table(a: xr.Dataset) -> Table:
    shown = a.sel(altitude=list(_TABLE_HEIGHTS))
    rows = {"km": [str(km) for km in _TABLE_HEIGHTS]}
    for period in PERIODS:
        own = shown.sel(period=period)
        rates = zip(own.false_alarms.values, own.false_alarms_high.values, strict=True)
        rows[f"{period.capitalize()} τ"] = [*map(optical_depth_text, own.optical_depth.values)]
        rows[f"{period.capitalize()} false"] = [_rate_text(*pair) for pair in rates]
    return Table(pd.DataFrame(rows), "Faintest τ half found, and false alarms")


def optical_depth_text(tau: float | xr.DataArray) -> str:
    return np.format_float_positional(float(tau), 2, False, False, "-") if tau > 0 else "–"


def _rate_text(rate: float, upper: float) -> str:
    """A rate, or the `upper` end of its interval if no false alarm was seen."""
    return f"< {zonal.rate(upper)}" if rate == 0 else zonal.rate(rate)


def found_against_false_alarms(
    sets: Mapping[str, xr.Dataset], period: str, subject: str
) -> Chart | Notice:
    """`sets` are of one height and strength: "A", "B" and, if A has a bound, "unbounded"."""
    own = {name: each.sel(period=period) for name, each in sets.items()}
    if not own["A"].enough:
        return Notice(f"There is too little clear air by {period} for this curve.")
    marks: list[Mark] = []
    if "unbounded" in own:
        marks.append(Line(*_curve(own["unbounded"]), "muted", "No bound", dash="dotted"))
    if "k" in own["A"].dims:
        (x, y), ks = _curve(own["A"]), own["A"].k.values
        notes = [
            f"k = {k:g}\nFound: {found:.0f} %\nFalse: {zonal.rate(false)}"
            for k, found, false in zip(ks, y, own["A"].false_alarms_by_k.values, strict=True)
        ]
        named = _apart(x, y, np.flatnonzero(np.isin(ks, _LABELLED_K)))
        marks += [
            Line(x, y, period, "Each k", width=2),
            Points(x, y, period, size=5, notes=notes),
            Text(x[named] / 1.4, y[named] + 4, [f"{k:g}σ" for k in ks[named]], align="right"),
        ]
    for name, label, colour, size in (("B", "B", "second", 14), ("A", "Now", "accent", 10)):
        false, found = own[name].false_alarms, 100 * own[name].found.item()
        note = f"{label}\nFound: {found:.0f} %\nFalse: {zonal.rate(false.item())}"
        point = Points([_on_axis(false)], [found], colour, label, size, notes=[note])
        marks.append(replace(point, marker="diamond") if name == "B" else point)
    return Chart(_FALSE, _FOUND, marks, f"By {period}: {subject}", "above")


def nearest_k(curve: xr.Dataset, false_alarms: float, percent: float) -> float:
    """The k of the point of one period's curve that is nearest to a click."""
    distances = _distance(*_curve(curve), max(false_alarms, _NONE), percent)
    return float(curve.k[np.nanargmin(distances)])


def faintest_by_averaging(averaged: xr.Dataset) -> Chart:
    """As Fig. 4 of Winker et al. (2009)."""
    marks: list[Mark] = []
    for km, dash in AVERAGINGS.items():
        for period in PERIODS:
            faintest = averaged.faintest.sel(averaging=km, period=period)
            marks.append(Line(faintest.values, faintest.altitude.values, period, "", 2, dash))
        marks.append(Line(*_NOWHERE, "ink", f"{km} km", 2, dash))
    x = _strength_axis(averaged.faintest)
    return Chart(x, _HEIGHT, marks, "What does averaging gain?", "above")


def _strength_axis(*strengths: xr.DataArray) -> Axis:
    """It grows only by whole decades, so that it stays put under a slider."""
    values = np.concatenate([each.values.ravel() for each in strengths])
    low, high = np.nanmin([2e-4, *values]), np.nanmax([5e-3, *values])
    ends = 0.7 * 10 ** np.floor(np.log10(low / 0.7)), 1.5 * 10 ** np.ceil(np.log10(high / 1.5))
    return log_axis(_FAINTEST, ends)


def _on_axis(rate: xr.DataArray) -> np.ndarray:
    """A rate that is not 0 is kept clear of the place of "none"."""
    return np.where(rate.values == 0, _NONE, np.maximum(rate.values, 2 * _NONE))


def _curve(own: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    return _on_axis(own.false_alarms_by_k), 100 * own.found_by_k.values


def _distance(x: np.ndarray, y: np.ndarray, from_x: float, from_y: float) -> np.ndarray:
    """In sides of the chart of detection against false alarms."""
    return np.hypot(np.log(x / from_x) / np.ptp(np.log(_FALSE.limits)), (y - from_y) / 100)


def _apart(x: np.ndarray, y: np.ndarray, places: np.ndarray) -> list[int]:
    """Those of the places whose labels do not cover an earlier one's."""
    kept: list[int] = []
    for place in places:
        if (_distance(x[kept], y[kept], x[place], y[place]) > 0.1).all():
            kept.append(place)
    return kept


def _profile(values: np.ndarray, heights: np.ndarray, period: str, notes: list[str]) -> list[Mark]:
    return [
        Line(values, heights, period, period.capitalize(), width=2.5),
        Points(values, heights, period, size=6, notes=notes),
    ]


def _band(low: np.ndarray, high: np.ndarray, heights: np.ndarray, colour: str) -> Area:
    """One polygon for each run of heights at which both ends are known."""
    known = np.flatnonzero(np.isfinite(low + high))
    runs = np.split(known, 1 + np.flatnonzero(np.diff(known) > 1))
    x = np.concatenate([np.r_[low[run], high[run][::-1], np.nan] for run in runs])
    y = np.concatenate([np.r_[heights[run], heights[run][::-1], np.nan] for run in runs])
    return Area(x[:-1], y[:-1], colour, alpha=0.16)


def _height_rule(height: float) -> Rules:
    return Rules("y", [height], "accent", dash="solid")
