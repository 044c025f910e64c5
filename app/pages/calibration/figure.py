"""Daily α in six latitude bands (Wu et al. 2011, Fig. 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from caliop import CaliopError, LayerSettings
from caliop.instrument import CHANNEL_NAMES, MISSION_EVENTS, PERIODS
from caliop.layers.calibration import range_text
from caliop.noise.record import BAND_DEGREES, running_mean
from caliop.noise.steps import FEWEST_DAYS, find_steps
from caliop.plot.charts.figure import Axis, Chart, Figure, Notice, numbers, span
from caliop.plot.charts.shapes import Area, Limits, Line, Mark, Points, Rules, Text
from caliop.plot.charts.style import band_text, months_text, scientific
from caliop.workspace.jobs import Pending
from caliop_app.pages.calibration import CalibrationState

_NAME = "Calibration factor α"
_RUNNING_DAYS = 21
_BANDS = 180 // BAND_DEGREES
_RATIOS = {"532": ("night_ratio", "night"), "1064": ("cirrus_ratio", "second")}
_REFERENCES = {"532": [1.0], "1064": [1.0, 2.0]}
_DAY = np.timedelta64(24, "h")
_MOST_SINGLE_DAYS = 200
_MOST_STEP_NOTES = 3
_TOO_SHORT = f"A search for steps needs {2 * FEWEST_DAYS} days."
_Events = Mapping[str, Mapping[np.datetime64, str]]
"""Texts by date, for each colour."""


def make_figure(state: CalibrationState) -> Figure:
    whole, free = _record(state, free_troposphere=False), _record(state, free_troposphere=True)
    if not whole.profiles.any():
        raise CaliopError(
            "This page needs profiles of clear air from granules that carry their molecular "
            "density, and these months have none. Subsets without Molecular_Number_Density "
            "give no α record: add whole granules on the Data page, or with caliop ingest."
        )
    periods = PERIODS if state.period == "both" else [state.period]
    record, name = (free, "Free-troposphere α") if state.alpha_levels == "free" else (whole, _NAME)
    if not record.profiles.any():
        raise CaliopError("No profile of these months has a free-troposphere α: choose All levels.")
    figure = calibration_figure(record, find_steps(record), periods, state.zoom, name)
    figure = replace(figure, notes=[*figure.notes, *_haze_notes(whole, free, periods)])
    if not state.calibration_check:
        return figure
    settings, (first, last) = state.layer_settings, state.record_months()
    try:
        check = state.workspace.own_layers.calibration(
            first, last, settings, version=state.version, wait=False, **state.in_place()
        )
    except Pending as pending:
        return replace(_with_check(figure, None, settings), jobs=[pending.job])
    return _with_check(figure, check, settings)


def continuing_versions(state: CalibrationState) -> list[str]:
    """The other versions of the chosen one's release that have any of the chosen months."""
    workspace, (first, last) = state.workspace, state.record_months()
    return [
        version
        for version in workspace.versions()
        if version != state.version
        and version.split(".")[0] == state.version.split(".")[0]
        and any((first or month) <= month <= (last or month) for month in workspace.months(version))
    ]


def _record(state: CalibrationState, free_troposphere: bool) -> xr.Dataset:
    return state.statistics().daily_alpha(
        *state.record_months(),
        free_troposphere=free_troposphere,
        continued_by=continuing_versions(state),
        version=state.version,
        wait=False,
        **state.in_place(),
    )


def calibration_figure(
    record: xr.Dataset,
    steps: pd.DataFrame,
    periods: Sequence[str] = PERIODS,
    zoom: Mapping[str, Limits] | None = None,
    name: str = _NAME,
) -> Figure:
    """`record` is from `join_versions`, and `steps` from `find_steps`."""
    days = record.time.values[record.profiles.any(["channel", "period", "latitude"]).values]
    record = record.assign(running_mean=running_mean(record))
    margin = _DAY + (days[-1] - days[0]) / 50
    x = Axis("Date (UTC)", (days[0] - margin, days[-1] + margin), "date", "date", visible=False)
    view = x.shown(zoom or {})
    steps = steps[steps.period.isin(periods)]
    channels, bands = record.channel.values.tolist(), record.latitude.values[::-1]
    if "place" in record.attrs:
        bands = bands[record.profiles.any(["time", "channel", "period"]).values[::-1]]
    panels = {}
    for channel in channels:
        series = record.sel(channel=channel, period=list(periods))
        events = _events(record, steps[steps.channel == channel])
        y = Axis("α", _limits(series, view))
        panels[f"events {channel}"] = _event_strip(series, events, x, view)
        for band in bands:
            own_x = replace(x, visible=bool(band == bands[-1]))
            panels[f"{channel} {band:g}"] = _band(series.sel(latitude=band), events, own_x, y, view)
    rows = [[f"{channel} {band:g}" for channel in channels] for band in bands]
    return Figure(
        f"{name}, {months_text(record)}",
        panels,
        [[f"events {channel}" for channel in channels], *rows],
        heights=[0.85, *[_BANDS / bands.size] * (bands.size - 1), _BANDS / bands.size + 0.4],
        notes=_step_notes(steps) if days.size >= 2 * FEWEST_DAYS else [_TOO_SHORT],
        data={"alpha": record, "steps": steps.rename_axis("step").to_xarray()},
    )


