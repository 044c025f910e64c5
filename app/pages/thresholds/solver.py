"""“Solve”: the controls, and the search in the background."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import panel as pn

from caliop import CaliopError, Thresholds
from caliop.instrument import PERIODS
from caliop.workspace.jobs import Progress
from caliop_app.elements import callback_scheduler
from caliop_app.pages.shared import inputs, statistics_controls, widgets
from caliop_app.pages.thresholds import ThresholdsState
from caliop_app.pages.thresholds.false_alarms import rule_text
from caliop_app.pages.thresholds.figure import tuned_period

_log = logging.getLogger(__name__)
_threads = ThreadPoolExecutor(4, "solver")
_AIMS = {
    "At most this rate at every height": "every-height",
    "One sensitivity by day and night": "same",
    "Find the layer 9 times in 10": "layer",
}
_GOALS = _AIMS | {
    "False alarms, stratosphere": "stratospheric",
    "False alarms, negative side": "negative",
    "Agreement with Level 2": "level2",
}
_ASKED = [
    *("thresholds", "channel", "first", "last", "version"),
    *("altitudes", "clear_altitudes", "anomaly", "averaging", "weak_shots", "levels", "place"),
    *("aim_altitudes", "added_tau", "added_depth", "added_lidar_ratio"),
]


def solved(
    state: ThresholdsState, goal: str, rate: float, progress: Progress | None = None
) -> Thresholds:
    """`goal` is "level2", or the estimate of false alarms that is to be at most `rate`."""
    slot, months = (state.thresholds, state.channel, tuned_period(state)), (state.first, state.last)
    options: dict[str, Any] = {"altitude": state.altitudes, "wait": True, "progress": progress}
    if goal == "level2":
        return state.reference().solve_k(*slot, *months, **state.level2_selection() | options)
    options |= {"estimate": goal, "altitude": state.clear_altitudes}
    return state.workspace.detections.solve_k(*slot, rate, *months, **state.selection() | options)


def meeting_aim(
    state: ThresholdsState, aim: str, rate: float, progress: Progress | None = None
) -> tuple[Thresholds, str]:
    """The channel's rules for one of `_AIMS`, and what to tell the visitor.

    If only one of day and night can meet the aim, the other keeps its rule.
    """
    options: dict[str, Any] = {"version": state.version, "anomaly": state.anomaly}
    options |= state.in_place()
    options |= {"altitude": state.aim_altitudes, "same_sensitivity": aim == "same"}
    if aim == "layer":
        options |= {"optical_depth": state.added_tau, "depth": state.added_depth}
        options |= {"lidar_ratio": state.added_lidar_ratio}
    solve = partial(state.workspace.detections.solve_k, estimate="clear-air", progress=progress)
    thresholds, met, unmet = state.thresholds, [], []
    for period in ["both"] if aim == "same" else PERIODS:
        try:
            slot = thresholds, state.channel, period
            thresholds = solve(*slot, rate, state.first, state.last, **options)
        except CaliopError as error:
            unmet.append(str(error))
        else:
            rule = thresholds.rule(state.channel, period.replace("both", "day"))
            met.append(f"{rule_text(rule)} by {period.replace('both', 'day and night')}")
    causes = " ".join(f"{cause.removesuffix('.')}." for cause in dict.fromkeys(unmet))
    if not met:
        raise CaliopError(causes)
    return thresholds, f"Solved: Δβ > {', '.join(met)}. {causes}".strip()


def _answer(
    state: ThresholdsState, goal: str, rate: float, progress: Progress
) -> tuple[Thresholds, str]:
    if goal in _AIMS.values():
        return meeting_aim(state, goal, rate, progress)
    thresholds = solved(state, goal, rate, progress)
    return thresholds, f"Solved: k = {thresholds.rule(state.channel, tuned_period(state)).k:g}"


class Solver:
    """A search ends without effect if its question changes meanwhile."""

    def __init__(self, state: ThresholdsState) -> None:
        self._state = state
        self._question = self._asked()
        self._search: object | None = None
        self._goal = inputs.Select(label="Aim", options=_GOALS)
        self._rate = inputs.TextField(label="False-alarm rate", value="1e-3", **inputs.IN_ROW)
        self._rate.disabled = self._goal.param.value.rx() == "level2"
        self._button = inputs.Button(label="Solve", on_click=self._pressed, **inputs.IN_ROW)
        self._rate.param.watch(self._pressed, "enter_pressed")
        self._status = widgets.remark()
        row = inputs.row(self._rate, self._button)
        heights = statistics_controls.altitude_range(state, "aim_altitudes", "Heights")
        is_aim = self._goal.param.value.rx().rx.in_([*_AIMS.values()])
        self.seeks_layer = self._goal.param.value.rx() == "layer"
        self.widgets = [self._goal, row, self._status, widgets.when(is_aim, heights)]
        state.param.watch(self._changed, [*_ASKED, "period", "granule"])

    def _asked(self) -> list:
        return [tuned_period(self._state), *(getattr(self._state, key) for key in _ASKED)]

    def _changed(self, *_: object) -> None:
        if self._asked() != self._question:
            self._question = self._asked()
            self._stop()

    def _stop(self, status: str = "", failed: bool = False) -> None:
        self._search = None
        self._button.label = "Solve"
        widgets.say(self._status, status, failed)

    def _pressed(self, *_: object) -> None:
        if self._search:
            return self._stop()
        self._search = search = object()
        assert pn.state.curdoc
        send = callback_scheduler(pn.state.curdoc)
        self._button.label = "Stop"
        widgets.say(self._status, "Solving…")
        goal, rate = self._goal.value, _share(self._rate.value or "")

        def later(action: Callable[[], object]) -> None:
            send(lambda: self._search is search and action())

        def progress(fraction: float) -> None:
            if self._search is not search:
                raise CaliopError("cancelled")
            later(partial(widgets.say, self._status, f"Counting, {fraction:.0%}"))

        task = _threads.submit(_answer, self._state.snapshot(), goal, rate, progress)
        task.add_done_callback(lambda _: later(partial(self._finish, task)))

    def _finish(self, task: Future[tuple[Thresholds, str]]) -> None:
        try:
            self._state.thresholds, status = task.result()
        except CaliopError as error:
            self._stop(str(error), failed=True)
        except Exception as error:
            _log.exception("Could not solve for k")
            self._stop(f"This could not be solved ({error!r}).", failed=True)
        else:
            self._stop(status)


def _share(text: str) -> float:
    """The number in "1e-4" or "0.01 %". Any other text gives 0, which the search refuses."""
    text = text.replace(",", ".").replace("−", "-").strip()
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        return 0
