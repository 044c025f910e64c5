"""How the browser writes numbers on ticks and in tooltips."""

from typing import Any

import numpy as np
from bokeh import models

from caliop.plot.charts.figure import Axis, Track, numbers

_TRACK_POINTS = 400
_FUNCTIONS = """
const number = (value, digits) => {
  if (value == -Infinity) return "too weak"
  if (!isFinite(value)) return "no data"
  if (Math.abs(value) < 1e-14) return "0"
  if (Math.abs(value) >= 0.01 && Math.abs(value) < 1e5)
    return String(+value.toPrecision(digits)).replace("-", "−")
  const [mantissa, exponent] = value.toExponential(digits - 1).split("e")
  const power = [...String(+exponent)].map(c => "⁰¹²³⁴⁵⁶⁷⁸⁹"[c] ?? "⁻").join("")
  return `${+mantissa}×10${power}`.replace(/^(-?)1×/, "$1").replace("-", "−")
}
const along = (seconds, step) => {
  const t = track.seconds
  const i = Math.max(1, t.findIndex((s, j) => s >= seconds || j == t.length - 1))
  const at = v => v[i - 1] + (v[i] - v[i - 1]) * (seconds - t[i - 1]) / (t[i] - t[i - 1])
  const angle = (v, sides) => `${Math.abs(v).toFixed(step < 10 ? 2 : 1)}°${sides[+(v < 0)]}`
  const clock = new Date(Math.round(track.start + 1000 * seconds)).toISOString()
  const longitude = ((at(track.longitude) + 180) % 360 + 360) % 360 - 180
  const time = clock.slice(11, step < 1 ? 22 : 19)
  return [time, angle(at(track.latitude), "NS"), angle(longitude, "EW")]
}
"""
_TICK_FROM_DATE = """
tick = (tick - track.start) / 1000
ticks = ticks.map(each => each / 1000)
"""
_HOVER_FROM_DATE = "value = (value - track.start) / 1000"
_TICK = """
if (track) return along(tick, Math.abs(ticks[1] - ticks[0])).join("\\n")
return number(tick, 6)
"""
_HOVER = """
if (classes) return classes[value] ?? "no data"
if (format == "date") return new Date(value).toISOString().slice(0, 10)
if (format == "time") return along(value, 0)[0] + " UTC"
if (format == "position") return along(value, 0).slice(1).join(" ")
return number(value, format == "axis" ? 4 : 3)
"""


def tick_formatter(on_dates: bool = False) -> models.CustomJSTickFormatter:
    """A track's axis counts seconds from its start, or if `on_dates` milliseconds since 1970."""
    code = _FUNCTIONS + _TICK_FROM_DATE * on_dates + _TICK
    return models.CustomJSTickFormatter(code=code, args={"track": None})


def hover_formatter(
    classes: list[str] | None = None, on_dates: bool = False
) -> models.CustomJSHover:
    code = _FUNCTIONS + _HOVER_FROM_DATE * on_dates + _HOVER
    return models.CustomJSHover(code=code, args={"track": None, "classes": classes})


def hover_filters() -> dict[str, models.CustomJS]:
    """An empty cell of an image gets no tooltip. Bokeh would write "NaN", past any formatter."""
    return {"@image": models.CustomJS(code="return !Number.isNaN(cb_data.value)")}


def track_argument(axis: Axis) -> dict[str, Any] | None:
    """An axis's track, thinned, for the formatters above."""
    track = axis.ticks
    if not isinstance(track, Track):
        return None
    kept = np.unique(np.linspace(0, track.seconds.size - 1, _TRACK_POINTS).astype(int))
    seconds = track.seconds[kept]
    if kept.size == 1:
        kept, seconds = kept.repeat(2), np.append(seconds, seconds + 1)
    return {
        "start": float(numbers(track.start)[0]),
        "seconds": seconds.round(3).tolist(),
        "latitude": track.latitude[kept].astype(float).round(3).tolist(),
        "longitude": np.unwrap(track.longitude[kept].astype(float), period=360).round(3).tolist(),
    }


def axis_tooltips(axis: Axis, field: str) -> list[tuple[str, str]]:
    if isinstance(axis.ticks, Track):
        return [("Time", f"{field}{{time}}"), ("Position", f"{field}{{position}}")]
    if axis.kind == "date":
        return [("Date", f"{field}{{date}}")]
    return [(axis.label, f"{field}{{axis}}")] if axis.label and axis.hover else []
