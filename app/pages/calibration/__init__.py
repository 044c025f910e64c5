"""Page `calibration`: the daily record of α."""

import param

from caliop_app.pages.shared.parameters import OwnLayersState, StatisticsState
from caliop_app.state import choice

TITLE, GROUP = "Calibration", "Instrument"
SENTENCE = "Clear air over the molecular model, which should be 1."
METHOD = """
    α scales the molecular model to the clear air of a 5 km profile. Values of |α| over 5
    (over 10 at 1064 nm) and profiles with a layer above 19 km are left out. Dotted lines mark
    α = 1 and, at 1064 nm, the paper's α = 2. Zoom in to under 200 days to read single days,
    among them the few that lie beyond the axis.

    **All levels** is the paper's α, from 400 m above the surface. Haze too faint to be clipped
    raises it, by day far more than by night, which looks like an error of calibration.
    **Free troposphere** is ours: the same profiles from 3 km above the surface. The difference
    between the two is low haze. A step or a day–night gap that shows in both is the
    instrument's, or aerosol aloft.

    A step is marked where the 45 days after a date differ from the 45 before by over 3 % and
    five standard errors, in the bands taken together and apart from any steady drift.
    Versions of one release, such as 3.01 and 3.02, are joined, and each change is marked.

    The **check** in the last row repeats NASA's own method on the chosen version: the night
    signal over the molecular model where that version was calibrated (30–34 km up to Version 3,
    36–39 km since), and 1064 nm over 532 nm in dense cirrus, which scatters both alike (Winker et
    al. 2009, section 4b). Both should be 1.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 2, Fig. 2. The search for steps
    is our own.
"""


class CalibrationState(OwnLayersState, StatisticsState):
    alpha_levels = choice({"all": "All levels", "free": "Free troposphere"}, "α fitted to")
    calibration_check = param.Boolean(True, label="Molecular and cirrus check")
