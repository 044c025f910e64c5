"""CALIOP against CPL: one leg's curtains and tracks, cloud frequencies and scores."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from caliop.detection.scores import COUNTS
from caliop.instrument import SHOT_SECONDS
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart, Table, span
from caliop.plot.charts.quantities import SCALES
from caliop.plot.charts.shapes import Boxes, Classes, Image, Limits, Line, Mark, Points, Rules, Text
from caliop.plot.charts.style import browse_scale, latitude_text, log_axis, longitude_text, number
from caliop.plot.charts.track_segment import TrackSegment
from caliop.studies.agreement import EXTINCTION_EDGES, SUBSETS
from caliop.workspace.queries.coincidences import Coincidence
from caliop_app.pages.validation import SCALE_NAMES

CPL, CALIOP = "accent", "second"
_AGREEMENT = Classes(
    "",
    {
        "Neither": "paper",
        "CPL only": CPL,
        "CALIOP only": CALIOP,
        "Both": "ink",
        "Not compared": "missing",
    },
)
_NOT_COMPARED = 4
_MAP_MARGIN = 12.0  # degrees of latitude
_SUBSET_NAMES = {
    "all": "All cloud",
    "day": "Day",
    "night": "Night",
    "opaque": "Opaque cloud",
    "transparent": "Transparent cloud",
}
_COUNT_NAMES = {
    "both": "Both",
    "reference_only": "CPL only",
    "test_only": "CALIOP only",
    "neither": "Neither",
}
_SCORES = {
    "Hit rate, %": ("hit_rate", 100, ".1f"),
    "Agreement, %": ("agreement", 100, ".1f"),
    "False-alarm ratio, %": ("false_alarm_ratio", 100, ".1f"),
    "Heidke skill": ("heidke_skill", 1, ".2f"),
    "RMS top, m": ("top_rms", 1e3, ",.0f"),
    "RMS base, m": ("base_rms", 1e3, ",.0f"),
}
_FREQUENCIES = ["cpl_200m_frequency", "cpl_frequency", "caliop_frequency"]


def frequency_charts(found: xr.Dataset, altitudes: Limits) -> dict[str, Chart]:
    """A chart for each subset, for statistics at one scale."""
    scale, altitude = found.scale.item(), found.altitude.values
    most = span(100 * found[_FREQUENCIES].to_array().values, [0, 10], pad=0.03)[1]
    charts = {}
    for subset in SUBSETS:
        native, cpl, caliop = (100 * found[n].sel(subset=subset).values for n in _FREQUENCIES)
        empty = "" if np.isfinite(cpl).any() else f"No leg by {subset}"
        marks: list[Mark] = [
            Rules("y", altitudes, dash="dotted"),
            Line(native, altitude, "muted", "CPL 200 m", dash="dashed"),
            Line(cpl, altitude, CPL, f"CPL {1 if scale == '1' else 5} km", width=2),
            Line(caliop, altitude, CALIOP, f"CALIOP {SCALE_NAMES[scale]}", width=2),
            Text([most / 2], [10], [empty]),
        ]
        charts[subset] = Chart(
            Axis("Cloud frequency, %", (0, most)),
            Axis("Altitude, km", (0.0, 20.0), link="leg_altitude", bounds=(-1.0, 22.0)),
            marks,
            _SUBSET_NAMES[subset],
            "bottom_right" if subset == "all" else None,
        )
    return charts


def missed_chart(found: xr.Dataset) -> Chart:
    """Night is stacked on day."""
    day, night = (found.missed.sel(subset=period).values for period in ("day", "night"))
    left, right, total = EXTINCTION_EDGES[:-1], EXTINCTION_EDGES[1:], day + night
    most, empty = 1.1 * max(total.max(), 5), ""
    if not total.any():
        missed = found.reference_only.sel(subset="all")
        empty = "Needs extinction from CPL Level 2" if missed else "No cloud was missed"
    marks: list[Mark] = [
        Boxes(left, right, 0 * day, day, "day", "Day"),
        Boxes(left, right, day, total, "night", "Night"),
        Text([0.1], [most / 2], [empty]),
    ]
    x = log_axis("CPL extinction at 532 nm, km⁻¹", (left[0], right[-1]))
    x = replace(x, ticks={10.0**power: f"{10.0**power:g}" for power in range(-3, 2)})
    return Chart(x, Axis("Cells of 30 m", (0, most)), marks, "Cloud that CALIOP missed")


def scores_table(found: xr.Dataset, altitudes: Limits) -> Table:
    rows = []
    for scale in found.scale.values:
        for subset in SUBSETS:
            row = found.sel(scale=scale, subset=subset)
            cells = sum(int(row[name]) for name in COUNTS)
            line = {"Scale": SCALE_NAMES[scale] if subset == "all" else "", "Cloud": subset}
            for name, text in _COUNT_NAMES.items():
                count = int(row[name])
                line[text] = f"{count:,} ({100 * count / cells:.1f})" if cells else "–"
            for text, (name, factor, form) in _SCORES.items():
                line[text] = number(factor * row[name], form)
            rows.append(line)
    title = f"Cells of 30 m at {altitudes[0]:g}–{altitudes[1]:g} km, by which lidar found cloud (%)"
    return Table(pd.DataFrame(rows).replace(r" \(", "\u00a0(", regex=True), title)


def headline(found: xr.Dataset, altitudes: Limits) -> str:
    """The main scores in words, for statistics at one scale."""
    row = found.sel(subset="all")
    hits, agreement = (number(100 * row[name], ".1f") for name in ("hit_rate", "agreement"))
    return f"at {altitudes[0]:g}–{altitudes[1]:g} km hit rate {hits} %, agreement {agreement} %"


class Leg(TrackSegment):
    """A leg's axis is the satellite's time, on which the aircraft's records lie by position."""

    def __init__(self, match: xr.Dataset, zoom: Mapping[str, Limits]) -> None:
        super().__init__(match, {})
        self.x = replace(self.x, label="Satellite's time (UTC) and position", link="leg")
        self.y = replace(self.y, limits=(0.0, 20.0), link="leg_altitude", bounds=(-1.0, 22.0))
        shown = {"x": self.x.shown(zoom), "y": self.y.shown(zoom), "width": 800, "height": 240}
        self.window = replace(self.window, **shown)  # type: ignore[arg-type]

    def backscatter(self, curtain: xr.DataArray, duration: float, nasa_colours: bool) -> Image:
        scale = SCALES["backscatter"]
        scale = browse_scale(scale.label) if nasa_colours else scale
        return self.window.image(self.window.mean(curtain, duration), scale)

    def cpl_backscatter(self, placed: xr.DataArray, nasa_colours: bool) -> Image:
        steps = np.diff(self.window.seconds(placed.time))
        duration = 2 * float(np.percentile(steps, 90)) if steps.size else SHOT_SECONDS
        return self.backscatter(placed, duration, nasa_colours)

    def agreement(self, match: xr.Dataset, only_observed: bool) -> Image:
        codes = 1 * match.cpl_cloud + 2 * match.caliop_cloud
        codes = codes.where(match.observed if only_observed else match.covered, _NOT_COMPARED)
        duration = match.shots_per_profile * SHOT_SECONDS
        return self.window.image(self.window.nearest(codes, duration, _NOT_COMPARED), _AGREEMENT)


