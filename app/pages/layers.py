"""Page `layers`: Level 2 under the backscatter, and one version beside another."""

from dataclasses import replace
from typing import Any

import numpy as np
import panel_material_ui as pmui
import xarray as xr
from panel.viewable import Viewable

from caliop import CaliopError
from caliop_app import controls, level2_scenes
from caliop_app.granule_picker import scene_picker
from caliop_app.pages.curtain import backscatter_marks
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Chart, Figure, Limits
from caliop_app.plots.feature_legends import FIELDS, Field, fields_of
from caliop_app.plots.features import Features, difference, product_name, version_name
from caliop_app.plots.stretch import Stretch, granule_title, separate_parts
from caliop_app.state import State

_SCENE_KEYS = ["granule", "level2", "period"]


class LayersPage(Page):
    key, title, group = "layers", "Layers", "Scene"
    sentence = (
        "The clouds and aerosols of Level 2, under the backscatter of the same shots. "
        "In a layer product, hover for a layer's properties."
    )
    method = """
        NASA's **Level 2** looks for features at horizontal averagings from 333 m to 80 km and
        classifies what it finds. The *feature mask* holds the classes of every range bin, the
        *layer* products the bounds and optical properties of each layer, and the *profile* products
        the extinction. Classes are named as in the file's own version.

        Level 2 is paired with Level 1B by the times of their shots. Each pixel shows the cell at
        its centre, or for extinction the mean of its cells. Where layers overlap, the one found at
        the finer averaging is on top. *No signal* lies under an opaque layer.

        **Compare with** sets another version or product of the scene beside it. The difference is
        taken pixel by pixel, over the features that the shown property describes.

        Source: the CALIPSO Lidar Level 2 data products, NASA Langley ASDC.
    """

    def controls(self) -> list[Viewable]:
        state, parameters = self.state, self.state.param
        if not level2_scenes.shown(state):
            return []
        backscatter = [
            controls.section("Backscatter"),
            controls.select(parameters.channel),
            controls.select(parameters.quantity),
            controls.buttons(parameters.colours),
        ]

        def hide_unused(*_: object) -> None:
            for widget in backscatter:
                widget.visible = bool(level2_scenes.level1(state, level2_scenes.shown(state)))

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
            controls.switch(parameters.outlines),
            *backscatter,
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        name = level2_scenes.shown(state)
        if not name:
            raise CaliopError(
                "This page needs Level 2: a feature mask, layers or profiles. "
                "Add some with: caliop ingest PATH"
            )
        product, level1 = state.workspace.product(name), level2_scenes.level1(state, name)
        notes = _caveats(state, product, level1)
        field = FIELDS[_field_key(state, product)]
        against = level2_scenes.compared(state, name)
        other = state.workspace.product(against) if against else None
        if other is not None and field.variable not in other:
            notes.append(f"{_name(other)} has no {field.name.lower()} to compare with.")
            other = None

        track = state.workspace.profiles(level1) if level1 else product
        stretch = Stretch(track, state.zoom) if level1 else _own_stretch(product, state, notes)
        if other is not None:
            stretch.window = replace(stretch.window, width=stretch.window.width * 2 // 3)
        features = Features(product, stretch.window)
        panels = {"features": _chart(stretch, features, field, state)}
        mosaic, heights = [["features"]], [1.0]
        if level1:
            panels["curtain"] = _backscatter(state, level1, stretch, features, notes)
            mosaic, heights = [["curtain"], ["features"]], [1.0, 1.25]
        if other is not None:
            second = Features(other, stretch.window)
            marks, summary = difference(features, second, field, _short_names(product, other))
            panels["against"] = _chart(stretch, second, field, state)
            panels["difference"] = stretch.chart(marks, f"Difference: {summary}")
            mosaic = [
                ["features", "against"],
                ["curtain" if level1 else "difference", "difference"],
            ]
            heights = [1.15, 1.0]
        elif level1:
            panels["curtain"] = replace(panels["curtain"], x=replace(stretch.x, visible=False))
        return Figure(
            granule_title(track),
            panels,
            mosaic,
            heights=heights,
            notes=notes,
            data={"features": features.product},
            simulated=bool(product.attrs["simulated"]),
        )


def _chart(stretch: Stretch, features: Features, field: Field, state: State) -> Chart:
    title = f"{field.name}. {_name(features.product)}"
    return stretch.chart(features.marks(field, state.outlines), title)


def _backscatter(
    state: State, granule: str, stretch: Stretch, features: Features, notes: list[str]
) -> Chart:
    state = state.snapshot()
    state.granule = granule
    profiles = stretch.window.crop(state.profiles())
    if state.channel not in profiles.channel:
        state.channel = profiles.channel.values[0]
    marks, title = backscatter_marks(state, stretch.window, profiles, notes)
    if state.outlines:
        marks.append(features.outline("#000000" if state.colours == "nasa" else "#ffffff"))
        title += ". Outlined: Level 2"
    return stretch.chart(marks, title)


def _caveats(state: State, product: xr.Dataset, level1: str) -> list[str]:
    notes = []
    if state.granule and not state.level2 and level1 != state.granule:
        notes.append(
            "The chosen Level 1B granule has no Level 2: this is the nearest that is held."
        )
    if not level1:
        notes.append("Ingest the Level 1B of these shots to see their backscatter.")
    if product.attrs["version"] == "unknown":
        notes.append("The file does not say its version: its classes are named as in Version 4.")
    return notes


def _own_stretch(product: xr.Dataset, state: State, notes: list[str]) -> Stretch:
    """Without Level 1B, the view starts on what the product holds."""
    parts, altitudes = separate_parts(product), None
    if parts:
        notes.append(f"The file holds {len(parts)} separate parts of the track: choose under Part.")
    if product.attrs["kind"] != "mask":
        tops = product.top if "top" in product else product.altitude
        if "extinction" in product:
            tops = tops.where(product.extinction.notnull())
        highest = np.nanmax(tops.values, initial=0)
        altitudes = (-0.5, float(np.clip(np.ceil(1.1 * highest), 5, 31)))
    return Stretch(product, state.zoom, parts[0] if parts else None, altitudes)


def _field_key(state: State, product: xr.Dataset) -> str:
    held = fields_of(product)
    return state.layer_field if state.layer_field in held else held[0]


def _name(product: xr.Dataset) -> str:
    return product_name(product.attrs["product"], product.attrs["version"])


def _short_names(one: xr.Dataset, other: xr.Dataset) -> tuple[str, str]:
    """What tells two products apart."""
    if one.attrs["version"] != other.attrs["version"]:
        return version_name(one.attrs["version"]), version_name(other.attrs["version"])
    return "left", "right"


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
        return {"options": options, "value": _field_key(state, product)}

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

    def parts() -> dict[str, Limits]:
        name = level2_scenes.shown(state)
        if level2_scenes.level1(state, name):
            return {}
        product = state.workspace.product(name)
        start = product.time.values[0].astype("datetime64[ms]")
        return {
            f"{start + np.timedelta64(round(1000 * part[0]), 'ms')}"[11:19]: part
            for part in separate_parts(product)
        }

    def show() -> dict[str, Any]:
        held, middle = parts(), np.mean(state.zoom.get("track", 0))
        value = min(held, key=lambda label: abs(np.mean(held[label]) - middle), default=None)
        return {"options": list(held), "value": value, "visible": bool(held)}

    def change(label: str) -> None:
        state.zoom = state.zoom | {"track": parts()[label]}

    select = pmui.Select(label="Part (UTC)", **controls.SMALL)
    return controls.tie(select, state, [*_SCENE_KEYS, "zoom"], show, change)
