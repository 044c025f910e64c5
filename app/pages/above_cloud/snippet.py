"""The numbers of page `above-cloud`, as lines of Python."""

from caliop.plot.charts.figure import Figure
from caliop_app.pages.above_cloud import AboveCloudState
from caliop_app.pages.above_cloud.figure import query_options, scene_choices
from caliop_app.pages.shared.snippets import arguments, record_months


def lines(state: AboveCloudState, figure: Figure) -> list[str]:
    options = query_options(state)
    chosen = f"{arguments(source=options['source'])}, criteria=criteria"
    retrieval = f"{arguments(angstrom=state.angstrom)}, calibration=calibration, {chosen}"
    months = "".join(f"{arguments(month)}, " for month in record_months(state))
    code = [
        f"criteria = dict({arguments(**options['criteria'])})",
        f"calibration = ws.above_cloud.{_calibration(state, chosen)}",
    ]
    if state.above_view == "scene":
        granule = arguments(granule=scene_choices(state)[1])
        return [
            *code,
            f"depth = ws.above_cloud.aerosol({granule}, {retrieval})",
            f'map_data = ws.above_cloud.summed_maps({months}{retrieval})[["clouds", "top"]]',
        ]
    if maps := figure.data.get("maps"):
        monthly = {"months": maps.month.values.tolist()} if "month" in maps.dims else {}
        shown = arguments(method=state.above_method, **monthly)
        return [*code, f"maps = ws.above_cloud.summed_maps({months}{shown}, {retrieval})"]
    return [
        *code,
        f"found = ws.above_cloud.aerosol({months}{retrieval})",
        "clouds = found.isel(profile=found.reason == 0)",
    ]


def _calibration(state: AboveCloudState, chosen: str) -> str:
    if state.constants == "table":
        return "table_2()"
    own = state.clean_first or None, state.clean_last or None
    region = {"latitude": state.clean_latitudes, "longitude": state.clean_longitudes}
    months = own if any(own) else record_months(state)
    return f"summed_calibration({arguments(*months, **region)}, {chosen})"
