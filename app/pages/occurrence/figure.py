"""Zonal means and monthly series of features (Wu et al. 2011, Figs 10 to 12 and 14)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES, CHANNELS, PERIODS
from caliop.plot.charts import zonal
from caliop.plot.charts.figure import Axis, Chart, Figure, span
from caliop.plot.charts.shapes import Dash, Limits, Mark, Rules
from caliop.plot.charts.style import band_text, degree_ticks, latitude_text, months_text
from caliop.plot.charts.weak_shots import unobserved_notes
from caliop.workspace.jobs import Pending
from caliop_app.pages.occurrence import OccurrenceState, by_altitude, level2_alone
from caliop_app.pages.occurrence.series import QUANTITIES, from_zero, month_axis, monthly_marks
from caliop_app.pages.shared.feature_masks import detector_notes, k_periods
from caliop_app.pages.shared.level2_alone import is_shown
from caliop_app.pages.shared.statistics import FigureBuilder, all_latitudes_note

_REGION = 60  # degrees, within which profiles would be lost between the poles
_THINNEST = 0.002  # km: a range that lies within one level
_CROSSES = f"A cross is a month with fewer than {zonal.FEWEST_PROFILES} profiles."
LEVEL_2 = "Level 2"
_SOURCES: dict[str, tuple[str, str, Dash]] = {
    "532": ("532 nm", "second", "solid"),
    "532_perp": ("532 nm ⊥", "third", "solid"),
    "1064": ("1064 nm", "accent", "solid"),
    LEVEL_2: (LEVEL_2, "ink", "dashed"),
}


def make_figure(state: OccurrenceState) -> Figure:
    if is_shown(state):
        return level2_alone.make_figure(state)
    parts = FigureBuilder(state)
    parts.notes += [state.anomaly_note(), *state.levels_notes(), *detector_notes(state.thresholds)]
    view = {"zonal": _zonal_means, "series": _series, "altitudes": _by_altitude}
    return replace(view[state.climatology](parts), k_periods=k_periods(state, *PERIODS))


def _zonal_means(parts: FigureBuilder[OccurrenceState]) -> Figure:
    state, months = parts.state, (parts.state.first, parts.state.last)
    found = state.workspace.occurrence(state.thresholds, *months, **state.selection())
    degrees = zonal.cell_degrees(found)
    cells = zonal.in_cells(found, degrees)
    parts.data["occurrence"] = cells
    parts.notes.insert(0, zonal.cells_note(degrees))
    sources = {c: cells.sel(channel=c) for c in CHANNELS if cells.observed.sel(channel=c).any()}
    if not sources:
        raise CaliopError("These months have no profiles outside the South Atlantic Anomaly.")
    official = _level2(parts, state.reference().occurrence, *months)
    is_share = state.zonal_field == "occurrence"
    if is_share and state.thresholds.is_multiscale:  # All channels have the same features.
        sources = {"Multiscale": next(iter(sources.values()))}
    if official and (is_share or official.mean_backscatter.notnull().any()):
        sources[LEVEL_2] = parts.data["level2"] = zonal.in_cells(official, degrees)
    elif official:
        parts.notes.append("This Level 2 product has no backscatter of its layers.")
    periods = zonal.held_periods(cells.observed)
    rows = zonal.ROWS if len(periods) > 1 else periods
    parts.notes += zonal.one_period_notes(periods)
    panels = zonal.zonal_panels(sources, state.zonal_field, rows)
    parts.panels |= _near_profiles(panels, cells, degrees, state.zoom)
    # The outer panels are wider by their axis and their colour bar.
    widths = [1.0] * len(sources)
    widths[0] += 0.05 * len(sources)
    widths[-1] += 0.085 * len(sources)
    return parts.figure(
        f"Zonal mean {'occurrence' if is_share else 'feature backscatter'}, {months_text(found)}",
        [[f"{row} {name}" for name in sources] for row in rows],
        widths=widths,
        heights=[1, 1, 1.2][-len(rows) :],
    )


def _near_profiles(
    panels: dict[str, Chart], cells: xr.Dataset, degrees: int, zoom: Mapping[str, Limits]
) -> dict[str, Chart]:
    """The sections, narrowed to the latitudes that have profiles if those are few."""
    held = cells.latitude[cells.observed.any(set(cells.observed.dims) - {"latitude"})].values
    if np.ptp(held) > _REGION:
        return panels
    limits = max(held.min() - degrees, -90), min(held.max() + degrees, 90)
    ticks = {tick: latitude_text(tick) for tick in degree_ticks(zoom.get("latitude", limits))}
    return {
        name: replace(chart, x=replace(chart.x, limits=limits, ticks=ticks, bounds=(-90, 90)))
        for name, chart in panels.items()
    }


def latitudes(state: OccurrenceState) -> dict[str, Any]:
    """The band of a series, which a place replaces."""
    return {} if state.place else {"latitude": _band(state)}


def _band(state: OccurrenceState) -> tuple[float, float]:
    """A few granules may well miss the tropics, which are the default: all latitudes are used."""
    if state.band != OccurrenceState.param.band.default:
        return state.band
    held = state.statistics().monthly_sigma(
        *state.record_months(), latitude=state.band, anomaly=True, version=state.version, wait=False
    )
    return state.band if held.profiles.any() else (-90, 90)


def _band_notes(state: OccurrenceState) -> list[str]:
    is_widened = not state.place and _band(state) != state.band
    return [all_latitudes_note(band_text(state.band))] if is_widened else []


def _where_text(state: OccurrenceState) -> str:
    if state.place:
        return state.place.label
    return band_text(state.band) if _band(state) == state.band else "all latitudes"


def series_region(state: OccurrenceState) -> dict[str, Any]:
    half = max(state.depth, _THINNEST) / 2
    return {"altitude": (state.altitude - half, state.altitude + half)} | latitudes(state)


def _series(parts: FigureBuilder[OccurrenceState]) -> Figure:
    state, months = parts.state, parts.state.record_months()
    where = series_region(state)
    bottom, top = where["altitude"]
    found = state.workspace.detections.monthly(
        state.thresholds, *months, **where | state.selection()
    )
    heights = f"{max(bottom, 0):g}–{top:g}"
    place = f"{heights if state.depth else f'{state.altitude:g}'} km, {_where_text(state)}"
    if not found.observed.any():
        raise CaliopError(f"These months have no profiles at {place}. Choose other latitudes.")
    official = _level2(parts, state.reference().monthly, *months, **where)
    parts.data |= {"monthly": found} | ({"level2": official} if official else {})
    parts.panels |= series_panels(found, official)
    parts.notes[:0] = [_CROSSES, *_band_notes(state)]
    mosaic = [[f"{name} {p}" for name in ("mean_backscatter", "occurrence")] for p in PERIODS]
    mosaic = [[name for name in row for _ in range(3)] for row in mosaic]
    ratios = "depolarization", "colour_ratio", "occurrence_difference"
    mosaic.append([name for name in ratios for _ in range(2)])
    return parts.figure(f"Features at {place}, {months_text(found)}", mosaic)


def _by_altitude(parts: FigureBuilder[OccurrenceState]) -> Figure:
    state, months, found, official = parts.state, parts.state.record_months(), {}, {}
    for name, altitude in by_altitude.layers(state.series_altitudes).items():
        where: dict[str, Any] = {"altitude": altitude} | latitudes(state)
        own = state.workspace.detections.monthly(
            state.thresholds, *months, **where | state.selection()
        )
        found[name] = parts.data[f"monthly {name}"] = own.sel(channel=state.channel)
        if reference := _level2(parts, state.reference().monthly, *months, **where):
            official[name] = parts.data[f"level2 {name}"] = reference
    channel, band = CHANNEL_NAMES[state.channel], _where_text(state)
    if not any(each.observed.any() for each in found.values()):
        raise CaliopError(f"These months have no {channel} profiles at these altitudes and {band}.")
    parts.panels |= by_altitude.altitude_panels(found, official)
    about = f"Each row is 0.5 km deep. {_CROSSES}"
    parts.notes = [about, *_band_notes(state), *dict.fromkeys(parts.notes)]
    return parts.figure(
        f"Features in {channel}, {band}, {months_text(own)}",
        [[f"{quantity} {name}" for quantity in QUANTITIES] for name in found],
        heights=[1 + 0.2 * (row in (0, len(found) - 1)) for row in range(len(found))],
    )


def _level2(
    parts: FigureBuilder[OccurrenceState],
    query: Callable[..., xr.Dataset],
    *months: str | None,
    **where: object,
) -> xr.Dataset | None:
    """The query's result, or None with a note that says why there is none."""
    try:
        state = parts.state
        counted = {"clearance": state.thresholds.clearance, "reached": state.reached}
        found = query(*months, **where | counted | state.level2_selection())
        parts.notes += unobserved_notes(found.attrs)
        return found
    except Pending as pending:
        parts.jobs.append(pending.job)
        parts.notes.append("Level 2 is being counted.")
    except CaliopError as error:
        parts.notes.append(str(error))
    return None


def series_panels(found: xr.Dataset, official: xr.Dataset | None) -> dict[str, Chart]:
    """The arguments are from `Detections.monthly` and `Official.monthly`."""
    sources = {name: found.sel(channel=name) for name in _SOURCES if name != LEVEL_2}
    sources |= {} if official is None else {LEVEL_2: official}
    x = month_axis(found)
    panels = {}
    for name, (factor, label, title) in QUANTITIES.items():
        y = Axis(label, from_zero(*(factor * each[name] for each in sources.values())))
        for period in PERIODS:
            marks: list[Mark] = []
            for source, each in sources.items():
                one = each.sel(period=period)
                marks += monthly_marks(factor * one[name], one.observed, *_SOURCES[source])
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
            marks += monthly_marks(own, count, period.capitalize(), period, "solid")
        limits = span(values, 0, empty=(0, 1)) if factor == 100 else span(values, empty=(0, 1))
        panels[name] = Chart(x, Axis(label, limits), marks, title, "above")
    return panels
