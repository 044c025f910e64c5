"""Page `layers`: Level 2 under the backscatter, and one version beside another."""

from dataclasses import replace

import numpy as np
import xarray as xr

from caliop import CaliopError
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Chart, Figure
from caliop_app.plots.feature_legends import FIELDS, Field, field_key
from caliop_app.plots.features import Features, difference, fullest_part, product_name
from caliop_app.plots.stretch import Stretch, granule_title, separate_parts
from caliop_app.plots.style import version_text
from caliop_app.sidebar.level2_controls import level2_controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable
from caliop_app.views import level2_scenes
from caliop_app.views.backscatter import backscatter_marks, backscatter_numbers
from caliop_app.views.own_layers_figure import own_layers_figure


class LayersPage(Page):
    key, title, group = "layers", "Layers", "Scene"
    sentence = (
        "Clouds and aerosols, from NASA's Level 2 or computed here, under the backscatter. "
        "Hover for a layer's properties; click a computed one for its reasons."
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

        **Computed here** is not NASA's product. The visible stretch of Level 1B is searched in
        single shots and at 1, 5, 20 and 80 km for signal over a threshold that follows the noise
        and the attenuation. Layers are then classified and their extinction retrieved, from the top
        down. **Both** scores them against the stored product on the 5 km cells that both observe.

        Sources: the CALIPSO Lidar Level 2 data products, NASA Langley ASDC; Winker et al. (2009),
        *J. Atmos. Oceanic Technol.* 26. The thresholds and the cloud–aerosol tables are our own.
    """

    def controls(self) -> list[Viewable]:
        return level2_controls(self.state)

    def clicked(self, panel: str, x: float, y: float) -> None:
        if level2_scenes.is_computed(self.state) and panel != "extinction":
            self.state.param.update(profile=round(x, 2), clicked_altitude=round(y, 2))

    @staticmethod
    def figure(state: State) -> Figure:
        if level2_scenes.is_computed(state):
            return own_layers_figure(state)
        name = level2_scenes.shown(state)
        if not name:
            raise CaliopError(
                "This page needs Level 2, or Level 1B to compute layers from. "
                "Add some on the Data page, or with caliop ingest."
            )
        product, level1 = state.workspace.product(name), level2_scenes.level1(state, name)
        notes = _caveats(state, product, level1)
        field = FIELDS[field_key(product, state.layer_field)]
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
        data, behind = {"features": features.product}, level2_scenes.on_level1(state, level1)
        if level1:
            panels["curtain"] = _backscatter(behind, stretch, features, notes)
            mosaic, heights = [["curtain"], ["features"]], [1.0, 1.25]
        if other is not None:
            second = Features(other, stretch.window)
            data["against"] = second.product
            marks, summary = difference(features, second, field, _short_names(product, other))
            panels["against"] = _chart(stretch, second, field, state)
            panels["difference"] = stretch.chart(marks, f"Difference: {summary}")
            mosaic = [
                ["features", "against"],
                ["curtain" if level1 else "difference", "difference"],
            ]
            heights = [1.0, 1.15 if level1 else 0.9]
        if level1:  # The charts then stand in columns, and only the lowest needs the track.
            for key in mosaic[0]:
                panels[key] = replace(panels[key], x=replace(stretch.x, visible=False))
        return Figure(
            granule_title(track),
            panels,
            mosaic,
            heights=heights,
            notes=notes,
            data=data,
            more_data=lambda: (
                {"curtain": backscatter_numbers(behind, stretch.window)} if level1 else {}
            ),
            sources=[level1] if level1 else [],
            simulated=bool(product.attrs["simulated"]),
        )


def _chart(stretch: Stretch, features: Features, field: Field, state: State) -> Chart:
    title = f"{_name(features.product)}: {field.name.lower()}"
    return stretch.chart(features.marks(field, state.outlines), title)


def _backscatter(state: State, stretch: Stretch, features: Features, notes: list[str]) -> Chart:
    marks, title = backscatter_marks(state, stretch.window, notes)
    if state.outlines:
        marks.append(features.outline("#000000" if state.colours == "nasa" else "#ffffff"))
        title += ". Outlined: Level 2"
    return stretch.chart(marks, title)


def _caveats(state: State, product: xr.Dataset, level1: str) -> list[str]:
    notes = []
    if state.granule and not state.level2 and level1 != state.granule:
        notes.append(
            "The chosen Level 1B granule has no Level 2: this is the nearest that is held. "
            "Choose Computed to find its layers here."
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
    return Stretch(product, state.zoom, fullest_part(product, parts), altitudes)


def _name(product: xr.Dataset) -> str:
    return product_name(product.attrs["product"], product.attrs["version"])


def _short_names(one: xr.Dataset, other: xr.Dataset) -> tuple[str, str]:
    """What tells two products apart."""
    if one.attrs["version"] != other.attrs["version"]:
        return version_text(one.attrs["version"]), version_text(other.attrs["version"])
    return "left", "right"
