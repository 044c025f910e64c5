"""The list of pages, and the state and the figure of the dashboard as a whole."""

from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

from caliop.plot.charts.figure import Figure, Notice
from caliop.workspace.jobs import Pending
from caliop_app.render.date_line import across_date_line
from caliop_app.render.marks import with_marks
from caliop_app.state import State

_IN_MENU_ORDER = [
    "explore",
    "climatology",
    "curtain",
    "layers",
    "noise",
    "maps",
    "calibration",
    "thresholds",
    "distributions",
    "occurrence",
    "above_cloud",
    "water_clouds",
    "validation",
    "review",
    "data",
]


class Page:
    """A folder such as `above_cloud`. docs/architecture.md says what its modules must have."""

    def __init__(self, folder: str) -> None:
        self._package = about = import_module(f"{__name__}.{folder}")
        self.key, self.title, self.group = folder.replace("_", "-"), about.TITLE, about.GROUP
        self.sentence, self.method = about.SENTENCE, about.METHOD
        self._level2_texts = getattr(about, "LEVEL_2_ALONE", (self.sentence, self.method))
        self.has_body = getattr(about, "HAS_BODY", False)
        self.state = getattr(about, f"{folder.title().replace('_', '')}State")

    def texts(self, state: State) -> tuple[str, str]:
        """The sentence and the Method note of what the page shows in this workspace."""
        return self._level2_texts if state.is_level2_alone() else (self.sentence, self.method)

    def module(self, name: str) -> ModuleType:
        """A module is imported at first use, so that `caliop plot` never loads Panel."""
        return import_module(f"{self._package.__name__}.{name}")

    def has_module(self, name: str) -> bool:
        return find_spec(f"{self._package.__name__}.{name}") is not None

    def figure(self, state: State) -> Figure:
        return self.module("figure").make_figure(state)


PAGES = {page.key: page for page in map(Page, _IN_MENU_ORDER)}
DashboardState: Any = type("DashboardState", tuple(page.state for page in PAGES.values()), {})
"""A visitor's state has the parameters of every page, so that they survive a change of page."""


def figure_so_far(state: State) -> Figure:
    """While its `jobs` run, the figure has a notice for each panel that needs them."""
    page = PAGES[state.page]
    try:
        figure = page.figure(state)
    except Pending as pending:
        notice = Notice("This is being computed exactly, from the profiles.")
        return Figure(page.title, {"pending": notice}, [["pending"]], jobs=[pending.job])
    labels = [data.attrs for data in figure.data.values()]
    simulated = figure.simulated or any(attrs.get("simulated") for attrs in labels)
    old = dict.fromkeys(attrs["old"] for attrs in labels if "old" in attrs)
    marked = {
        name: with_marks(across_date_line(panel, state.zoom), state.workspace, simulated)
        for name, panel in figure.panels.items()
    }
    figure = replace(figure, panels=marked, simulated=simulated, notes=[*old, *figure.notes])
    if (place := state.place) and any(attrs.get("place") == str(place) for attrs in labels):
        return (
            figure
            if place.label in figure.title
            else replace(figure, title=f"{figure.title}, {place.label}")
        )
    return figure


def whole_figure(state: State) -> Figure:
    """The figure, after waiting for whatever has to be computed."""
    while (figure := figure_so_far(state)).jobs:
        for job in figure.jobs:
            job.wait()
    return figure
