"""Arrays go to the browser with the digits that it shows, since the rest cannot be compressed."""

import weakref

import numpy as np
from numpy.typing import ArrayLike

from caliop.plot.charts.figure import Axis, numbers
from caliop.plot.charts.shapes import Image, Scale

_DIGITS = 3  # as in a tooltip
_SMALL = 20_000  # pixels
_FEW = 1000  # points
_STEPS = 2048  # along an axis that cannot be zoomed, which is more than it has pixels
_POWERS = 10.0 ** np.arange(-50, 51)
_rounded: dict[int, np.ndarray] = {}
"""By the id of an array, while that lives: a curtain's is cached, and shown again and again."""


def pixels_to_send(image: Image) -> np.ndarray:
    values, scale = image.values, image.scale
    if values.dtype == np.uint8:
        return values
    if values.size < _SMALL or not isinstance(scale, Scale) or _is_narrow(scale):
        return values.astype(np.float32)
    if (key := id(values)) not in _rounded:
        _rounded[key] = _to_digits(values)
        weakref.finalize(values, _rounded.pop, key, None)
    return _rounded[key]


def coordinates_to_send(values: ArrayLike, axis: Axis) -> np.ndarray:
    """Tooltips of points and lines are texts of their own, so these numbers only place them."""
    exact = numbers(values)
    if exact.size < _FEW or axis.kind == "date":
        return exact
    if not axis.link and axis.kind != "log" and (span := np.ptp(numbers(axis.limits))) > 0:
        step = 2 ** np.floor(np.log2(span / _STEPS))
        exact = np.rint(exact / step) * step
    return exact.astype(np.float32)


def _is_narrow(scale: Scale) -> bool:
    """On a scale such as 0.95 to 1.05, three digits would show as bands of colour."""
    low, high = scale.limits
    return high - low < 0.75 * max(abs(low), abs(high))


def _to_digits(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        decade = np.nan_to_num(np.floor(np.log10(np.abs(values))), posinf=0, neginf=0)
    unit = _POWERS.take(decade.astype(np.int16) + (51 - _DIGITS), mode="clip")
    return (np.rint(values / unit) * unit).astype(np.float32)
