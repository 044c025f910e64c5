"""The granules behind a cell of a map, or behind a latitude of its zonal mean."""

from functools import partial
from typing import Any

import pandas as pd

from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop.noise.maps import LATITUDE, LONGITUDE
from caliop.plot.charts.figure import Chart, Figure
from caliop.plot.charts.style import UNITS, band_text, scientific
from caliop_app.pages.maps import MapsState
from caliop_app.pages.shared import cells, level2_cells
from caliop_app.pages.shared.cells import Cell
from caliop_app.pages.shared.feature_cells import feature_cell

_SYMBOLS = {"sigma": "σ", "mu": "μ", "alpha": "α"}


def cell_at(state: MapsState, figure: Figure, panel: str, x: float, y: float) -> Cell | None:
    if state.is_level2_alone():
        return level2_cells.image_cell(state, figure, panel, x, y, state.map_altitudes)
    chart, months = figure.panels[panel], (state.first, state.last)
    assert isinstance(chart, Chart)
    period = next((each for each in PERIODS if each in panel.split()), None)
    if state.mapped == "profiles":
        return _of_every_profile(state, figure, panel, x, y) if panel in PERIODS else None
    if "maps" not in figure.data or (state.mapped == "noise") != ("zonal" in figure.data):
        return None
    region: dict[str, Any]
    if panel.startswith("zonal"):
        pooled = figure.panels.get("day") or figure.panels.get("night")
        pixel = cells.pixel_at(pooled, 0, x) if isinstance(pooled, Chart) else None
        if not (band := pixel[1] if pixel else cells.interval_at(x, (-90, 90), LATITUDE.size)):
            return None
        outline, region, where = (band, chart.y.limits), {"latitude": band}, band_text(band)
    elif outline := cells.pixel_at(chart, x, y):  # type: ignore[assignment]
        region, where = cells.ground(*outline)
    else:
        return None
    if state.mapped == "occurrence":
        chosen = state.thresholds, state.channel, period, where, months
        return feature_cell(state, figure, outline, *chosen, altitude=state.map_altitudes, **region)
    name = "sigma" if "sigma" in panel else "mu"
    if panel.startswith("zonal"):
        means = figure.data["zonal"][name].sel(latitude=x, method="nearest")
        period = cells.nearest_label(means, y, log=name == "sigma")
    options = cells.common_options(state, figure, period) | region
    rank = partial(state.workspace.contributors.noise, name, state.channel, *months, **options)
    return Cell(
        cells.cell_title(_subject(state, name), period, where, None, *months),
        *outline,
        partial(rank, as_mapped=True),
        partial(_text, name),
    )


def _of_every_profile(
    state: MapsState, figure: Figure, period: str, x: float, y: float
) -> Cell | None:
    across = cells.interval_at(x, (-180, 540), 2 * LONGITUDE.size)
    if not (across and (up := cells.interval_at(y, (-90, 90), LATITUDE.size))):
        return None
    (region, where), name = cells.ground(across, up), state.map_quantity

    def rank() -> pd.DataFrame:
        table, usual = figure.data["profiles"], float(name == "alpha")
        ranked = state.workspace.contributors.of_table
        return ranked(table, table[name].values, usual=usual, period=period, **region)

    title = cells.cell_title(_subject(state, name), period, where, None, state.first, state.last)
    share_of = "of the departure from 1" if name == "alpha" else "of the sum"
    return Cell(title, across, up, rank, partial(_text, name), share_of=share_of)


def _subject(state: MapsState, name: str) -> str:
    return f"{_SYMBOLS[name]} of {CHANNEL_NAMES[state.channel]}"


def _text(name: str, mean: float) -> str:
    return f"α {mean:.3f}" if name == "alpha" else f"{_SYMBOLS[name]} {scientific(mean)} {UNITS}"
