"""Page `explore`: every track on a map, and the passes over a place."""

from collections.abc import Collection

import param

from caliop import Workspace
from caliop_app.state import State, choice

TITLE, GROUP = "Tracks", "Explore"
SENTENCE = (
    "Click a track for its scene. Drag on the map for a place, and on the timeline for dates."
)
METHOD = """
    The tracks come from the workspace's index, which has a point for every 5 km of every product
    and version. Points that share a pixel are averaged with Datashader. Beyond two million the
    tracks are thinned alike, and zooming in brings the rest back.

    The map is in plain longitude and latitude, with true proportions at the middle of the view.
    A circle is measured along the ground, so it looks wider towards the poles.

    A **top** is that of the highest cloud or tropospheric aerosol in NASA's mask or 5 km layers.
    **σ** is the noise of Level 1B above 19 km. A track is grey where it has no such value.

    A **pass** has at least one 5 km profile in the place. Its time and distance are those of the
    profile nearest to the place's centre, which the line on its thumbnail marks. A thumbnail
    shows the backscatter if Level 1B is held, and otherwise Level 2's features.

    Coastlines: Natural Earth.
"""

MANY_GRANULES = 20
_COLOURINGS = {
    "period": "Day or night",
    "date": "Date",
    "cloud": "Top of the highest cloud",
    "aerosol": "Top of the highest aerosol",
    "sigma": "Noise σ",
}


class ExploreState(State):
    track_colour = choice(_COLOURINGS, "Colour by")
    dragging = choice({"box": "Box", "circle": "Circle", "pan": "Move"}, "Dragging on the map")
    since = param.CalendarDate(None, label="First day")
    until = param.CalendarDate(None, label="Last day")
    pass_order = choice({"nearest": "Nearest first", "time": "By date"}, "Order of passes")
    pass_page = param.Integer(1, bounds=(1, 1_000_000))


def opens_here(workspace: Workspace, keys: Collection[str]) -> bool:
    """Whether a link with these keys, which names no page, opens on this one.

    The demo has its own first view, a curtain, which is drawn without loading Datashader.
    """
    from caliop.simulate.demo import is_demo  # The simulator would slow `caliop plot`.

    is_about_tracks = {*keys} <= {"theme", "place", *vars(ExploreState)}
    is_large = workspace.granules().is_scene.sum() >= MANY_GRANULES
    return bool(is_about_tracks and is_large and not is_demo(workspace.folder))
