"""The few elements that Panel lacks. Their scripts and styles are in `web/`."""

from importlib import resources
from typing import Any, ClassVar

import param
from panel.custom import JSComponent


def web_file(name: str) -> str:
    return (resources.files("caliop_app") / "web" / name).read_text("utf-8")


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

    _esm = web_file("heading.js")
    _stylesheets: ClassVar = [web_file("heading.css")]


class Dial(JSComponent):
    label = param.String()
    stops = param.List()
    value = param.Number(0.0)

    _esm = web_file("dial.js")
    _stylesheets: ClassVar = [web_file("dial.css")]