def _single_days(series: xr.Dataset, view: Limits) -> np.ndarray:
    """The days in view, if they are few enough to be told apart."""
    time = numbers(series.time.values)
    in_view = (time >= view[0]) & (time <= view[1])
    if "place" in series.attrs:  # A place has no pass on most days.
        in_view &= series.profiles.values.reshape(time.size, -1).any(axis=1)
    return in_view & (in_view.sum() <= _MOST_SINGLE_DAYS)


def _limits(series: xr.Dataset, view: Limits) -> Limits:
    """Limits that hold every day if single days are shown, else 98 % of the record."""
    single, alpha = _single_days(series, view), series.alpha.values
    shown = alpha[single]
    if not single.any() and series.profiles.any():
        shown = np.nanquantile(alpha, [0.01, 0.99])
    return span(shown, _REFERENCES[series.channel.item()], [0.9, 1.1], pad=0.1)


def _events(record: xr.Dataset, steps: pd.DataFrame) -> _Events:
    held = record.version[record.version != ""]
    changes = held[np.flatnonzero(held.values[1:] != held.values[:-1]) + 1]
    texts = [f"step by {step.period}, {_percent(step.change)} %" for step in steps.itertuples()]
    events = {
        "muted": MISSION_EVENTS,
        "second": {day.time.values[()]: f"version {day.item()}" for day in changes},
        "accent": dict(zip(steps.date.to_numpy(), texts, strict=True)),
    }
    return {colour: texts for colour, texts in events.items() if texts}


def _dates(texts: Mapping[np.datetime64, str]) -> np.ndarray:
    return np.array(list(texts), "datetime64[ns]")


def _event_strip(series: xr.Dataset, events: _Events, x: Axis, view: Limits) -> Chart:
    """A strip that names the lines that run down through the bands, on alternate rows."""
    dates = np.sort(np.concatenate([_dates(texts) for texts in events.values()]))
    marks: list[Mark] = []
    for colour, texts in events.items():
        at, names = _dates(texts), np.array(list(texts.values()), str)
        row = 0.25 + 0.5 * (np.searchsorted(dates, at) % 2)
        late = numbers(at) > view[0] + 0.75 * (view[1] - view[0])
        marks += [
            Points(at, row, colour, size=8, marker="inverted_triangle"),
            Text(at[~late], row[~late], [f"  {name}" for name in names[~late]], colour, "left"),
            Text(at[late], row[late], [f"{name}  " for name in names[late]], colour, "right"),
        ]
    is_quiet = not ((numbers(dates) >= view[0]) & (numbers(dates) <= view[1])).any()
    marks.append(Text([np.mean(view)], [0.5], ["No step or event in view" if is_quiet else ""]))
    unseen = dates[:1], [-1]  # These marks are for the legend alone.
    marks += [Points(*unseen, name, name.capitalize(), size=7) for name in series.period.values]
    marks.append(Area(*unseen, "muted", "± standard error", 0.25))
    marks.append(Line(*unseen, "muted", f"{series.running_mean.days}-day mean", width=2))
    title = CHANNEL_NAMES[series.channel.item()]
    if not series.profiles.any():
        title += ": no profile has an α"
    return Chart(x, Axis("", (0, 1), ticks={}, visible=False), marks, title, legend="above")


def _band(series: xr.Dataset, events: _Events, x: Axis, y: Axis, view: Limits) -> Chart:
    time, single = series.time.values, _single_days(series, view)
    size, opacity = (4.5, 1.0) if single.any() else (2.0, 0.4)
    daily: list[Mark] = []
    lines: list[Mark] = [Rules("y", _REFERENCES[series.channel.item()], "ink", dash="dotted")]
    for period in series.period.values:
        one = series.sel(period=period)
        alpha, known = one.alpha.values, one.profiles.values > 0
        daily.insert(0, _error_band(time, alpha, one.standard_error.values, period))
        daily.append(Points(time[known], alpha[known], period, size=size, alpha=opacity))
        lines.append(Line(time, one.running_mean.values, period, width=1.8))
    lines += [Rules("x", _dates(texts), colour, width=1.3) for colour, texts in events.items()]
    south = series.latitude.item() - BAND_DEGREES / 2
    y = replace(y, label=f"α, {band_text((south, south + BAND_DEGREES))}")
    return Chart(x, y, [*daily, *lines, _hover_points(series.isel(time=single))], legend=None)


def _hover_points(series: xr.Dataset) -> Points:
    day, period = np.nonzero(series.profiles.values)
    alpha, error, count = (
        series[name].values[day, period] for name in ("alpha", "standard_error", "profiles")
    )
    dates, names = series.time.values[day].astype("datetime64[D]"), series.period.values[period]
    notes = [
        f"{dates[i]}, {names[i]}: α = {alpha[i]:.3f}"
        + (f" ± {error[i]:.3f}, {count[i]:,} profiles" if count[i] > 1 else ", one profile")
        for i in range(day.size)
    ]
    return Points(dates, alpha, size=7, alpha=0, notes=notes)


