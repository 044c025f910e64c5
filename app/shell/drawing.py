"""Keep one visitor's figure and its heading up to the state, without holding up the server."""

import logging
import operator
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from inspect import cleandoc

import param
from bokeh.document import Document
from markdown_it import MarkdownIt
from panel.custom import Child

from caliop import CaliopError
from caliop.plot.charts.figure import Figure
from caliop.workspace.jobs import Job
from caliop_app import link
from caliop_app.elements import Element, callback_scheduler
from caliop_app.pages import PAGES
from caliop_app.render.live.canvas import Canvas, Views
from caliop_app.shell.granule_list import HINT, Listing, has_cells, with_listing
from caliop_app.shell.sweeps import Sweeps, give_way_to
from caliop_app.shell.unfinished_demo import available_figure
from caliop_app.state import State

_log = logging.getLogger(__name__)
_threads, _view_threads = ThreadPoolExecutor(8, "figure"), ThreadPoolExecutor(32, "views")
_in_the_making: dict[tuple, Future[Figure]] = {}
_POLL_MS = 250
_Made = tuple[Figure, Views, Listing | None, str]
"""With the figure come the granules of its clicked cell, and the sentence above it."""


class Heading(Element):
    title = param.String()
    user = param.String(doc="Who is logged in. It is empty on a server without a login.")
    sentence = param.String()
    method = param.String(doc="HTML")
    warnings = param.List(doc="What could not be used of the link.")
    notes = param.List()
    problem = param.String(doc="Why there is no figure.")
    simulated = param.Boolean()
    zoomed = param.Boolean()
    busy = param.Boolean(True)
    progress = param.Number(None, doc="Of the work that the figure waits for.")
    simulating = param.Number(None, doc="The progress of the demo's build.")
    cancelled = param.Boolean()
    actions = Child()


def _figure_of(state: State) -> Future[Figure]:
    """Visitors who want the same view at once, as those who follow a presenter do, share it."""
    key = state.workspace, state.workspace.revision, link.to_query(state)
    if not (making := _in_the_making.get(key)):
        making = _in_the_making[key] = _threads.submit(available_figure, state)
        making.add_done_callback(lambda _: _in_the_making.pop(key))
    return making


class Drawing:
    def __init__(self, state: State, canvas: Canvas, heading: Heading, document: Document) -> None:
        self._state, self._canvas, self._heading, self._document = state, canvas, heading, document
        self._later = callback_scheduler(document)
        self.sweeps = Sweeps(state, canvas, document)
        self.sweeps.on_outdated = self.draw
        self.figure: Figure | None = None
        self.warnings: list[str] = []
        self.remarks: list[str] = []
        """These and the warnings are about the link, and are shown before the figure's notes."""
        self.on_shown: Callable[[], object] = lambda: None
        self.on_listing: Callable[[Listing | None], object] = lambda _: None
        self.fit_zoom: Callable[[Figure], object] | None = None
        """This is called once, with the first figure that is more than a wait. It may zoom."""
        self._running = self._stale = self._polling = False
        self._jobs: Sequence[Job] = ()

    def draw(self, when_ready: Callable[[Callable[[], None]], object] = operator.call) -> None:
        """Make the figure in a thread. Of the changes that arrive meanwhile, the last counts.

        The first is made while the browser loads its scripts, and `when_ready` holds it till then.
        """
        self.sweeps.catch_up()
        self._stale = self._running
        if self._running:
            return
        self._running = self._heading.busy = True
        state = self._state.snapshot()
        made = _view_threads.submit(self._make, state, _figure_of(state))
        give_way_to(made)
        show = partial(self._made, state, made)
        when_ready(lambda: made.add_done_callback(lambda _: self._later(show)))

    def describe(self, state: State) -> None:
        """Show the page's sentence and Method note, which can change as granules arrive."""
        sentence, method = PAGES[state.page].texts(state)
        self._heading.param.update(sentence=sentence, method=_rendered(method))

    def cancel(self) -> None:
        """Stop what the figure is waiting for, until the next `draw`."""
        self._await(())
        self._heading.cancelled = True

    def _make(self, state: State, making: Future[Figure]) -> _Made:
        page, figure = PAGES[state.page], making.result()
        outlined, listing = with_listing(state, figure)
        views = {} if page.has_body else self._canvas.prepare(outlined)
        return outlined, views, listing, page.texts(state)[0] + HINT * has_cells(state, figure)

    def _made(self, state: State, made: Future[_Made]) -> None:
        if is_current := state.page == self._state.page:
            try:
                self._show(state, *made.result())
            except CaliopError as error:
                self._explain(str(error))
            except Exception:
                _log.exception("Could not draw ?%s", link.to_query(state))
                self._explain("This view could not be drawn. The server's log has the cause.")
        self._running = False
        if is_current:
            self.on_shown()
        if self._stale:
            self.draw()
        else:
            self._heading.busy = False

    def _show(
        self, state: State, figure: Figure, views: Views, listing: Listing | None, sentence: str
    ) -> None:
        self.figure = figure
        if self.fit_zoom and not (figure.jobs and len(figure.panels) == 1):
            fit_zoom, self.fit_zoom = self.fit_zoom, None
            fit_zoom(figure)
        if views:
            self.sweeps.show(state, figure, views)
        else:
            self.sweeps.clear()
        self._await([*figure.jobs, *(listing.jobs if listing else ())])
        self.on_listing(listing)
        self._heading.param.update(
            title=figure.title,
            sentence=sentence,
            method=_rendered(PAGES[state.page].texts(state)[1]),
            warnings=self.warnings,
            notes=[*self.remarks, *figure.notes],
            problem="",
            simulated=figure.simulated,
            zoomed=self._canvas.is_zoomed(),
        )

    def _explain(self, problem: str) -> None:
        self.figure = None
        self._canvas.clear()
        self.sweeps.clear()
        self.on_listing(None)
        self._await(())
        self._heading.param.update(
            title=PAGES[self._state.page].title,
            warnings=self.warnings,
            notes=[],
            problem=problem,
            simulated=False,
            zoomed=False,
        )

    def _await(self, jobs: Sequence[Job]) -> None:
        # Another visitor who waits for a job that is dropped here starts it again.
        for job in {*self._jobs} - {*jobs}:
            job.cancel()
        self._jobs = jobs
        self._heading.param.update(progress=self._progress(), cancelled=False)
        if jobs and not self._polling:
            self._polling = True
            self._document.add_timeout_callback(self._poll, _POLL_MS)

    def _poll(self) -> None:
        self._heading.progress = self._progress()
        self._polling = bool(self._jobs) and not any(job.done for job in self._jobs)
        if self._polling:
            self._document.add_timeout_callback(self._poll, _POLL_MS)
        elif self._jobs:
            self.draw()

    def _progress(self) -> float | None:
        return min((job.fraction for job in self._jobs), default=None)


@cache
def _rendered(method: str) -> str:
    return MarkdownIt().render(cleandoc(method))
