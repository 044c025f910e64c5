"""Charts whose frame keeps its shape in a panel of any size."""

from bokeh import models

from caliop.plot.charts.figure import Chart

# Only the browser knows the panel's size, which is 100cqw by 100cqh.
_FIT = """:host {{
    --frame: min(100cqw - {aside}px, (100cqh - {above}px) * var(--aspect));
    width: calc(var(--frame) + {aside}px) !important;
    height: calc(var(--frame) / var(--aspect) + {above}px) !important;
    position: absolute !important; inset: 0; margin: auto !important;
}}"""


def kept(plot: models.Plot, chart: Chart) -> models.LayoutDOM:
    """The plot in the middle of a box. `reshape` gives it its shape."""
    # In pixels, and at least as wide as the labels and the colour bar in them.
    left = 64 if chart.y.visible else 4
    right = 72 if any(getattr(mark, "bar", False) for mark in chart.marks) else 12
    top = 26 if chart.title else 8
    bottom = 48 if chart.x.visible else 4
    plot.update(
        min_border_left=left,
        min_border_right=right,
        min_border_top=top,
        min_border_bottom=bottom,
        stylesheets=[_FIT.format(aside=left + right, above=top + bottom)],
    )
    bars = dict.fromkeys(["horizontal_scrollbar", "vertical_scrollbar"], "hidden")
    box = [":host { container-type: size }"]
    return models.ScrollBox(child=plot, sizing_mode="stretch_both", stylesheets=box, **bars)


def reshape(box: models.LayoutDOM, aspect: float) -> None:
    box.css_variables = {"--aspect": f"{aspect:.4f}"}