def _error_band(time: np.ndarray, mean: np.ndarray, error: np.ndarray, colour: str) -> Area:
    """One polygon with a step for each day. It has no height where there is no error."""
    known = np.isfinite(error)
    edges = (time[known, None] + _DAY / 2 * np.array([-1, -1, 1, 1])).ravel()
    reach = np.outer(error[known], [0, 1, 1, 0]).ravel()
    middle = mean[known].repeat(4)
    # Between two days in a row, the outline need not return to the mean.
    joined = np.r_[False, edges[4::4] == edges[3:-1:4], False][: known.sum() + 1]
    needed = np.column_stack([~joined[:-1], np.ones((known.sum(), 2), bool), ~joined[1:]]).ravel()
    edges, reach, middle = edges[needed], reach[needed], middle[needed]
    x, y = np.r_[edges, edges[::-1]], np.r_[middle - reach, (middle + reach)[::-1]]
    return Area(x, y, colour, alpha=0.25)


def _step_notes(steps: pd.DataFrame) -> list[str]:
    if steps.empty:
        return ["No sudden step is found."]
    if len(steps) > _MOST_STEP_NOTES:
        return [f"{len(steps)} sudden steps are found and marked."]
    return [
        f"Step on {step.date:%Y-%m-%d}: {CHANNEL_NAMES[step.channel]} by {step.period}, "
        f"{_percent(step.change)} ± {100 * step.standard_error:.1f} %."
        for step in steps.itertuples()
    ]


def _haze_notes(whole: xr.Dataset, free: xr.Dataset, periods: Sequence[str]) -> list[str]:
    """How far the mean α of all levels lies above that of the free troposphere, at 532 nm."""
    difference = (whole.alpha - free.alpha).weighted(free.profiles).mean(["time", "latitude"])
    values = {period: difference.sel(channel="532", period=period).item() for period in periods}
    parts = [
        f"{x:+.3f} by {name}".replace("-", "−") for name, x in values.items() if np.isfinite(x)
    ]
    start = "Low haze (α of all levels less that of the free troposphere) at 532 nm"
    return [f"{start}: {', '.join(parts)}."] if parts else []


def _percent(share: float) -> str:
    return f"{100 * share:+.1f}".replace("-", "−")


def _with_check(figure: Figure, check: xr.Dataset | None, settings: LayerSettings) -> Figure:
    """`check` is from `OwnLayers.calibration`, or None while that is being computed."""
    panels, row = dict(figure.panels), []
    for lowest in figure.mosaic[-1]:
        channel, above = lowest.split()[0], figure.panels[lowest]
        assert isinstance(above, Chart)
        row.append(f"check {channel}")
        if check is None:
            panels[row[-1]] = Notice("The calibration check is being computed.")
        else:
            panels[row[-1]] = _check_chart(check, channel, above.x, settings)
            panels[lowest] = replace(above, x=replace(above.x, visible=False))
    *upper, lowest_band = figure.heights or []
    heights = [*upper, lowest_band - 0.4 * (check is not None), 1.9]
    data = {**figure.data} | ({} if check is None else {"check": check})
    return replace(figure, panels=panels, mosaic=[*figure.mosaic, row], heights=heights, data=data)


def _check_chart(check: xr.Dataset, channel: str, x: Axis, s: LayerSettings) -> Chart:
    name, colour = _RATIOS[channel]
    days = check.isel(time=check[f"{name}_profiles"].values > 0)
    time, mean, error, count = (
        days[key].values for key in ("time", name, f"{name}_error", f"{name}_profiles")
    )
    notes = [
        f"{day}: {value:.3f} ± {scientific(spread)}, {n:,} profiles"
        for day, value, spread, n in zip(time.astype("M8[D]"), mean, error, count, strict=True)
    ]
    sums = pd.DataFrame({"total": mean * count, "count": count}, time)
    running = sums.rolling(f"{_RUNNING_DAYS}D", center=True).sum()
    size, opacity = (2, 0.4) if time.size > _MOST_SINGLE_DAYS else (4.5, 1)
    marks: list[Mark] = [
        Points(time, mean, colour, size=size, alpha=opacity, notes=notes),
        Rules("y", [1], "ink", dash="dotted"),
        Line(time, (running.total / running["count"]).to_numpy(), colour, width=1.8),
    ]
    what = {
        "532": f"night signal over molecular at {range_text(s, check.attrs['version'])}",
        "1064": "1064 nm over 532 nm in dense cirrus",
    }[channel]
    result = f", mean {np.average(mean, weights=count):.3f}" if time.size else ": no such profiles"
    usual = np.quantile(mean, [0.02, 0.98]) if time.size else [1]
    y = Axis("Ratio", span(usual, [0.95, 1.05], pad=0.15))
    return Chart(x, y, marks, f"Check: {what}{result}", legend=None)
