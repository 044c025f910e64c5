"""Page `thresholds`: what a threshold finds and misses over months, and its false alarms."""

import param

from caliop import Thresholds
from caliop_app.pages.shared.parameters import ReferenceState
from caliop_app.state import choice

TITLE, GROUP = "Thresholds", "Detection"
SENTENCE = "How faint a layer a rule finds, and how often it is wrong."
METHOD = """
    A level is a **feature** if Δβ = β′ − molecular exceeds both k·σ and the floor (or either
    k·σ or the cap) in enough consecutive levels. Counts over months are exact. The sliders' stops
    are answered from summaries; any other value is counted once from the profiles.
    Shares are of all levels, as in the paper, or of those **reached by the beam**, which leaves
    out the air under opaque layers.

    **Limits.** Layers of known Δβ are added, with their photon noise, to a fixed sample of these
    months' clear air: air whose neighbours along the track show no feature. The limit is the Δβ at
    which half of a layer's cells are found, and false alarms are counted in the same air, km by km.
    τ = −½ ln(1 − 2·S·Δβ·depth), at 532 nm, for cirrus with nothing above it. Under averaging, the
    whole threshold falls with the noise; compare Fig. 4 of Winker et al. (2009). For averaging and
    for the multiscale detector, the air is redrawn in random order. A click sets the height, or on
    the curves of day and night, k.

    **False alarms**, in the view of that name, are estimated from the detections at 17–19 km and
    36°–60°, where the air should be clear, and from the same rule applied to −Δβ. Attenuation
    inflates that negative side below clouds, so it is summed at 15–19 km unless you choose
    otherwise. The Gaussian line takes σ as known and at its mean.
    Shares under 10⁻⁷ are drawn at “≈ 0”.

    **Level 2.** Levels that both observe are scored. Level 2 is a reference and not the truth.
    The best k is that with the fewest levels in disagreement.

    **Day/night.** Both get one fixed threshold: the highest that the daytime rule sets from
    1 to 19 km at the mean σ, raised to the next stop. The difference that goes away was
    sensitivity. What remains is the atmosphere, calibration and sampling.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 4, Table 1 and conclusion 7.
"""


class ThresholdsState(ReferenceState):
    versus = param.ClassSelector(class_=Thresholds, doc="A second set, to compare with the first.")
    # "price" is the value that released links have for the view of false alarms.
    tuning = choice(
        {
            "limits": "Limits",
            "price": "False alarms",
            "level2": "Level 2",
            "versus": "A/B",
            "sensitivity": "Day/night",
        },
        "View",
    )
    altitudes = param.Range((0, 19), bounds=(0, 30))
    clear_altitudes = param.Range((15, 19), bounds=(0, 30), doc="Where the negative side counts.")
    aim_altitudes = param.Range((0, 30), bounds=(0, 30), doc="Where Solve must meet an aim.")
    # The layer that the view Limits adds to clear air, and that Solve is asked to find.
    added_tau = param.Number(0.01, bounds=(0.001, 1), label="Optical depth τ")
    added_altitude = param.Number(12, bounds=(1, 29), label="Altitude, km")
    added_depth = param.Number(1, bounds=(0.1, 5), label="Depth, km")
    added_length = param.Number(200, bounds=(5, 1000), label="Length, km")
    added_lidar_ratio = param.Number(25, bounds=(10, 100), label="Lidar ratio, sr")
