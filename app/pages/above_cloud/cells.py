"""The granules behind a cell of a map of aerosol above cloud."""

import numpy as np
import pandas as pd

from caliop.plot.charts.figure import Chart, Figure
from caliop.studies.cloud_statistics import THICK
from caliop_app.pages.above_cloud import AboveCloudState
from caliop_app.pages.above_cloud.figure import mapped_clouds
from caliop_app.pages.shared import cells
from caliop_app.pages.shared.cells import Cell

_TEXTS = {  # The exponent is no mean over clouds, so its map leads to the optical depths.
    "optical_depth": ("Aerosol above cloud", "optical depth {:.2f}"),
    "angstrom": ("Aerosol above cloud", "optical depth {:.2f}"),
    "thick_optical_depth": (f"Layers above {THICK}", "optical depth {:.2f}"),
    "frequency": (f"Optical depth above {THICK}", "{:.0%} of its clouds"),
    "top": ("Target clouds", "top at {:.2f} km"),
}


def cell_at(state: AboveCloudState, figure: Figure, panel: str, x: float, y: float) -> Cell | None:
    chart = figure.panels[panel]
    assert isinstance(chart, Chart)
    field, month = (panel, None) if state.above_map == "all" else (state.above_map, panel)
    if "maps" not in figure.data or field not in _TEXTS or (month and month in _TEXTS):
        return None
    if not (outline := cells.pixel_at(chart, x, y)):
        return None
    (region, where), (subject, text) = cells.ground(*outline), _TEXTS[field]

    def rank() -> pd.DataFrame:
        found = mapped_clouds(state, month)
        depth = found[f"optical_depth_{state.above_method}"].values
        values = {
            "top": found.top.values,
            "frequency": np.where(np.isnan(depth), np.nan, depth > THICK),
            "thick_optical_depth": np.where(depth > THICK, depth, np.nan),
        }.get(field, depth)
        used = found.reason.values == 0
        return state.workspace.contributors.of_table(
            found, np.where(used, values, np.nan), **region
        )

    title = cells.cell_title(subject, None, where, None, *filter(None, [month]))
    return Cell(title, *outline, rank, text.format, (0, 5), counted="cloud")
