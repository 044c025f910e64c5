"""Page `layers`: Level 2 under the backscatter, and one version beside another."""

import param

from caliop.plot.charts.feature_legends import FIELDS
from caliop_app.pages.shared.parameters import OwnLayersState, ReferenceState, SceneState
from caliop_app.state import choice

TITLE, GROUP = "Layers", "Scene"
SENTENCE = "Cloud and aerosol layers. Hover for properties; click a computed one for its reasons."
METHOD = """
    NASA's **Level 2** looks for features at horizontal averagings from 333 m to 80 km and
    classifies what it finds. The *feature mask* holds the classes of every range bin, the
    *layer* products the bounds and optical properties of each layer, and the *profile* products
    the extinction. Classes are named as in the file's own version.

    Level 2 is paired with Level 1B by the times of their shots. Each pixel shows the cell at
    its centre, or for extinction the mean of its cells. Where layers overlap, the one found at
    the finer averaging is on top. *No signal* lies under an opaque layer.

    *Weak laser* marks records with a shot under 80 mJ, which hold false features. NASA advises
    leaving them out, and every score and statistic here does, unless they are kept.

    **Compare with** sets another version or product of the scene beside it. The difference is
    taken pixel by pixel, over the features that the shown property describes.

    **Computed here** is not NASA's product. The visible segment of Level 1B is searched in
    single shots and at 1, 5, 20 and 80 km for signal over a threshold that follows the noise
    and the attenuation. Layers are then classified and their extinction retrieved, from the top
    down. **Both** scores them against the stored product on the 5 km cells that both observe.

    **Every layer** counts the 5 km layers of the chosen months in the planes that classify them.
    Our classifier's lines of phase hold between −40 and 0 °C. Those between cloud and aerosol are
    for a layer without noise and of unknown δ, at three heights that are usual among those shown.

    Sources: the CALIPSO Lidar Level 2 data products, NASA Langley ASDC; Winker et al. (2009),
    *J. Atmos. Oceanic Technol.* 26. The thresholds and the cloud–aerosol tables are our own.
"""


class LayersState(SceneState, OwnLayersState, ReferenceState):
    layers_view = choice({"scene": "Scene", "densities": "Every layer"}, "View")
    layer_altitudes = param.Range((0, 30), bounds=(0, 30), doc="Of the layers' middles, in km.")
    against = param.String(doc="Another Level 2 granule of the same scene.")
    layer_field = choice({"auto": "Auto"} | {k: f.name for k, f in FIELDS.items()}, "Colour by")
    outlines = param.Boolean(True, label="Outline the layers")
    layers_from = choice({"stored": "Stored", "here": "Computed", "both": "Both"}, "Layers")
    clicked_altitude = param.Number(None, doc="With `profile`, the clicked layer, in km.")
