"""Selections of Level 2 that pages set side by side, and their series of pooled passes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from caliop import Place
from caliop.plot.charts.figure import Axis, Chart
from caliop.plot.charts.shapes import Line, Mark, Points
from caliop.plot.charts.style import counted, scientific
from caliop_app.pages.shared.parameters import ReferenceState

_HALF_MONTH = np.timedelta64(14, "D")


@dataclass(frozen=True)
class Side:
    key: str
    """The last word in the names of its panels and Datasets."""
    label: str
    colour: str
    place: Place | None
    period: str
    version: str | None
    lacking: str = ""
    """What the visitor has yet to choose or to add."""

    def arguments(self, state: ReferenceState) -> dict[str, Any]:
        """Those of any question to `Workspace.climatologies`."""
        first, last = state.record_months()
        source = "own" if state.level2_from == "own" else None
        given = {"place": self.place, "first": first, "last": last, "version": self.version}
        given |= {"source": source, "weak_shots": state.weak_shots}  # type: ignore[dict-item]
        return {name: value for name, value in given.items() if value}


class Quantity(NamedTuple):
    """A variable of pooled passes and that of its standard error, as they are shown."""

    name: str
    error: str
    label: str
    unit: str = ""
    factor: float = 1

    @property
    def axis_label(self) -> str:
        return f"{self.label}, {self.unit}" if self.unit else self.label

    def values(self, pooled: xr.Dataset) -> np.ndarray:
        return self.factor * pooled[self.name].values

    def errors(self, pooled: xr.Dataset) -> np.ndarray:
        return self.factor * pooled[self.error].values

    def text(self, value: float, error: float = np.nan) -> str:
        """The value has no digit beyond the two of its error."""
        if not 0 < error < np.inf:
            return f"{scientific(value, 3)}{' ± 0' * int(error == 0)} {self.unit}".strip()
        decimals = max(1 - int(np.floor(np.log10(float(f"{error:.2g}")))), 0)
        return f"{value:.{decimals}f} ± {error:.{decimals}f} {self.unit}".strip()


OCCURRENCE = Quantity("occurrence", "uncertainty", "Occurrence", "%", 100)
EXTINCTION = Quantity("extinction", "extinction_uncertainty", "Extinction", "km⁻¹")
OPTICAL_DEPTH = Quantity("optical_depth", "optical_depth_uncertainty", "Optical depth")


def passes_of(pooled: xr.Dataset) -> np.ndarray:
    """Those of the bin that has most: fewer passes may reach the others."""
    passes = pooled.passes.fillna(0).astype(int)
    return (passes.max("altitude") if "altitude" in passes.dims else passes).values


def highest(values: Sequence[np.ndarray], quantile: float = 1) -> float:
    """A limit for some values, or 1 if none is above 0."""
    flat = np.concatenate([[], *map(np.ravel, values)])
    return float(np.quantile(flat[flat > 0], quantile)) if (flat > 0).any() else 1.0


def series_chart(
    pooled: dict[Side, xr.Dataset],
    quantity: Quantity,
    title: str,
    unscreened: dict[Side, xr.DataArray],
) -> Chart:
    """The Datasets are on (time), with every month. A month of one pass is a cross."""
    marks: list[Mark] = []
    for place, (side, own) in enumerate(pooled.items()):
        # The sides stand a few days apart, so that their bars do not hide each other.
        aside = np.timedelta64(4 * place - 2 * (len(pooled) - 1), "D")
        month, passes = own.time.values, passes_of(own)
        time = month + _HALF_MONTH + aside
        values, errors = quantity.values(own), quantity.errors(own)
        notes = [
            f"{side.label}, {at}: {quantity.text(value, error)}\n{counted(n, 'pass')}"
            for at, value, error, n in zip(
                month.astype("M8[M]"), values, errors, passes, strict=True
            )
        ]
        bars = np.column_stack([values - errors, values + errors, np.nan * values]).ravel()
        several, single = (np.where(kept, values, np.nan) for kept in (passes > 1, passes == 1))
        fewest, most = int(passes[passes > 0].min(initial=passes.max())), int(passes.max())
        usual = f"{fewest:,}–" * (fewest < most) + counted(most, "pass")
        marks += [
            Line(time.repeat(3), bars, side.colour, width=1.2, alpha=0.6),
            Line(time, values, side.colour, f"{side.label} ({usual} a month)"),
            Points(time, several, side.colour, size=6, notes=notes),
            Points(time, single, side.colour, size=7, marker="x", notes=notes),
        ]
        if side in unscreened:
            raw = unscreened[side].reindex(month=month).values
            marks.append(
                Line(time, raw, side.colour, f"{side.label}, unscreened", width=1.2, dash="dotted")
            )
    months = np.concatenate([own.time.values for own in pooled.values()])
    x = Axis("", (months.min(), months.max() + 2 * _HALF_MONTH), "date", "date")
    tops = [quantity.values(own) + np.nan_to_num(quantity.errors(own)) for own in pooled.values()]
    top = 1.05 * highest([*tops, *(each.values for each in unscreened.values())])
    return Chart(x, Axis(quantity.axis_label, (0, top)), marks, title, "above")
