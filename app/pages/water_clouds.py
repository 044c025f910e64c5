"""Page `water-clouds`: the extinction of low water cloud, from the decay of its echo."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from caliop import CaliopError
from caliop.studies import cloud_statistics
from caliop.studies.water_clouds import Quality, is_candidate
from caliop_app.pages.page import Page
from caliop_app.plots import low_cloud, water_clouds
from caliop_app.plots.chart import Figure, Notice, Panel, Points, Rules
from caliop_app.plots.stretch import Stretch, granule_title
from caliop_app.plots.style import version_text
from caliop_app.sidebar import controls, low_cloud_controls
from caliop_app.sidebar.granule_picker import scene_picker
from caliop_app.sidebar.low_cloud_controls import slider
from caliop_app.state import State, nearest
from caliop_app.toolkit import Viewable
from caliop_app.views.backscatter import backscatter_marks

_ALTITUDES = (-0.3, 3.0)


class WaterCloudsPage(Page):
    key, title, group = "water-clouds", "Water clouds", "Studies"
    sentence = "The extinction near the top of low water cloud, from how fast its echo decays."
    method = """
        Thirty shots of opaque water cloud, with its top under 2 km and δ under 0.35, are aligned on
        their peaks and averaged. The 532 nm detector smears a strong echo downwards. This
        **response** is measured on flat, snow-free land once there are 500 such echoes, and until
        then is one measured on the sea. It is taken out by solving for all bins at once.

        The **slope** −d ln β/dr = 2ησ is fitted to the four bins below the peak, which a cloud may
        fill only in part; it is twice the paper's "slope". η = ((1 − δ)/(1 + δ))² is the share of
        single scattering. An extinction σ above 60 km⁻¹ is beyond the method and stays out of the
        means. **Hu's method** is σ = r^⅓ (1 + 135 δ²/(1 − δ)²), for a droplet radius r in µm.

        The boxes are the Californian, Canarian, Peruvian and Namibian decks of stratocumulus.

        Source: Li et al. (2011), *Atmos. Chem. Phys.* 11, sections 2 and 3.
    """

    def controls(self) -> list[Viewable]:
        state, parameters = self.state, self.state.param
        view, keys = parameters.water_view.rx(), ["granule", "period", "version"]
        study = state.workspace.water_clouds
        return [
            controls.buttons(parameters.water_view),
            controls.section("Clouds"),
            controls.version(state),
            controls.buttons(parameters.water_layers),
            controls.when(
                view == "scene",
                *scene_picker(state, keys, lambda: _scenes(state), state.show_granule),
            ),
            controls.when(
                view != "scene",
                *low_cloud_controls.record(state, lambda: study.granules(state.version)),
            ),
            controls.when(view == "maps", controls.buttons(parameters.water_method)),
            controls.section("Hu's method"),
            *low_cloud_controls.droplet_radius(state),
            controls.section("Without a perpendicular channel"),
            slider(parameters.eta, "0.00"),
        ]

    def clicked(self, panel: str, x: float, y: float) -> None:
        if panel in ("clouds", "curtain"):
            self.state.profile = round(x, 2)

    @staticmethod
    def figure(state: State) -> Figure:
        view = {"scene": _scene, "maps": _maps, "regions": _regions}[state.water_view]
        return view(state)


def _scenes(state: State) -> tuple[pd.DataFrame, str]:
    """Those with single shots, and the one nearest to the granule that other pages show."""
    granules, starts = state.workspace.water_clouds.granules(state.version), state.level1().start
    scenes = granules[granules.is_scene]
    if scenes.empty or state.granule in scenes.index:
        return scenes, state.granule
    return scenes, nearest(scenes, starts.get(state.granule, starts.min()), "both")


def _clouds(state: State, granule: str | None = None) -> tuple[xr.Dataset, list[str]]:
    study = state.workspace.water_clouds
    clouds = study.clouds(
        *(() if granule else state.record_months()),
        version=state.version,
        granule=granule,
        official=state.water_layers == "nasa",
        wait=False,
        multiple_scattering=state.eta,
        droplet_radius=study.radii(state.radii) if state.radii else state.radius,
    )
    notes, used = low_cloud.left_out(clouds), is_candidate(clouds)
    has_delta = np.isfinite(clouds.depolarization.values[used])
    if not has_delta.all():
        notes.append(
            f"No perpendicular channel: the total is fitted, and η = {state.eta:g} is assumed."
        )
    if has_delta.any():
        lacking = np.isnan(clouds.droplet_radius.values[used]).sum()
        radius = (
            f"the radii of {state.radii}.csv" if state.radii else f"{state.radius:g} µm droplets"
        )
        gaps = f", which has none for {lacking:,} of {used.sum():,} averages" * bool(lacking)
        notes.append(f"Hu's method takes {radius}{gaps}.")
    if beyond := (clouds.quality.values == Quality.BEYOND_RANGE).sum():
        notes.append(
            f"Beyond the slope method's range, and in no mean: {beyond:,} of {used.sum():,}."
        )
    return clouds, notes


def _scene(state: State) -> Figure:
    state = state.snapshot()
    state.param.update(
        granule=_scenes(state)[1], channel="532", quantity=State.param.quantity.default
    )
    profiles = state.profiles()
    clouds, notes = _clouds(state, state.granule)
    clouds = clouds.isel(profile=is_candidate(clouds))
    simulated = bool(profiles.attrs["simulated"])
    response = state.workspace.water_clouds.response(state.version, simulated)
    stretch = Stretch(profiles, state.zoom, altitudes=_ALTITUDES)
    window, data = stretch.window, {"clouds": clouds, "response": response}
    seconds, at = window.seconds(clouds.time), np.empty(0)
    profile: Panel = Notice("This granule has no opaque water cloud with its top under 2 km.")
    if seconds.size:
        # Until one is clicked, the best measured in view.
        doubt = np.nan_to_num((clouds.slope_uncertainty / clouds.slope).values, nan=1)
        order = doubt + ((seconds < window.x[0]) | (seconds > window.x[1]))
        chosen = (order if state.profile is None else np.abs(seconds - state.profile)).argmin()
        at, profile = seconds[[chosen]], water_clouds.profile_chart(clouds.isel(profile=chosen))
    marks, title = backscatter_marks(state, window, notes)
    marks += [Points(seconds, clouds.top.values, low_cloud.TOPS, size=4), Rules("x", at, "#ffffff")]
    panels = {
        "clouds": water_clouds.track_chart(clouds, stretch, at),
        "curtain": stretch.chart(marks, f"{title}. Dots are the clouds' tops: click for one"),
        "profile": profile,
        "response": water_clouds.response_chart(response),
    }
    return Figure(
        granule_title(profiles),
        panels,
        [["clouds", "clouds"], ["curtain", "curtain"], ["profile", "response"]],
        heights=[0.8, 0.95, 1.25],
        notes=notes,
        data=data,
        simulated=simulated,
    )


def _summary(state: State, subject: str) -> tuple[xr.Dataset, Figure]:
    """The clouds of the chosen months, and a figure that lacks only its panels."""
    clouds, notes = _clouds(state)
    if not clouds.sizes["profile"]:
        raise CaliopError(
            "These months have no opaque water cloud. Choose others, or add granules."
        )
    version, granules = version_text(state.version), state.workspace.granules()
    simulated = bool(granules.simulated[clouds.attrs["sources"]].any())
    title = f"{subject}, {low_cloud.period_text(clouds)}, {version}"
    return clouds, Figure(title, {}, [], notes=notes, simulated=simulated)


def _maps(state: State) -> Figure:
    method = "extinction_hu" if state.water_method == "hu" else "extinction"
    clouds, figure = _summary(state, f"{water_clouds.METHODS[method]} in low water cloud")
    maps, extent = cloud_statistics.water_maps(clouds), low_cloud.extent_of(clouds, 2.4)
    return replace(
        figure,
        panels=water_clouds.maps_panels(maps, method, extent, state.zoom),
        mosaic=[[f"extinction {part}", f"delta {part}"] for part in ("day", "night", "difference")],
        heights=[1, 1, 1.2],
        notes=["Cells are 2° × 2°, and grey ones have no result.", *figure.notes],
        data={"maps": maps},
    )


def _regions(state: State) -> Figure:
    clouds, figure = _summary(state, "Low water cloud")
    regions = cloud_statistics.water_regions(clouds)
    heights = cloud_statistics.depolarization_by_height(clouds)
    return replace(
        figure,
        panels={
            "regions": water_clouds.regions_table(regions),
            "methods": water_clouds.methods_chart(clouds),
            "heights": water_clouds.height_chart(heights),
        },
        mosaic=[["methods", "heights"], ["regions", "regions"]],
        heights=[2.3, 1],
        data={"regions": regions, "heights": heights},
        more_data=lambda: {"clouds": clouds.drop_dims("below_peak")},
    )
