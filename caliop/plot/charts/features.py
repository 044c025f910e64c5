"""Curtains of classified features: a mask, layers or profiles, whoever has made them."""

import math
from functools import cached_property

import numpy as np
import xarray as xr

from caliop.detection.regrid import layer_edges
from caliop.instrument import SHOT_SECONDS
from caliop.io.flags import FeatureType, is_feature
from caliop.io.weak_shots import counts, is_observed
from caliop.plot.charts import weak_shots
from caliop.plot.charts.feature_legends import NO_DATA, NOT_OBSERVED, Field, classify, meanings
from caliop.plot.charts.raster import Window
from caliop.plot.charts.shapes import TRANSPARENT, Boxes, Classes, Limits, Line, Mark, Scale
from caliop.plot.charts.style import DIVERGING, scientific
from caliop.profiles.runs import Runs

_NUMBERS = {
    "optical_depth": ("Optical depth", ""),
    "integrated_backscatter": ("Integrated backscatter", " sr⁻¹"),
    "depolarization": ("Depolarization ratio", ""),
    "colour_ratio": ("Colour ratio", ""),
    "lidar_ratio": ("Lidar ratio", " sr"),
    "ice_water_path": ("Ice water path", " g m⁻²"),
    "temperature": ("Mid-layer temperature", " °C"),
    "score": ("Cloud–aerosol score", ""),
}
_INVISIBLE, _EDGE = "#00000000", "#00000070"
_OUTLINED_FROM = 5  # pixels to a profile
_RATIO = (0.1, 10.0)


class Features:
    """The part of a product that lies in a window, pixel by pixel."""

    def __init__(self, product: xr.Dataset, window: Window) -> None:
        self.product, self.window = window.crop(product), window
        self._duration = product.attrs["shots_per_profile"] * SHOT_SECONDS
        self._has_layers = "layer" in product.dims
        self._column, covered = window.columns(self.product.time, self._duration)
        self._unobserved = covered & ~is_observed(self.product)[self._column]
        self._covered = covered & ~self._unobserved

    @cached_property
    def types(self) -> np.ndarray:
        """Each pixel's `FeatureType`, NO_DATA or NOT_OBSERVED."""
        return np.where(self._unobserved, np.uint8(NOT_OBSERVED), self._flagged_types())

    def notes(self, whose: str = "Level 2's profiles") -> list[str]:
        """The share of the profiles in view that are not observed, if any are."""
        seconds, (left, right) = self.window.seconds(self.product.time), self.window.x
        in_view = is_observed(self.product)[(seconds >= left) & (seconds <= right)]
        return weak_shots.unobserved_notes(counts(in_view), f"{whose} in view")

    def unobserved_bands(self) -> list[Mark]:
        """A veil over the records that are not observed, where a missing outline says nothing."""
        window, runs = self.window, Runs.of(self._unobserved[None])
        x = np.linspace(*window.x, window.width + 1)
        bottom, top = (np.full(runs.first.size, end) for end in window.y)
        notes = [f"{weak_shots.NAME}: not observed"] * runs.first.size
        bands = Boxes(x[runs.first], x[runs.stop], bottom, top, weak_shots.COLOUR, "", 0.45, notes)
        return [bands] if notes else []

    def _flagged_types(self) -> np.ndarray:
        if not self._has_layers:
            return self.window.nearest(self.product.feature_type, self._duration, NO_DATA)
        layers, height = self.product, self.window.heights()[:, None]
        types = np.full(self._slots.shape, FeatureType.CLEAR, np.uint8)
        hidden = np.where(layers.opacity.values == 1, self._edges[1], -np.inf).max(axis=1)
        types[height < hidden[self._column]] = FeatureType.NO_SIGNAL
        if "surface_elevation" in layers:
            types[height < layers.surface_elevation.values[self._column]] = FeatureType.SURFACE
        types[:, ~self._covered] = NO_DATA
        return np.where(self._slots < 0, types, self._of_layers("feature_type").astype(np.uint8))

    def values(self, field: Field) -> np.ndarray:
        """The codes of a flag, or numbers with NaN where there are none."""
        is_number = isinstance(field.colours, Scale)
        if field.variable == "feature_type":
            return self.types
        if "layer" in self.product[field.variable].dims:
            return np.where(
                self._slots < 0, np.nan if is_number else 0, self._of_layers(field.variable)
            )
        if is_number:
            means = self.window.mean(self._observed(field.variable), self._duration)
            return np.where(self._unobserved, np.nan, means)
        return self.window.nearest(self.product[field.variable], self._duration, 0)

    def marks(self, field: Field, outlined: bool = True) -> list[Mark]:
        """The field with its legend. Layers tell their properties on hover."""
        values, window, hover = self.values(field), self.window, not self._has_layers
        pixels, legend = classify(self.product, field, self.types, values)
        marks: list[Mark] = [window.image(pixels, legend, hover=hover)]
        if isinstance(field.colours, Scale):
            marks = _numbers(window, values, field.colours, pixels, legend, hover)
        return [*marks, self._boxes(outlined)] if self._has_layers else marks

    def outline(self, colour: str) -> Line:
        return outline_line(self.window, is_feature(self.types), colour)

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        return layer_edges(self.product)

    @cached_property
    def _slots(self) -> np.ndarray:
        """The layer in each pixel, or -1. Of several, that of the finest averaging."""
        window, layers = self.window, self.product
        step = (window.y[1] - window.y[0]) / window.height
        top, base = ((edge[self._column] - window.y[0]) / step for edge in self._edges)
        middle = np.floor((top + base) / 2)  # A layer thinner than a pixel still gets one.
        first, stop = np.minimum(base.round(), middle), np.maximum(top.round(), middle + 1)
        column, slot = np.nonzero((first < stop) & self._covered[:, None])
        rows = np.clip([first[column, slot], stop[column, slot]], 0, window.height).astype(int)
        averaging = layers.averaging.values[self._column[column], slot]
        slots = np.full((window.height, window.width), -1, np.int8)
        for i in np.argsort(-averaging, kind="stable"):
            slots[rows[0, i] : rows[1, i], column[i]] = slot[i]
        return slots

    def _observed(self, variable: str) -> xr.DataArray:
        observed, values = is_observed(self.product), self.product[variable]
        return values if observed.all() else values.where(xr.DataArray(observed, dims="profile"))

    def _of_layers(self, variable: str) -> np.ndarray:
        return self.product[variable].values[self._column, self._slots]

    def _boxes(self, outlined: bool) -> Boxes:
        """Boxes for the drawn profiles only, so that their number is bounded."""
        window, columns = self.window, np.flatnonzero(self._covered)
        drawn, first, count = np.unique(self._column[columns], True, return_counts=True)
        layers = self.product.isel(profile=drawn)
        top, base = (edge[drawn] for edge in self._edges)
        profile, slot = np.nonzero((top > window.y[0]) & (base < window.y[1]))
        step = (window.x[1] - window.x[0]) / window.width
        left = window.x[0] + step * columns[first]
        return Boxes(
            left[profile],
            (left + step * count)[profile],
            base[profile, slot],
            top[profile, slot],
            _EDGE if outlined and self._duration >= _OUTLINED_FROM * step else _INVISIBLE,
            alpha=0,
            notes=_layer_notes(layers, profile, slot),
        )


