"""The demo's review and marks."""

from typing import Any

import numpy as np

from caliop import Workspace

_REVIEW, _AUTHOR = "A tour of caliop", "the demo"


def add_tour(workspace: Workspace, scenario: dict[str, Any]) -> None:
    """Whatever has been kept of an earlier demo's is left as it is."""
    held = set(workspace.reviews.views(_REVIEW)["query"])
    for view in scenario.get("view", []):
        if view["link"] not in held:
            workspace.reviews.add(_REVIEW, view["link"], view["title"], view["note"], _AUTHOR)
    if workspace.marks.search(_AUTHOR).empty:
        for mark in scenario.get("mark", []):
            start, end = map(np.datetime64, mark["times"])
            workspace.marks.add((start, end), mark["altitudes"], mark["note"], _AUTHOR, True)
