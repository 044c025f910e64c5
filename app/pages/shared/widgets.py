"""Widgets for the sidebar. They act only by changing the state."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import panel as pn
import param
from panel.viewable import Viewable

from caliop_app.pages.shared import inputs
from caliop_app.state import State

Show = Callable[[], dict[str, Any]]
Change = Callable[[Any], object] | None
_OPEN_ENDS, _NONE = ("Earliest", "Latest"), "None is held"
_REMARK_STYLE = {
    "font-size": "12px",
    "max-height": "144px",
    "overflow": "auto",
    "overflow-wrap": "anywhere",
}


def keep_current(state: State, keys: list[str], update: Callable[[], object]) -> None:
    """Call `update` now, and again whenever one of the state's `keys` changes."""
    update()
    state.param.watch(lambda *_: update(), keys)


def bind(widget: Any, state: State, keys: list[str], show: Show, change: Change = None) -> Any:
    """Set a widget's parameters from `show()` whenever one of the state's `keys` changes.

    What the visitor chooses is passed to `change`, or without that becomes the first key's value.
    """
    showing, change = False, change or (lambda new: setattr(state, keys[0], new))

    def update() -> None:
        nonlocal showing
        showing = True
        try:
            widget.param.update(**show())
        finally:
            showing = False

    keep_current(state, keys, update)
    widget.param.watch(lambda event: None if showing else change(event.new), "value")
    return widget


def menu(label: str, state: State, keys: list[str], show: Show, change: Change = None) -> Any:
    """A drop-down menu whose options depend on the state. The arguments are those of `bind`."""

    def show_or_say_none() -> dict[str, Any]:
        if (shown := show()).get("options", True):
            return {"disabled": False} | shown
        return shown | {"options": [_NONE], "value": _NONE, "disabled": True}

    return bind(inputs.Select(label=label), state, keys, show_or_say_none, change)


def select(parameter: param.Parameter) -> Viewable:
    return inputs.Select.from_param(parameter)


def buttons(parameter: param.Parameter, **settings: Any) -> Viewable:
    return inputs.Buttons.from_param(parameter, **settings)


def switch(parameter: param.Parameter) -> Viewable:
    return inputs.Switch.from_param(parameter)


def search(state: State, key: str, label: str) -> Viewable:
    """A field that changes the state with every letter."""
    field = inputs.TextField(label=label)
    field.param.watch(lambda typed: state.param.update(**{key: typed.new}), "value_input")
    return bind(field, state, ["page"], lambda: {"value": getattr(state, key)}, lambda _: None)


def section(title: str) -> Viewable:
    style = {
        "font-size": "11px",
        "font-weight": "700",
        "letter-spacing": ".08em",
        "text-transform": "uppercase",
        "color": "var(--muted)",
    }
    return pn.pane.HTML(title, styles=style, margin=(10, 12, 2, 12))


def folded(title: str, *widgets: Viewable) -> Viewable:
    """A folded section, for controls that are seldom needed."""
    fold = inputs.Toggle(label=title, css_classes=["fold"], margin=(2, 0))
    content = pn.Column(sizing_mode="stretch_width", visible=fold)
    # The browser builds the controls only when they are first wanted.
    fold.param.watch(lambda _: setattr(content, "objects", list(widgets)), "value")
    return pn.Column(fold, content, sizing_mode="stretch_width")


def when(shown: Any, *widgets: Viewable) -> Viewable:
    """Controls that are shown while a reactive expression is true."""
    return pn.Column(*widgets, visible=shown, sizing_mode="stretch_width", margin=0)


def shown_if(widget: Any, state: State, keys: list[str], wanted: Callable[[], object]) -> Viewable:
    """The widget, visible while `wanted()` is true. That is asked when one of `keys` changes."""
    keep_current(state, keys, lambda: widget.param.update(visible=bool(wanted())))
    return widget


def remark(text: str = "") -> Viewable:
    """A few lines of small text, which `say` changes. It is hidden while it is empty."""
    say(
        pane := pn.pane.HTML(disable_math=True, sizing_mode="stretch_width", margin=(0, 12, 6, 12)),
        text,
    )
    return pane


def say(remark: Viewable, text: str, failed: bool = False) -> None:
    colour = "var(--failure)" if failed else "var(--muted)"
    styles = _REMARK_STYLE | {"color": colour}
    remark.param.update(object=f"<span>{escape(text)}</span>", visible=bool(text), styles=styles)


def version(state: State) -> Viewable:
    """The menu is shown only if the workspace holds several."""

    def show() -> dict[str, Any]:
        versions = state.versions()
        chosen = state.version or next(iter(versions), None)
        return {"options": versions, "value": chosen, "visible": len(versions) > 1}

    return menu("Product version", state, ["version"], show, state.show_version)


def months(
    state: State,
    keys: Sequence[str] = ("first", "last"),
    held: Callable[[], pd.DataFrame] | None = None,
) -> Viewable:
    """Menus for a first and a last month. Moving one past the other takes that along.

    Given the granules that are `held`, they offer those months, and either end may be left open.
    """

    def offered() -> set[str]:
        if not held:
            return {*state.workspace.months(state.version or None)}
        return {*map(str, np.unique(held()[["start", "end"]].to_numpy().astype("M8[M]")))}

    def end(key: str, left_open: str) -> Viewable:
        def show() -> dict[str, Any]:
            month = getattr(state, key)
            options = [left_open] * bool(held or not month) + sorted({*offered(), month} - {""})
            return {"options": options, "value": month or left_open}

        def change(month: str) -> None:
            chosen = {k: getattr(state, k) for k in keys} | {key: month.removeprefix(left_open)}
            first, last = chosen.values()
            state.param.update(**dict.fromkeys(keys, month) if last and first > last else chosen)

        select = inputs.Select(label=state.param[key].label, **inputs.IN_ROW)
        return bind(select, state, [key, "version"], show, change)

    return inputs.row(*map(end, keys, _OPEN_ENDS))


def pager(state: State, key: str, keys: list[str], pages: Callable[[], int]) -> Viewable:
    """A list's page, counted from 1. `pages` is asked when one of `keys` changes."""

    def show() -> dict[str, Any]:
        count = pages()
        page = min(getattr(state, key), count)
        before.disabled, after.disabled, row.visible = page == 1, page == count, count > 1
        return {"label": f"Page, of {count:,}", "end": max(count, 1), "value": page}

    def turn(page: int | None) -> None:
        setattr(state, key, min(max(page or 1, 1), max(pages(), 1)))

    field = inputs.IntField(start=1, value=1, **inputs.IN_ROW)
    before, after = inputs.arrows("page", lambda by: turn((field.value or 1) + by))
    row = inputs.row(field, before, after)
    bind(field, state, [key, *keys], show, turn)
    return row


def slider(parameter: param.Parameter, form: str = "0.0") -> Viewable:
    return inputs.Slider.from_param(parameter, format=form)
