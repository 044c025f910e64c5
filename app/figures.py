"""The figure of a state, as the browser and every export get it."""

from dataclasses import replace

from caliop.workspace.jobs import Pending
from caliop_app.pages import PAGES
from caliop_app.plots.chart import Figure, Notice
from caliop_app.plots.marks import with_marks
from caliop_app.state import State


def figure_so_far(state: State) -> Figure:
    """While its `jobs` run, it has a notice in place of each panel that needs them."""
    page = PAGES[state.page]
    try:
        figure = page.figure(state)
    except Pending as pending:
        notice = Notice("This is being computed exactly, from the profiles.")
        return Figure(page.title, {"pending": notice}, [["pending"]], jobs=[pending.job])
    marked = {
        name: with_marks(panel, state.workspace, figure.simulated)
        for name, panel in figure.panels.items()
    }
    return replace(figure, panels=marked)


def whole_figure(state: State) -> Figure:
    """Waits for whatever has to be computed."""
    while (figure := figure_so_far(state)).jobs:
        for job in figure.jobs:
            job.wait()
    return figure
