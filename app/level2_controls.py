"""The sidebar for Level 2: the scene, its products and what they are coloured by."""

from typing import Any

import numpy as np
import pandas as pd

from caliop_app import controls, level2_scenes
from caliop_app.granule_picker import scene_picker
from caliop_app.plots.chart import Limits
from caliop_app.plots.feature_legends import FIELDS, field_key, fields_of
from caliop_app.plots.features import fullest_part
from caliop_app.plots.stretch import separate_parts
from caliop_app.state import State
from caliop_app.toolkit import Viewable, pmui

_SCENE_KEYS = ["granule", "level2", "period"]


def level2_controls(state: State) -> list[Viewable]:
    parameters = state.param
    if not level2_scenes.shown(state):
        return []
    backscatter = [
        controls.section("Backscatter"),
        controls.select(parameters.channel),
        controls.select(parameters.quantity),
        controls.buttons(parameters.colours),
    ]
    outlines = controls.switch(parameters.outlines)

    def hide_unused(*_: object) -> None:
        name = level2_scenes.shown(state)
        has_level1 = bool(level2_scenes.level1(state, name))
        outlines.visible = has_level1 or state.workspace.granules().kind[name] == "layers"
        for widget in backscatter:
            widget.visible = has_level1

    hide_unused()
    state.param.watch(hide_unused, _SCENE_KEYS)
    return [
        controls.section("Scene"),
        *scene_picker(
            state,
            _SCENE_KEYS,
            lambda: (level2_scenes.scenes(state), level2_scenes.shown(state)),
            lambda name: level2_scenes.show_scene(state, name),
        ),
        _part_picker(state),
        controls.section("Level 2"),
        *_product_pickers(state),
        outlines,
        *backscatter,
    ]


def _product_pickers(state: State) -> list[Viewable]:
    def show_product() -> dict[str, Any]:
        name = level2_scenes.shown(state)
        return {"options": level2_scenes.labels(level2_scenes.products(state, name)), "value": name}

    def change_product(name: str) -> None:
        swapped = level2_scenes.shown(state) if name == state.against else state.against
        state.param.update(level2=name, against=swapped)

    def show_field() -> dict[str, Any]:
        product = state.workspace.product(level2_scenes.shown(state))
        options = {FIELDS[key].name: key for key in fields_of(product)}
        return {"options": options, "value": field_key(product, state.layer_field)}

    def show_other() -> dict[str, Any]:
        name = level2_scenes.shown(state)
        held = level2_scenes.products(state, name)
        others = held.drop(name).sort_values(
            "product", key=lambda products: products != held["product"][name], kind="stable"
        )
        return {
            "options": {"Nothing": "none"} | level2_scenes.labels(others),
            "value": level2_scenes.compared(state, name) or "none",
            "visible": len(others) > 0,
        }

    def change_other(name: str) -> None:
        state.against = "" if name == "none" else name

    def picker(label: str, key: str, show: Any, change: Any) -> Viewable:
        select = pmui.Select(label=label, **controls.SMALL)
        return controls.tie(select, state, [*{*_SCENE_KEYS, key}], show, change)

    return [
        picker("Product", "level2", show_product, change_product),
        picker("Colour by", "layer_field", show_field, lambda k: state.param.update(layer_field=k)),
        picker("Compare with", "against", show_other, change_other),
    ]


def _part_picker(state: State) -> Viewable:
    """For a file of short runs of profiles, far apart."""

    parts: dict[str, Limits] = {}

    def show() -> dict[str, Any]:
        name = level2_scenes.shown(state)
        product = state.workspace.product(name)
        held = [] if level2_scenes.level1(state, name) else separate_parts(product)
        start = pd.Timestamp(product.time.values[0])
        parts.clear()
        parts.update({f"{start + pd.Timedelta(seconds=p[0]):%H:%M:%S}": p for p in held})
        middle = np.mean(state.zoom.get("track") or fullest_part(product, held) or 0)
        value = min(parts, key=lambda label: abs(np.mean(parts[label]) - middle), default=None)
        return {"options": list(parts), "value": value, "visible": bool(parts)}

    def change(label: str) -> None:
        state.zoom = state.zoom | {"track": parts[label]}

    select = pmui.Select(label="Part (UTC)", **controls.SMALL)
    return controls.tie(select, state, [*_SCENE_KEYS, "zoom"], show, change)
