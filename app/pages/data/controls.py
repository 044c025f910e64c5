"""The controls of the page `data`."""

import pandas as pd
import param
from panel.viewable import Viewable

from caliop.simulate.demo import is_demo
from caliop.workspace.store.entries import LEVEL_1
from caliop_app.elements import Element
from caliop_app.pages.data import DataState
from caliop_app.pages.data.figure import chosen_granules, date_at, inventory, page_count
from caliop_app.pages.shared import inputs, widgets

_DEMO = "The demo takes no real granules. For your own, start with “caliop serve PATH”."
_FILTERS = ["version", "search", "listed_product", "period"]
_ALL = "All products"


class IntakeButtons(Element):
    has_folders = param.Boolean()
    revision = param.Integer()


def sidebar(state: DataState) -> list[Viewable]:
    return [
        widgets.section("Granules"),
        widgets.version(state),
        widgets.search(state, "search", "Name, product or date contains"),
        _product(state),
        widgets.buttons(state.param.period),
        widgets.select(state.param.sort_by),
        widgets.switch(state.param.descending),
        widgets.pager(state, "list_page", _FILTERS, lambda: page_count(chosen_granules(state))),
        widgets.section("Add and remove"),
        _intake(state),
    ]


def clicked(state: DataState, panel: str, x: float, y: float) -> None:
    granules = state.workspace._cached(inventory, state.workspace, state.version).of_satellite
    scenes = granules[granules.is_scene]
    if panel != "calendar" or scenes.empty:
        return
    date = date_at(x, y)
    late, early = scenes.start.dt.floor("D") - date, date - scenes.end.dt.floor("D")
    away = late.where(late > early, early).clip(lower=pd.Timedelta(0))
    nearest = scenes[away == away.min()]
    if (nearest.kind == LEVEL_1).any():
        state.show_nearest(date, whole_day=True)
        state.page = "curtain"
    else:
        state.open_on(nearest.index[0])


def _product(state: DataState) -> Viewable:
    def show() -> dict[str, object]:
        held = {*state.workspace.granules()["product"].unique(), state.listed_product} - {""}
        return {"options": [_ALL, *sorted(held)], "value": state.listed_product or _ALL}

    def choose(product: str) -> None:
        state.param.update(listed_product=product.removeprefix(_ALL), list_page=1)

    return widgets.menu("Product", state, ["listed_product", "version"], show, choose)


def _intake(state: DataState) -> Viewable:
    if not state.visitor.may_write:
        return widgets.remark("This dashboard is read-only.")
    if is_demo(state.workspace.folder):
        return widgets.remark(_DEMO)
    buttons = IntakeButtons(has_folders=bool(state.visitor.folders), **inputs.WIDE)
    state.param.watch(lambda _: buttons.param.update(revision=state.workspace.revision), "version")
    return buttons
