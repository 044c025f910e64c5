"""A figure and its panels: plain data that says what to draw, and not with which library."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from caliop.plot.charts.shapes import Limits, Mark
from caliop.workspace.jobs import Job


@dataclass(frozen=True)
class Track:
    """The times and positions that label an axis of seconds since `start`."""

    start: np.datetime64
    seconds: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray


@dataclass(frozen=True)
class Axis:
    """`limits` are numbers, or datetime64 on an axis of dates."""

    label: str
    limits: tuple
    kind: Literal["linear", "log", "date"] = "linear"
    link: str | None = None
    """Axes with the same link zoom together, on every page. One without a link does not zoom."""
    bounds: tuple | None = None
    """How far it zooms out, if beyond its limits."""
    ticks: Mapping[float, str] | Track | None = None
    visible: bool = True
    hover: bool = True
    """Whether the tooltip of an image tells the place on this axis as a number."""

    def shown(self, zoom: Mapping[str, Limits]) -> Limits:
        """The axis's limits under a zoom, as numbers. A zoom wholly outside them is ignored."""
        whole = numbers(self.limits)
        start, end = np.clip(
            zoom.get(self.link or "", whole), *numbers(self.bounds or self.limits)
        ).tolist()
        return (start, end) if start < end else (float(whole[0]), float(whole[1]))


@dataclass(frozen=True)
class Chart:
    """Marks are drawn in order. Keep their number and kinds steady: a redraw is then quick."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""
    legend: Literal["top_left", "top_right", "bottom_left", "bottom_right", "above"] | None = (
        "top_right"
    )
    aspect: float | None = None
    """The width of its frame over the height. Without one, the frame fills the panel."""
    drag: Literal["zoom", "pan", "box", "circle", "span"] = "zoom"
    """What dragging does. A box, a circle or a span along x goes to the page's `dragged`."""


@dataclass(frozen=True)
class Table:
    """Cells are shown as plain text, so format numbers first. The index is not shown."""

    rows: pd.DataFrame
    title: str = ""


@dataclass(frozen=True)
class Notice:
    """A text that says why a panel is not there."""

    text: str


Panel = Chart | Table | Notice


@dataclass(frozen=True)
class Figure:
    """Panels on a grid. `mosaic` names the panel in each cell, row by row; "." leaves one empty."""

    title: str
    panels: Mapping[str, Panel]
    mosaic: Sequence[Sequence[str]]
    widths: Sequence[float] | None = None
    heights: Sequence[float] | None = None
    notes: Sequence[str] = ()
    """What a reader must know: what is assumed, missing or left out."""
    data: Mapping[str, xr.Dataset] = field(default_factory=dict)
    """The numbers behind the panels."""
    simulated: bool = False
    jobs: Sequence[Job] = ()
    """The jobs that its notices wait for. The figure is made again when one of them ends."""
    more_data: Callable[[], Mapping[str, xr.Dataset]] = dict
    """A function for numbers that only an export needs, and a redraw should not wait for."""
    sources: Sequence[str] = ()
    """The granules behind it, where the attrs of its `data` do not tell (export/exported.py)."""
    methods: Callable[[], str] | None = None
    """A function for a paragraph of a paper's methods. With one, the figure can become a report."""
    k_periods: Sequence[str] = ()
    """The periods whose slider of k repaints it in the browser. No stop may need a job."""

    def place(self, name: str) -> tuple[int, int, int, int]:
        """A panel's first row and column, and how many of each it spans."""
        rows, columns = np.nonzero(np.array(self.mosaic) == name)
        return int(rows[0]), int(columns[0]), int(np.ptp(rows)) + 1, int(np.ptp(columns)) + 1


def numbers(values: ArrayLike) -> np.ndarray:
    """Coordinates as floats, dates as milliseconds since 1970."""
    array = np.atleast_1d(values)
    if array.dtype.kind == "M":
        return (array - np.datetime64("1970-01-01")) / np.timedelta64(1, "ms")
    return array.astype(float)


def span(
    *values: ArrayLike, log: bool = False, pad: float = 0.05, empty: Limits = (1, 10)
) -> Limits:
    """Limits that hold all finite values (all positive ones if `log`), with a margin."""
    flat = np.concatenate([np.ravel(numbers(v)) for v in values])
    flat = flat[np.isfinite(flat)]
    if log:
        flat = np.log10(flat[flat > 0])
    if not flat.size:
        return empty
    margin = pad * np.ptp(flat) if np.ptp(flat) else 0.5
    low, high = float(flat.min() - margin), float(flat.max() + margin)
    return (10**low, 10**high) if log else (low, high)
