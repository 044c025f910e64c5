"""Page `curtain`: one granule, its noise and what a threshold finds in it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr

from caliop import Workspace
from caliop.instrument import CHANNEL_NAMES, FRAME_SECONDS
from caliop_app.pages.page import Page
from caliop_app.plots import curtain
from caliop_app.plots.chart import Chart, Figure, Line, Mark, Rules
from caliop_app.plots.features import Features, product_name
from caliop_app.plots.profile import profile_chart, profile_numbers
from caliop_app.plots.quantities import (
    require_channels,
)
from caliop_app.plots.raster import Window
from caliop_app.plots.stretch import Stretch, granule_title
from caliop_app.sidebar import controls, threshold_controls
from caliop_app.sidebar.granule_picker import granule_picker
from caliop_app.state import State
from caliop_app.toolkit import Viewable
from caliop_app.views import level2_scenes
from caliop_app.views.backscatter import assumptions, backscatter_marks, backscatter_numbers


class CurtainPage(Page):
    key, title, group = "curtain", "Curtain", "Scene"
    sentence = (
        "Backscatter along the track, its noise, and the features that the threshold finds. "
        "Drag or scroll to zoom; click for a profile."
    )
    method = """
        Fifteen shots and three range bins are averaged to one level of a **5 km profile**. Δβ is
        the attenuated backscatter β′ less that of the molecules, and **σ** is its scatter above
        19 km, scaled to a level of 540 m.

        A level is a **feature** if Δβ exceeds both k·σ and the floor (or either k·σ or the cap) in
        enough consecutive levels. The lowest 400 m above the surface are not observed. The
        *uniform* noise model uses one σ for the whole profile; *by altitude* follows the thickness
        of the levels and the photon noise of the air.

        **α** scales the molecular model to the clear air of one profile. Points beyond 2σ are
        dropped in rounds, and profiles with a strong feature are not fitted.

        Within 600 km of track the curtain shows **single shots**, read from the original file.
        The mask and σ stay at 5 km. Black is below the scale, or too weak for a ratio; grey is
        no data.

        If the workspace holds **Level 2** of the same shots, its features can be outlined on the
        curtain and on the mask, to set the threshold against NASA's detection as in Wu's Fig. 9.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, 2641–2654, sections 2 and 4.
    """

    def controls(self) -> list[Viewable]:
        state, parameters = self.state, self.state.param
        return [
            controls.section("Scene"),
            *granule_picker(state),
            controls.select(parameters.channel),
            controls.select(parameters.quantity),
            controls.buttons(parameters.colours),
            controls.section("Detection"),
            threshold_controls.preset(state),
            *threshold_controls.rule(state, state.scene_period),
            *threshold_controls.shared_settings(state),
            controls.buttons(parameters.mask),
            _official_switch(state),
            controls.folded("More", controls.buttons(parameters.resolution)),
        ]

    def clicked(self, panel: str, x: float, y: float) -> None:
        if panel in ("sigma", "curtain", "mask"):
            self.state.profile = round(x, 2)

    @staticmethod
    def figure(state: State) -> Figure:
        whole = state.profiles()
        require_channels(whole, state.channel)
        stretch = Stretch(whole, state.zoom)
        window, notes = stretch.window, assumptions(whole)
        profiles = window.crop(whole)
        mask = curtain.feature_mask(profiles.sel(channel=[state.channel]), state.thresholds)
        one = whole.isel(profile=[_chosen_profile(state, whole, window)])
        profile = profile_numbers(one, state.channel, state.thresholds)
        at = window.seconds(one.time)

        marks, title = backscatter_marks(state, window, notes)
        summary = curtain.mask_summary(window, mask)
        if state.mask == "outline":
            inside = window.nearest(mask, FRAME_SECONDS, curtain.UNOBSERVED) == curtain.FEATURE
            colour = "#000000" if state.colours == "nasa" else "#5ff2e0"
            marks.append(curtain.outline_image(window, inside, colour))
            title += f". Outlined {summary}"
        mask_marks: list[Mark] = [curtain.mask_image(window, mask)]
        if name := level2_scenes.official(state) if state.official else "":
            outline, product = _official(state.workspace, state.workspace.revision, name, window)
            colour = "magenta" if state.colours == "nasa" else "white"
            marks.append(replace(outline, colour=colour))
            mask_marks.append(outline)
            notes.append(f"The {colour} outline, also drawn on the mask, is Level 2: {product}.")
        elif state.official:
            notes.append("The workspace has no Level 2 of these shots to outline.")
        marks.append(Rules("x", at, "#ffffff"))
        panels: dict[str, Chart] = {
            "sigma": curtain.sigma_chart(stretch, whole[_NOISE].sel(channel=[state.channel])),
            "map": stretch.locator(at[0]),
            "curtain": stretch.chart(marks, title, labelled=state.mask != "below"),
            "profile": profile_chart(profile, stretch.y),
        }
        mosaic, heights = [["sigma", "map"], ["curtain", "profile"]], [1.0, 4.2]
        if state.mask == "below":
            panels["mask"] = stretch.chart(
                [*mask_marks, Rules("x", at)],
                f"Feature mask, {CHANNEL_NAMES[state.channel]}: {summary}",
            )
            mosaic, heights = [*mosaic, ["mask", "profile"]], [1.0, 2.4, 1.8]
        own = profiles[["backscatter", "molecular", *_NOISE]].sel(channel=state.channel)
        return Figure(
            granule_title(whole),
            panels,
            mosaic,
            widths=[3.5, 1],
            heights=heights,
            notes=notes,
            data={"curtain": own.assign(feature_mask=mask), "profile": profile},
            more_data=lambda: _unless_held(backscatter_numbers(state, window), own),
            sources=[name] if name else [],
            simulated=bool(whole.attrs["simulated"]),
        )


_NOISE = ["sigma", "stratospheric_layer"]


def _unless_held(shown: xr.Dataset, own: xr.Dataset) -> dict[str, xr.Dataset]:
    return {} if "backscatter" in shown and shown.sizes == own.sizes else {"shown": shown}


@lru_cache(8)
def _official(workspace: Workspace, _revision: int, name: str, window: Window) -> tuple[Line, str]:
    """Level 2's outline and the product's name, which need not be read again as a slider moves."""
    product = workspace.product(name)
    return Features(product, window).outline("ink"), product_name(product.product, product.version)


def _official_switch(state: State) -> Viewable:
    """Shown only if the granule has Level 2."""
    switch = controls.switch(state.param.official)

    def update(*_: object) -> None:
        switch.visible = state.official or bool(level2_scenes.official(state))

    update()
    state.param.watch(update, ["page", "granule", "official"])
    return switch


def _chosen_profile(state: State, profiles: xr.Dataset, window: Window) -> int:
    """The clicked one. Until there is one, the most central in view that has an α, if any has."""
    seconds = window.seconds(profiles.time)
    if state.profile is not None:
        return int(np.abs(seconds - state.profile).argmin())
    distance = np.abs(seconds - np.mean(window.x)) / (np.ptp(window.x) / 2)
    unfitted = np.isnan(profiles.alpha.values).all(axis=0)
    return int((distance + 0.9 * unfitted).argmin())
