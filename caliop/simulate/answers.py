"""What the pages ask when they open. Asking it once stores the results, so no visitor waits.

`tests/simulate/test_demo_pages.py` fails if a page asks for anything that is not here.
"""

from collections.abc import Callable

from caliop import Workspace
from caliop.instrument import PERIODS

Question = Callable[[Workspace, str], None]
"""Of the workspace and the month that the pages open on."""


def _low_clouds(workspace: Workspace, month: str) -> None:
    workspace.above_cloud.summed_maps()
    workspace.water_clouds.summed_maps()
    workspace.water_clouds.land_responses()


def _official(workspace: Workspace, month: str) -> None:
    workspace.official.monthly()


def _scores(workspace: Workspace, month: str) -> None:
    for period in PERIODS:
        workspace.official.compare("wu2011", "532", period, month, month)


def _calibration(workspace: Workspace, month: str) -> None:
    workspace.own_layers.calibration()


def _detections(workspace: Workspace, month: str) -> None:
    workspace.detections.maps("wu2011", "532", month, month, altitude=(10, 18))
    workspace.occurrence("equal-false-alarm", month, month, channels=["532"])


def _points(workspace: Workspace, month: str) -> None:
    workspace.points.layers(month, month)
    workspace.points.noise("532", month, month)


def _station(workspace: Workspace, month: str) -> None:
    for name in workspace.places:
        workspace.climatology(name)


QUESTIONS: list[Question] = [  # the slowest first
    _low_clouds,
    _official,
    _scores,
    _calibration,
    _detections,
    _station,
    _points,
]
