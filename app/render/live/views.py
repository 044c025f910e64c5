"""A chart or a table as Bokeh models, which are kept while its kind stays the same."""

from collections.abc import Callable, Mapping
from html import escape

from bokeh import models

from caliop.plot.charts import browser_formats as formats
from caliop.plot.charts.figure import Axis, Chart, Notice, Panel, Table, Track, numbers
from caliop_app.render.live import dragging, proportions
from caliop_app.render.live.layer import FONT, Layer, Theme, kind_of, text_style

_CLOCK_STEPS = [1, 2, 5, 10, 15, 30]
_TOOLBAR_STYLE = ":host(.bk-inner) { background: var(--paper) }"
Properties = dict[str, tuple[models.Model, str]]


def kind(panel: Panel) -> tuple:
    if not isinstance(panel, Chart):
        return (Table,)
    axes = [(a.kind, a.link, a.visible, type(a.ticks)) for a in (panel.x, panel.y)]
    return *axes, panel.legend, panel.drag, panel.aspect is None, *map(kind_of, panel.marks)


class ChartView:
    def __init__(
        self, chart: Chart, theme: Theme, linked: Callable[[Axis], models.Range1d]
    ) -> None:
        self.model = plot = models.Plot(
            x_range=linked(chart.x),
            y_range=linked(chart.y),
            x_scale=_scale(chart.x),
            y_scale=_scale(chart.y),
            title=models.Title(
                text_color=theme["ink"], text_font=FONT, text_font_size="13px", standoff=4
            ),
            sizing_mode="stretch_both",
            min_border=4,
            min_border_right=12,
            background_fill_color=theme["paper"],
            border_fill_color=theme["paper"],
            outline_line_color=theme["faint"],
            toolbar_location="above",
            toolbar_inner=True,
        )
        self._axes = [_axis(chart.x, theme), _axis(chart.y, theme)]
        for dimension, (axis, side) in enumerate(zip(self._axes, ("below", "left"), strict=True)):
            plot.add_layout(axis, side)
            grid = models.Grid(dimension=dimension, axis=axis, grid_line_color=theme["faint"])
            grid.grid_line_alpha = 0.6
            plot.add_layout(grid)
        self._layers = [Layer(plot, mark, chart, theme) for mark in chart.marks]
        self._legend = _legend(chart, theme) if chart.legend else None
        self._labels: list[str] = []
        if self._legend:
            plot.add_layout(self._legend, "above" if chart.legend == "above" else "center")
        _add_zoom_tools(plot, chart)
        dragging.add_tool(plot, chart, theme)
        self.layout = proportions.kept(plot, chart) if chart.aspect else plot
        self._own_tool, self._box_tool = plot.toolbar.active_drag, None

    def draw_boxes(self, wanted: bool) -> None:
        """Whether a drag draws a box, and reports it as a selection, in place of zooming."""
        if wanted and not self._box_tool:
            self._box_tool = models.BoxSelectTool(renderers=[], visible=False)
            self.model.add_tools(self._box_tool)
        if self._box_tool:
            self.model.toolbar.active_drag = self._box_tool if wanted else self._own_tool

    def show(self, chart: Chart) -> None:
        self.model.title.update(text=chart.title, visible=bool(chart.title))
        if chart.aspect:
            proportions.reshape(self.layout, chart.aspect)
        ranges = (self.model.x_range, self.model.y_range)
        for axis, model, limits in zip((chart.x, chart.y), self._axes, ranges, strict=True):
            model.axis_label = axis.label
            if isinstance(axis.ticks, Mapping):
                model.ticker.ticks = list(axis.ticks)
                model.major_label_overrides = dict(axis.ticks)
            elif axis.ticks:
                model.formatter.args = {"track": formats.track_argument(axis)}
            if not axis.link:
                start, end = numbers(axis.limits)
                limits.update(start=start, end=end, reset_start=start, reset_end=end)
        for layer, mark in zip(self._layers, chart.marks, strict=True):
            layer.show(mark, chart)
        self._show_legend([getattr(mark, "label", "") for mark in chart.marks])

    def changing(self) -> Properties:
        """The properties that follow a chart's numbers, by names that hold for any view of it."""
        plot = self.model
        found: Properties = {"title": (plot.title, "text")}
        for side, axis, limits in zip("xy", self._axes, (plot.x_range, plot.y_range), strict=True):
            found |= {f"{side} {end}": (limits, end) for end in ("start", "end")}
            if isinstance(axis.ticker, models.FixedTicker):
                found[f"{side} ticks"] = axis.ticker, "ticks"
                found[f"{side} labels"] = axis, "major_label_overrides"
        for place, layer in enumerate(self._layers):
            found |= {f"{name} {place}": each for name, each in layer.changing().items()}
        items = self._legend.items if self._legend else []
        return found | {f"legend {i}": (item, "label") for i, item in enumerate(items)}

    def _show_legend(self, labels: list[str]) -> None:
        if self._legend and labels != self._labels:
            self._labels = labels
            renderers: dict[str, list] = {}
            for label, layer in zip(labels, self._layers, strict=True):
                renderers.setdefault(label, []).append(layer.renderer)
            self._legend.items = [
                models.LegendItem(label={"value": label}, renderers=drawn)
                for label, drawn in renderers.items()
                if label
            ]


