"""The controls that change the thresholds."""

from collections.abc import Callable
from typing import Any

from caliop import Thresholds
from caliop.detection.stops import BOUND_STOPS, K_STOPS
from caliop.detection.thresholds import PRESETS
from caliop_app import controls
from caliop_app.plots.style import UNITS
from caliop_app.state import State
from caliop_app.toolkit import Viewable, components, pmui

_KEYS = ["thresholds", "channel", "granule", "period"]


def preset(state: State) -> Viewable:
    def show() -> dict[str, Any]:
        current = state.thresholds
        if current.name in PRESETS and current == Thresholds.preset(current.name):
            return {"options": list(PRESETS), "value": current.name}
        own = f"{current.name}, changed" if current.name in PRESETS else current.name
        return {"options": [*PRESETS, own], "value": own}

    def change(name: str) -> None:
        if name in PRESETS:
            state.thresholds = Thresholds.preset(name)

    select = pmui.Select(label="Preset", **controls.SMALL)
    return controls.tie(select, state, ["thresholds"], show, change)


def rule(state: State, period: Callable[[], str]) -> list[Viewable]:
    """k and the bound of the chosen channel, by day or by night as `period()` says."""

    def tied(widget: Viewable, field: str, label: str) -> Viewable:
        def show() -> dict[str, Any]:
            current = state.thresholds.rule(state.channel, period())
            text = label.format(period=period(), kind=current.bound_kind.capitalize())
            return {"value": getattr(current, field), "label": text}

        def change(value: Any) -> None:
            state.thresholds = state.thresholds.with_rule(state.channel, period(), **{field: value})

        return controls.tie(widget, state, _KEYS, show, change)

    kinds = {"Bound is a floor": "floor", "a cap": "cap"}
    return [
        tied(components.Dial(stops=list(K_STOPS), **controls.WIDE), "k", "k by {period}, in σ"),
        tied(
            components.Dial(stops=list(BOUND_STOPS), **controls.WIDE),
            "bound",
            "{kind} by {period}, " + UNITS,
        ),
        tied(controls.button_group(options=kinds), "bound_kind", ""),
    ]


def shared_settings(state: State) -> list[Viewable]:
    """The run length and the noise model, which hold for all six rules."""

    def tied(widget: Viewable, field: str, options: Callable[[], Any]) -> Viewable:
        def change(value: Any) -> None:
            state.thresholds = state.thresholds.replace(**{field: value})

        def show() -> dict[str, Any]:
            return {"options": options(), "value": getattr(state.thresholds, field)}

        return controls.tie(widget, state, ["thresholds"], show, change)

    def runs() -> dict[str, int]:
        return {str(n): n for n in sorted({1, 2, 3, 4, 5, state.thresholds.consecutive})}

    models = {"Uniform": "uniform", "By altitude": "altitude"}
    return [
        tied(controls.button_group(label="Consecutive levels"), "consecutive", runs),
        tied(controls.button_group(label="Noise model"), "noise_model", lambda: models),
    ]
