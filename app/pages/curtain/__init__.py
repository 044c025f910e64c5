"""Page `curtain`: one granule, its noise and what a threshold finds in it."""

import param

from caliop_app.pages.shared.parameters import SceneState
from caliop_app.state import choice

TITLE, GROUP = "Curtain", "Scene"
SENTENCE = "Backscatter, its noise and its features. Drag to zoom, and click for a profile."
METHOD = """
    Fifteen shots and three range bins are averaged to one level of a **5 km profile**. Δβ is
    the attenuated backscatter β′ less that of the molecules, and **σ** is its scatter above
    19 km, scaled to a level of 540 m.

    A level is a **feature** if Δβ exceeds both k·σ and the floor (or either k·σ or the cap) in
    enough consecutive levels. Levels within the **clearance** of the surface, 400 m in the paper,
    are not observed: lower it to find fog. The *uniform* noise model uses one σ for the whole
    profile; *by altitude* follows the thickness of the levels and the photon noise of the air.

    The **multiscale** detector has no k. It averages along the track and over all channels, and
    holds a false-alarm rate. Its mask is coloured by the length of the average that found a level.

    Air is **attenuated** under a layer that hides both the ground and the molecular signal. It
    is hatched on the curtain, and no threshold changes it. Whether it holds features is unknown.

    **α** scales the molecular model to the clear air of one profile. Points beyond 2σ are
    dropped in rounds, and profiles with a strong feature are not fitted.

    **Profile in all channels** has linear axes, which show the negative half of the noise.

    Within 600 km of track the curtain shows **single shots**, read from the original file.
    The mask and σ stay at 5 km. Black is below the scale, or too weak for a ratio; grey is
    no data.

    If the workspace holds **Level 2** of the same shots, its features can be outlined on the
    curtain and on the mask, to set the threshold against NASA's detection as in Wu's Fig. 9.

    Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, 2641–2654, sections 2 and 4.
"""


class CurtainState(SceneState):
    mask = choice({"below": "Below", "outline": "Outline", "off": "Off"}, "Feature mask")
    all_channels = param.Boolean(False, label="Profile in all channels")
    official = param.Boolean(False, label="Outline Level 2's features")
