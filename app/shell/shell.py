"""One visitor's dashboard: the menu, the sidebar and the figure, kept in step with the state."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial

import panel as pn
import param
from bokeh.document import Document

from caliop.plot.charts.figure import Figure
from caliop_app import link
from caliop_app.pages import PAGES
from caliop_app.render.live.canvas import Canvas
from caliop_app.render.live.dragging import Point
from caliop_app.render.typed_zoom import fit_zoom
from caliop_app.shell.drawing import Drawing, Heading
from caliop_app.shell.frame import Navigation, frame
from caliop_app.shell.granule_list import GranuleList
from caliop_app.shell.meeting import Meeting
from caliop_app.shell.sharing import Sharing
from caliop_app.shell.sweeps import with_k
from caliop_app.shell.unfinished_demo import revision_and_progress
from caliop_app.state import State

_WATCH_MS = 1000  # between looks at whether anybody has changed the workspace
_BUILD_WATCH_MS = 200  # for one who is waiting for the demo's first curtain


class Shell:
    def __init__(self, state: State, query: str, document: Document) -> None:
        self._state, self._start = state, state.snapshot()
        self._revision, simulating = revision_and_progress(state.workspace)
        problems = link.from_query(query, state)
        self._pages: dict[str, tuple[list, list]] = {}
        self._by_visitor = True

        self._canvas = Canvas(state, self._clicked)
        self._canvas.on_drag = self._dragged
        sharing = Sharing(state, self._canvas, lambda: self._drawing.figure)
        self._heading = Heading(
            actions=sharing.actions,
            simulating=simulating,
            user=state.visitor.name if state.visitor.is_logged_in else "",
            sizing_mode="stretch_width",
            margin=(2, 12, 4, 12),
        )
        self._drawing: Drawing = Drawing(state, self._canvas, self._heading, document)
        self._drawing.warnings, self._drawing.on_shown = problems, sharing.update
        self._drawing.fit_zoom = partial(self._fit_zoom, dict(link.pairs_of(query)))
        self._granules = GranuleList(state, self._show)
        self._drawing.on_listing = self._granules.show
        self._meeting = Meeting(state, self._show_quietly, self._follow_drag, document)
        self._drawing.sweeps.on_drag = self._meeting.dragged

        menu: dict[str, list] = {}
        for page in PAGES.values():
            menu.setdefault(page.group, []).append([page.key, page.title])
        self._navigation = Navigation(
            menu=menu,
            query=link.to_query(state),
            theme=state.theme,
            sizing_mode="stretch_width",
            margin=0,
        )
        self._sidebar = pn.Column(sizing_mode="stretch_width", margin=(0, 0, 12, 0))
        self._figure = pn.pane.Bokeh(
            self._canvas.model, sizing_mode="stretch_both", margin=(0, 4, 6, 4), autodispatch=False
        )
        self._body = pn.Column(sizing_mode="stretch_both", margin=0)
        main = [self._heading, self._figure, self._body, self._granules.bar, self._meeting.bar]
        main.append(self._drawing.sweeps.player)
        self.layout = frame(self._navigation, self._sidebar, main)

        self._navigation.param.watch(self._navigate, "message")
        self._heading.param.watch(self._asked, "message")
        self._meeting.bar.param.watch(self._role_changed, "role")
        self._navigation.param.watch(self._switch_theme, "theme")
        state.param.watch(self._open_page, "page")
        period = _WATCH_MS if simulating is None else _BUILD_WATCH_MS
        # What changes while the browser builds the page does not reach it.
        pn.state.onload(lambda: document.add_periodic_callback(self._watch_workspace, period))
        self._open_page()
        self._navigation.query = link.to_query(state)  # which a new control may have changed
        state.param.watch(self._changed, list(state.param))
        # A figure that arrives while the browser builds the page breaks it.
        self._drawing.draw(pn.state.onload)

    def _fit_zoom(self, keys: Collection[str], figure: Figure) -> None:
        """Check the zoom of the link that was opened against the first figure that has axes."""
        asked = self._state.zoom
        zoom, refused, self._drawing.remarks = fit_zoom(asked, figure, keys)
        self._drawing.warnings = [*self._drawing.warnings, *link.zoom_problems(refused, asked)]
        if zoom != asked:
            with self._not_by_visitor():
                self._state.zoom = zoom

    def _clicked(self, panel: str, x: float, y: float) -> None:
        if clicked := getattr(PAGES[self._state.page].module("controls"), "clicked", None):
            clicked(self._state, panel, x, y)
        if figure := self._drawing.figure:
            self._granules.clicked(figure, panel, x, y)

    def _dragged(self, panel: str, start: Point, end: Point) -> None:
        if dragged := getattr(PAGES[self._state.page].module("controls"), "dragged", None):
            dragged(self._state, panel, start, end)

    def _open_page(self, *_: object) -> None:
        state, page = self._state, PAGES[self._state.page]
        self._canvas.clear()
        self._drawing.sweeps.clear()
        self._drawing.figure = None
        if page.key not in self._pages:
            module = page.module("controls")
            body = [module.body(state, self._show, self._meeting.present)] if page.has_body else []
            self._pages[page.key] = module.sidebar(state), body
        controls, body = self._pages[page.key]
        self._sidebar.objects = controls
        self._figure.visible = not page.has_body
        self._body.param.update(visible=page.has_body, objects=body)
        self._heading.param.update(title=page.title, notes=[], problem="")
        self._drawing.describe(self._state)

    def _show(self, query: str) -> None:
        """Go to a link's view, but stay in this visitor's theme."""
        wanted = self._start.snapshot()
        problems = link.from_query(query, wanted)
        self._state.param.update(**wanted.values() | {"theme": self._state.theme})
        self._drawing.warnings = problems

    def _show_quietly(self, query: str) -> None:
        with self._not_by_visitor():
            self._show(query)

    def _follow_drag(self, period: str, k: float) -> None:
        if not self._drawing.sweeps.follow(period, k):
            with self._not_by_visitor():
                self._state.thresholds = with_k(self._state, period, k).thresholds

    @contextmanager
    def _not_by_visitor(self) -> Iterator[None]:
        self._by_visitor = False
        try:
            yield
        finally:
            self._by_visitor = True

    def _navigate(self, event: param.parameterized.Event) -> None:
        match event.new:
            case {"page": str(key)} if key in PAGES:
                self._state.show_page(key)
            case {"query": str(query)}:
                self._show(query)

    def _asked(self, event: param.parameterized.Event) -> None:
        match event.new:
            case "reset":
                self._state.zoom = {}
            case "cancel":
                self._drawing.cancel()
            case "resume":
                self._drawing.draw()

    def _role_changed(self, event: param.parameterized.Event) -> None:
        self._drawing.sweeps.catch_up()  # One who stops following may have been shown a drag.
        if "presenting" in (event.old, event.new):
            self._navigation.sidebar_open = event.new != "presenting"

    def _switch_theme(self, event: param.parameterized.Event) -> None:
        with self._not_by_visitor():
            self._state.theme = "dark" if event.new == "dark" else "light"

    def _changed(self, *_: object) -> None:
        if self._by_visitor:
            self._drawing.warnings, self._drawing.remarks = [], []
            self._meeting.moved()
        self._navigation.query = link.to_query(self._state)
        self._drawing.draw()

    def _watch_workspace(self) -> None:
        revision, self._heading.simulating = revision_and_progress(self._state.workspace)
        if revision != self._revision:
            self._revision = revision
            with self._not_by_visitor():
                self._state.fill_defaults()
                self._state.param.trigger("version", "granule", "thresholds")
