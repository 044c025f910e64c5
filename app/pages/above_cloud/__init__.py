"""Page `above-cloud`: aerosol above low cloud, from how it dims and reddens the cloud's echo."""

import param

from caliop_app.pages.shared.parameters import SceneState, StatisticsState
from caliop_app.state import MONTH, choice

TITLE, GROUP = "Above cloud", "Studies"
SENTENCE = "Aerosol above low cloud, from how it dims the echo."
METHOD = """
    An opaque water cloud is a target of known brightness. The **depolarization ratio** method
    takes multiple scattering out of its integrated backscatter γ′, with η = ((1 − δ)/(1 + δ))²,
    and gives τ = −½ ln(γ′η / γ₀) for anything above it, thin cirrus included. The **colour
    ratio** method gives τ = ½ ln(χ′/χ₀) / (1 − 2⁻ᵃ) for fine particles, with an assumed
    Ångström exponent å. Together they measure å.

    γ₀ and χ₀ are the means of the clouds with no layer above them, day and night apart. The
    **detection limit** is 2.33 standard deviations from the mean. With fewer than 50 such
    clouds the paper's Table 2 is used, which is for Version 1 and finds too much aerosol in
    later versions. Error bars join noise, the constant's uncertainty and ± 0.4 in å. Where the
    Level 1B is at hand, it is integrated between the bounds of NASA's layers.

    Source: Chand et al. (2008), *J. Geophys. Res.* 113, D13206.
"""


class AboveCloudState(SceneState, StatisticsState):
    above_view = choice({"scene": "Scene", "calibration": "Calibration", "maps": "Maps"}, "View")
    targets = param.String(doc="The product and version of the layers that are the targets.")
    angstrom = param.Number(2.0, bounds=(0.3, 3), step=0.1, label="Assumed Ångström exponent")
    constants = choice({"self": "Self-calibrated", "table": "Paper's Table 2"}, "Constants")
    clean_latitudes = param.Range((-90, 90), bounds=(-90, 90), step=2, label="Latitudes, °N")
    clean_longitudes = param.Range(
        (-180, 180), bounds=(-180, 540), doc="Eastward, and beyond 180 across the date line."
    )
    clean_first = param.String(regex=MONTH, label="From")
    clean_last = param.String(regex=MONTH, label="To")
    target_top = param.Number(3.0, bounds=(0.5, 6), step=0.1, label="Highest top, km")
    target_opaque = param.Boolean(True, label="Opaque clouds only")
    target_score = param.Number(90.0, bounds=(0, 100), step=5, label="Lowest cloud score")
    target_snr = param.Number(2.0, bounds=(0, 10), step=0.5, label="Lowest signal to noise")
    target_averaging = choice(
        {km: f"{km} km or finer" for km in (1, 5, 20, 80)}, "Found at", default=5
    )
    above_method = choice({"cr": "Colour ratio", "dr": "Depolarization"}, "Method")
    above_region = choice({"all": "Everywhere", "atlantic": "East Atlantic"}, "Region")
    above_map = choice(
        {
            "all": "All months together",
            "optical_depth": "Monthly optical depth",
            "frequency": "Monthly frequency above 0.3",
            "thick_optical_depth": "Monthly layers above 0.3",
            "angstrom": "Monthly Ångström exponent",
            "top": "Monthly cloud top",
        },
        "Show",
    )
