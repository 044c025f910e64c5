"""Page `noise`: σ along an orbit and month by month."""

from caliop_app.pages.shared.parameters import StatisticsState
from caliop_app.state import choice

TITLE, GROUP = "Noise", "Instrument"
SENTENCE = "The noise σ by orbit, by month, and against the sun."
METHOD = """
    σ is the scatter of Δβ = β′ − molecular above 19 km, scaled to a level of 540 m. By day it
    follows the brightness of the scene; by night it rises in the South Atlantic Anomaly
    (shaded; the outline is an ellipse of our own). The orbit is joined from the chosen granule
    and its neighbours. Radiation spikes count as noise. Purple profiles hold a layer above
    19 km: their σ is measured outside it, and they stay out of the monthly means.

    The trend is a straight line fitted together with an annual and a half-yearly cycle, in % of
    the mean σ per year, ± one standard error.

    **Sunlight** counts every profile of the chosen months by its σ and the sun's zenith angle.
    The surface type is the granule's own (IGBP), or else judged by the elevation.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 3, Figs 3 and 13.
"""


class NoiseState(StatisticsState):
    noise_view = choice({"orbit": "Orbit and months", "sun": "Sunlight"}, "View")
