"""The three views of aerosol above cloud: one scene, the calibration, and maps."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from caliop import CaliopError
from caliop.plot.charts.feature_legends import FIELDS
from caliop.plot.charts.features import Features, product_name
from caliop.plot.charts.figure import Chart, Figure, Table
from caliop.plot.charts.shapes import Mark, Points
from caliop.plot.charts.style import version_text
from caliop.plot.charts.track_segment import TrackSegment, granule_title, separate_parts
from caliop.plot.charts.weak_shots import unobserved_notes
from caliop.studies.cloud_constants import table_2
from caliop.studies.cloud_statistics import aerosol_maps
from caliop.workspace.jobs import Pending
from caliop.workspace.store.entries import OWN_LAYERS
from caliop_app.pages.above_cloud import AboveCloudState, charts
from caliop_app.pages.shared import level2_scenes, low_cloud
from caliop_app.pages.shared.backscatter import backscatter_marks
from caliop_app.state import nearest

_ALTITUDES = (-0.3, 7.0)
_ATLANTIC = (-30.0, 20.0), (-32.0, 14.0)
_MONTHS_SHOWN = 6


def make_figure(state: AboveCloudState) -> Figure:
    view = {"scene": _scene, "calibration": _constants, "maps": _maps}[state.above_view]
    return view(state)


def chosen_source(state: AboveCloudState) -> str | None:
    sources = state.workspace.above_cloud.sources()
    return state.targets if state.targets in sources else next(iter(sources), None)


def source_name(source: str) -> str:
    product, version = source.split("-V", 1)
    own = f"Our layers, {version_text(version)}"
    return own if product == OWN_LAYERS else product_name(product, version)


def source_granules(state: AboveCloudState) -> pd.DataFrame:
    source = chosen_source(state)
    return state.workspace.above_cloud.granules(source) if source else state.level1()[:0]


def scene_choices(state: AboveCloudState) -> tuple[pd.DataFrame, str]:
    """The source's granules that make a curtain, and the one of the scene that other pages show."""
    granules, starts = source_granules(state), state.workspace.granules().start
    scenes = granules[granules.is_scene]
    if scenes.empty or state.level2 in scenes.index:
        return scenes, state.level2
    time = starts.get(state.level2, starts.get(state.granule, starts.min()))
    return scenes, nearest(scenes, time, "both")


def query_options(state: AboveCloudState) -> dict[str, Any]:
    criteria = {
        "max_top": state.target_top,
        "opaque": state.target_opaque,
        "min_score": state.target_score,
        "max_averaging": state.target_averaging,
        "min_snr": state.target_snr,
        "weak_shots": state.weak_shots,
    }
    return {"source": chosen_source(state), "criteria": criteria, "wait": False}


def _calibration(state: AboveCloudState, granule: str | None = None) -> xr.Dataset:
    """The calibration of the months chosen for it, else of those shown, or of one `granule`."""
    study, months = state.workspace.above_cloud, state.record_months()
    if state.constants == "table":
        return table_2()
    if state.clean_first or state.clean_last:
        months = state.clean_first, state.clean_last
    box = {"latitude": state.clean_latitudes, "longitude": state.clean_longitudes}
    options: dict[str, Any] = query_options(state) | box
    if granule:
        return study.calibration(granule=granule, **options)
    return study.summed_calibration(*months, **options)


def _aerosol(
    state: AboveCloudState,
    calibration: xr.Dataset,
    granule: str | None = None,
    month: str | None = None,
) -> xr.Dataset:
    return state.workspace.above_cloud.aerosol(
        *(() if granule else (month, month) if month else state.record_months()),
        calibration=calibration,
        angstrom=state.angstrom,
        granule=granule,
        **query_options(state),
    )


def mapped_clouds(state: AboveCloudState, month: str | None) -> xr.Dataset:
    return _aerosol(state, _calibration(state), month=month)


def _summed_maps(
    state: AboveCloudState, calibration: xr.Dataset, months: list[str] | None = None
) -> xr.Dataset:
    return state.workspace.above_cloud.summed_maps(
        *state.record_months(),
        method=state.above_method,
        months=months,
        calibration=calibration,
        angstrom=state.angstrom,
        **query_options(state),
    )


def _notes(found: xr.Dataset) -> list[str]:
    """The notes of some clouds, or of summed maps."""
    notes = [found.calibration]
    if found.unchecked:
        thin = " Thin cloud may then be taken for aerosol." * ("opacity" in found.unchecked)
        notes.append(f"Not checked where the product lacks it: {found.unchecked}.{thin}")
    if (unlisted := found.attrs.get("aerosol_unlisted")) is None:
        unlisted = (found.aerosol_listed.values[found.reason.values == 0] == 0).sum()
    if unlisted:
        notes.append(
            "The product lists no aerosol, so a cloud under aerosol counts as unobstructed."
        )
    return notes + low_cloud.left_out(found) + unobserved_notes(found.attrs, "the low clouds")


def _title(state: AboveCloudState, found: xr.Dataset, subject: str) -> str:
    return f"{subject}, {low_cloud.period_text(found)}, {source_name(chosen_source(state) or '')}"


