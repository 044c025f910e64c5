"""The granules behind a cell of a map of water cloud."""

import numpy as np
import pandas as pd

from caliop.instrument import PERIODS
from caliop.plot.charts.figure import Chart, Figure
from caliop.studies.cloud_statistics import in_water_means
from caliop_app.pages.shared import cells
from caliop_app.pages.shared.cells import Cell
from caliop_app.pages.water_clouds import WaterCloudsState, monthly
from caliop_app.pages.water_clouds.figure import chosen_clouds


def cell_at(state: WaterCloudsState, figure: Figure, panel: str, x: float, y: float) -> Cell | None:
    chart, (first, _, second) = figure.panels[panel], panel.partition(" ")
    assert isinstance(chart, Chart)
    if "maps" not in figure.data or second.isdigit() == (state.water_map == "all"):
        return None
    if not (outline := cells.pixel_at(chart, x, y)):
        return None
    method = "extinction_hu" if state.water_method == "hu" else "extinction"
    if state.water_map == "all":
        name, period, months = "depolarization" if first == "delta" else method, second, []
    else:
        (name, period, _), months = monthly.columns(state.water_map, method)[int(second)], [first]
    (region, where), own = cells.ground(*outline), period if period in PERIODS else None

    def rank() -> pd.DataFrame:
        clouds = chosen_clouds(state, month=next(iter(months), None))[0]
        values = np.where(in_water_means(clouds), clouds[name].values, np.nan)
        return state.workspace.contributors.of_table(clouds, values, period=own, **region)

    text = "δ {:.3f}" if name == "depolarization" else "extinction {:.1f} km⁻¹"
    title = cells.cell_title("Water cloud", own, where, None, *months)
    return Cell(title, *outline, rank, text.format, (0, 2), counted="cloud")
