"""One mark of a chart as Bokeh models, which are kept and given new values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh import models
from bokeh.core.properties import value

from caliop.plot.charts import browser_formats as formats
from caliop.plot.charts import shapes
from caliop.plot.charts.figure import Chart, numbers
from caliop.plot.charts.shapes import Classes, Image, Mark, Rules
from caliop_app.render.live.precision import coordinates_to_send, pixels_to_send

FONT = "Roboto, Helvetica, Arial, sans-serif"
_ALONG_X = ("x", "left", "right")
Theme = Mapping[str, str]


def kind_of(mark: Mark) -> tuple:
    """Marks of one kind can be shown by the same layer."""
    if isinstance(mark, Image):
        scale = mark.scale
        how = tuple(scale.colours) if isinstance(scale, Classes) else scale.log
        return Image, how, mark.bar, mark.hover
    extras = [getattr(mark, name, None) is None for name in ("notes", "texts")]
    return type(mark), getattr(mark, "axis", None), getattr(mark, "tag", None), *extras


def text_style(prefix: str, colour: str, size: int) -> dict[str, str]:
    return {
        f"{prefix}_text_color": colour,
        f"{prefix}_text_font": FONT,
        f"{prefix}_text_font_size": f"{size}px",
        f"{prefix}_text_font_style": "normal",
    }


class Layer:
    def __init__(self, plot: models.Plot, mark: Mark, within: Chart, theme: Theme) -> None:
        self._theme = theme
        self._set: dict[str, Any] = {}
        glyph, style, data = _glyph(mark, within, theme)
        self._source = models.ColumnDataSource(data)
        if isinstance(mark, Image):
            is_log = isinstance(mark.scale, shapes.Scale) and mark.scale.log
            mapper = models.LogColorMapper if is_log else models.LinearColorMapper
            style["color_mapper"] = mapper(**_colours(mark.scale, theme))
        self.renderer = plot.add_glyph(self._source, glyph(**style))
        self._bar = self._hover = None
        if isinstance(mark, Image) and mark.bar:
            self._bar = _colour_bar(mark.scale, style["color_mapper"], theme)
            plot.add_layout(self._bar, "right")
        if isinstance(mark, Rules) and mark.texts is not None:
            plot.add_layout(_rule_labels(mark, self._source, theme))
        if getattr(mark, "hover", False) or getattr(mark, "notes", None) is not None:
            self._hover = _hover_tool(mark, self.renderer)
            plot.add_tools(self._hover)

    def show(self, mark: Mark, within: Chart) -> None:
        _, style, data = _glyph(mark, within, self._theme)
        self._update(self.renderer.glyph, **style)
        if not all(_same(column, self._source.data[name]) for name, column in data.items()):
            self._source.data = data
        if isinstance(mark, Image):
            self._update(self.renderer.glyph.color_mapper, **_colours(mark.scale, self._theme))
            if self._bar:
                self._bar.title = mark.scale.label
            if self._hover:
                track = {"track": formats.track_argument(within.x), "classes": None}
                self._update(self._hover.formatters["$x"], args=track)
                self._hover.tooltips = [
                    *formats.axis_tooltips(within.x, "$x"),
                    *formats.axis_tooltips(within.y, "$y"),
                    (mark.scale.label or "Class", "@image{value}"),
                ]

    def changing(self) -> dict[str, tuple[models.Model, str]]:
        """The properties that follow a mark's numbers."""
        found: dict[str, tuple[models.Model, str]] = {"data": (self._source, "data")}
        if isinstance(glyph := self.renderer.glyph, models.Image):
            found |= {name: (glyph.color_mapper, name) for name in ("low", "high")}
        return found

    def _update(self, model: models.Model, **values: Any) -> None:
        """Set values only if they are new: Bokeh checks a whole palette before it compares."""
        if self._set.get(model.id) != values:
            self._set[model.id] = values
            model.update(**values)


