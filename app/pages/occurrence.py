"""Page `occurrence`: where and when features occur."""

from collections.abc import Callable
from typing import Any

import xarray as xr
from panel.viewable import Viewable

from caliop import CaliopError
from caliop.instrument import CHANNELS, PERIODS
from caliop.noise.maps import CELL_DEGREES
from caliop.workspace.jobs import Pending
from caliop_app.pages.page import Page
from caliop_app.plots import zonal
from caliop_app.plots.chart import Figure
from caliop_app.plots.occurrence import LEVEL_2, ROWS, series_panels, zonal_panels
from caliop_app.plots.style import band_text, months_text
from caliop_app.sidebar import controls, statistics_controls, threshold_controls
from caliop_app.sidebar.own_layers_controls import level2_source
from caliop_app.state import State
from caliop_app.views.occurrence_queries import Assembly, anomaly_note, level2_options, selection

_THINNEST = 0.002  # km: a range that lies within one level


class OccurrencePage(Page):
    key, title, group = "occurrence", "Occurrence", "Detection"
    sentence = (
        "How often each channel finds cloud or aerosol, and how bright it is, beside Level 2."
    )
    method = """
        **Occurrence** is the share of the observed altitude that features fill, the paper's
        "% per km". **Mean feature backscatter** is Δβ = β′ − molecular summed over the features
        and divided by all observed levels, so clear air counts as 0. The depolarization and the
        colour ratio are ratios of these monthly means.

        **Level 2** is counted on the profiles that also have Level 1B. As for the thresholds, air
        under an opaque layer counts as clear. Its backscatter is each layer's integrated
        attenuated backscatter at 532 nm, spread over the layer's depth.

        Day and night have different thresholds, so much of their difference is only sensitivity:
        *Day/night* on the page *Thresholds* shows how much.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 4, Figs 10–12 and 14.
    """

    def controls(self) -> list[Viewable]:
        state = self.state
        band, anomaly = statistics_controls.region(state, "band", CELL_DEGREES)
        return [
            controls.buttons(state.param.climatology),
            controls.section("Data"),
            controls.version(state),
            controls.when(
                state.param.climatology.rx() == "zonal",
                controls.buttons(state.param.zonal_field),
                controls.months(state),
            ),
            controls.when(
                state.param.climatology.rx() == "series",
                *statistics_controls.record(state),
                *statistics_controls.heights(state),
                band,
            ),
            anomaly,
            level2_source(state),
            controls.select(state.param.averaging),
            controls.section("Threshold"),
            threshold_controls.preset(state),
            controls.select(state.param.channel),
            *threshold_controls.day_and_night(state),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        parts = Assembly(state)
        parts.notes.append(anomaly_note(state))
        return _zonal_means(parts) if state.climatology == "zonal" else _series(parts)


def _zonal_means(parts: Assembly) -> Figure:
    state, months = parts.state, (parts.state.first, parts.state.last)
    found = state.workspace.occurrence(state.thresholds, *months, **selection(state))
    degrees = zonal.cell_degrees(found)
    cells = zonal.in_cells(found, degrees)
    parts.data["occurrence"] = cells
    parts.notes.insert(0, zonal.cells_note(degrees))
    sources = {c: cells.sel(channel=c) for c in CHANNELS if cells.observed.sel(channel=c).any()}
    if not sources:
        raise CaliopError("These months have no profiles outside the South Atlantic Anomaly.")
    official = _level2(parts, state.reference().occurrence, *months)
    is_share = state.zonal_field == "occurrence"
    if official and (is_share or official.mean_backscatter.notnull().any()):
        sources[LEVEL_2] = parts.data["level2"] = zonal.in_cells(official, degrees)
    elif official:
        parts.notes.append("This Level 2 product has no backscatter of its layers.")
    parts.panels |= zonal_panels(sources, state.zonal_field)
    # The outer panels are wider by their axis and their colour bar.
    widths = [1.0] * len(sources)
    widths[0] += 0.05 * len(sources)
    widths[-1] += 0.085 * len(sources)
    return parts.figure(
        f"Zonal mean {'occurrence' if is_share else 'feature backscatter'}, {months_text(found)}",
        [[f"{row} {name}" for name in sources] for row in ROWS],
        widths=widths,
        heights=[1, 1, 1.2],
    )


def _series(parts: Assembly) -> Figure:
    state, months = parts.state, parts.state.record_months()
    half = max(state.depth, _THINNEST) / 2
    where: dict[str, Any] = {
        "altitude": (state.altitude - half, state.altitude + half),
        "latitude": state.band,
    }
    found = state.workspace.detections.monthly(
        state.thresholds, *months, **where | selection(state)
    )
    heights = f"{max(state.altitude - half, 0):g}–{state.altitude + half:g}"
    place = f"{heights if state.depth else f'{state.altitude:g}'} km, {band_text(state.band)}"
    if not found.observed.any():
        raise CaliopError(f"These months have no profiles at {place}. Choose other latitudes.")
    official = _level2(parts, state.reference().monthly, *months, **where)
    parts.data |= {"monthly": found} | ({"level2": official} if official else {})
    parts.panels |= series_panels(found, official)
    parts.notes.insert(0, f"A cross is a month with fewer than {zonal.FEWEST_PROFILES} profiles.")
    mosaic = [[f"{name} {p}" for name in ("mean_backscatter", "occurrence")] for p in PERIODS]
    mosaic = [[name for name in row for _ in range(3)] for row in mosaic]
    ratios = "depolarization", "colour_ratio", "occurrence_difference"
    mosaic.append([name for name in ratios for _ in range(2)])
    return parts.figure(f"Features at {place}, {months_text(found)}", mosaic)


def _level2(
    parts: Assembly, query: Callable[..., xr.Dataset], *months: str | None, **where: object
) -> xr.Dataset | None:
    """If it is there. A note says why not."""
    try:
        return query(*months, **where | level2_options(parts.state))
    except Pending as pending:
        parts.jobs.append(pending.job)
        parts.notes.append("Level 2 is being counted.")
    except CaliopError as error:
        parts.notes.append(str(error))
    return None
