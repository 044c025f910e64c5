"""The controls of the page `review`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
import param
from panel.viewable import Viewable

from caliop import CaliopError
from caliop_app.elements import Element
from caliop_app.pages.review import ReviewState
from caliop_app.pages.review.figure import chosen_review, found_marks
from caliop_app.pages.shared import widgets

_MOST_MARKS = 200


class Board(Element):
    review = param.String()
    views = param.List()
    marks = param.List()
    writable = param.Boolean()
    undoable = param.Boolean()
    refusal = param.String()


def sidebar(state: ReviewState) -> list[Viewable]:

    def show() -> dict[str, Any]:
        names = state.workspace.reviews.names()
        return {"options": names, "value": chosen_review(state) or None}

    return [
        widgets.section("Views"),
        widgets.menu("Review", state, ["page", "review", "version"], show),
        widgets.section("Marks"),
        widgets.search(state, "mark_words", "Search the marks"),
    ]


def body(state: ReviewState, show: Callable, present: Callable) -> Viewable:
    """`show` opens a link, and `present` presents a review from one of its views on."""
    return _Editor(state, show, present).board


class _Editor:
    """The editor keeps the board up to date, and does what the visitor asks of it."""

    def __init__(self, state: ReviewState, show: Callable, present: Callable) -> None:
        self.state, self._show, self._present = state, show, present
        self._undo: list[Callable[[], object]] = []
        self.board = Board(sizing_mode="stretch_both", writable=state.visitor.may_write)
        self.board.param.watch(self._asked, "message")
        state.param.watch(self._refresh, ["page", "review", "mark_words", "version"])
        self._refresh()

    def _refresh(self, *_: object) -> None:
        if self.state.page != "review":
            return

        def rows(table: pd.DataFrame, *columns: str) -> list[dict]:
            table = table.assign(signed=[_signed(row) for row in table.itertuples()])
            return table[["signed", "note", *columns]].reset_index().to_dict("records")

        review = chosen_review(self.state)
        self.board.param.update(
            review=review,
            views=rows(self.state.workspace.reviews.views(review), "title", "query"),
            marks=rows(found_marks(self.state)[:_MOST_MARKS], "place"),
            undoable=bool(self._undo),
        )

    def _asked(self, event: param.parameterized.Event) -> None:
        self.board.refusal = ""
        try:
            match event.new:
                case {"present": int(slide)}:
                    self._present(self.board.review, slide)
                case {"open": str(query)}:
                    self._show(query)
                case {"visit": int(number)}:
                    self._visit(self.state.workspace.marks.search().loc[number])
                case change:
                    self.state.visitor.require_writing()
                    self._change(change)
        except CaliopError as error:
            self.board.refusal = str(error)
        except KeyError:
            self.board.refusal = "Somebody has deleted that."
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
                old, new = self.board.review, reviews.rename(self.board.review, name)
                self._undo.append(lambda: setattr(self.state, "review", reviews.rename(new, old)))
                self.state.review = new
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


def _signed(row: Any) -> str:
    return f"{row.author} · {row.time:%Y-%m-%d %H:%M} UTC".removeprefix(" · ")