def outline_line(window: Window, inside: np.ndarray, colour: str) -> Line:
    """A line around some pixels. Unlike an image, it stays whole at any size of chart."""
    x = np.linspace(*window.x, window.width + 1)
    y = np.linspace(*window.y, window.height + 1)
    level, upright = Runs.of(np.diff(inside, axis=0)), Runs.of(np.diff(inside, axis=1).T)
    row, column = level.profile + 1, upright.profile + 1
    ends = np.hstack(
        [
            [x[level.first], x[level.stop], y[row], y[row]],
            [x[column], x[column], y[upright.first], y[upright.stop]],
        ]
    )
    gaps = np.full(ends.shape[1], np.nan)
    along, up = (np.column_stack([*pair, gaps]).ravel() for pair in (ends[:2], ends[2:]))
    return Line(along, up, colour, width=0.8)


def difference(
    first: Features, second: Features, field: Field, names: tuple[str, str]
) -> tuple[list[Mark], str]:
    """Where two products disagree on the features that a field describes, and by how much."""
    one, other = first.values(field), second.values(field)
    is_number = isinstance(field.colours, Scale)
    if is_number:
        in_first, in_second = one > 0, other > 0
    else:
        in_first, in_second = (np.isin(each.types, field.types) for each in (first, second))
    both, uncovered = in_first & in_second, (first.types >= NO_DATA) | (second.types >= NO_DATA)
    cases = {
        "Not seen by both": ("missing", uncovered),
        "In neither": ("paper", ~in_first & ~in_second),
        f"Only {names[0]}": ("#f2b93c", in_first & ~in_second),
        f"Only {names[1]}": ("second", in_second & ~in_first),
    }
    if not is_number:
        cases["Classed otherwise"] = "accent", both & (one != other)
        cases["The same"] = "#a9c7e8", both
    pixels = np.select([where for _, where in cases.values()], range(len(cases)), TRANSPARENT)
    pixels = pixels.astype(np.uint8)
    legend = Classes("", {name: colour for name, (colour, _) in cases.items()})
    areas = np.bincount(pixels.ravel(), minlength=TRANSPARENT + 1)
    found = areas[2:].sum()
    if not is_number:
        same = f"{100 * areas[5] / max(found, 1):.0f} % of the features' area is the same"
        return [first.window.image(pixels, legend)], same if found else "no features in view"
    ratio = np.divide(one, other, out=np.full(one.shape, np.nan), where=both)
    scale = Scale(" / ".join(names), _RATIO, DIVERGING, log=True)
    median = f"median ratio {np.median(ratio[both]):.2f}" if both.any() else "no values in both"
    return _numbers(first.window, ratio, scale, pixels, legend, True), median


