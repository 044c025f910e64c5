"""Page `distributions`: normalized PDFs by day and by night."""

from dataclasses import replace
from functools import partial

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.distributions import distributions_figure
from caliop_app.sidebar import controls, statistics_controls, threshold_controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class DistributionsPage(Page):
    key, title, group = "distributions", "Distributions", "Detection"
    sentence = (
        "Where the positive side of Δβ rises above the folded negative side, there is signal."
    )
    method = """
        Δβ = β′ − molecular of 5 km profiles is counted in ten bins a decade, and divided by the
        number of values and the width of the bin. Clouds and aerosols only add signal, so the
        negative side shows the noise, and the Gaussians are fitted to it. Below clouds it also
        holds attenuation. Night-time noise of the perpendicular channel needs two Gaussians.

        The threshold is drawn for the mean σ of these profiles; each profile has its own. That σ
        is measured above 19 km, so with uniform noise it is less than the σ fitted here. Day and
        night are compared above 5σ of the daytime fit, in bins with five values of each.
        Neighbouring values share clouds, so the true error exceeds the counting error.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, Figs 6–8 and 15.
    """

    def controls(self) -> list[Viewable]:
        state = self.state
        day_k, *day_bound = threshold_controls.rule(state, lambda: "day")
        night_k, *night_bound = threshold_controls.rule(state, lambda: "night")
        _, noise_model = threshold_controls.shared_settings(state)
        return [
            controls.section("Data"),
            controls.version(state),
            controls.select(state.param.channel),
            controls.months(state),
            *statistics_controls.heights(state),
            *statistics_controls.region(state),
            controls.buttons(state.param.fit),
            controls.section("Threshold"),
            threshold_controls.preset(state),
            day_k,
            night_k,
            controls.folded("Bounds and noise model", *day_bound, *night_bound, noise_model),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        altitude = (state.altitude - state.depth / 2, state.altitude + state.depth / 2)
        statistic = partial(
            state.statistics().pdf, state.channel, state.first, state.last, altitude=altitude
        )
        pdf, band, notes = statistics_controls.in_region(state, statistic, "total")
        if not pdf.total.any():
            raise CaliopError(
                f"This page needs {CHANNEL_NAMES[state.channel]} profiles at {state.altitude:g} km "
                f"and {band}, and these months have none. The lowest 400 m above the surface are "
                "not observed, nor is 1064 nm above 30 km."
            )
        figure = distributions_figure(pdf, state.thresholds, band, double=state.fit == "double")
        anomaly = "included" if state.anomaly else "left out"
        notes.append(f"The South Atlantic Anomaly is {anomaly}.")
        return replace(figure, notes=notes, simulated=state.simulated())
