"""Panel's widgets in the sidebar's look. They know nothing of the state."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any, ClassVar

import panel as pn
import param

from caliop_app.elements import Element

WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (5, 12)}
IN_ROW: dict[str, Any] = {"margin": (5, 4), "align": "end"}


class _Styled:
    _stylesheets: ClassVar = [Path(__file__).with_suffix(".css").read_text("utf-8")]

    def __init__(self, **settings: Any) -> None:
        settings.pop("description", None)  # which `from_param` takes from a parameter's doc
        super().__init__(**WIDE | settings)


class Select(_Styled, pn.widgets.Select):
    pass


class Buttons(_Styled, pn.widgets.RadioButtonGroup):
    """A choice among a few short options, all in view."""

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        return super()._process_param_change(params) | _captioned(self.label)


class Switch(_Styled, pn.widgets.Switch):
    pass


class TextField(_Styled, pn.widgets.TextInput):
    invalid = param.Boolean(precedence=-1)

    _rename: ClassVar = pn.widgets.TextInput._rename | {"invalid": None}

    @param.depends("invalid", watch=True)
    def _show_invalid(self) -> None:
        self.css_classes = ["invalid"] * self.invalid


class FloatField(_Styled, pn.widgets.FloatInput):
    pass


class IntField(_Styled, pn.widgets.IntInput):
    pass


class FileField(_Styled, pn.widgets.FileInput):
    pass


class Slider(_Styled, pn.widgets.FloatSlider):
    tooltips = param.Boolean(False)

    def _process_property_change(self, msg: dict[str, Any]) -> dict[str, Any]:
        """The browser's steps add up to values such as 15.199999999999998."""
        changes = super()._process_property_change(msg)
        return {k: round(v, 9) if isinstance(v, float) else v for k, v in changes.items()}


class SpanSlider(_Styled, pn.widgets.RangeSlider):
    """Its label tells its value in words, so Bokeh's title, which ends in a colon, is left out."""

    tooltips = param.Boolean(False)

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        untitled = {"title": "", "show_value": False}
        return super()._process_param_change(params) | untitled | _captioned(self.label)


class Button(_Styled, pn.widgets.Button):
    pass


class Toggle(_Styled, pn.widgets.Toggle):
    pass


class DateField(Element):
    """A date that is typed as YYYY-MM-DD in every language, or is picked from a calendar."""

    label = param.String()
    value = param.String(doc="YYYY-MM-DD, or empty. `day_in` reads it.")


class StopSlider(Element):
    label = param.String()
    stops = param.List()
    value = param.Number(0.0)
    period = param.String(doc="For a slider of k, whose moves the browser may show by itself.")

    _debounce = 0  # Panel would wait 50 ms, and `Drawing` already skips the moves in between.

    _stylesheets: ClassVar = []


def _captioned(label: str) -> dict[str, Any]:
    """The stylesheet shows this attribute above the widget."""
    return {"html_attributes": {"role": "group"} | ({"aria-label": label} if label else {})}


def day_in(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None


def plain_button(label: str, act: Callable[[], object], **settings: Any) -> Button:
    """A button that looks like a link."""
    look = {"css_classes": ["plain"], "sizing_mode": None, "margin": (0, 8)}
    return Button(label=label, on_click=lambda _: act(), **look | settings)


def arrows(thing: str, step: Callable[[int], object]) -> tuple[Button, Button]:
    """Buttons for the previous and the next, which call `step` with −1 and 1."""

    def arrow(word: str, sign: str, by: int) -> Button:
        look = {"css_classes": ["arrow"], "styles": {"--sign": f'"{sign}"'}, "align": "end"}
        size = {"sizing_mode": None, "width": 26, "margin": (5, 0)}
        return Button(label=f"{word} {thing}", on_click=lambda _: step(by), **look, **size)

    return arrow("Previous", "‹", -1), arrow("Next", "›", 1)


def row(*widgets: Any) -> pn.Row:
    """A row of widgets that were made with `IN_ROW`."""
    return pn.Row(*widgets, sizing_mode="stretch_width", margin=(0, 8))
