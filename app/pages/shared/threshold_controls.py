"""The controls that change the thresholds."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import panel as pn
from panel.viewable import Viewable

from caliop import Thresholds
from caliop.detection.stops import BOUND_STOPS, K_STOPS
from caliop.detection.thresholds import PRESETS
from caliop.plot.charts.style import UNITS, scientific
from caliop_app.pages.shared import inputs, widgets
from caliop_app.state import State

_KEYS = ["thresholds", "channel", "granule", "period"]
_CLEARANCES = [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 1, 2]  # km
_HIGHEST_CLEARANCE = 30
_RATES = [1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 1e-2]
_UNSAVED = " "  # No preset has this name.


def preset(
    state: State,
    key: str = "thresholds",
    label: str = "Preset",
    default: Callable[[], Thresholds] | None = None,
) -> Viewable:
    """Built-in and saved presets for the state's `key`, and a saved one's revisions and note.

    Under a preset of the multiscale detector stands its false-alarm rate. `default()` is shown
    while the key is not set.
    """
    presets = state.workspace.presets

    # Keyed by the workspace's revision: a slider must not wait for the database.
    @lru_cache(1)
    def names(_: int) -> list[str]:
        return [*PRESETS, *presets.list().index]

    @lru_cache(1)
    def revisions(_: int, name: str) -> dict[int, tuple[Thresholds, Any]]:
        rows = presets.history(name).itertuples()
        return {row.Index: (presets.load(name, row.Index), row) for row in rows}

    def current() -> Thresholds:
        return default() if default and not getattr(state, key) else getattr(state, key)

    def own_revisions() -> dict[int, tuple[Thresholds, Any]]:
        return revisions(state.workspace.revision, current().name)

    def revision() -> int | None:
        return next((n for n, (each, _) in own_revisions().items() if each == current()), None)

    def show_names() -> dict[str, Any]:
        name, held = current().name, names(state.workspace.revision)
        options = {each: each for each in held}
        if current() == Thresholds.preset(name) if name in PRESETS else revision():
            return {"options": options, "value": name}
        own = f"{name}, changed" if name in held else name or "unnamed"
        return {"options": options | {own + " " * (own in held): _UNSAVED}, "value": _UNSAVED}

    def show_revisions() -> dict[str, Any]:
        held, shown = own_revisions(), revision()
        options = {
            f"{n}, {row.time:%Y-%m-%d}: {row.note[:60]}".removesuffix(": "): n
            for n, (_, row) in held.items()
        }
        widgets.say(note, held[shown][1].note if shown else _description(current()))
        options |= {} if shown else {"Not saved": 0}
        return {"options": options, "value": shown or 0, "visible": len(held) > 1}

    def choose(name: str) -> None:
        if name != _UNSAVED:
            setattr(state, key, Thresholds.preset(name) if name in PRESETS else presets.load(name))

    def go_back(number: int) -> None:
        if number:
            setattr(state, key, own_revisions()[number][0])

    note, keys = widgets.remark(), list({key, "thresholds"})
    return pn.Column(
        widgets.menu(label, state, keys, show_names, choose),
        widgets.menu("Revision", state, keys, show_revisions, go_back),
        note,
        _false_alarm_rate(state, key),
        sizing_mode="stretch_width",
    )


def _false_alarm_rate(state: State, key: str) -> Viewable:
    def show() -> dict[str, Any]:
        if not (own := getattr(state, key)):
            return {"visible": False}
        rates = sorted({*_RATES, own.false_alarm_rate}, reverse=True)
        options = {f"{scientific(rate, 6)} of clear levels": rate for rate in rates}
        return {"options": options, "value": own.false_alarm_rate, "visible": own.is_multiscale}

    def change(rate: float) -> None:
        setattr(state, key, getattr(state, key).replace(false_alarm_rate=rate))

    # A menu and no slider, since each rate is a new search of every granule.
    return widgets.menu("False alarms allowed", state, [key], show, change)


def for_rules(state: State, widget: Viewable) -> Viewable:
    """The widget, hidden under the multiscale detector, on which it does not act."""
    return widgets.shown_if(
        widget, state, ["thresholds"], lambda: not state.thresholds.is_multiscale
    )


def for_multiscale(state: State, widget: Viewable) -> Viewable:
    return widgets.shown_if(widget, state, ["thresholds"], lambda: state.thresholds.is_multiscale)


def _description(thresholds: Thresholds) -> str:
    if thresholds != Thresholds.preset("equal-false-alarm"):
        return ""
    return (
        "This preset flags 2 to 3 in 100,000 clear levels in simulated air, "
        "and about 20 in the stratosphere of one real night granule."
    )


def rule(state: State, period: Callable[[], str]) -> list[Viewable]:
    """k and the bound of the chosen channel, by day or by night as `period()` says."""

    def for_field(widget: Viewable, field: str, label: str) -> Viewable:
        def show() -> dict[str, Any]:
            current = state.thresholds.rule(state.channel, period())
            text = label.format(period=period(), kind=current.bound_kind.capitalize())
            swept = {"period": period()} if field == "k" else {}
            return {"value": getattr(current, field), "label": text, **swept}

        def change(value: Any) -> None:
            state.thresholds = state.thresholds.with_rule(state.channel, period(), **{field: value})

        return for_rules(state, widgets.bind(widget, state, _KEYS, show, change))

    kinds = {"Bound is a floor": "floor", "a cap": "cap"}
    k, bound = (
        inputs.StopSlider(stops=list(stops), **inputs.WIDE) for stops in (K_STOPS, BOUND_STOPS)
    )
    return [
        for_field(k, "k", "k by {period}, in σ"),
        for_field(bound, "bound", "{kind} by {period}, " + UNITS),
        for_field(inputs.Buttons(options=kinds), "bound_kind", ""),
    ]


def day_and_night(state: State) -> list[Viewable]:
    """Both k of the chosen channel, with the rest folded away."""
    day_k, *day_bound = rule(state, lambda: "day")
    night_k, *night_bound = rule(state, lambda: "night")
    rest = *day_bound, *night_bound, *shared_settings(state)
    folded = for_rules(state, widgets.folded("Bounds, runs, noise and clearance", *rest))
    return [day_k, night_k, folded, for_multiscale(state, clearance(state))]


def shared_settings(state: State) -> list[Viewable]:
    """The run length, the noise model and the clearance, which hold for all six rules."""

    def for_field(widget: Viewable, field: str, options: Callable[[], Any]) -> Viewable:
        def change(value: Any) -> None:
            state.thresholds = state.thresholds.replace(**{field: value})

        def show() -> dict[str, Any]:
            return {"options": options(), "value": getattr(state.thresholds, field)}

        return for_rules(state, widgets.bind(widget, state, ["thresholds"], show, change))

    def runs() -> dict[str, int]:
        return {str(n): n for n in sorted({1, 2, 3, 4, 5, state.thresholds.consecutive})}

    models = {"Uniform": "uniform", "By altitude": "altitude"}
    return [
        for_field(inputs.Buttons(label="Consecutive levels"), "consecutive", runs),
        for_field(inputs.Buttons(label="Noise model"), "noise_model", lambda: models),
        clearance(state),
    ]


def clearance(state: State) -> Viewable:
    def show() -> dict[str, Any]:
        return {"value": state.thresholds.clearance}

    def change(km: float) -> None:
        state.thresholds = state.thresholds.replace(clearance=min(km, _HIGHEST_CLEARANCE))

    slider = inputs.StopSlider(label="Surface clearance, km", stops=_CLEARANCES, **inputs.WIDE)
    return widgets.bind(slider, state, ["thresholds"], show, change)
