"""A whole figure in the browser, with the zoom that its charts share."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from bokeh import events, models

from caliop_app.canvas.views import ChartView, TableView, kind
from caliop_app.plots.chart import Axis, Chart, Figure, Limits, Table, numbers
from caliop_app.plots.style import THEMES
from caliop_app.state import State


class Canvas:
    """Shows one figure after another, and sends the browser only what differs between them."""

    def __init__(self, state: State, on_click: Callable[[str, float, float], None]) -> None:
        self.model = models.GridBox(sizing_mode="stretch_both", spacing=(4, 8))
        self._state, self._on_click = state, on_click
        self._kinds: list = []
        self._views: dict[str, ChartView | TableView] = {}
        self._ranges: dict[str, models.Range1d] = {}
        self._shown: dict[str, Limits] = {}

    def show(self, figure: Figure) -> None:
        kinds = [self._state.theme, figure.mosaic, *map(kind, figure.panels.values())]
        rebuilt, self._kinds = kinds != self._kinds, kinds
        if rebuilt:
            self._ranges, self._shown = {}, {}
            self._views = {name: self._view(name, panel) for name, panel in figure.panels.items()}
        for name, panel in figure.panels.items():
            self._views[name].show(panel)  # type: ignore[arg-type]
        charts = [panel for panel in figure.panels.values() if isinstance(panel, Chart)]
        for axis in {a.link: a for c in reversed(charts) for a in (c.x, c.y) if a.link}.values():
            self._zoom(axis)
        self.model.update(
            rows=_tracks(figure.heights or [1] * len(figure.mosaic)),
            cols=_tracks(figure.widths or [1] * len(figure.mosaic[0])),
        )
        if rebuilt:
            self.model.children = [(v.model, *figure.place(n)) for n, v in self._views.items()]

    def is_zoomed(self) -> bool:
        return bool(self._ranges.keys() & self._state.zoom.keys())

    def clear(self) -> None:
        self._kinds, self._views, self.model.children = [], {}, []

    def _view(self, name: str, panel: Chart | Table) -> ChartView | TableView:
        theme = THEMES[self._state.theme]
        if isinstance(panel, Table):
            return TableView(theme)
        view = ChartView(panel, theme, self._range)
        view.model.name = name
        view.model.on_event(events.Tap, lambda tap: self._on_click(name, tap.x, tap.y))
        view.model.on_event(events.RangesUpdate, partial(self._zoomed, panel.x.link, panel.y.link))
        return view

    def _range(self, axis: Axis) -> models.Range1d:
        if not axis.link:
            return models.Range1d()
        return self._ranges.setdefault(axis.link, models.Range1d())

    def _zoom(self, axis: Axis) -> None:
        assert axis.link
        whole = tuple(numbers(axis.limits).tolist())
        low, high = numbers(axis.bounds or axis.limits).tolist()
        wanted = axis.shown(self._state.zoom)
        limits = self._ranges[axis.link]
        limits.update(bounds=(low, high), reset_start=whole[0], reset_end=whole[1])
        # Left alone unless the state asks for something new: the visitor may be dragging it.
        if wanted != self._shown.get(axis.link):
            self._shown[axis.link] = wanted
            limits.update(start=wanted[0], end=wanted[1])

    def _zoomed(self, x: str | None, y: str | None, event: events.RangesUpdate) -> None:
        zoom = dict(self._state.zoom)
        for link, (start, end) in ((x, (event.x0, event.x1)), (y, (event.y0, event.y1))):
            if link not in self._ranges or not end > start:
                continue
            limits = self._ranges[link]
            if (start, end) == (limits.reset_start, limits.reset_end):
                zoom.pop(link, None)
                self._shown[link] = (start, end)
            else:
                zoom[link] = self._shown[link] = _rounded(start, end)
        self._state.zoom = zoom


def _tracks(weights: Sequence[float]) -> list[str]:
    return [f"minmax(0, {weight}fr)" for weight in weights]


def _rounded(start: float, end: float) -> Limits:
    """Short enough for a URL, and exact to well under a pixel, on a logarithmic axis too."""

    def short(value: float) -> float:
        finest = min(end - start, abs(value) or math.inf)
        return round(value, 4 - math.floor(math.log10(finest)))

    return short(start), short(end)
