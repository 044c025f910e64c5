"""Choose a granule by date and by day or night, or step to the next."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from panel.viewable import Viewable

from caliop_app.pages.shared import inputs, widgets
from caliop_app.state import State, nearest

_LISTED = 30  # on either side of the one that is shown: about a day's worth


def granule_picker(state: State) -> list[Viewable]:
    """A picker among the Level 1B granules of one version."""
    keys = ["granule", "period", "version"]
    picker = scene_picker(state, keys, lambda: (state.scenes(), state.granule), state.show_granule)
    return [widgets.version(state), *picker]


def scene_picker(
    state: State,
    keys: list[str],
    held: Callable[[], tuple[pd.DataFrame, str]],
    show: Callable[[str], None],
) -> list[Viewable]:
    """`held` gives the granules and the name of the one shown, which change with `keys`."""

    def choices() -> tuple[pd.DataFrame, int]:
        scenes, shown = held()
        wanted = scenes.period.isin([state.period, "mixed"]) | (state.period == "both")
        scenes = scenes[wanted | (scenes.index == shown)]
        return scenes, max(int(scenes.index.get_indexer([shown])[0]), 0)

    def show_list() -> dict[str, Any]:
        scenes, at = choices()
        options: dict[str, str] = {}
        for scene in scenes[max(at - _LISTED, 0) : at + _LISTED].itertuples():
            label = f"{scene.start:%Y-%m-%d %H:%M:%S} {scene.period}"
            options[scene.Index if label in options else label] = scene.Index
        before.disabled, after.disabled = at == 0, at >= len(scenes) - 1
        return {"options": options, "value": scenes.index[at] if len(scenes) else None}

    def show_date() -> dict[str, Any]:
        scenes, at = choices()
        return {"value": f"{scenes.start.iloc[at]:%Y-%m-%d}" if len(scenes) else ""}

    def step(by: int) -> None:
        scenes, at = choices()
        if 0 <= at + by < len(scenes):
            show(scenes.index[at + by])

    def go_near(time: pd.Timestamp, whole_day: bool = False) -> None:
        scenes, shown = held()
        if len(scenes) and (name := nearest(scenes, time, state.period, whole_day)) != shown:
            show(name)

    def change_period(period: str) -> None:
        state.period = period
        scenes, shown = held()
        if shown in scenes.index:
            go_near(scenes.start[shown])

    def change_date(text: str) -> None:
        if day := inputs.day_in(text):
            go_near(pd.Timestamp(day), whole_day=True)
        state.param.trigger("granule")

    before, after = inputs.arrows("granule", step)
    date = inputs.DateField(label="Date", **inputs.WIDE | inputs.IN_ROW)
    widgets.bind(date, state, keys, show_date, change_date)
    period = inputs.Buttons(options=dict(state.param.period.names))
    return [
        widgets.menu("Granule (UTC)", state, keys, show_list, show),
        inputs.row(date, before, after),
        widgets.bind(period, state, ["period"], lambda: {"value": state.period}, change_period),
    ]
