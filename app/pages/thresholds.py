"""Page `thresholds`: what a threshold finds over months, and what it costs."""

from typing import Any

import panel as pn
import panel_material_ui as pmui
import param
from panel.viewable import Viewable

from caliop.instrument import CHANNEL_NAMES, CHANNELS, PERIODS
from caliop_app.components import RuleGrid
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure
from caliop_app.plots.price import nearest_stop
from caliop_app.plots.style import THEMES, scientific
from caliop_app.sidebar import controls, statistics_controls, threshold_controls
from caliop_app.sidebar.granule_picker import granule_picker
from caliop_app.sidebar.own_layers_controls import level2_source
from caliop_app.sidebar.preset_actions import preset_actions
from caliop_app.sidebar.solver import Solver
from caliop_app.state import State
from caliop_app.views.tuning import Tuning, other_set, tuned_period

_SHORT = {"532": "532 nm", "532_perp": "532 ⊥", "1064": "1064 nm"}


class ThresholdsPage(Page):
    key, title, group = "thresholds", "Thresholds", "Detection"
    sentence = (
        "Move k, or click its curves, and see over whole months what is found and what is false."
    )
    method = """
        A level is a **feature** if Δβ = β′ − molecular exceeds both k·σ and the floor (or either
        k·σ or the cap) in enough consecutive levels. Every count is exact. The sliders' stops are
        answered from summaries; any other value is counted once from the profiles.

        **Price.** False alarms are estimated from the detections at 17–19 km and 36°–60°, where
        the air should be clear, and from the same rule applied to −Δβ. Attenuation inflates that
        negative side below clouds, so it is summed at 15–19 km unless you choose otherwise. The
        Gaussian line takes σ as known and at its mean. Shares under 10⁻⁷ are drawn at “≈ 0”.

        **Level 2.** Levels that both observe are scored. Level 2 is a reference and not the truth.
        The best k is that with the fewest levels in disagreement.

        **Day/night.** Both get one fixed threshold: the highest that the daytime rule sets from
        1 to 19 km at the mean σ, raised to the next stop. The difference that goes away was
        sensitivity. What remains is the atmosphere, calibration and sampling.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 4, Table 1 and conclusion 7.
    """

    def controls(self) -> list[Viewable]:
        state = self.state
        state.param.watch(self._hold_other_set, ["tuning", "page", "versus"])
        self._hold_other_set()
        view = state.param.tuning.rx()
        views = controls.button_group(options=dict(state.param.tuning.names))
        return [
            controls.tie(views, state, ["tuning"], lambda: {"value": state.tuning}, self._show),
            threshold_controls.preset(state),
            preset_actions(state),
            controls.when(
                view == "level2", level2_source(state), controls.select(state.param.averaging)
            ),
            controls.when(
                view == "versus",
                threshold_controls.preset(state, "versus", "B, to set against this A"),
                self._pair_buttons(),
            ),
            self._rule_grid(),
            *threshold_controls.rule(state, lambda: tuned_period(state)),
            *threshold_controls.shared_settings(state),
            controls.section("Solve"),
            Solver(state).widget,
            controls.section("Data"),
            controls.months(state),
            controls.folded(
                "Altitudes and granule",
                statistics_controls.altitude_range(state, "altitudes", "Detected and scored"),
                statistics_controls.altitude_range(state, "clear_altitudes", "Negative side"),
                controls.switch(state.param.anomaly),
                *granule_picker(state),
            ),
        ]

    def clicked(self, panel: str, x: float, y: float) -> None:
        state = self.state
        if panel == "k" and state.tuning == "price":
            slot = state.channel, tuned_period(state)
            state.thresholds = state.thresholds.with_rule(*slot, k=nearest_stop(x))

    @staticmethod
    def figure(state: State) -> Figure:
        return Tuning(state).whole()

    def _show(self, view: str) -> None:
        self.state.tuning = view

    def _hold_other_set(self, *_: object) -> None:
        """B stays what it first was while A is changed."""
        state = self.state
        if state.page == self.key and state.tuning == "versus" and not state.versus:
            state.versus = other_set(state)

    def _pair_buttons(self) -> Viewable:
        state = self.state
        actions = {
            "Copy A to B": lambda _: state.param.update(versus=state.thresholds),
            "Swap": lambda _: state.param.update(
                thresholds=other_set(state), versus=state.thresholds
            ),
        }
        look = {"variant": "text", "size": "small", "sx": {"textTransform": "none", "py": 0}}
        buttons = [pmui.Button(label=n, on_click=a, margin=0, **look) for n, a in actions.items()]
        return pn.Row(*buttons, margin=(0, 12, 4, 12))

    def _rule_grid(self) -> Viewable:
        state, grid = self.state, RuleGrid(**controls.WIDE)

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

        def show(*_: object) -> None:
            tuned = tuned_period(state)
            grid.rules = [
                cell(channel, period, tuned) for channel in CHANNELS for period in PERIODS
            ]
            grid.colours = {period: THEMES[state.theme][period] for period in PERIODS}

        def choose(event: param.parameterized.Event) -> None:
            match event.new:
                case {"channel": channel, "period": period}:
                    moved = state.snapshot()
                    moved.param.update(channel=channel, period=period)
                    if moved.granule and moved.scene_period() != period:
                        moved.show_nearest(state.workspace.granules().start[state.granule])
                    state.param.update(**moved.values())

        show()
        state.param.watch(show, ["thresholds", "channel", "period", "granule", "theme"])
        grid.param.watch(choose, "message")
        return grid
