"""The controls of the page `climatology`."""

from typing import Any

from panel.viewable import Viewable

from caliop.plot.charts.style import version_text
from caliop.workspace.queries.level2_records import AEROSOL_PROFILES
from caliop_app.pages.climatology import ClimatologyState, sides
from caliop_app.pages.shared import inputs, statistics_controls, widgets
from caliop_app.pages.shared.place_control import place_control

_SELECTION = ["page", "place", "level2_version", "level2_from", "beside", "version"]
_RECORD = ["record", "first", "last", "version"]
_FULLEST = "The fullest there"


def sidebar(state: ClimatologyState) -> list[Viewable]:
    beside = state.param.beside.rx()
    return [
        _measure(state),
        _kind(state),
        statistics_controls.altitude_range(
            state,
            "kind_altitudes",
            "Pooled over",
            lambda: sides.usual_altitudes(state),
            ["kind", "measure"],
        ),
        widgets.when(
            state.param.measure.rx() == "occurrence", widgets.switch(state.param.map_passes)
        ),
        widgets.section("Place"),
        place_control(state, without=lambda: _without_place(state), depends_on=_RECORD),
        widgets.section("Compare"),
        widgets.select(state.param.beside),
        widgets.when(
            beside == "places", place_control(state, "other_place", "Second place", lambda: "–")
        ),
        widgets.when(beside == "versions", _other_version(state)),
        widgets.when(beside != "periods", widgets.buttons(state.param.period)),
        widgets.section("Data"),
        _version(state),
        *statistics_controls.record(state, state.level2_granules),
        statistics_controls.level2_source(state),
        widgets.switch(state.param.weak_shots),
    ]


def _without_place(state: ClimatologyState) -> str:
    place = sides.stand_in(state)
    return f"First saved: {place.name}" if place else "Everywhere"


def _measure(state: ClimatologyState) -> Viewable:
    """The buttons are shown only if the workspace holds aerosol profiles."""

    def show() -> dict[str, Any]:
        is_held = (state.level2_granules()["product"] == AEROSOL_PROFILES).any()
        return {"value": state.measure, "visible": bool(is_held or state.is_extinction)}

    def change(measure: str) -> None:
        is_offered = state.kind in sides.kinds(state.snapshot(measure=measure))
        kind = state.kind if is_offered else "aerosol"
        state.param.update(measure=measure, kind=kind, kind_altitudes=None)

    buttons = inputs.Buttons(options=state.param.measure.get_range())
    return widgets.bind(buttons, state, ["measure", "page"], show, change)


def _kind(state: ClimatologyState) -> Viewable:
    def show() -> dict[str, Any]:
        groups = {state.kind: ""} | sides.kinds(state)
        listed = sorted(groups, key=[*sides.kinds(state), state.kind].index)
        # A kind stands indented under the one that it is part of.
        names = {" " * (groups[k] not in (k, "")) + sides.kind_text(k): k for k in listed}
        return {"options": names, "value": state.kind}

    def change(kind: str) -> None:
        groups = sides.kinds(state)
        is_alike = groups.get(kind) == groups.get(state.kind)
        others = {} if is_alike else {"kind_altitudes": None, "zoom": state.zoom_without("height")}
        state.param.update(kind=kind, **others)

    return widgets.menu("Kind", state, ["kind", "measure", *_SELECTION], show, change)


def _version(state: ClimatologyState) -> Viewable:
    """The menu is shown only if the workspace holds several."""

    def show() -> dict[str, Any]:
        held, chosen = state.level2_versions(), sides.chosen_version(state)
        if state.beside == "versions":
            chosen = sides.two_versions(state)[0]
        options = {version_text(each): each for each in held}
        options = options if chosen and not state.level2_version else {_FULLEST: _FULLEST} | options
        return {"options": options, "value": chosen or _FULLEST, "visible": len(held) > 1}

    def change(version: str) -> None:
        state.level2_version = "" if version == _FULLEST else version

    return widgets.menu("Product version", state, _SELECTION, show, change)


def _other_version(state: ClimatologyState) -> Viewable:
    def show() -> dict[str, Any]:
        options = {version_text(each): each for each in state.level2_versions()}
        second = sides.two_versions(state)[1]
        # A menu that lacks its value would choose its first option, and so change the link.
        options |= {version_text(second) if second else "No other is held": second}
        return {"options": options, "value": second}

    return widgets.menu("Second version", state, ["other_version", *_SELECTION], show)