def along_track(curtain: xr.DataArray) -> xr.DataArray:
    """CPL's records by the time at which the satellite passed them."""
    time = curtain.overpass_time.variable.to_base_variable()
    time.attrs = {"long_name": "time at which the satellite passed (UTC)"}
    placed = curtain.assign_coords(flight_time=curtain.time.variable, time=time)
    return placed.drop_vars("overpass_time").sortby("time")


def flight_map(flight: xr.Dataset, leg: Coincidence) -> Chart:
    """Longitudes run on past 180°, so that a leg across the date line stays whole."""
    moment = leg.summary()
    east, north = moment["longitude"], moment["latitude"]

    def line(track: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        thinned = slice(None, None, track.sizes["profile"] // 2000 + 1)
        longitude = (track.longitude.values[thinned] - east + 180) % 360 - 180 + east
        return world.path(longitude, track.latitude.values[thinned])

    land = world.land()
    marks: list[Mark] = [
        land,
        replace(land, x=np.asarray(land.x) + np.copysign(360, east)),
        Line(*line(leg.track), CALIOP, "Orbit"),
        Line(*line(flight), CPL, "Flight"),
        Line(*line(leg.offsets), CPL, "Compared", width=5),
        Points([east], [north], "ink", size=6),
    ]
    reach = max(_MAP_MARGIN, 1.1 * float(np.abs(flight.latitude - north).max()))
    width = min(reach / np.cos(np.radians(north)), 180)

    def ticks(centre: float, half: float) -> list[float]:
        step = next((step for step in (5, 10, 20, 30) if half < 2 * step), 60)
        return (step * np.arange((centre - half) // step, (centre + half) / step)).tolist()

    longitudes = {x: longitude_text(x) for x in ticks(east, width)}
    latitudes = {y: latitude_text(y) for y in ticks(north, reach) if abs(y) <= 90}
    return Chart(
        Axis("Longitude", (east - width, east + width), ticks=longitudes),
        Axis("Latitude", (north - reach, north + reach), ticks=latitudes),
        marks,
        "Flight and orbit",
        "top_left",
    )


def leg_table(leg: Coincidence) -> Table:
    facts = [*_facts(leg).items()]
    return Table(pd.DataFrame(facts[1:], columns=facts[0]), "Coincidence")


def legs_table(legs: Sequence[Coincidence]) -> Table:
    return Table(pd.DataFrame(map(_facts, legs)), "Coincidences")


def _facts(leg: Coincidence) -> dict[str, str]:
    found = leg.summary()
    first, last = (found[f"{end}_time_offset"] / 60 for end in ("first", "last"))
    place = latitude_text(found["latitude"], 1), longitude_text(found["longitude"], 1)
    return {
        "Overpass, UTC": f"{found['overpass']:%Y-%m-%d %H:%M:%S}",
        "Light": "night" if found["is_night"] else "day",
        "Position": " ".join(place),
        "Off the track": f"{1e3 * found['distance']:,.0f} m",
        "At most": f"{1e3 * found['max_distance']:,.0f} m",
        "Time offset": f"{first:+.1f} to {last:+.1f} min".replace("-", "−"),
        "Direction": "against CALIPSO" if found["opposite"] else "with CALIPSO",
        "CPL records": f"{found['records']:,}",
    }
