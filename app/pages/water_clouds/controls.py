"""The controls of the page `water-clouds`."""

from typing import Any

from panel.viewable import Viewable

from caliop import CaliopError
from caliop_app.pages.shared import inputs, statistics_controls, widgets
from caliop_app.pages.shared.granule_picker import scene_picker
from caliop_app.pages.water_clouds import WaterCloudsState
from caliop_app.pages.water_clouds.figure import scene_choices


def sidebar(state: WaterCloudsState) -> list[Viewable]:
    parameters = state.param
    view, keys = parameters.water_view.rx(), ["granule", "period", "version"]
    study = state.workspace.water_clouds
    return [
        widgets.buttons(parameters.water_view),
        widgets.section("Data"),
        widgets.version(state),
        widgets.when(
            view != "response",
            widgets.buttons(parameters.water_layers),
            widgets.when(
                parameters.water_layers.rx() == "nasa", widgets.switch(parameters.weak_shots)
            ),
        ),
        widgets.when(
            view == "scene",
            *scene_picker(state, keys, lambda: scene_choices(state), state.show_granule),
        ),
        widgets.when(
            view != "scene",
            *statistics_controls.record(
                state,
                lambda: study.granules(state.version),
            ),
        ),
        widgets.when(
            view == "maps",
            widgets.select(parameters.water_map),
            widgets.when(
                parameters.water_map.rx().rx.in_(["all", "extinction"]),
                widgets.buttons(parameters.water_method),
            ),
        ),
        widgets.when(
            view != "response",
            widgets.section("Hu's method"),
            *droplet_radius(state),
            widgets.section("Without a perpendicular channel"),
            widgets.slider(parameters.eta, "0.00"),
        ),
    ]


def clicked(state: WaterCloudsState, panel: str, x: float, y: float) -> None:
    if panel in ("clouds", "curtain"):
        state.profile = round(x, 2)


def droplet_radius(state: WaterCloudsState) -> list[Viewable]:
    """A constant or a table, and a way to add a table."""
    study, constant = state.workspace.water_clouds, "A constant"

    def show() -> dict[str, Any]:
        options = {constant: constant} | {f"{name}.csv": name for name in study.radius_tables()}
        chosen = state.radii if f"{state.radii}.csv" in options else constant
        return {"options": options, "value": chosen}

    def choose(name: str) -> None:
        state.radii = "" if name == constant else name

    def add(_: object) -> None:
        if not upload.value:
            return
        try:
            state.visitor.require_writing()
            state.radii = study.add_radii(upload.filename or "radii.csv", upload.value)
            widgets.say(problem, "")
        except CaliopError as error:
            widgets.say(problem, str(error), failed=True)

    upload = inputs.FileField(
        label="Add a CSV of time and radius",
        accept=".csv,.txt,.tsv",
        visible=state.visitor.may_write,
    )
    upload.param.watch(add, "value")
    problem = widgets.remark()
    return [
        widgets.menu("Droplet radius", state, ["radii", "version"], show, choose),
        widgets.when(state.param.radii.rx() == "", widgets.slider(state.param.radius)),
        upload,
        problem,
    ]
