"""The sidebar's control for the place: typed, chosen from the saved ones, or saved."""

from collections.abc import Callable, Sequence
from typing import Any

import panel as pn
from panel.viewable import Viewable

from caliop import CaliopError
from caliop_app.pages.shared import inputs, widgets
from caliop_app.state import State

_HINT = "Type latitude, longitude, km for a circle, or west, south, east, north for a box."
_NOWHERE, _UNSAVED = "\n", "\t"  # No name has these.


def place_control(
    state: State,
    key: str = "place",
    label: str = "Place",
    without: Callable[[], str] = lambda: "Everywhere",
    depends_on: Sequence[str] = (),
) -> Viewable:
    """The control of a parameter that is a `Place` or None.

    The menu calls None `without()`, which `depends_on` other parameters.
    """
    places = state.workspace.places

    def is_saved() -> bool:
        return bool((place := getattr(state, key)) and places.get(place.name) == place)

    def show_menu() -> dict[str, Any]:
        place, options = getattr(state, key), {name: name for name in places}
        none = without()
        options = {none + " " * (none in options): _NOWHERE} | options
        if place and not is_saved():
            own = f"{place.name or ('Circle' if place.radius else 'Box')}, not saved"
            return {
                "options": options | {own + " " * (own in options): _UNSAVED},
                "value": _UNSAVED,
            }
        return {"options": options, "value": place.name if place else _NOWHERE}

    def choose(chosen: str) -> None:
        if chosen != _UNSAVED:
            setattr(state, key, places.get(chosen))

    def show_field() -> dict[str, Any]:
        place = getattr(state, key)
        widgets.say(note, place.description if place else _HINT)
        saving.visible = state.visitor.may_write and bool(place) and not is_saved()
        forget.visible = state.visitor.may_write and is_saved()
        name.value = name.value_input = place.name if place else ""
        text = str(place.named("")).replace(",", ", ") if place else ""
        return {"value": text, "invalid": False}

    def read(text: str) -> None:
        try:
            setattr(state, key, places.find(text) if text.strip() else None)
        except CaliopError as error:
            field.invalid = True
            refuse(error)

    def refuse(error: CaliopError) -> None:
        text = str(error).removesuffix(".")
        widgets.say(note, f"{text[0].upper()}{text[1:]}.", failed=True)

    def change_saved(keep: bool) -> None:
        try:
            state.visitor.require_writing()
            if not (place := getattr(state, key)):
                return
            if keep:
                setattr(state, key, places.save(name.value_input or "", place))
            else:
                places.remove(place.name)
            state.param.trigger(key)
        except CaliopError as error:
            refuse(error)

    note = widgets.remark()
    name = inputs.TextField(label="Name", **inputs.IN_ROW)
    name.param.watch(lambda _: change_saved(True), "enter_pressed")
    save = inputs.Button(label="Save", sizing_mode=None, width=56, **inputs.IN_ROW)
    save.on_click(lambda _: change_saved(True))
    forget = inputs.plain_button("Forget this place", lambda: change_saved(False))
    saving = inputs.row(name, save)
    field = inputs.TextField(label="Circle or box", placeholder="35.18, 129.08, 50")
    return pn.Column(
        widgets.menu(label, state, [key, "page", *depends_on], show_menu, choose),
        widgets.bind(field, state, [key], show_field, read),
        note,
        saving,
        forget,
        sizing_mode="stretch_width",
        margin=0,
    )
