"""The controls of the page `validation`."""

from typing import Any

from panel.viewable import Viewable

from caliop_app.pages.shared import inputs, statistics_controls, threshold_controls, widgets
from caliop_app.pages.validation import ValidationState
from caliop_app.pages.validation.figure import chosen_flight


def sidebar(state: ValidationState) -> list[Viewable]:
    parameters = state.param

    view, own = parameters.comparison.rx(), parameters.satellite.rx() == "own"
    return [
        widgets.buttons(parameters.comparison),
        widgets.section("Aircraft"),
        widgets.when(view != "curtains", widgets.buttons(parameters.flights)),
        widgets.when(
            (view == "curtains") | (parameters.flights.rx() == "one"), _flight_select(state)
        ),
        widgets.section("Satellite"),
        widgets.buttons(parameters.satellite),
        widgets.when(own.rx.not_() & (view != "scores"), widgets.buttons(parameters.scale)),
        widgets.when(
            own,
            widgets.select(parameters.channel),
            threshold_controls.preset(state),
            threshold_controls.for_rules(state, _period_buttons(state)),
            *threshold_controls.rule(state, lambda: _period(state))[:2],
            threshold_controls.clearance(state),
        ),
        widgets.section("Comparison"),
        statistics_controls.altitude_range(state, "cloud_altitudes", "Altitudes scored"),
        widgets.switch(parameters.only_observed),
        widgets.when(parameters.satellite.rx() == "nasa", widgets.switch(parameters.weak_shots)),
        widgets.folded(
            "Coincidence and display",
            inputs.FloatField.from_param(parameters.time_window),
            inputs.FloatField.from_param(parameters.cross_track),
            widgets.when(
                view == "curtains",
                inputs.IntField.from_param(parameters.overpass),
                widgets.buttons(parameters.colours),
                widgets.buttons(parameters.resolution),
            ),
        ),
    ]


def _flight_select(state: ValidationState) -> Viewable:
    def show() -> dict[str, Any]:
        flights = state.workspace.validation.flights()
        options = {
            f"{row.start:%Y-%m-%d %H:%M:%S}, {row.period}": name for name, row in flights.iterrows()
        }
        return {"options": options, "value": chosen_flight(state) if options else None}

    def change(name: str) -> None:
        state.param.update(flight=name, overpass=1, zoom=state.zoom_without("leg"))
        state.param.trigger("period")  # The sliders follow the flight.

    return widgets.menu("Flight", state, ["flight"], show, change)


def _period(state: ValidationState) -> str:
    """The period whose rule the sliders change: the flight's, until a period is chosen."""
    period, flights = state.period, state.workspace.validation.flights()
    if period == "both" and len(flights):
        period = flights.period[chosen_flight(state)]
    return "day" if period == "day" else "night"


def _period_buttons(state: ValidationState) -> Viewable:
    buttons = inputs.Buttons(options={"Rule by day": "day", "by night": "night"})
    return widgets.bind(buttons, state, ["period"], lambda: {"value": _period(state)})
