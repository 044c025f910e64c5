"""Page `maps`: μ, σ and feature occurrence over the globe."""

from dataclasses import replace
from functools import partial

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.maps import maps_figure, occurrence_figure
from caliop_app.sidebar import controls, statistics_controls, threshold_controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class MapsPage(Page):
    key, title, group = "maps", "Maps", "Instrument"
    sentence = (
        "The scatter σ and the offset μ of the signal above 19 km, or how often features occur."
    )
    method = """
        μ and σ are the mean and the scatter of Δβ = β′ − molecular above 19 km in each 5 km
        profile. Day has only the ascending half of the orbit and night only the descending half, so
        that each map is of one local time. Profiles with a layer above 19 km are left out. The
        dashed ellipse is our outline of the South Atlantic Anomaly. Colour scales span all but the
        most extreme cells, which take the colour at their end.

        **Occurrence** is the share of the chosen altitudes that features fill. It is counted once
        from the profiles for each threshold and range. Cells are 2° × 2°, or wider where the
        profiles are few; the download has 2° × 2°.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, sections 3 and 4, Figs 4 and 5.
    """

    def controls(self) -> list[Viewable]:
        state = self.state
        return [
            controls.buttons(state.param.mapped),
            controls.section("Data"),
            controls.version(state),
            controls.select(state.param.channel),
            controls.months(state),
            controls.when(
                state.param.mapped.rx() == "noise",
                controls.section("Colours"),
                controls.switch(state.param.same_scale),
            ),
            controls.when(
                state.param.mapped.rx() == "occurrence",
                statistics_controls.altitude_range(state, "map_altitudes"),
                controls.section("Threshold"),
                threshold_controls.preset(state),
                *threshold_controls.day_and_night(state),
            ),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        statistics, chosen = state.statistics(), (state.channel, state.first, state.last)
        if state.mapped == "occurrence":
            altitude = state.map_altitudes
            maps = state.workspace.detections.maps(
                state.thresholds, *chosen, altitude=altitude, version=state.version, wait=False
            )
            counts, draw = maps.observed, partial(occurrence_figure, altitude=altitude)
        else:
            maps = statistics.noise_maps(*chosen, version=state.version)
            counts, draw = maps.profiles, partial(maps_figure, same_scale=state.same_scale)
        if not counts.any():
            raise CaliopError(
                f"This page needs {CHANNEL_NAMES[state.channel]} profiles, and these months have "
                "none. Choose another channel or other months."
            )
        return replace(draw(maps), simulated=state.simulated())
