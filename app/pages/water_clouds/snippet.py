"""The numbers of page `water-clouds`, as lines of Python."""

from caliop.plot.charts.figure import Figure
from caliop.studies.water_clouds import Quality
from caliop_app.pages.shared.snippets import arguments, literal, record_months
from caliop_app.pages.water_clouds import WaterCloudsState
from caliop_app.pages.water_clouds.figure import scene_choices

_UNSUITED = [int(Quality.TOP_TOO_HIGH), int(Quality.DEPOLARIZATION_TOO_HIGH)]


def lines(state: WaterCloudsState, figure: Figure) -> list[str]:
    if state.water_view == "response":
        chosen = arguments(*record_months(state), version=state.version)
        return [f"responses = ws.water_clouds.land_responses({chosen})"]
    is_scene = state.water_view == "scene"
    granule = {"granule": scene_choices(state)[1]} if is_scene else {}
    source = arguments(
        *(() if is_scene else record_months(state)),
        **granule,
        version=state.version,
        official=state.water_layers == "nasa",
    )
    radius = f"ws.water_clouds.radii({literal(state.radii)})" if state.radii else state.radius
    settings = arguments(weak_shots=state.weak_shots, multiple_scattering=state.eta)
    settings += f", droplet_radius={radius}"
    if maps := figure.data.get("maps"):
        months = f", months={literal(maps.month.values.tolist())}" if "month" in maps else ""
        return [f"maps = ws.water_clouds.summed_maps({source}, {settings}{months})"]
    views = {
        "scene": [
            "# without the clouds that are too high or depolarize too much",
            f"clouds = clouds.isel(profile=~clouds.quality.isin({_UNSUITED}))",
            f"response = ws.water_clouds.response({source})",
        ],
        "regions": [
            "regions = ws.water_clouds.regions(clouds)",
            "methods = ws.water_clouds.methods(clouds)",
            "heights = ws.water_clouds.by_height(clouds)",
        ],
    }
    clouds = f"clouds = ws.water_clouds.clouds({source}, {settings})"
    return [clouds, *views[state.water_view]]
