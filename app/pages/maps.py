"""Page `maps`: μ and σ over the globe."""

from dataclasses import replace

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES
from caliop_app import controls
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.maps import maps_figure
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class MapsPage(Page):
    key, title, group = "maps", "Maps", "Instrument"
    sentence = "The scatter σ and the offset μ of the signal above 19 km, averaged on 2° × 2°."
    method = """
        μ and σ are the mean and the scatter of Δβ = β′ − molecular above 19 km in each 5 km
        profile. Day has only the ascending half of the orbit and night only the descending half, so
        that each map is of one local time. Profiles with a layer above 19 km are left out. The
        dashed ellipse is our outline of the South Atlantic Anomaly. Colour scales span all but the
        most extreme cells, which take the colour at their end.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 3, Figs 4 and 5.
    """

    def controls(self) -> list[Viewable]:
        return [
            controls.section("Data"),
            controls.version(self.state),
            controls.select(self.state.param.channel),
            controls.months(self.state),
            controls.section("Colours"),
            controls.switch(self.state.param.same_scale),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        maps = state.statistics().noise_maps(
            state.channel, state.first, state.last, version=state.version
        )
        if not maps.profiles.any():
            raise CaliopError(
                f"This page needs {CHANNEL_NAMES[state.channel]} profiles, and these months have "
                "none. Choose another channel or other months."
            )
        figure = maps_figure(maps, same_scale=state.same_scale)
        return replace(figure, simulated=state.simulated())
