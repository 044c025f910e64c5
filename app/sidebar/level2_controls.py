"""The sidebar for Level 2: the scene, its products and what they are coloured by."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from caliop import CaliopError
from caliop_app.plots.chart import Limits
from caliop_app.plots.feature_legends import FIELDS, field_key, fields_of
from caliop_app.plots.features import fullest_part
from caliop_app.plots.stretch import separate_parts
from caliop_app.sidebar import controls
from caliop_app.sidebar.granule_picker import granule_picker, scene_picker
from caliop_app.sidebar.own_layers_controls import finder_controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable, pmui, pn
from caliop_app.views import level2_scenes

# With the page among them, what was ingested meanwhile is offered on coming back.
_SCENE_KEYS = ["page", "granule", "level2", "period"]
_NOTHING = "none"


def level2_controls(state: State) -> list[Viewable]:
    parameters = state.param
    backscatter = [
        controls.select(parameters.channel),
        controls.select(parameters.quantity),
        controls.buttons(parameters.colours),
    ]
    outlines = controls.switch(parameters.outlines)
    scene = scene_picker(
        state,
        _SCENE_KEYS,
        lambda: (level2_scenes.scenes(state), level2_scenes.shown(state)),
        lambda name: level2_scenes.show_scene(state, name),
    )
    source = controls.buttons(parameters.layers_from)
    product, field, against = _product_pickers(state)
    own_field = controls.select(parameters.layer_field)
    # Each group is in a column of its own, as its members also show and hide themselves.
    groups = [*scene, _part_picker(state)], granule_picker(state), [product], [field, against]
    scenes, granules, stored, comparing, finder = (
        pn.Column(*group, sizing_mode="stretch_width")
        for group in (*groups, [own_field, *finder_controls(state)])
    )
    folded = controls.folded("Backscatter", outlines, *backscatter)

    heading = controls.section("Scene")

    def hide_unused(*_: object) -> None:
        name, is_computed = level2_scenes.shown(state), level2_scenes.is_computed(state)
        has_level1 = is_computed or bool(name and level2_scenes.level1(state, name))
        folded.visible = has_level1 or state.workspace.granules().kind.get(name) == "layers"
        for widget in backscatter:
            widget.visible = has_level1
        heading.visible = bool(name) or is_computed
        source.visible = bool(name and state.granule)
        scenes.visible = comparing.visible = bool(name) and not is_computed
        granules.visible = finder.visible = is_computed
        is_beside = state.layers_from == "both" and bool(level2_scenes.official(state))
        stored.visible = scenes.visible or is_beside

    hide_unused()
    state.param.watch(hide_unused, [*_SCENE_KEYS, "layers_from"])
    return [source, heading, scenes, granules, stored, comparing, finder, folded]


def _picker(
    state: State,
    label: str,
    key: str,
    options: Callable[[str], tuple[dict[str, str], str | None]],
    change: Callable[[str], object],
) -> Viewable:
    """`options` gives those of a granule, and the chosen one. Without any, it is hidden."""

    def show() -> dict[str, Any]:
        if state.page != "layers":
            return {}
        try:
            offered, value = options(level2_scenes.shown(state))
        except CaliopError:  # There is no granule, or it is damaged: the figure says which.
            offered, value = {}, None
        return {"options": offered, "value": value, "visible": bool(offered)}

    select = pmui.Select(label=label, **controls.SMALL)
    return controls.tie(select, state, [*{*_SCENE_KEYS, key}], show, change)


def _product_pickers(state: State) -> list[Viewable]:
    def products(name: str) -> tuple[dict[str, str], str]:
        return level2_scenes.labels(level2_scenes.products(state, name)), name

    def change_product(name: str) -> None:
        swapped = level2_scenes.shown(state) if name == state.against else state.against
        state.param.update(level2=name, against=swapped)

    def fields(name: str) -> tuple[dict[str, str], str]:
        product = state.workspace.product(name)
        options = {FIELDS[key].name: key for key in fields_of(product)}
        return options, field_key(product, state.layer_field)

    def change_field(key: str) -> None:
        state.layer_field = key

    def others(name: str) -> tuple[dict[str, str], str | None]:
        held = level2_scenes.products(state, name)
        versions_first = held.drop(name).sort_values(
            "product", key=lambda products: products != held["product"][name], kind="stable"
        )
        if versions_first.empty:
            return {}, None
        options = {"Nothing": _NOTHING} | level2_scenes.labels(versions_first)
        return options, level2_scenes.compared(state, name) or _NOTHING

    def change_other(name: str) -> None:
        state.against = "" if name == _NOTHING else name

    return [
        _picker(state, "Product", "level2", products, change_product),
        _picker(state, "Colour by", "layer_field", fields, change_field),
        _picker(state, "Compare with", "against", others, change_other),
    ]


def _part_picker(state: State) -> Viewable:
    """For a file of short runs of profiles, far apart."""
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
