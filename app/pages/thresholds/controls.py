"""The controls of the page `thresholds`."""

import base64
import binascii
from contextlib import suppress
from functools import partial
from typing import Any

import panel as pn
import param
from panel.viewable import Viewable

from caliop import CaliopError, Thresholds
from caliop.detection.clear_air import HEIGHTS
from caliop.detection.thresholds import PRESETS
from caliop.instrument import CHANNEL_NAMES, CHANNELS, PERIODS
from caliop.plot.charts.style import THEMES, scientific
from caliop.workspace.jobs import Pending
from caliop_app.elements import Element
from caliop_app.pages.shared import inputs, statistics_controls, threshold_controls, widgets
from caliop_app.pages.shared.granule_picker import granule_picker
from caliop_app.pages.shared.place_control import place_control
from caliop_app.pages.thresholds import ThresholdsState
from caliop_app.pages.thresholds.false_alarms import nearest_stop
from caliop_app.pages.thresholds.figure import match_granule_to_period, other_set, tuned_period
from caliop_app.pages.thresholds.limits import clicked_k
from caliop_app.pages.thresholds.solver import Solver

_LAYER_STOPS: dict[str, list[float]] = {
    "added_tau": [0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1],
    "added_altitude": HEIGHTS.tolist(),
    "added_depth": [0.1, 0.2, 0.5, 1, 2, 3, 5],
    "added_length": [5, 10, 20, 40, 80, 200, 500, 1000],
    "added_lidar_ratio": [10, 18, 25, 32, 40, 50, 70, 100],
}
_SHORT = {"532": "532 nm", "532_perp": "532 ⊥", "1064": "1064 nm"}


class RuleGrid(Element):
    rules = param.List()


class PresetActions(Element):
    savable = param.Boolean()


def sidebar(state: ThresholdsState) -> list[Viewable]:
    widgets.keep_current(state, ["tuning", "page", "versus"], lambda: _hold_other_set(state))
    view, solver = state.param.tuning.rx(), Solver(state)
    slider = partial(_layer_slider, state)
    return [
        widgets.buttons(state.param.tuning, label="", css_classes=["wrapped"]),
        threshold_controls.preset(state),
        preset_actions(state),
        widgets.when(
            view == "level2",
            statistics_controls.level2_source(state),
            widgets.select(state.param.averaging),
            widgets.switch(state.param.weak_shots),
        ),
        widgets.when(view == "versus", *_other_set_controls(state)),
        threshold_controls.for_rules(state, _rule_grid(state)),
        threshold_controls.for_multiscale(state, _period_buttons(state)),
        *threshold_controls.rule(state, lambda: tuned_period(state)),
        threshold_controls.for_rules(
            state, widgets.when(True, widgets.section("Solve"), *solver.widgets)
        ),
        widgets.when(
            (view == "limits") | solver.seeks_layer,
            widgets.section("The layer to find"),
            *map(slider, ["added_tau", "added_altitude"]),
            widgets.folded(
                "Depth, length and lidar ratio",
                *map(slider, ["added_depth", "added_length", "added_lidar_ratio"]),
            ),
        ),
        widgets.section("All channels"),
        *threshold_controls.shared_settings(state),
        widgets.when(view == "limits", widgets.section("Compare"), *_other_set_controls(state)),
        widgets.section("Data"),
        widgets.months(state),
        place_control(state),
        widgets.when((view != "level2") & (view != "limits"), widgets.select(state.param.levels)),
        widgets.folded(
            "Altitudes and granule",
            statistics_controls.altitude_range(state, "altitudes", "Detected and scored"),
            statistics_controls.altitude_range(state, "clear_altitudes", "Negative side"),
            widgets.switch(state.param.anomaly),
            *granule_picker(state),
        ),
    ]


def clicked(state: ThresholdsState, panel: str, x: float, y: float) -> None:
    if panel == "k" and state.tuning == "price":
        slot = state.channel, tuned_period(state)
        state.thresholds = state.thresholds.with_rule(*slot, k=nearest_stop(x))
    elif state.tuning == "limits" and panel in PERIODS and not state.thresholds.is_multiscale:
        with suppress(Pending, CaliopError):  # The chart that was clicked is being replaced.
            k = clicked_k(state, panel, x, y)
            state.thresholds = state.thresholds.with_rule(state.channel, panel, k=k)
    elif state.tuning == "limits" and panel in ("faintest", "false", "averaged"):
        state.added_altitude = float(HEIGHTS[abs(HEIGHTS - y).argmin()])


