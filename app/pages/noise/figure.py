"""σ along an orbit and month by month (Wu et al. 2011, Figs 3 and 13)."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from caliop.geography import anomaly_outline
from caliop.instrument import CHANNEL_NAMES, CHANNELS, ORBIT_SECONDS, PERIODS
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart, Figure, Table, Track, span
from caliop.plot.charts.shapes import Boxes, Line, Mark, Points, Text
from caliop.plot.charts.style import UNITS, log_axis, scientific
from caliop_app.pages.noise import NoiseState
from caliop_app.pages.noise.sunlight import sunlight_figure
from caliop_app.pages.shared.statistics import in_region

_GAP = 10  # seconds without a profile that break the track
_LAYER = "A layer lies above 19 km here, so σ is measured outside it"
_NO_SIGMA = (1e-5, 1e-3)
_HALF_MONTH = np.timedelta64(15, "D")


def make_figure(state: NoiseState) -> Figure:
    if state.noise_view == "sun":
        return sunlight_figure(state)
    state.profiles()  # says what is needed if there is no granule
    statistic = partial(state.statistics().monthly_sigma, *state.record_months())
    monthly, band, band_notes = in_region(state, statistic, "profiles")
    orbit = state.workspace.orbit(state.granule)
    start = orbit.time.values[0]
    seconds = (orbit.time.values - start) / np.timedelta64(1, "s")
    track = Track(start, seconds, orbit.latitude.values, orbit.longitude.values)
    panels: dict[str, Chart | Table] = {"track": _map(orbit, seconds), "medians": _medians(orbit)}
    held = [c for c in CHANNELS if any(f.sigma.sel(channel=c).count() for f in (orbit, monthly))]
    held = held or [*CHANNELS]
    for channel in held:
        panels[f"orbit {channel}"] = _strip(orbit, channel, track, channel == held[-1])
        panels[f"monthly {channel}"] = _monthly(monthly.sel(channel=channel))
    notes = []
    if (share := np.diff(seconds).clip(max=_GAP).sum() / ORBIT_SECONDS) < 0.95:
        notes.append(f"The workspace holds {100 * share:.0f} % of this orbit.")
    if monthly.trend.isnull().all():
        notes.append("A trend needs 24 months.")
    if lacking := [CHANNEL_NAMES[channel] for channel in CHANNELS if channel not in held]:
        notes.append(f"These granules have no {' or '.join(lacking)}.")
    return Figure(
        f"Noise along the orbit of {pd.Timestamp(start):%Y-%m-%d %H:%M} UTC, and monthly at {band}",
        panels,
        *_layout(held),
        notes=notes + band_notes,
        data={"orbit": orbit, "monthly": monthly},
        simulated=bool(state.profiles().attrs["simulated"]),
    )


def _layout(channels: list[str]) -> tuple[list[list[str]], list[float] | None, list[float]]:
    """The mosaic, its widths and its heights."""
    strips, months = ([f"{part} {c}" for c in channels] for part in ("orbit", "monthly"))
    if len(channels) < len(CHANNELS):
        below = [*months, "medians", "track"]
        return [*([s] * len(below) for s in strips), below], None, [1.3] * len(strips) + [1]
    beside = ("medians", "track", "track")
    rows = [[strip] * 2 + [name] * 2 for strip, name in zip(strips, beside, strict=True)]
    return [*rows, [months[i] for i in (0, 1, 1, 2)]], [4, 3, 1, 4], [1, 1, 1.55, 1.75]


def _strip(orbit: xr.Dataset, channel: str, track: Track, is_last: bool) -> Chart:
    seconds, sigma = track.seconds, orbit.sigma.sel(channel=channel).values
    night, layer = orbit.is_night.values, orbit.stratospheric_layer.values
    limits, along = span(sigma, log=True, pad=0.1, empty=_NO_SIGMA), span(seconds, pad=0.002)
    size = 2 if seconds.size > 1500 else 4
    left, right = _passes(seconds[orbit.anomaly.values])
    bottom, top = (np.full(left.size, limit) for limit in limits)
    marks: list[Mark] = [
        Boxes(left, right, bottom, top, "accent", alpha=0.13),
        Points(seconds[~night], sigma[~night], "day", size=size, alpha=0.7),
        Points(seconds[night], sigma[night], "night", size=size, alpha=0.7),
        Points(seconds[layer], sigma[layer], "third", size=size + 2, notes=[_LAYER] * layer.sum()),
        Text((left + right) / 2, top**0.88 * bottom**0.12, ["Anomaly"] * left.size, "accent"),
        _why_empty(sigma, np.mean(along), "These granules lack this channel"),
    ]
    x = Axis("Time (UTC) and position", along, link="orbit", ticks=track, visible=is_last)
    return Chart(x, log_axis(f"σ, {UNITS}", limits), marks, CHANNEL_NAMES[channel], legend=None)


def _passes(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """When each unbroken run of times begins and ends."""
    return (
        seconds[np.diff(seconds, prepend=-np.inf) > _GAP],
        seconds[np.diff(seconds, append=np.inf) > _GAP],
    )


def _why_empty(sigma: np.ndarray, x: object, text: str) -> Text:
    return Text(np.array([x]), [1e-4], ["" if np.isfinite(sigma).any() else text])


def _map(orbit: xr.Dataset, seconds: np.ndarray) -> Chart:
    longitude, latitude = orbit.longitude.values, orbit.latitude.values
    follows = np.diff(seconds, prepend=0) < _GAP
    marks: list[Mark] = [world.land(), Line(*anomaly_outline(), "accent", "Anomaly", dash="dashed")]
    for period in PERIODS:
        chosen = follows & (orbit.is_night.values == (period == "night"))
        path = world.path(longitude, np.where(chosen, latitude, np.nan))
        marks.append(Line(*path, period, period.capitalize(), width=2.5))
    marks.append(Points(longitude[:1], latitude[:1], "ink", "Start", size=7))
    return Chart(world.longitude_axis(), world.latitude_axis(), marks, legend="above")


def _medians(orbit: xr.Dataset) -> Table:
    sigma = orbit.sigma.transpose("profile", "channel").to_pandas()
    night, anomaly = orbit.is_night.values, orbit.anomaly.values
    parts = {"Day": ~night, "Night": night & ~anomaly, "Anomaly, night": night & anomaly}
    rows = {name: sigma[chosen].median().map(scientific) for name, chosen in parts.items()}
    table = pd.DataFrame(rows).rename(CHANNEL_NAMES).reset_index(names="Channel")
    return Table(table, f"Median σ on this orbit, {UNITS}")


def _monthly(monthly: xr.Dataset) -> Chart:
    time, name = monthly.time.values + _HALF_MONTH, CHANNEL_NAMES[monthly.channel.item()]
    marks: list[Mark] = []
    for period in PERIODS:
        one = monthly.sel(period=period)
        months, errors, counts = one.indexes["time"], one.standard_error.values, one.profiles.values
        sigma, trend = one.sigma.values, one.trend_line.values
        notes = [
            f"{month:%b %Y}, {period}: {scientific(mean, 3)} ± {scientific(error, 1)} {UNITS}\n"
            f"{count:,} profiles"
            for month, mean, error, count in zip(months, sigma, errors, counts, strict=True)
        ]
        label = period.capitalize()
        if one.trend.notnull():
            slope, error = (
                100 * x.item() / np.nanmean(sigma) for x in (one.trend, one.trend_error)
            )
            label += f" {slope:+.1f} ± {error:.1f}".replace("-", "−")
        marks += [
            Line(time, sigma, period, width=1, alpha=0.4),
            Points(time, sigma, period, label, size=5, notes=notes),
            Line(time, trend, period, label, dash="dashed"),
        ]
    marks.append(_why_empty(monthly.sigma.values, time[time.size // 2], "No such profiles"))
    return Chart(
        Axis("Month", (time[0] - 4 * _HALF_MONTH, time[-1] + 4 * _HALF_MONTH), "date", "month"),
        log_axis(f"Mean σ, {UNITS}", span(monthly.sigma, log=True, pad=0.15, empty=_NO_SIGMA)),
        marks,
        f"{name}, trend in %/yr" if monthly.trend.notnull().any() else name,
        legend="above",
    )
