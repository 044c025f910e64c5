"""The few elements that Panel lacks. Their scripts and styles are in `web/`."""

from importlib import resources
from typing import Any, ClassVar

import param
from panel.custom import Child, JSComponent


def web_file(name: str) -> str:
    return (resources.files("caliop_app") / "web" / name).read_text("utf-8")


_BASE = web_file("base.css")


class _Sender(JSComponent):
    message = param.Parameter(precedence=-1, doc="The last that the browser has sent.")
    _rename: ClassVar = {"message": None}

    def _handle_msg(self, data: Any) -> None:
        with param.discard_events(self):
            self.message = data
        self.param.trigger("message")


class Navigation(_Sender):
    menu = param.Dict(doc="The (key, title) of each page, by group.")
    query = param.String()

    _esm = web_file("navigation.js")
    _stylesheets: ClassVar = [web_file("navigation.css")]


class Heading(_Sender):
    title = param.String()
    sentence = param.String()
    method = param.String(doc="HTML")
    notes = param.List()
    problem = param.String(doc="Why there is no figure.")
    simulated = param.Boolean()
    zoomed = param.Boolean()
    busy = param.Boolean(True)
    progress = param.Number(None, doc="Of the work that the figure waits for.")
    cancelled = param.Boolean()
    actions = Child()

    _esm = web_file("heading.js")
    _stylesheets: ClassVar = [_BASE, web_file("heading.css")]


class Actions(_Sender):
    title = param.String()
    reviews = param.List()
    downloadable = param.Boolean()
    savable = param.Boolean()
    markable = param.Boolean()
    marking = param.Boolean()

    _esm = web_file("actions.js")
    _stylesheets: ClassVar = [_BASE, web_file("actions.css")]


class Stage(_Sender):
    role = param.String(doc="Presenting, following or neither.")
    talk = param.Dict({})
    others = param.List(doc="The (seat, presenter, review) of each talk that can be followed.")

    _esm = web_file("stage.js")
    _stylesheets: ClassVar = [_BASE, web_file("stage.css")]


class Board(_Sender):
    review = param.String()
    views = param.List()
    marks = param.List()
    writable = param.Boolean()
    undoable = param.Boolean()
    refusal = param.String()

    _esm = web_file("board.js")
    _stylesheets: ClassVar = [_BASE, web_file("board.css")]


class IntakeButtons(JSComponent):
    has_folders = param.Boolean()
    revision = param.Integer()

    _esm = web_file("intake.js")
    _stylesheets: ClassVar = [_BASE, web_file("intake.css")]


class Dial(JSComponent):
    label = param.String()
    stops = param.List()
    value = param.Number(0.0)

    _debounce = 0  # Panel would wait 50 ms, and `Drawing` already skips the moves in between.
    _esm = web_file("dial.js")
    _stylesheets: ClassVar = [web_file("dial.css")]


class RuleGrid(_Sender):
    rules = param.List()
    colours = param.Dict({})

    _esm = web_file("rules.js")
    _stylesheets: ClassVar = [_BASE, web_file("rules.css")]


class PresetActions(_Sender):
    savable = param.Boolean()

    _esm = web_file("presets.js")
    _stylesheets: ClassVar = [_BASE, web_file("tuning.css")]


class Solve(_Sender):
    busy = param.Boolean()
    status = param.String()
    failed = param.Boolean()

    _esm = web_file("solve.js")
    _stylesheets: ClassVar = [_BASE, web_file("tuning.css")]