def _layer_slider(state: ThresholdsState, key: str) -> Viewable:
    stops, label = _LAYER_STOPS[key], state.param[key].label
    slider = inputs.StopSlider(label=label, stops=stops, **inputs.WIDE)

    def change(typed: float) -> None:
        slider.value = held = min(max(typed, stops[0]), stops[-1])
        setattr(state, key, held)

    return widgets.bind(slider, state, [key], lambda: {"value": getattr(state, key)}, change)


def _other_set_controls(state: ThresholdsState) -> list[Viewable]:
    label, default = "B, to compare with this A", partial(other_set, state)
    return [threshold_controls.preset(state, "versus", label, default), _pair_buttons(state)]


def _hold_other_set(state: ThresholdsState) -> None:
    """B stays what it first was while A is changed."""
    if state.page == "thresholds" and state.tuning == "versus" and not state.versus:
        state.versus = other_set(state)


def _pair_buttons(state: ThresholdsState) -> Viewable:
    actions = {
        "Copy A to B": lambda: state.param.update(versus=state.thresholds),
        "Swap": lambda: state.param.update(thresholds=other_set(state), versus=state.thresholds),
    }
    buttons = [inputs.plain_button(label, act, margin=0) for label, act in actions.items()]
    return pn.Row(*buttons, margin=(0, 8, 4, 8))


def _period_buttons(state: ThresholdsState) -> Viewable:
    buttons = inputs.Buttons(options={period.capitalize(): period for period in PERIODS})
    keys = ["period", "granule"]
    return widgets.bind(buttons, state, keys, lambda: {"value": tuned_period(state)})


def _rule_grid(state: ThresholdsState) -> Viewable:
    grid = RuleGrid(**inputs.WIDE)

    def cell(channel: str, period: str, tuned: str) -> dict[str, Any]:
        rule = state.thresholds.rule(channel, period)
        bound = f"{rule.bound_kind} {scientific(rule.bound, 3)}"
        return {
            "channel": channel,
            "period": period,
            "name": CHANNEL_NAMES[channel],
            "short": _SHORT[channel],
            "k": f"{rule.k:g}σ",
            "bound": "no bound" if bound == "floor 0" else bound,
            "chosen": (channel, period) == (state.channel, tuned),
        }

    def show() -> None:
        tuned = tuned_period(state)
        grid.rules = [cell(channel, period, tuned) for channel in CHANNELS for period in PERIODS]
        grid.styles = {f"--{period}": THEMES[state.theme][period] for period in PERIODS}

    def choose(event: param.parameterized.Event) -> None:
        match event.new:
            case {"channel": channel, "period": period}:
                moved = state.snapshot(channel=channel, period=period)
                match_granule_to_period(moved)
                state.param.update(**moved.values())

    widgets.keep_current(state, ["thresholds", "channel", "period", "granule", "theme"], show)
    grid.param.watch(choose, "message")
    return grid


def preset_actions(state: ThresholdsState) -> Viewable:
    widget = PresetActions(savable=state.visitor.may_write, **inputs.WIDE)
    widget.margin = (0, 12, 4, 12)

    def asked(event: param.parameterized.Event) -> None:
        try:
            widget._send_msg(act(state, event.new))
        except CaliopError as error:
            widget._send_msg({"refused": str(error)})

    widget.param.watch(asked, "message")
    return widget


def act(state: ThresholdsState, request: object) -> dict[str, str]:
    """Do what the browser asks, and return the answer for it."""
    match request:
        case "name":
            return {"suggest": "" if state.thresholds.name in PRESETS else state.thresholds.name}
        case {"save": str(name), "note": str(note)}:
            state.visitor.require_writing()
            saved = state.workspace.presets.save(name, state.thresholds, note)
            state.thresholds = saved
            return {"done": f"Saved as revision {len(state.workspace.presets.history(saved.name))}"}
        case {"import": str(name), "content": str(content)}:
            try:
                text = base64.b64decode(content)
            except binascii.Error as error:
                raise CaliopError(f"{name}: did not arrive whole") from error
            imported = Thresholds.from_text(text, name)
            state.thresholds = imported.replace(name=imported.name[:100])
            return {"done": f"Imported {name}"}
        case "export":
            return {"file": f"{state.thresholds.name}.toml", "text": state.thresholds.to_toml()}
        case "reset":
            state.thresholds = Thresholds.preset("wu2011")
    return {"done": ""}
