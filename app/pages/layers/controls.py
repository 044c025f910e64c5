"""The controls of the page `layers`."""

import asyncio
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
from panel.viewable import Viewable

from caliop import CaliopError, LayerSettings
from caliop.layers.settings import AVERAGINGS
from caliop.plot.charts.feature_legends import FIELDS, field_key, fields_of
from caliop.plot.charts.features import fullest_part
from caliop.plot.charts.shapes import Limits
from caliop.plot.charts.style import UNITS
from caliop.plot.charts.track_segment import separate_parts
from caliop_app.pages.layers import LayersState, scenes
from caliop_app.pages.shared import inputs, level2_scenes, statistics_controls, widgets
from caliop_app.pages.shared.granule_picker import granule_picker, scene_picker

_SIGMAS = [0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3]
_MAIN_SLIDERS = {
    "layer_sigmas": ("A layer must reach, σ", [2, 2.5, 3, 3.5, 4, 4.5, 5, 6, 8, 10, 15, 20]),
    "min_scattering_ratio": ("Least scattering ratio", [1, 1.05, 1.15, 1.3, 1.5, 2, 3, 5]),
}
_MORE_SLIDERS = {
    "threshold_sigmas": ("Threshold at 5 km, σ of a bin", _SIGMAS),
    "wide_threshold_sigmas": ("At 20 and 80 km, σ of a bin", _SIGMAS),
    "min_thickness": ("Least thickness, km", [0, 0.06, 0.12, 0.18, 0.3, 0.5, 1]),
    "max_gap": ("Close gaps up to, km", [0, 0.06, 0.12, 0.24, 0.5, 1]),
    "cloud_backscatter": (f"Single-shot cloud, {UNITS}", [0.005, 0.01, 0.02, 0.05, 0.1]),
    "multiple_scattering_ice": ("η of ice", [0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
}
_LIDAR_RATIOS = {
    "ice": "Ice cloud",
    "water": "Water cloud",
    "marine": "Clean marine",
    "dust": "Dust",
    "polluted_dust": "Polluted dust",
    "smoke": "Smoke",
    "polluted_continental": "Polluted continental",
    "clean_continental": "Clean continental",
    "untyped": "Untyped aerosol",
}
# With the page among them, what was ingested meanwhile is offered on coming back.
_SCENE_KEYS = ["page", "granule", "level2", "period"]
_NOTHING = "none"


def clicked(state: LayersState, panel: str, x: float, y: float) -> None:
    if state.layers_view == "scene" and scenes.is_computed(state) and panel != "extinction":
        state.param.update(profile=round(x, 2), clicked_altitude=round(y, 2))


def sidebar(state: LayersState) -> list[Viewable]:
    view = state.param.layers_view
    return [
        widgets.buttons(view),
        widgets.when(view.rx() == "scene", *_scene_controls(state)),
        widgets.when(view.rx() == "densities", *_density_controls(state)),
    ]


def _density_controls(state: LayersState) -> list[Viewable]:
    def held() -> pd.DataFrame:
        return pd.concat(map(state.workspace.points.layer_granules, (False, True)))

    return [
        widgets.section("Layers"),
        statistics_controls.level2_source(state),
        widgets.version(state),
        widgets.months(state, held=held),
        widgets.buttons(state.param.period),
        statistics_controls.altitude_range(state, "layer_altitudes"),
        widgets.switch(state.param.weak_shots),
        widgets.section("Boundaries"),
        widgets.select(state.param.layer_tables),
    ]


def _scene_controls(state: LayersState) -> list[Viewable]:
    parameters = state.param
    backscatter = [
        widgets.select(parameters.channel),
        widgets.select(parameters.quantity),
        widgets.buttons(parameters.colours),
    ]
    outlines = widgets.switch(parameters.outlines)
    scene = scene_picker(
        state,
        _SCENE_KEYS,
        lambda: (scenes.one_per_scene(state), scenes.shown(state)),
        lambda name: scenes.show_scene(state, name),
    )
    source = widgets.buttons(parameters.layers_from)
    product, field, against = _product_pickers(state)
    weak = widgets.switch(parameters.weak_shots)
    own_field = widgets.select(parameters.layer_field)
    # Each group is in a column of its own, as its members also show and hide themselves.
    groups = [*scene, _part_picker(state)], granule_picker(state), [product, weak], [field, against]
    level2, granules, stored, comparing, finder = (
        pn.Column(*group, sizing_mode="stretch_width")
        for group in (*groups, [own_field, *_finder_controls(state)])
    )
    folded = widgets.folded("Backscatter", outlines, *backscatter)

    heading = widgets.section("Scene")

    def hide_unused() -> None:
        name, is_computed = scenes.shown(state), scenes.is_computed(state)
        has_level1 = is_computed or bool(name and level2_scenes.level1(state, name))
        folded.visible = has_level1 or state.workspace.granules().kind.get(name) == "layers"
        for widget in backscatter:
            widget.visible = has_level1
        heading.visible = bool(name) or is_computed
        source.visible = bool(name and state.granule)
        level2.visible = comparing.visible = bool(name) and not is_computed
        granules.visible = finder.visible = is_computed
        is_beside = state.layers_from == "both" and bool(level2_scenes.official(state))
        stored.visible = level2.visible or is_beside

    widgets.keep_current(state, [*_SCENE_KEYS, "layers_from"], hide_unused)
    return [source, heading, level2, granules, stored, comparing, finder, folded]


def _picker(
    state: LayersState,
    label: str,
    key: str,
    options: Callable[[str], tuple[dict[str, str], str | None]],
    change: widgets.Change = None,
) -> Viewable:
    """`options` gives a granule's options and the chosen one. Without any, the menu is hidden."""

    def show() -> dict[str, Any]:
        if state.page != "layers":
            return {}
        try:
            offered, value = options(scenes.shown(state))
        except CaliopError:  # There is no granule, or it is damaged: the figure says which.
            offered, value = {}, None
        return {"options": offered, "value": value, "visible": bool(offered)}

    return widgets.menu(label, state, [key, *{*_SCENE_KEYS} - {key}], show, change)


def _product_pickers(state: LayersState) -> list[Viewable]:
    def products(name: str) -> tuple[dict[str, str], str]:
        return scenes.labels(scenes.products(state, name)), name

    def change_product(name: str) -> None:
        swapped = scenes.shown(state) if name == state.against else state.against
        state.param.update(level2=name, against=swapped)

    def fields(name: str) -> tuple[dict[str, str], str]:
        product = state.workspace.product(name)
        options = {FIELDS[key].name: key for key in fields_of(product)}
        return options, field_key(product, state.layer_field)

    def others(name: str) -> tuple[dict[str, str], str | None]:
        held = scenes.products(state, name)
        versions_first = held.drop(name).sort_values(
            "product", key=lambda products: products != held["product"][name], kind="stable"
        )
        if versions_first.empty:
            return {}, None
        options = {"Nothing": _NOTHING} | scenes.labels(versions_first)
        return options, scenes.compared(state, name) or _NOTHING

    def change_other(name: str) -> None:
        state.against = "" if name == _NOTHING else name

    return [
        _picker(state, "Product", "level2", products, change_product),
        _picker(state, "Colour by", "layer_field", fields),
        _picker(state, "Compare with", "against", others, change_other),
    ]


def _part_picker(state: LayersState) -> Viewable:
    """A menu for a file of short runs of profiles, far apart."""
    parts: dict[str, Limits] = {}

    def options(name: str) -> tuple[dict[str, str], str | None]:
        product = state.workspace.product(name)
        held = [] if level2_scenes.level1(state, name) else separate_parts(product)
        start = pd.Timestamp(product.time.values[0])
        parts.clear()
        parts.update({f"{start + pd.Timedelta(seconds=p[0]):%H:%M:%S}": p for p in held})
        middle = np.mean(state.zoom.get("track") or fullest_part(product, held) or 0)
        value = min(parts, key=lambda label: abs(np.mean(parts[label]) - middle), default=None)
        return {label: label for label in parts}, value

    def change(label: str) -> None:
        state.zoom = state.zoom | {"track": parts[label]}

    return _picker(state, "Part (UTC)", "zoom", options, change)


def _finder_controls(state: LayersState) -> list[Viewable]:
    def bound(widget: Viewable, name: str) -> Viewable:
        def show() -> dict[str, Any]:
            return {"value": getattr(state.layer_settings, name)}

        def change(value: Any) -> None:
            try:
                state.layer_settings = state.layer_settings.replace(**{name: value})
            except CaliopError:  # A typed number is out of range: the control goes back.
                state.param.trigger("layer_settings")

        return widgets.bind(widget, state, ["layer_settings"], show, change)

    def sliders(table: dict[str, Any]) -> Iterator[Viewable]:
        for name, (label, stops) in table.items():
            yield bound(inputs.StopSlider(label=label, stops=list(stops), **inputs.WIDE), name)

    widths = {f"{km} km": float(km) for km in AVERAGINGS}
    ratios = {f"lidar_ratio_{k}": (f"{v}, sr", range(10, 101)) for k, v in _LIDAR_RATIOS.items()}
    constrain = inputs.Switch(label="Measure them where possible")
    return [
        widgets.section("Layer finder"),
        *sliders(_MAIN_SLIDERS),
        bound(inputs.Buttons(label="Widest averaging", options=widths), "max_averaging"),
        widgets.folded("Lidar ratios", bound(constrain, "constrain"), *sliders(ratios)),
        widgets.folded(
            "More settings",
            *sliders(_MORE_SLIDERS),
            widgets.select(state.param.layer_tables),
            bound(inputs.Switch(label="Apply the calibration check"), "calibrate"),
            statistics_controls.calibration_range(state),
        ),
        _actions(state),
    ]


def _actions(state: LayersState) -> Viewable:
    def store(chosen: LayersState) -> str:
        try:
            chosen.visitor.require_writing()
            report = chosen.workspace.own_layers.store(
                [chosen.granule], chosen.chosen_layer_settings(), jobs=1
            )
        except CaliopError as error:
            return str(error)
        return next(iter(report.failed.values()), "Stored for the whole granule.")

    async def on_store(_: object) -> None:
        keep.param.update(label="Storing…", disabled=True)
        try:
            widgets.say(status, await asyncio.to_thread(store, state.snapshot()))
        finally:
            keep.param.update(label="Store layers", disabled=False)

    def on_reset(_: object) -> None:
        state.param.update(layer_settings=LayerSettings(), layer_tables="default")

    reset = inputs.Button(label="Defaults", on_click=on_reset, **inputs.IN_ROW)
    keep = inputs.Button(label="Store layers", on_click=on_store, **inputs.IN_ROW)
    keep.visible = state.visitor.may_write
    status = widgets.remark()
    state.param.watch(lambda *_: widgets.say(status, ""), ["layer_settings", "granule"])
    return pn.Column(inputs.row(reset, keep), status, sizing_mode="stretch_width")
