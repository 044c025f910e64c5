"""Page `water-clouds`: the extinction of low water cloud, from the decay of its echo."""

import param

from caliop_app.pages.shared.parameters import SceneState, StatisticsState
from caliop_app.state import choice

TITLE, GROUP = "Water clouds", "Studies"
SENTENCE = "The extinction of water cloud, from the decay of its echo."
METHOD = """
    Thirty shots of opaque water cloud, with its top under 2 km and δ under 0.35, are aligned on
    their peaks and averaged. The 532 nm detector smears a strong echo downwards. This
    **response** is measured on flat, snow-free land once there are 500 such echoes, and until
    then is one measured on the sea. It is taken out by solving for all bins at once. In **Maps**,
    each month has the response of its own granules.

    The **slope** −d ln β/dr = 2ησ is fitted to the four bins below the peak, which a cloud may
    fill only in part; it is twice the paper's "slope". η = ((1 − δ)/(1 + δ))² is the share of
    single scattering. An extinction σ above 60 km⁻¹ is beyond the method and stays out of the
    means. **Hu's method** is σ = r^⅓ (1 + 135 δ²/(1 − δ)²), for a droplet radius r in µm.

    The two rest on different evidence: the decay of the echo, and δ with a radius that you
    supply. On real clouds with radii from MODIS the paper finds them 13 % apart on average. In a
    simulated scene each kind of cloud has one δ, however dense it is, so there Hu's method is
    flat and only the slope method follows the cloud.

    **Land** shows the response in each polarization, for each month and kind of surface.
    The boxes are the Californian, Canarian, Peruvian and Namibian decks of stratocumulus.

    Source: Li et al. (2011), *Atmos. Chem. Phys.* 11, sections 2 and 3.
"""


class WaterCloudsState(SceneState, StatisticsState):
    water_view = choice(
        {"scene": "Scene", "maps": "Maps", "regions": "Regions", "response": "Land"}, "View"
    )
    water_map = choice(
        {
            "all": "All months together",
            "extinction": "Monthly extinction",
            "depolarization": "Monthly depolarization",
            "methods_day": "Both methods by day",
            "methods_night": "Both methods by night",
        },
        "Show",
    )
    water_layers = choice({"own": "Our layers", "nasa": "NASA's layers"}, "Clouds from")
    water_method = choice({"slope": "Slope method", "hu": "Hu's method"}, "Method")
    eta = param.Number(0.43, bounds=(0.2, 1), step=0.01, label="Multiple scattering η")
    radius = param.Number(10.0, bounds=(2, 30), step=0.5, label="Radius, µm")
    radii = param.String(doc="A table of droplet radii in the workspace, in place of `radius`.")
