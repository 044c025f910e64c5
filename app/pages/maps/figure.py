"""Maps of mean σ, μ and feature occurrence, day beside night (Wu et al. 2011, Figs 4 and 5)."""

from dataclasses import replace
from functools import partial

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop.plot.charts.figure import Figure
from caliop.plot.charts.maps import noise_figure, occurrence_figure
from caliop_app.pages.maps import MapsState, level2_alone
from caliop_app.pages.maps.around_place import around_place
from caliop_app.pages.maps.every_profile import every_profile_figure
from caliop_app.pages.shared.feature_masks import detector_notes, k_periods
from caliop_app.pages.shared.level2_alone import is_shown


def make_figure(state: MapsState) -> Figure:
    if is_shown(state):
        return level2_alone.make_figure(state)
    return around_place(state, _figure)


def _figure(state: MapsState) -> Figure:
    if state.mapped == "profiles":
        return every_profile_figure(state)
    statistics, chosen = state.statistics(), (state.channel, state.first, state.last)
    if state.mapped == "occurrence":
        altitude = state.map_altitudes
        maps = state.workspace.detections.maps(
            state.thresholds,
            *chosen,
            altitude=altitude,
            reached=state.reached,
            version=state.version,
            wait=False,
            **state.in_place(),
        )
        counts, draw = maps.observed, partial(occurrence_figure, altitude=altitude)
    else:
        maps = statistics.noise_maps(*chosen, version=state.version, wait=False, **state.in_place())
        counts, draw = maps.profiles, partial(noise_figure, same_scale=state.same_scale)
    if not counts.any():
        raise CaliopError(
            f"This page needs {CHANNEL_NAMES[state.channel]} profiles, and these months have "
            "none. Choose another channel or other months."
        )
    figure = draw(maps)
    if state.mapped != "occurrence":
        return figure
    notes = [*figure.notes, *state.levels_notes(), *detector_notes(state.thresholds)]
    return replace(figure, notes=notes, k_periods=k_periods(state, *PERIODS))
