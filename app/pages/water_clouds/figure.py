"""The slope method for one cloud, along a track, on maps and by region (Li et al. 2011)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from caliop import CaliopError
from caliop.instrument import PERIODS
from caliop.plot.charts.density import every_point
from caliop.plot.charts.figure import Axis, Chart, Figure, Notice, Panel, Table, span
from caliop.plot.charts.shapes import Limits, Line, Mark, Points, Rules, Text
from caliop.plot.charts.style import UNITS, log_axis, number, version_text
from caliop.plot.charts.track_segment import TrackSegment, granule_title
from caliop.plot.charts.weak_shots import unobserved_notes
from caliop.plot.charts.zonal import difference_scale
from caliop.studies import cloud_statistics
from caliop.studies.cloud_statistics import REGIONS, relative_difference
from caliop.studies.cloud_sums import water_counts
from caliop.studies.water_clouds import MAX_EXTINCTION, Quality, is_candidate
from caliop.workspace.queries.water_clouds import FEWEST_ECHOES
from caliop_app.pages.shared import low_cloud
from caliop_app.pages.shared.backscatter import backscatter_marks
from caliop_app.pages.shared.low_cloud import Extent, error_bars, map_chart, sideways
from caliop_app.pages.water_clouds import WaterCloudsState, monthly
from caliop_app.pages.water_clouds.monthly import METHODS
from caliop_app.pages.water_clouds.response import make_figure as _land
from caliop_app.state import nearest

_ALTITUDES = (-0.3, 3.0)
_CELLS = "Cells are 2° × 2°, and grey ones have no result."
_FEWEST_IN_MEAN = 5
_USUAL_DIFFERENCE = 0.15  # between the methods: the most in any month of Li et al. (2011)
_COLOURS = {"extinction": "accent", "extinction_hu": "second"}


def make_figure(state: WaterCloudsState) -> Figure:
    views = {"scene": _scene, "maps": _maps, "regions": _regions, "response": _land}
    return views[state.water_view](state)


def scene_choices(state: WaterCloudsState) -> tuple[pd.DataFrame, str]:
    """The granules with single shots, and the one nearest to the granule that other pages show."""
    granules, starts = state.workspace.water_clouds.granules(state.version), state.level1().start
    scenes = granules[granules.is_scene]
    if scenes.empty or state.granule in scenes.index:
        return scenes, state.granule
    return scenes, nearest(scenes, starts.get(state.granule, starts.min()), "both")


def chosen_clouds(
    state: WaterCloudsState, granule: str | None = None, month: str | None = None
) -> tuple[xr.Dataset, list[str]]:
    months = () if granule else (month, month) if month else state.record_months()
    clouds = state.workspace.water_clouds.clouds(*months, granule=granule, **_options(state))
    return clouds, _notes(state, clouds.assign_attrs(water_counts(clouds)))


def _summed_maps(state: WaterCloudsState, months: list[str] | None = None) -> xr.Dataset:
    study = state.workspace.water_clouds
    return study.summed_maps(*state.record_months(), months=months, **_options(state))


def _options(state: WaterCloudsState) -> dict[str, Any]:
    radius = state.workspace.water_clouds.radii(state.radii) if state.radii else state.radius
    return {
        "version": state.version,
        "official": state.water_layers == "nasa",
        "weak_shots": state.weak_shots,
        "wait": False,
        "multiple_scattering": state.eta,
        "droplet_radius": radius,
    }


def _notes(state: WaterCloudsState, found: xr.Dataset) -> list[str]:
    """The notes of a result that has the `water_counts` among its attributes."""
    notes = low_cloud.left_out(found) + unobserved_notes(found.attrs, "the layers' profiles")
    used, lacking, beyond = found.candidates, found.without_radius, found.beyond_range
    if found.without_depolarization:
        notes.append(
            f"No perpendicular channel: the total is fitted, and η = {state.eta:g} is assumed."
        )
    if found.without_depolarization < used:
        radius = (
            f"the radii of {state.radii}.csv" if state.radii else f"{state.radius:g} µm droplets"
        )
        gaps = f", which has none for {lacking:,} of {used:,} averages" * bool(lacking)
        notes.append(f"Hu's method takes {radius}{gaps}.")
    if beyond:
        notes.append(f"Beyond the slope method's range, and in no mean: {beyond:,} of {used:,}.")
    return notes


def _scene(state: WaterCloudsState) -> Figure:
    state = state.on_532(scene_choices(state)[1])
    profiles = state.profiles()
    clouds, notes = chosen_clouds(state, state.granule)
    clouds = clouds.isel(profile=is_candidate(clouds))
    simulated, official = bool(profiles.attrs["simulated"]), state.water_layers == "nasa"
    notes += _disagreement(clouds, simulated)
    study = state.workspace.water_clouds
    response = study.response(state.version, granule=state.granule, official=official)
    segment = TrackSegment(profiles, state.zoom, altitudes=_ALTITUDES)
    window, data = segment.window, {"clouds": clouds, "response": response}
    seconds, at = window.seconds(clouds.time), np.empty(0)
    profile: Panel = Notice("This granule has no opaque water cloud with its top under 2 km.")
    if seconds.size:
        # Until one is clicked, the best measured in view.
        relative_error = np.nan_to_num((clouds.slope_uncertainty / clouds.slope).values, nan=1)
        order = relative_error + ((seconds < window.x[0]) | (seconds > window.x[1]))
        chosen = (order if state.profile is None else np.abs(seconds - state.profile)).argmin()
        at, profile = seconds[[chosen]], profile_chart(clouds.isel(profile=chosen))
    marks, title = backscatter_marks(state, window, notes)
    marks += [Points(seconds, clouds.top.values, low_cloud.TOPS, size=4), Rules("x", at, "#ffffff")]
    panels = {
        "clouds": track_chart(clouds, segment, at),
        "curtain": segment.chart(marks, f"{title}. Dots are the clouds' tops: click for one"),
        "profile": profile,
        "response": response_chart(response),
    }
    return Figure(
        granule_title(profiles),
        panels,
        [["clouds", "clouds"], ["curtain", "curtain"], ["profile", "response"]],
        heights=[0.8, 0.95, 1.25],
        notes=notes,
        data=data,
        simulated=simulated,
    )


def _disagreement(clouds: xr.Dataset, simulated: bool) -> list[str]:
    """Why the two methods differ, if they do so by much more than in the paper."""
    both = (clouds.quality.values == Quality.GOOD) & np.isfinite(clouds.extinction_hu.values)
    if not both.any():
        return []
    own, hu = (clouds[name].values[both].mean() for name in METHODS)
    if abs(own / hu - 1) < _USUAL_DIFFERENCE:
        return []
    radius = clouds.droplet_radius.values[both].mean() * (own / hu) ** 3
    cause = (
        "simulated scenes have one δ for each kind of cloud, which Hu's method cannot follow"
        if simulated
        else f"they would agree for droplets of {radius:.0f} µm"
    )
    return [f"The slope method gives {own:.0f} km⁻¹ and Hu's {hu:.0f}: {cause}."]


def _summary(state: WaterCloudsState, subject: str, found: xr.Dataset, notes: list[str]) -> Figure:
    """A figure of clouds or of their summed maps, which lacks only its panels."""
    if not (found.sizes.get("profile") or found.attrs.get("months_held")):
        raise CaliopError(
            "These months have no opaque water cloud. Choose others, or add granules."
        )
    title = f"{subject}, {low_cloud.period_text(found)}, {version_text(state.version)}"
    return Figure(title, {}, [], notes=notes, simulated=bool(found.simulated))


def _maps(state: WaterCloudsState) -> Figure:
    method = "extinction_hu" if state.water_method == "hu" else "extinction"
    maps = _summed_maps(state)
    if state.water_map != "all":
        return _monthly_maps(state, method, maps)
    figure = _summary(state, f"{METHODS[method]} in low water cloud", maps, _notes(state, maps))
    extent = low_cloud.extent_of_cells(maps, 2.4)
    return replace(
        figure,
        panels=maps_panels(maps, method, extent, state.zoom),
        mosaic=[[f"extinction {part}", f"delta {part}"] for part in ("day", "night", "difference")],
        heights=[1, 1, 1.2],
        notes=[_CELLS, *figure.notes],
        data={"maps": maps},
    )


def _monthly_maps(state: WaterCloudsState, method: str, whole: xr.Dataset) -> Figure:
    subjects = {"extinction": METHODS[method], "depolarization": "Depolarization"}
    subject = subjects.get(state.water_map, "Extinction")
    figure = _summary(state, f"{subject} in low water cloud", whole, _notes(state, whole))
    notes = [_CELLS]
    months = low_cloud.fullest_months(whole, monthly.MONTHS_SHOWN, notes)
    maps, extent = _summed_maps(state, months), low_cloud.extent_of_cells(whole, 2.4)
    panels = monthly.monthly_panels(maps, state.water_map, method, extent, state.zoom)
    return replace(
        figure,
        panels=panels,
        mosaic=np.reshape([*panels], (-1, 2)).tolist(),
        heights=[1] * (len(months) - 1) + [1 + 0.07 * len(months)],
        notes=[*notes, *figure.notes],
        data={"maps": maps},
    )


def _regions(state: WaterCloudsState) -> Figure:
    clouds, notes = chosen_clouds(state)
    figure = _summary(state, "Low water cloud", clouds, notes)
    regions = cloud_statistics.water_regions(clouds)
    heights = cloud_statistics.depolarization_by_height(clouds)
    methods = cloud_statistics.methods_compared(clouds)
    return replace(
        figure,
        panels={
            "regions": regions_table(regions),
            "methods": methods_chart(clouds, methods),
            "heights": height_chart(heights),
        },
        mosaic=[["methods", "heights"], ["regions", "regions"]],
        heights=[2.3, 1],
        data={"regions": regions, "heights": heights, "methods": methods},
        more_data=lambda: {"clouds": clouds.drop_dims("below_peak")},
    )


def track_chart(clouds: xr.Dataset, segment: TrackSegment, at: np.ndarray) -> Chart:
    seconds, marks = segment.window.seconds(clouds.time), list[Mark]([Rules("x", at, "ink")])
    for name, method in reversed(METHODS.items()):
        values, colour = clouds[name].values, _COLOURS[name]
        label = method if np.isfinite(values).any() else ""
        errors = clouds[f"{name}_uncertainty"].values
        marks += [
            error_bars(seconds, values, errors, colour, label),
            Points(seconds, values, colour, label, size=5),
        ]
    most = span(clouds.extinction, clouds.extinction_hu, [0, 40], pad=0.12)[1]
    marks.append(Rules("y", [MAX_EXTINCTION], texts=["limit of the slope method"]))
    y = Axis("Extinction, km⁻¹", (0, min(most, 1.5 * MAX_EXTINCTION)))
    return segment.strip(y, marks, "Near cloud top, ± 1σ")


def profile_chart(cloud: xr.Dataset) -> Chart:
    depth, peak = 1e3 * cloud.below_peak.values, float(cloud.corrected.max())
    observed, corrected = (cloud[n].where(cloud[n] > 0).values for n in ("observed", "corrected"))
    fit = f"Fit: slope {number(cloud.slope, '.1f')} ± {number(cloud.slope_uncertainty, '.1f')} km⁻¹"
    raw = f"Observed: slope {number(cloud.raw_slope, '.1f')} km⁻¹"
    marks: list[Mark] = [
        Line(depth, cloud.fitted.values, "accent", fit, width=7, alpha=0.45),
        Line(depth, observed, "muted", raw),
        Points(depth, observed, "muted", raw),
        Line(depth, corrected, "ink", "Corrected"),
        Points(depth, corrected, "ink", "Corrected", size=5),
    ]
    extinction, error = (number(cloud[f"extinction{end}"], ".1f") for end in ("", "_uncertainty"))
    delta = f"δ = {number(cloud.depolarization, '.3f')}, " * bool(cloud.depolarization.notnull())
    return Chart(
        Axis("Depth below the peak, m", (-100, 380)),
        log_axis(f"Backscatter, {UNITS}", (peak / 1000, peak * 1.6)),
        marks,
        f"{int(cloud.shots)} shots: {delta}η = {number(cloud.multiple_scattering, '.2f')}, "
        f"extinction {extinction} ± {error} km⁻¹",
    )


def response_chart(response: xr.Dataset) -> Chart:
    depth, count = 1e3 * response.below_peak.values, response.land_echoes
    measured = response.measured.where(response.measured > 0).values
    label = f"Measured on {count:,} land echoes" if count else ""
    marks: list[Mark] = [
        Line(depth, response.default.values, "muted", "Default", dash="dashed"),
        Points(depth, response.default.values, "muted", "Default", size=7),
        Line(depth, measured, "third", label),
        Points(depth, measured, "third", label),
    ]
    used = "the measured one" if count >= FEWEST_ECHOES else "the default"
    return Chart(
        Axis("Depth below the peak, m", (-45, 315)),
        log_axis("Share of the echo", (1e-3, 1)),
        marks,
        f"The detector's response: {used} is used",
    )


def maps_panels(
    maps: xr.Dataset, method: str, extent: Extent, zoom: Mapping[str, Limits]
) -> dict[str, Chart]:
    boxes, panels = monthly.deck_boxes(), {}
    quantities = {
        "extinction": (maps[method], "Extinction", monthly.EXTINCTION),
        "delta": (maps.depolarization, "Depolarization", monthly.DEPOLARIZATION),
    }
    for key, (field, name, scale) in quantities.items():
        day, night = (field.sel(period=period) for period in PERIODS)
        gap_scale = difference_scale(
            f"Difference{', km⁻¹' if key == 'extinction' else ' in δ'}", day - night
        )
        for part, values, own, title in (
            ("day", day, scale, f"{name} by day"),
            ("night", night, scale, f"{name} by night"),
            ("difference", day - night, gap_scale, "Day − night"),
        ):
            chart = map_chart(values, own, title, extent, zoom, boxes)
            panels[f"{key} {part}"] = replace(
                chart, x=replace(chart.x, visible=part == "difference")
            )
    return panels


def regions_table(regions: xr.Dataset) -> Table:
    columns = {
        "clouds": ("Averages", ",.0f"),
        "extinction": ("Slope method, km⁻¹", ".1f"),
        "extinction_hu": ("Hu's method, km⁻¹", ".1f"),
        "depolarization": ("δ", ".3f"),
        "multiple_scattering": ("η", ".2f"),
        "slope": ("Slope 2ησ, km⁻¹", ".1f"),
    }
    rows = [
        {"Region": region}
        | {
            text: " / ".join(number(value, form) for value in regions[name].sel(region=region))
            for name, (text, form) in columns.items()
        }
        for region in REGIONS
    ]
    return Table(pd.DataFrame(rows), "Means by day / by night")


def methods_chart(clouds: xr.Dataset, compared: xr.Dataset) -> Chart:
    own, hu = clouds.extinction.values, clouds.extinction_hu.values
    both = (clouds.quality.values == Quality.GOOD) & np.isfinite(hu)
    limits, marks = (0.0, MAX_EXTINCTION), list[Mark]()
    x = Axis("Extinction by the slope method, km⁻¹", limits)
    y = Axis("Extinction by Hu's method, km⁻¹", limits)
    for period in PERIODS:
        at = both & (clouds.is_night.values == (period == "night"))
        marks += every_point(Points(own[at], hu[at], period, period.title(), 3, 0.45), (x, y))
    means = compared.where(compared.clouds >= _FEWEST_IN_MEAN)
    mean, bins = means.extinction.values, means.extinction_hu.values
    label = "Mean ± SD" if np.isfinite(mean).any() else ""
    marks += [
        replace(sideways(error_bars(bins, mean, means.spread.values, "ink")), alpha=1, width=1.5),
        Points(mean, bins, "ink", label, size=7),
    ]
    empty = "" if both.any() else "Hu's method needs the perpendicular channel and a radius"
    marks += [Line(limits, limits, "ink", "Equal", dash="dashed"), Text([30], [45], [empty])]
    difference = number(100 * relative_difference(clouds), ".1f")
    return Chart(
        x,
        y,
        marks,
        "Slope method against Hu's"
        + f": they differ by {difference} % on average" * bool(both.any()),
        "bottom_right",
    )


def height_chart(found: xr.Dataset) -> Chart:
    top, marks = found.top.values, list[Mark]()
    for period in PERIODS:
        own = found.sel(period=period)
        delta = own.depolarization.values
        marks += [
            sideways(error_bars(top, delta, own.depolarization_error.values, period)),
            Line(delta, top, period, period.title(), width=2),
            Points(delta, top, period, period.title(), size=6),
        ]
    x = Axis("Depolarization ratio δ", span(found.depolarization, [0.18, 0.24], pad=0.15))
    empty = "" if found.clouds.any() else "This needs the perpendicular channel"
    marks.append(Text([np.mean(x.limits)], [3], [empty]))
    title = "Depolarization of opaque water cloud, ± standard error"
    return Chart(x, Axis("Cloud top, km", (0, 6)), marks, title)