def _glyph(mark: Mark, within: Chart, theme: Theme) -> tuple[type, dict[str, Any], dict[str, Any]]:
    """The glyph class, its properties and its columns."""
    data: dict[str, Any]
    if isinstance(mark, Image):
        (x, right), (y, top) = numbers(mark.x), numbers(mark.y)
        pixels = pixels_to_send(mark)
        data = {"image": [pixels], "x": [x], "y": [y], "dw": [right - x], "dh": [top - y]}
        return models.Image, {name: name for name in data}, data

    colour = theme.get(mark.colour, mark.colour)
    columns = {"x": "x", "y": "y"}
    style: dict[str, Any]
    match mark:
        case shapes.Line():
            glyph: type = models.Line
            style = {"line_color": colour, "line_width": mark.width, "line_dash": mark.dash}
            style["line_alpha"] = mark.alpha
        case shapes.Points():
            glyph = models.Scatter
            style = {"size": mark.size, "marker": mark.marker, "fill_alpha": mark.alpha}
            style |= {"fill_color": colour, "line_color": colour if mark.marker == "x" else None}
        case shapes.Area():
            glyph = models.Patch
            style = {"fill_color": colour, "fill_alpha": mark.alpha, "line_color": None}
        case shapes.Boxes():
            glyph, columns = models.Quad, {s: s for s in ("left", "right", "bottom", "top")}
            style = {"fill_color": colour, "fill_alpha": mark.alpha}
            style["line_color"] = None if mark.alpha else colour
        case shapes.Rules():
            glyph, columns = models.VSpan if mark.axis == "x" else models.HSpan, {mark.axis: "at"}
            style = {"line_color": colour, "line_width": mark.width, "line_dash": mark.dash}
        case shapes.Text():
            glyph = models.Text
            style = {"text": "texts", "text_color": colour, "text_align": mark.align}
            style |= {"text_font": value(FONT), "text_font_size": "12px", "text_baseline": "middle"}
            if mark.tag:
                style |= {"text_color": "#10151c", "background_fill_color": colour}
                style |= {"text_baseline": "bottom", "padding": (4, 1)}
    data = {
        name: coordinates_to_send(getattr(mark, name), within.x if side in _ALONG_X else within.y)
        for side, name in columns.items()
    }
    for name in ("notes", "texts"):
        if getattr(mark, name, None) is not None:
            data[name] = list(getattr(mark, name))
    return glyph, style | columns, data


def _same(new: Any, old: Any) -> bool:
    if isinstance(new, np.ndarray):
        return new is old or (new.shape == old.shape and new.tobytes() == old.tobytes())
    if isinstance(new, list):
        return len(new) == len(old) and all(map(_same, new, old))
    return bool(new == old)


def _colours(scale: shapes.Scale | Classes, theme: Theme) -> dict[str, Any]:
    ends: dict[str, str | None]
    missing = theme["missing"]
    if isinstance(scale, Classes):
        palette = [theme.get(colour, colour) for colour in scale.colours.values()]
        limits, ends = (-0.5, len(palette) - 0.5), {"high_color": "#00000000"}
    else:
        palette, limits = list(scale.palette), scale.limits
        ends = {"low_color": scale.below and theme.get(scale.below, scale.below)}
        missing = theme.get(scale.missing, scale.missing)
    return {"palette": palette, "low": limits[0], "high": limits[1], "nan_color": missing, **ends}


def _colour_bar(
    scale: shapes.Scale | Classes, mapper: models.ColorMapper, theme: Theme
) -> models.ColorBar:
    bar = models.ColorBar(
        color_mapper=mapper,
        formatter=formats.tick_formatter(),
        width=12,
        padding=4,
        label_standoff=6,
        title_standoff=6,
        background_fill_alpha=0,
        major_tick_line_color=None,
        bar_line_color=theme["faint"],
        **text_style("major_label", theme["muted"], 12),
        **text_style("title", theme["ink"], 12),
    )
    if isinstance(scale, Classes):
        bar.ticker = models.FixedTicker(ticks=list(range(len(scale.colours))))
        bar.major_label_overrides = dict(enumerate(scale.colours))
    elif scale.log:
        bar.ticker = models.LogTicker(desired_num_ticks=4)
    return bar


def _rule_labels(mark: Rules, source: models.ColumnDataSource, theme: Theme) -> models.LabelSet:
    place: dict[str, Any] = {"x": 6, "x_units": "screen", "y": "at", "y_offset": 2}
    if mark.axis == "x":
        place = {"x": "at", "x_offset": -3, "y": 6, "y_units": "screen", "angle": np.pi / 2}
    return models.LabelSet(
        source=source,
        text="texts",
        text_color=theme.get(mark.colour, mark.colour),
        text_font=value(FONT),
        text_font_size="11px",
        **place,
    )


def _hover_tool(mark: Mark, renderer: models.GlyphRenderer) -> models.HoverTool:
    tool = models.HoverTool(renderers=[renderer], visible=False)
    if isinstance(mark, Image):
        classes = list(mark.scale.colours) if isinstance(mark.scale, Classes) else None
        tool.filters = formats.hover_filters()
        tool.formatters = {
            "$x": formats.hover_formatter(),
            "$y": formats.hover_formatter(),
            "@image": formats.hover_formatter(classes),
        }
    else:
        tool.tooltips = '<div style="white-space: pre-line; font-size: 12px">@notes</div>'
    return tool
