"""The page around a visitor's menu, sidebar and figure."""

from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import panel as pn
import param
from jinja2 import Environment
from panel.theme import Design
from panel.viewable import Viewable

from caliop.plot.charts.style import THEMES
from caliop_app.elements import Element

# The base class has no stylesheets. Any other design adds its own colours to every widget.
pn.config.design = Design

_HERE = Path(__file__).parent
_PAGE = Environment().from_string((_HERE / "frame.html").read_text("utf-8"))
_SHORTCUTS = (_HERE / "bokeh_shortcuts.js").read_text("utf-8")


class Navigation(Element):
    menu = param.Dict(doc="The (key, title) of each page, by group.")
    query = param.String()
    theme = param.String()
    sidebar_open = param.Boolean(True)

    _stylesheets: ClassVar = []


class Connection(Element):
    """It answers the browser's pings, by which that notices a lost connection."""

    def _handle_msg(self, data: object) -> None:
        self._send_msg("pong")


def frame(navigation: Navigation, sidebar: Viewable, main: Sequence[Viewable]) -> pn.Template:
    roots = {
        "menu": pn.Row(navigation, Connection(margin=0), sizing_mode="stretch_width"),
        "sidebar": sidebar,
        "main": pn.Column(*main, sizing_mode="stretch_both"),
    }
    page = pn.Template(_PAGE, items=roots)
    for name, value in {
        "theme": navigation.theme,
        "themes": THEMES,
        "shortcuts": _SHORTCUTS,
    }.items():
        page.add_variable(name, value)
    return page
