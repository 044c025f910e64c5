"""Page `noise`: σ along an orbit and month by month."""

from dataclasses import replace
from functools import partial

from caliop.noise.orbit import along_orbit
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.noise import noise_figure
from caliop_app.sidebar import controls, statistics_controls
from caliop_app.sidebar.granule_picker import granule_picker
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class NoisePage(Page):
    key, title, group = "noise", "Noise", "Instrument"
    sentence = "The noise σ of each 5 km profile around one orbit, and its monthly mean below."
    method = """
        σ is the scatter of Δβ = β′ − molecular above 19 km, scaled to a level of 540 m. By day it
        follows the brightness of the scene; by night it rises in the South Atlantic Anomaly
        (shaded; the outline is an ellipse of our own). The orbit is joined from the chosen granule
        and its neighbours. Purple profiles hold a layer above 19 km that inflates σ, and stay out
        of the monthly means.

        The trend is a straight line fitted together with an annual and a half-yearly cycle, in % of
        the mean σ per year, ± one standard error.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 3, Figs 3 and 13.
    """

    def controls(self) -> list[Viewable]:
        return [
            controls.section("Orbit"),
            *granule_picker(self.state),
            controls.section("Monthly means"),
            *statistics_controls.record(self.state),
            *statistics_controls.region(self.state),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        state.profiles()  # says what is needed if there is no granule
        workspace, scenes = state.workspace, state.scenes()
        if state.granule not in scenes.index:
            scenes = workspace.granules().loc[[state.granule]]
        statistic = partial(state.statistics().monthly_sigma, *state.record_months())
        monthly, band, notes = statistics_controls.in_region(state, statistic, "profiles")
        figure = noise_figure(along_orbit(scenes, state.granule, workspace.profiles), monthly, band)
        return replace(figure, notes=[*figure.notes, *notes], simulated=state.simulated())
