"""Page `occurrence`: where and when features occur."""

import param

from caliop_app.pages.shared.parameters import Altitudes, ReferenceState
from caliop_app.state import choice

TITLE, GROUP = "Occurrence", "Detection"
SENTENCE = "How often each channel finds features, beside Level 2."
METHOD = """
    **Occurrence** is the share of the observed altitude that features fill, the paper's
    "% per km". **Mean feature backscatter** is Δβ = β′ − molecular summed over the features
    and divided by all observed levels, so clear air counts as 0. The depolarization and the
    colour ratio are ratios of these monthly means.

    Of **all levels**, as in the paper, air under an opaque layer counts as clear, which lowers
    occurrence near the ground. **Reached by the beam** leaves that air out.

    **Level 2** is counted on the profiles that also have Level 1B, and in the same way: what
    it did not reach is its "no signal" and the air under its opaque layers. Its backscatter is
    each layer's integrated attenuated backscatter at 532 nm, spread over the layer's depth.

    Day and night have different thresholds, so much of their difference is only sensitivity:
    *Day/night* on the page *Thresholds* shows how much.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 4, Figs 10–12 and 14.
"""
LEVEL_2_ALONE = (
    "How often Level 2 finds cloud and aerosol, and where.",
    """
    **Occurrence** is the share of the observed air that Level 2 calls cloud, or aerosol. The
    surface and the air under opaque layers are not counted. Each shot counts once, whichever
    products hold it, and in a range of heights each bin counts by its thickness.

    A **pass** is one orbit's stretch through the place, by day or by night. The profiles of a pass
    are not independent, so bars are one **standard error over passes**.

    Less is detected by day, so much of the difference between day and night is sensitivity.

    With Level 1B, this page shows what a threshold finds in each channel, beside Level 2.
    """,
)


class OccurrenceState(ReferenceState):
    climatology = choice(
        {"zonal": "Zonal", "series": "Monthly", "altitudes": "By altitude"}, "View"
    )
    zonal_field = choice({"occurrence": "Occurrence", "backscatter": "Backscatter"}, "Show")
    series_altitudes = Altitudes((18.0, 18.5, 19.0))
    band = param.Range((-10, 10), bounds=(-90, 90))
