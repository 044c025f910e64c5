"""σ, μ or α of every profile at its place on the world."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from caliop import CaliopError
from caliop.geography import anomaly_outline, in_longitudes
from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop.plot.charts import world
from caliop.plot.charts.density import Size, mean_image
from caliop.plot.charts.figure import Axis, Chart, Figure, span
from caliop.plot.charts.shapes import Boxes, Limits, Line, Mark, Scale
from caliop.plot.charts.style import (
    DIVERGING,
    SEQUENTIAL,
    UNITS,
    counted,
    degree_ticks,
    latitude_text,
    log_axis,
    longitude_text,
    months_text,
)
from caliop.plot.charts.zonal import one_period_notes
from caliop_app.pages.maps import MapsState
from caliop_app.pages.shared.low_cloud import left_out
from caliop_app.pages.shared.statistics import noise_points

_SYMBOLS = {"sigma": "σ", "mu": "μ", "alpha": "α"}
_SAMPLE = 100_000  # values, from which the limits of a scale are taken
_BARS = 60


def every_profile_figure(state: MapsState) -> Figure:
    table = noise_points(state)
    name, channel = state.map_quantity, CHANNEL_NAMES[state.channel]
    if state.period != "both":
        table = table.isel(profile=table.is_night.values == (state.period == "night"))
    is_known = np.isfinite(table[name].values)
    if not is_known.any():
        raise CaliopError(
            f"No profile here has {_SYMBOLS[name]} at {channel}. Choose another channel, other "
            "months, or both day and night."
        )
    periods = [p for p in PERIODS if (table.is_night.values == (p == "night")).any()]
    size = (720, 330) if len(periods) > 1 else (1000, 520)
    panels = {}
    for period in periods:
        own = is_known & (table.is_night.values == (period == "night"))
        scale = _scale(name, table[name].values[is_known if state.same_scale else own])
        panels[period], panels[f"{period} values"] = _charts(
            table, own, name, period, scale, state.zoom, size
        )
    notes = ["Where profiles share a pixel, it has their mean. Zoom in to part them."]
    notes += one_period_notes(periods) if state.period == "both" else []
    if lacking := is_known.size - np.count_nonzero(is_known):
        notes.append(f"There is no {_SYMBOLS[name]} for {counted(lacking, 'profile')}.")
    rows = [[period, f"{period} values"] for period in periods]
    return Figure(
        f"{_SYMBOLS[name]} of every profile, {channel}, {months_text(table)}",
        panels,
        rows if len(rows) > 1 else [[panel] for panel in rows[0]],
        widths=[2.7, 1] if len(rows) > 1 else None,
        heights=None if len(rows) > 1 else [3.6, 1],
        notes=notes + left_out(table),
        data={"profiles": table},
    )


def _scale(name: str, values: np.ndarray) -> Scale:
    """A scale for all but the extremes. It ignores the zoom, so a colour keeps its value."""
    sample = values[:: 1 + values.size // _SAMPLE]
    if name == "sigma":
        usual = np.quantile(sample, [0.005, 0.998]) if sample.size else sample
        limits = span(usual, log=True, pad=0, empty=(1e-5, 1e-3))
        return Scale(f"σ, {UNITS}", limits, SEQUENTIAL, log=True)
    label, centre = (f"μ, {UNITS}", 0) if name == "mu" else ("α", 1)
    reach = (float(np.quantile(np.abs(sample - centre), 0.98)) if sample.size else 0) or 1
    return Scale(label, (centre - reach, centre + reach), DIVERGING)


def _charts(
    table: xr.Dataset,
    chosen: np.ndarray,
    name: str,
    period: str,
    scale: Scale,
    zoom: Mapping[str, Limits],
    size: Size,
) -> tuple[Chart, Chart]:
    """The map of the chosen profiles, and the histogram of those in view."""
    x = replace(world.longitude_axis("longitude"), bounds=(-180, 540))
    y = world.latitude_axis("latitude")
    east, north, values = (table[each].values[chosen] for each in ("longitude", "latitude", name))
    marks: list[Mark] = [
        world.land(),
        mean_image(east, north, values, scale, (x, y), zoom, size),
        world.coastlines(),
        Line(*anomaly_outline(), "accent", dash="dashed", width=1.5),
    ]
    title = f"By {period}: {counted(values.size, 'profile')}"
    across, (bottom, top) = x.shown(zoom), y.shown(zoom)
    if "longitude" in zoom:
        x = replace(x, ticks={tick: longitude_text(tick) for tick in degree_ticks(across)})
    if "latitude" in zoom:
        y = replace(y, ticks={tick: latitude_text(tick) for tick in degree_ticks((bottom, top))})
    if zoom.keys() & {"longitude", "latitude"}:
        inside = (north >= bottom) & (north <= top)
        values = values[inside][in_longitudes(east[inside], *across)]
    return Chart(x, y, marks, title, legend=None), _histogram(values, scale, period)


def _histogram(values: np.ndarray, scale: Scale, period: str) -> Chart:
    """The bars at the ends hold all that is beyond them, as the colours at the ends do."""
    clipped = np.clip(values, *scale.limits)
    even, limits = (np.log10(v) if scale.log else v for v in (clipped, np.array(scale.limits)))
    bar = ((even - float(limits[0])) * float(_BARS / np.ptp(limits))).astype(np.int8)
    counts = np.bincount(np.clip(bar, 0, _BARS - 1), minlength=_BARS)
    edges = (np.geomspace if scale.log else np.linspace)(*scale.limits, _BARS + 1)
    shares = 100 * counts / max(values.size, 1)
    return Chart(
        (log_axis if scale.log else Axis)(scale.label, scale.limits),
        Axis("Share, %", (0, 1.1 * max(shares.max(), 1))),
        [Boxes(edges[:-1], edges[1:], 0 * shares, shares, period, alpha=0.8)],
        f"In view: {counted(values.size, 'profile')}",
        legend=None,
    )