def _scene(state: AboveCloudState) -> Figure:
    study, (scenes, name), jobs = state.workspace.above_cloud, scene_choices(state), []
    study.granules(chosen_source(state))  # which says what an empty workspace needs
    if scenes.empty:
        raise CaliopError("These layers are too far apart for a curtain. See Calibration or Maps.")
    own = _calibration(state, name)
    try:
        calibration = _calibration(state)
        maps = _summed_maps(state, calibration)
    except Pending as pending:  # This granule is used until all months are done.
        calibration, maps, jobs = own, aerosol_maps(_aerosol(state, own, name)), [pending.job]
    found = _aerosol(state, calibration, name)
    notes = _notes(found)
    if jobs:
        notes.append("Until the others are read, the calibration and map use only this granule.")
    if not state.level2 and state.granule not in ("", name, *state.workspace.paired(name).index):
        notes.append("The chosen granule lacks these layers: this is the nearest that has them.")
    track, segment, marks, title = _curtain(state, name, found, notes)
    targets = found.isel(profile=found.reason.values == 0)
    tops = Points(segment.window.seconds(targets.time), targets.top.values, low_cloud.TOPS, size=4)
    line = segment.on_map("accent", width=3)
    panels: dict[str, Chart | Table] = {
        "depth": charts.depth_chart(found, segment),
        "curtain": segment.chart([*marks, tops], f"{title}. Dots are the targets' tops"),
        "map": charts.field_map(maps, "top", low_cloud.extent_of(track, 0.9), state.zoom, line),
        "screening": charts.screening_table(found),
    }
    return Figure(
        granule_title(track),
        panels,
        [["depth", "map"], ["curtain", "screening"]],
        widths=[2.3, 1],
        notes=notes,
        data={"depth": found, "map": maps[["clouds", "top"]], "calibration": calibration},
        jobs=jobs,
    )


def _curtain(
    state: AboveCloudState, name: str, found: xr.Dataset, notes: list[str]
) -> tuple[xr.Dataset, TrackSegment, list[Mark], str]:
    """The backscatter if the workspace has it, else the layers themselves."""
    if level1 := name if name in state.level1().index else level2_scenes.level1(state, name):
        state = state.on_532(level1)
        profiles = state.profiles()
        segment = TrackSegment(profiles, state.zoom, altitudes=_ALTITUDES)
        marks, title = backscatter_marks(state, segment.window, notes)
        return profiles, segment, marks, title
    layers = state.product(name)
    times = found.time.values[found.reason.values == 0]
    seconds = (times - layers.time.values[0]) / np.timedelta64(1, "s")
    parts = separate_parts(layers)
    part = max(parts, key=lambda p: ((seconds > p[0]) & (seconds < p[1])).sum(), default=None)
    if parts:
        notes.append(f"The fullest of the file's {len(parts)} separate parts is shown first.")
    segment = TrackSegment(layers, state.zoom, part, _ALTITUDES)
    marks = Features(layers, segment.window).marks(FIELDS["type"], outlined=False)
    return layers, segment, marks, "Level 2's layers, because no Level 1B is held"


def _constants(state: AboveCloudState) -> Figure:
    calibration = _calibration(state)
    found = _aerosol(state, calibration)
    panels: dict[str, Chart | Table] = {
        "dr": charts.histogram_chart(calibration, "dr"),
        "cr": charts.histogram_chart(calibration, "cr"),
        "methods": charts.methods_chart(found),
        "constants": charts.constants_table(calibration, state.angstrom),
    }
    return Figure(
        _title(state, found, "Calibration"),
        panels,
        [["dr", "methods"], ["cr", "methods"], ["cr", "constants"]],
        heights=[1, 0.48, 0.52],
        notes=_notes(found),
        data={"calibration": calibration},
        more_data=lambda: {"clouds": found.isel(profile=found.reason.values == 0)},
    )


def _maps(state: AboveCloudState) -> Figure:
    calibration, method = _calibration(state), state.above_method
    maps = _summed_maps(state, calibration)
    if not maps.months_held:
        raise CaliopError("No cloud passes the screening. The view Scene says why.")
    extent = _ATLANTIC if state.above_region == "atlantic" else low_cloud.extent_of_cells(maps, 1.6)
    notes = [f"Optical depth is by {charts.METHODS[method].lower()}. Grey cells have no result."]
    if state.above_map == "all":
        subject = "Aerosol above cloud"
        mosaic = [["optical_depth", "frequency"], ["angstrom", "top"]]
        fields = [*mosaic[0], *mosaic[1]]
        panels = {name: charts.field_map(maps, name, extent, state.zoom) for name in fields}
    else:
        months = low_cloud.fullest_months(maps, _MONTHS_SHOWN, notes)
        if state.above_map == "thick_optical_depth":
            notes.append("White cells have targets, and no such layer.")
        maps, subject = _summed_maps(state, calibration, months), charts.FIELDS[state.above_map][0]
        panels = {
            month: charts.field_map(maps.sel(month=month), state.above_map, extent, state.zoom)
            for month in months
        }
        columns = min(len(months), 3 if state.above_region == "atlantic" and len(months) > 4 else 2)
        mosaic = np.reshape(months + ["."] * (len(months) % columns), (-1, columns)).tolist()
    notes += _notes(maps)
    return Figure(_title(state, maps, subject), panels, mosaic, notes=notes, data={"maps": maps})