def _numbers(
    window: Window,
    values: np.ndarray,
    scale: Scale,
    classes: np.ndarray,
    legend: Classes,
    hover: bool,
) -> list[Mark]:
    """Numbers, and where there are none, the reason."""
    classes = np.where(np.isfinite(values), np.uint8(TRANSPARENT), classes)
    return [window.image(values, scale, hover=hover), window.image(classes, legend, hover=False)]


def fullest_part(product: xr.Dataset, parts: list[Limits]) -> Limits | None:
    """The part with the most features."""
    if not parts:
        return None
    seconds = (product.time - product.time[0]).values / np.timedelta64(1, "s")
    features = is_feature(product.feature_type.values).sum(axis=1)
    return max(parts, key=lambda part: features[(seconds > part[0]) & (seconds < part[1])].sum())


def product_name(product: str, version: str) -> str:
    """A product's name on screen, as in "5 km cloud layers, V4.51"."""
    resolution = {"333m": "333 m", "01km": "1 km", "05km": "5 km"}.get(product[:4], "")
    matter = {"C": "cloud", "A": "aerosol", "M": "merged"}.get(product[4:5])
    form = {"Lay": "layers", "Pro": "profiles"}.get(product[5:])
    name = f"{resolution} {matter} {form}" if resolution and matter and form else product
    name = {"VFM": "Feature mask", "05kmOwn": "Our own layers"}.get(product, name)
    return name if version == "unknown" else f"{name}, V{version}"


def _layer_notes(layers: xr.Dataset, profile: np.ndarray, slot: np.ndarray) -> list[str]:
    """A few lines for each of the layers at (`profile`, `slot`). What is unknown is left out."""

    def column(name: str) -> list:
        if name not in layers:
            return [math.nan] * profile.size
        return list(layers[name].values[profile, slot].tolist())

    def worded(name: str, form: str = "{}", without: int | None = 0) -> list[str]:
        words = {code: form.format(word) for code, word in meanings(layers[name]).items()}
        return ["" if code == without else words.get(code, "") for code in column(name)]

    clock = np.datetime_as_string(layers.time.values[profile], "s")
    is_cloud = layers.feature_type.values[profile, slot] == FeatureType.CLOUD
    kinds = zip(worded("feature_type", without=None), worded("subtype", ": {}"), strict=True)
    phases = zip(worded("phase", "Phase: {}", None), is_cloud, strict=True)
    lines = [
        [kind + subtype[:3].lower() + subtype[3:] for kind, subtype in kinds],
        [
            f"{base:.2f} to {top:.2f} km, at {time[11:]} UTC"
            for base, top, time in zip(column("base"), column("top"), clock, strict=True)
        ],
        [phase.capitalize() if cloud else "" for phase, cloud in phases],
        worded("averaging", "Found at {} averaging"),
        worded("opacity", without=-1),
    ]
    for name, (label, unit) in _NUMBERS.items():
        bounds = lower_bounds(layers)[profile, slot] & (name == "optical_depth")
        numbers = zip(column(name), column(f"{name}_uncertainty"), bounds, strict=True)
        lines.append([_measure(label, *each, unit) for each in numbers])
    return ["\n".join(filter(None, note)) for note in zip(*lines, strict=True)]


def lower_bounds(layers: xr.Dataset) -> np.ndarray:
    """Where an optical depth is only a lower bound: in our own opaque layers."""
    return (layers.opacity.values == 1) & layers.attrs["product"].endswith("Own")


def bound_notes(product: xr.Dataset, field: Field) -> list[str]:
    """What a figure must say if it colours lower bounds as numbers."""
    is_shown = field.variable == "optical_depth" and lower_bounds(product).any()
    return ["The optical depth of an opaque layer is a lower bound."] if is_shown else []


def _measure(label: str, value: float, uncertainty: float, is_bound: bool, unit: str) -> str:
    if math.isnan(value):
        return ""
    if is_bound:
        return f"{label}: at least {scientific(value)}{unit}"
    spread = "" if math.isnan(uncertainty) else f" ± {scientific(uncertainty)}"
    return f"{label}: {scientific(value, 3)}{spread}{unit}"
