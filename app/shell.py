"""One visitor's dashboard: the menu, the sidebar and the figure, kept in step with the state."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from importlib import resources
from inspect import cleandoc

import panel as pn
import panel_material_ui as pmui
import param
from bokeh.document import Document
from bokeh.themes import Theme
from markdown_it import MarkdownIt

from caliop import CaliopError
from caliop_app import link
from caliop_app.canvas.canvas import Canvas
from caliop_app.components import Heading, Navigation
from caliop_app.pages import PAGES
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.style import THEMES
from caliop_app.state import State

_log = logging.getLogger(__name__)
_drawing = ThreadPoolExecutor(8, "figure")
# Panel Material UI restyles, in the browser, each kind of Bokeh model that no theme claims.
_OWN_STYLE = Theme(
    json={"attrs": {kind: {} for kind in ("Axis", "ColorBar", "Grid", "Legend", "Plot", "Title")}}
)


class Shell:
    def __init__(self, state: State, query: str, document: Document) -> None:
        self._state, self._document = state, document
        self._start = state.snapshot()
        self._link_problems = link.from_query(query, state)
        self._pages: dict[str, tuple[Page, list]] = {}
        self._running = self._stale = False

        menu: dict[str, list] = {}
        for page in PAGES.values():
            menu.setdefault(page.group, []).append([page.key, page.title])
        self._navigation = Navigation(menu=menu, margin=0)
        self._heading = Heading(sizing_mode="stretch_width", margin=(2, 12, 4, 12))
        self._canvas = Canvas(state, lambda *click: self._page()[0].clicked(*click))
        self._sidebar = pn.Column(sizing_mode="stretch_width", margin=(0, 0, 12, 0))
        figure = pn.pane.Bokeh(
            self._canvas.model, sizing_mode="stretch_both", margin=(0, 4, 6, 4), autodispatch=False
        )
        self.layout = _frame(self._navigation, self._sidebar, [self._heading, figure], state)
        document.theme = _OWN_STYLE

        self._navigation.param.watch(self._navigate, "message")
        self._heading.param.watch(lambda _: state.param.update(zoom={}), "message")
        self.layout.param.watch(self._switch_theme, "dark_theme")
        state.param.watch(self._open_page, "page")
        state.param.watch(self._changed, list(state.param))
        self._open_page()
        self._navigation.query = link.to_query(state)
        pn.state.onload(self._draw)

    def _page(self) -> tuple[Page, list]:
        key = self._state.page
        if key not in self._pages:
            page = PAGES[key](self._state)
            self._pages[key] = page, page.controls()
        return self._pages[key]

    def _open_page(self, *_: object) -> None:
        page, controls = self._page()
        self._canvas.clear()
        self._sidebar.objects = controls
        method = MarkdownIt().render(cleandoc(page.method))
        self._heading.param.update(
            title=page.title, sentence=page.sentence, method=method, notes=[], problem=""
        )

    def _navigate(self, event: param.parameterized.Event) -> None:
        if event.new.get("page") in PAGES:
            self._state.page = event.new["page"]
        elif "query" in event.new:
            wanted = self._start.snapshot()
            problems = link.from_query(event.new["query"], wanted)
            self._state.param.update(**wanted.values())
            self._link_problems = problems

    def _switch_theme(self, event: param.parameterized.Event) -> None:
        self._state.theme = "dark" if event.new else "light"

    def _changed(self, *_: object) -> None:
        self._link_problems = []
        self.layout.dark_theme = self._state.theme == "dark"
        self._navigation.query = link.to_query(self._state)
        self._draw()

    def _draw(self) -> None:
        """Make the figure in a thread. Of the changes that arrive meanwhile, the last counts."""
        self._stale = self._running
        if self._running:
            return
        self._running = self._heading.busy = True
        state = self._state.snapshot()
        _drawing.submit(PAGES[state.page].figure, state).add_done_callback(
            lambda made: self._document.add_next_tick_callback(partial(self._drawn, state, made))
        )

    def _drawn(self, state: State, made: Future[Figure]) -> None:
        self._running = False
        if state.page == self._state.page:
            self._show(made)
        if self._stale:
            self._draw()
        else:
            self._heading.busy = False

    def _show(self, made: Future[Figure]) -> None:
        try:
            figure = made.result()
            self._canvas.show(figure)
        except CaliopError as error:
            self._explain(str(error))
        except Exception as error:
            _log.exception("Could not draw ?%s", link.to_query(self._state))
            self._explain(f"This view could not be drawn ({error!r}). The server's log has more.")
        else:
            self._heading.param.update(
                title=figure.title,
                notes=[*self._link_problems, *figure.notes],
                problem="",
                simulated=figure.simulated,
                zoomed=self._canvas.is_zoomed(),
            )

    def _explain(self, problem: str) -> None:
        self._canvas.clear()
        self._heading.param.update(
            title=PAGES[self._state.page].title,
            notes=self._link_problems,
            problem=problem,
            simulated=False,
            zoomed=False,
        )


def _frame(navigation: Navigation, sidebar: pn.Column, main: list, state: State) -> pmui.Page:
    def material(colours: dict[str, str]) -> dict:
        return {
            "palette": {
                "primary": {"main": colours["night"]},
                "background": {"default": colours["paper"], "paper": colours["paper"]},
                "text": {"primary": colours["ink"], "secondary": colours["muted"]},
            },
            "typography": {"fontSize": 12.5},
        }

    return pmui.Page(
        title="caliop",
        site_url="",
        favicon=str(resources.files("caliop_app") / "web" / "icon.svg"),
        header=[navigation],
        sidebar=[sidebar],
        main=main,
        sidebar_width=264,
        sidebar_resizable=False,
        busy_indicator=None,
        dark_theme=state.theme == "dark",
        theme_config={name: material(colours) for name, colours in THEMES.items()},
        sx={
            "& .MuiAppBar-root": {"bgcolor": "#16233a", "backgroundImage": "none", "boxShadow": 0},
            "& .MuiAppBar-root .MuiIconButton-root": {"color": "#dbe4f2"},
            "& .MuiToolbar-root": {"minHeight": "52px !important"},
            "& .title": {"fontSize": "22px", "fontWeight": 700},
        },
    )
