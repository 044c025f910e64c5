"""Page `climatology`: how often each kind of cloud and aerosol is over a place, and when."""

import param

from caliop import Place
from caliop_app.pages.shared.parameters import ReferenceState
from caliop_app.state import choice

TITLE, GROUP = "Climatology", "Explore"
SENTENCE = "Cloud and aerosol in Level 2, by height and season."
METHOD = """
    **Occurrence** is the share of the observed cells that have the kind. Observed is clear air or
    a feature, and not the surface or “no signal”. A coarse cell counts once for each shot that it
    covers, and a shot counts once, whichever products hold it. Versions are never added together.
    In a range of heights, each bin counts by its thickness.

    A **pass** is one orbit's stretch through the place, by day or by night. The profiles of a pass
    are not independent, so bands and bars are one **standard error over passes**. One pass has
    none. The numbers under the months and beside the seasons are passes, of all the chosen years.
    A month without a pass is grey, and not zero.

    **Extinction** is the mean at 532 nm of NASA's aerosol profiles (05kmAPro), after screens like
    those of its Level 3. Clear air and other kinds of aerosol count as 0, and cloud is not counted.
    **Optical depth** is the integral of the mean profile. A cell that fails several screens is
    counted under the first, and the shares are of all kinds of aerosol.

    Less is detected by day, so much of the difference between day and night is sensitivity.
"""


class ClimatologyState(ReferenceState):
    measure = choice({"occurrence": "Occurrence", "extinction": "Extinction"}, "Show")
    kind = param.String("dust", label="Kind")
    kind_altitudes = param.Range(None, bounds=(0, 30), doc="None means the kind's usual ones.")
    level2_version = param.String(label="Product version", doc="Blank means the fullest there.")
    beside = choice(
        {
            "periods": "Day and night",
            "places": "Two places",
            "versions": "Two versions",
            "nothing": "Nothing",
        },
        "Side by side",
    )
    other_place = param.ClassSelector(class_=Place, label="Second place")
    other_version = param.String(label="Second version", doc="Blank means the next one held.")
    map_passes = param.Boolean(False, label="Map the number of passes")

    @property
    def is_extinction(self) -> bool:
        return self.measure == "extinction"
