"""Controls of the two low-cloud pages."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import param

from caliop import CaliopError
from caliop_app.sidebar import controls
from caliop_app.state import State
from caliop_app.toolkit import Viewable, pmui, pn

_SLIDER = controls.SMALL | {"margin": (4, 18, 0, 12)}
_ANY = "–"


def slider(parameter: param.Parameter, form: str = "0.0") -> Viewable:
    kind = pmui.RangeSlider if isinstance(parameter, param.Range) else pmui.FloatSlider
    return kind.from_param(parameter, format=form, description="", **_SLIDER)


def months(state: State, first: str, last: str, held: Callable[[], pd.DataFrame]) -> Viewable:
    """Two keys of the state, among the months of the `held` granules. Either may be left open."""

    def end(key: str) -> Viewable:
        def show() -> dict[str, Any]:
            granules, month = held(), getattr(state, key)
            times = granules[["start", "end"]].to_numpy().astype("datetime64[M]")
            spanned = {*map(str, np.unique(times))}
            return {"options": [_ANY, *sorted(spanned | {month} - {""})], "value": month or _ANY}

        def change(month: str) -> None:
            chosen = {first: getattr(state, first), last: getattr(state, last)}
            chosen[key] = month.removeprefix(_ANY)
            if chosen[last] and chosen[first] > chosen[last]:
                chosen = dict.fromkeys(chosen, month)
            state.param.update(**chosen)

        select = pmui.Select(label=state.param[key].label, **controls.SMALL | {"margin": (7, 4)})
        return controls.tie(select, state, [key, "version", "targets"], show, change)

    return pn.Row(end(first), end(last), sizing_mode="stretch_width", margin=(0, 8))


def record(state: State, held: Callable[[], pd.DataFrame]) -> list[Viewable]:
    chosen = controls.when(
        state.param.record.rx() == "months", months(state, "first", "last", held)
    )
    return [controls.buttons(state.param.record), chosen]


def droplet_radius(state: State) -> list[Viewable]:
    """A constant or a table, and a way to add a table."""
    study, constant = state.workspace.water_clouds, "A constant"

    def show() -> dict[str, Any]:
        options = {constant: constant} | {f"{name}.csv": name for name in study.radius_tables()}
        return {
            "options": options,
            "value": state.radii if f"{state.radii}.csv" in options else constant,
        }

    def choose(name: str) -> None:
        state.radii = "" if name == constant else name

    def add(_: object) -> None:
        if not upload.value:
            return
        try:
            state.visitor.require_writing()
            state.radii = study.add_radii(upload.filename or "radii.csv", upload.value)
            problem.param.update(object="", visible=False)
        except CaliopError as error:
            problem.param.update(object=str(error), visible=True)

    select = pmui.Select(label="Droplet radius", **controls.SMALL)
    upload = pmui.FileInput(
        label="Add a CSV of time and radius",
        accept=".csv,.txt,.tsv",
        variant="outlined",
        visible=state.visitor.may_write,
        sx={"textTransform": "none"},
        **controls.SMALL,
    )
    upload.param.watch(add, "value")
    style = "pre { white-space: pre-wrap; font: inherit; color: var(--mui-palette-error-main) }"
    problem = pn.pane.Str(visible=False, stylesheets=[style], **controls.WIDE)
    return [
        controls.tie(select, state, ["radii", "version"], show, choose),
        controls.when(state.param.radii.rx() == "", slider(state.param.radius)),
        upload,
        problem,
    ]