class TableView:
    def __init__(self, theme: Theme) -> None:
        style = f"""
            :host {{ position: relative; color: {theme["ink"]}; font: 13px {FONT} }}
            .bk-clearfix {{ position: absolute; inset: 0; overflow: auto }}
            p {{ display: grid; place-content: center; box-sizing: border-box; height: 100%;
                 margin: 0; padding: 0 12%; text-align: center; font-size: 14px;
                 color: {theme["muted"]}; border: 1px dashed {theme["faint"]} }}
            h3 {{ font-size: 13px; margin: 4px 0 }}
            table {{ width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }}
            th, td {{ text-align: left; padding: 4px 14px 4px 0; overflow-wrap: break-word }}
            td {{ border-top: 1px solid {theme["faint"]} }}
            th {{ color: {theme["muted"]}; font-weight: normal; position: sticky; top: 0;
                  background: {theme["paper"]} }}
        """
        self.model = self.layout = models.Div(
            sizing_mode="stretch_both", stylesheets=[style], disable_math=True, margin=(0, 8)
        )

    def changing(self) -> Properties:
        return {"text": (self.model, "text")}

    def show(self, table: Table | Notice) -> None:
        if isinstance(table, Notice):
            self.model.text = f"<p>{escape(table.text)}</p>"
            return
        rows = table.rows.to_html(index=False, border=0, na_rep="–", escape=True)
        self.model.text = f"<h3>{escape(table.title)}</h3>{rows}"


def _scale(axis: Axis) -> models.Scale:
    return models.LogScale() if axis.kind == "log" else models.LinearScale()


def _axis(axis: Axis, theme: Theme) -> models.Axis:
    model: models.Axis
    if axis.kind == "date":
        model = models.DatetimeAxis()
        model.formatter.update(days="%d %b %Y", months="%b %Y", context=None)
    else:
        model = models.LogAxis() if axis.kind == "log" else models.LinearAxis()
        model.formatter = formats.tick_formatter()
    model.ticker.desired_num_ticks = 5
    if isinstance(axis.ticks, Track):
        minutes = models.AdaptiveTicker(base=60, mantissas=_CLOCK_STEPS, min_interval=1)
        parts = models.AdaptiveTicker(max_interval=0.5)
        model.ticker = models.CompositeTicker(tickers=[parts, minutes], desired_num_ticks=6)
        model.major_label_policy = models.NoOverlap(min_distance=12)
    elif axis.ticks is not None:
        model.ticker = models.FixedTicker()
    model.update(
        visible=axis.visible,
        axis_line_color=theme["muted"],
        axis_line_alpha=0.5,
        axis_label_standoff=6,
        major_tick_line_color=theme["muted"],
        major_tick_in=0,
        major_tick_out=4,
        minor_tick_line_color=None,
        **text_style("major_label", theme["muted"], 12),
        **text_style("axis_label", theme["ink"], 12),
    )
    return model


def _legend(chart: Chart, theme: Theme) -> models.Legend:
    above = chart.legend == "above"
    return models.Legend(
        location="top_left" if above else chart.legend,
        orientation="horizontal" if above else "vertical",
        background_fill_color=theme["paper"],
        background_fill_alpha=0.8,
        border_line_color=None,
        padding=0 if above else 4,
        margin=2 if above else 4,
        spacing=12 if above else 0,
        glyph_height=14,
        label_height=14,
        **text_style("label", theme["ink"], 12),
    )


def _add_zoom_tools(plot: models.Plot, chart: Chart) -> None:
    plot.toolbar.update(logo=None, autohide=True, stylesheets=[_TOOLBAR_STYLE])
    if not (chart.x.link or chart.y.link):
        plot.toolbar_location = None
        return
    if chart.drag != "zoom":  # The page's own control then says what dragging does.
        plot.toolbar_location = None
    along = "both" if chart.x.link and chart.y.link else "width" if chart.x.link else "height"
    box = models.BoxZoomTool(dimensions="auto" if along == "both" else along)
    wheel = models.WheelZoomTool(dimensions=along, maintain_focus=False, visible=False)
    plot.add_tools(box, pan := models.PanTool(dimensions=along), wheel)
    plot.toolbar.update(active_drag=pan if chart.drag == "pan" else box, active_scroll=wheel)
