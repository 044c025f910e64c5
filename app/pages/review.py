"""Page `review`: saved views and marks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import panel_material_ui as pmui
import param
from panel.viewable import Viewable

from caliop import CaliopError
from caliop_app.components import Board
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Figure, Table
from caliop_app.sidebar import controls
from caliop_app.state import State

_MOST_MARKS = 200


class ReviewPage(Page):
    key, title, group = "review", "Review", "Team"
    sentence = "Views that were saved with “Save view”, in order, and the marks on the curtains."
    method = """
        A saved view holds every setting, with the values of its thresholds, and is drawn afresh
        from the workspace. **Present** steps through the views with the arrow keys. Everything
        stays live, and the others on this server are invited to follow.

        A **mark** is a box in time and altitude, so it shows on every product of those shots.

        Text is saved when you leave its field. If two people change the same text at once, both
        versions are kept. **Undo** takes back your own changes on this page.
    """
    has_body = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._undo: list[Callable[[], object]] = []
        self._board = Board(sizing_mode="stretch_both", writable=state.visitor.may_write)
        self._board.param.watch(self._asked, "message")
        state.param.watch(self._refresh, ["page", "review", "mark_words", "version"])
        self._refresh()

    def body(self) -> Viewable:
        return self._board

    def controls(self) -> list[Viewable]:
        state = self.state

        def show() -> dict[str, Any]:
            names = state.workspace.reviews.names()
            return {"options": names, "value": _chosen(state) or None, "disabled": not names}

        select = pmui.Select(label="Review", **controls.SMALL)
        return [
            controls.section("Views"),
            controls.tie(select, state, ["page", "review", "version"], show, self._choose),
            controls.section("Marks"),
            controls.search(state, "mark_words", "Search the marks"),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        """For export. The browser shows the board instead."""
        review = _chosen(state)
        views, marks = state.workspace.reviews.views(review), _marks(state)
        panels = {
            "views": Table(_titled(views[["title", "note", "author"]]), review),
            "marks": Table(_titled(marks[["place", "note", "author"]]), "Marks"),
        }
        return Figure("Review", panels, [["views"], ["marks"]], simulated=state.simulated())

    def _choose(self, review: str) -> None:
        self.state.review = review

    def _refresh(self, *_: object) -> None:
        if self.state.page != self.key:
            return

        def rows(table: pd.DataFrame, *columns: str) -> list[dict]:
            table = table.assign(signed=[_signed(row) for row in table.itertuples()])
            return table[["signed", "note", *columns]].reset_index().to_dict("records")

        review = _chosen(self.state)
        self._board.param.update(
            review=review,
            views=rows(self.state.workspace.reviews.views(review), "title", "query"),
            marks=rows(_marks(self.state)[:_MOST_MARKS], "place"),
            undoable=bool(self._undo),
        )

    def _asked(self, event: param.parameterized.Event) -> None:
        self._board.refusal = ""
        try:
            match event.new:
                case {"present": int(slide)}:
                    self.present(self._board.review, slide)
                case {"open": str(query)}:
                    self.open(query)
                case {"visit": int(number)}:
                    self._visit(self.state.workspace.marks.search().loc[number])
                case change:
                    self.state.visitor.require_writing()
                    self._change(change)
        except CaliopError as error:
            self._board.refusal = str(error)
        except KeyError:
            self._board.refusal = "Somebody has deleted that."
        self._refresh()

    def _change(self, change: object) -> None:
        workspace, author = self.state.workspace, self.state.visitor.name
        reviews = workspace.reviews
        stores = {"views": reviews, "marks": workspace.marks}
        match change:
            case {"edit": int(number), "of": of, "field": field, "text": text, "was": was}:
                edit = partial(stores[of].edit, number, field, author=author)
                now = edit(text, was=was)
                before = was if now == text.strip() else now.removesuffix(text.strip()).rstrip("/ ")
                self._undo.append(partial(edit, before, was=now))
            case {"delete": int(number), "of": of}:
                stores[of].delete(number)
                self._undo.append(partial(stores[of].restore, number))
            case {"move": int(number), "by": int(by)}:
                reviews.move(number, by)
                self._undo.append(partial(reviews.move, number, -by))
            case {"rename": name}:
                old, new = self._board.review, reviews.rename(self._board.review, name)
                self._undo.append(lambda: self._choose(reviews.rename(new, old)))
                self._choose(new)
            case "undo" if self._undo:
                self._undo.pop()()

    def _visit(self, mark: pd.Series) -> None:
        granules = self.state.workspace.granules()
        granules = granules[granules.is_scene & (granules.simulated == mark.simulated)]
        holding = granules[(granules.start <= mark.end) & (granules.end >= mark.start)]
        if holding.empty:
            raise CaliopError("The workspace no longer has a granule of that time.")
        with_backscatter = holding[holding["product"] == "L1"]
        granule = (with_backscatter if len(with_backscatter) else holding).iloc[0]
        first, last = ((end - granule.start).total_seconds() for end in (mark.start, mark.end))
        margin = max(last - first, 10)
        self.state.param.update(
            page="curtain" if len(with_backscatter) else "layers",
            version=granule.version,
            granule=granule.name,
            profile=None,
            zoom={"track": (round(first - margin, 1), round(last + margin, 1))},
        )


def _chosen(state: State) -> str:
    names = state.workspace.reviews.names()
    return state.review if state.review in names else next(iter(names), "")


def _marks(state: State) -> pd.DataFrame:
    marks = state.workspace.marks.search(state.mark_words)
    places = [
        f"{mark.start:%Y-%m-%d %H:%M:%S} UTC, {mark.bottom:.1f}–{mark.top:.1f} km"
        for mark in marks.itertuples()
    ]
    return marks.assign(place=places)


def _signed(row: Any) -> str:
    return f"{row.author} · {row.time:%Y-%m-%d %H:%M} UTC".removeprefix(" · ")


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=str.capitalize)
