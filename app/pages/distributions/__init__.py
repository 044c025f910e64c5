"""Page `distributions`: normalized PDFs by day and by night."""

from caliop_app.pages.shared.parameters import Altitudes, StatisticsState
from caliop_app.state import choice

TITLE, GROUP = "Distributions", "Detection"
SENTENCE = "Signal is where positive Δβ exceeds its negative side."
METHOD = """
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


class DistributionsState(StatisticsState):
    fit = choice({"single": "Gaussian", "double": "Two Gaussians"}, "Fit")
    pdf_view = choice(
        {
            "one": "One altitude",
            "altitudes": "Several altitudes",
            "channels": "All channels",
            "day_night": "Day against night, by altitude",
        },
        "View",
    )
    pdf_altitudes = Altitudes((3.0, 7.3, 12.0, 16.4, 21.7))

    def around(self, altitude: float) -> tuple[float, float]:
        return altitude - self.depth / 2, altitude + self.depth / 2
