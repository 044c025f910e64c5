"""Page `maps`: μ, σ and feature occurrence over the globe."""

import param

from caliop_app.pages.shared.parameters import CountingState, WeakShotsState
from caliop_app.state import choice

TITLE, GROUP = "Maps", "Instrument"
SENTENCE = "Noise and offset above 19 km, or how often features occur."
METHOD = """
    μ and σ are the mean and the scatter of Δβ = β′ − molecular above 19 km in each 5 km
    profile. Day has only the ascending half of the orbit and night only the descending half, so
    that each map is of one local time. Profiles with a layer above 19 km are left out.
    Radiation spikes stay in: they mark the South Atlantic Anomaly, which the dashed ellipse
    outlines. Colour scales span all but the most extreme cells, which take the colour at their end.

    **Occurrence** is the share of the chosen altitudes that features fill. It is counted once
    from the profiles for each threshold and range. Cells are 2° × 2°, or wider where the
    profiles are few; the download has 2° × 2°. **Reached by the beam** leaves out the air
    under opaque layers, which otherwise counts as clear.

    **Profiles** draws σ, μ or the clear-air factor α of every 5 km profile at its place, on both
    halves of the orbit and with any layer above 19 km. The picture is made anew for each zoom.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, sections 3 and 4, Figs 4 and 5.
"""
LEVEL_2_ALONE = (
    "How often Level 2 finds cloud and aerosol, day and night.",
    """
    **Occurrence** is the share of the chosen altitudes that Level 2 calls cloud, or aerosol, out
    of the air that it observed. The surface and the air under opaque layers are not counted. Each
    bin counts by its thickness, and each shot once, whichever products hold it.

    Less is detected by day, so much of the difference between day and night is sensitivity.

    With Level 1B, this page maps the noise and what a threshold finds.
    """,
)


class MapsState(WeakShotsState, CountingState):
    mapped = choice(
        {"noise": "σ and μ", "occurrence": "Occurrence", "profiles": "Profiles"}, "Show"
    )
    map_quantity = choice({"sigma": "σ", "mu": "μ", "alpha": "α"}, "Quantity")
    same_scale = param.Boolean(False, label="One scale for day and night")
    map_altitudes = param.Range((10, 18), bounds=(0, 30))
