"""What the tables of a climatology share: their axes, their labels and the keeping of months."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import xarray as xr

from caliop.climatology.columns import ALTITUDE, THICKNESS
from caliop.climatology.kinds import Kinds
from caliop.climatology.passes import Pass
from caliop.errors import CaliopError
from caliop.instrument import PERIODS
from caliop.profiles.cf import cf_variable

Heights = tuple[float, float] | None
Months = tuple[np.datetime64 | None, np.datetime64 | None]
Dimensions = Mapping[str, tuple[str, ...]]
Sums = TypeVar("Sums")

_MISSION = np.datetime64("2006-01"), np.datetime64("2023-12")
_LABELS = {
    "found": ("cells of this kind, in shots", "1"),
    "observed": ("cells of clear air or a feature, in shots", "1"),
    "searched": ("cells in which this kind could have been found, in shots", "1"),
    "passes": ("passes", "1"),
    "occurrence": ("occurrence", "1"),
    "uncertainty": ("standard error of the occurrence, over passes", "1"),
    "extinction": ("mean screened extinction at 532 nm", "km-1"),
    "extinction_sum": ("sum of the screened extinction at 532 nm", "km-1"),
    "extinction_uncertainty": ("standard error of the mean extinction, over passes", "km-1"),
    "extinction_passes": ("passes with screened extinction", "1"),
    "optical_depth": ("optical depth of the mean profile at 532 nm", "1"),
    "optical_depth_uncertainty": ("standard error of the optical depth, over passes", "1"),
    "unscreened_optical_depth": ("optical depth at 532 nm without the screens", "1"),
    "samples": ("5 km cells of aerosol or clear air that passed the screens", "1"),
    "aerosol_samples": ("5 km cells of aerosol before the screens", "1"),
    "removed": ("5 km cells that a screen removed", "1"),
}


class Table(Protocol):
    """Takes passes in order of time, and holds no more of them than its result needs."""

    def add(self, own: Pass) -> None: ...
    def result(self) -> xr.Dataset: ...


class Monthly(ABC, Generic[Sums]):
    """A table of `counts` and `means` on (month, period) and their own dimensions.

    Where there was no pass, counts are 0 and means are NaN.
    """

    def __init__(
        self,
        kinds: Kinds,
        asked: Months,
        counts: Dimensions,
        means: Dimensions,
        coords: dict[str, Any] | None = None,
    ) -> None:
        self._kinds, self._asked, self._counts, self._means = kinds, asked, counts, means
        self._coords = {"period": [*PERIODS], "kind": [*kinds.names], **heights(), **(coords or {})}
        self._growing: dict[tuple[np.datetime64, int], Sums] = {}
        self._done: dict[tuple[np.datetime64, int], dict[str, np.ndarray]] = {}

    @abstractmethod
    def _added(self, earlier: Sums | None, own: Pass) -> Sums | None:
        """The sums of a month and period, with one more pass."""

    @abstractmethod
    def _finished(self, sums: Sums) -> Mapping[str, Any]:
        """The counts and means of a month and period."""

    def add(self, own: Pass) -> None:
        key = own.month, own.period
        if (sums := self._added(self._growing.get(key), own)) is not None:
            self._growing[key] = sums
        for key in [key for key in self._growing if key[0] < own.month - 1]:
            self._finish(key)

    def result(self) -> xr.Dataset:
        for key in [*self._growing]:
            self._finish(key)
        months = _calendar([month for month, _ in self._done], self._asked)
        coords = {"month": months.astype("datetime64[ns]"), **self._coords}
        tables = {}
        for name, own in {**self._counts, **self._means}.items():
            dims = "month", "period", *own
            shape = [len(coords[dim]) for dim in dims]
            is_count = name in self._counts
            tables[name] = dims, np.zeros(shape, int) if is_count else np.full(shape, np.nan, "f4")
        while self._done:
            (month, period), values = self._done.popitem()
            for name, (_, table) in tables.items():
                table[months.searchsorted(month), period] = values[name]
        return dataset(tables, coords | {"group": ("kind", [*self._kinds.groups])})

    def _finish(self, key: tuple[np.datetime64, int]) -> None:
        values = self._finished(self._growing.pop(key))
        self._done[key] = {name: np.asarray(values[name], np.uint32) for name in self._counts}
        self._done[key] |= {name: np.asarray(values[name], np.float32) for name in self._means}


def dataset(variables: Mapping[str, tuple[Any, np.ndarray]], coords: Mapping) -> xr.Dataset:
    labelled = {name: cf_variable(*each, *_LABELS[name]) for name, each in variables.items()}
    return xr.Dataset(labelled, coords)


def heights() -> dict[str, xr.Variable]:
    return {
        "altitude": cf_variable("altitude", ALTITUDE, "altitude", "km"),
        "thickness": cf_variable("altitude", THICKNESS, "thickness of the bin", "km"),
    }


def bins_between(altitude: Heights) -> np.ndarray:
    """Which bins reach into a span of heights in km. Two equal heights give the bin that has it."""
    if altitude is None:
        return np.ones(ALTITUDE.size, bool)
    try:
        low, high = sorted(map(float, altitude))
    except (TypeError, ValueError):
        raise CaliopError(f"altitude must be two heights in km, not {altitude!r:.60}") from None
    if (bins := (low <= ALTITUDE) & (high >= ALTITUDE)).any():
        return bins
    if not (apart := np.abs(ALTITUDE - (low + high) / 2)).min() <= THICKNESS[0]:
        raise CaliopError(f"Level 2 has no bins from {low:g} to {high:g} km")
    return np.arange(ALTITUDE.size) == apart.argmin()


def weights_between(altitude: Heights) -> np.ndarray:
    """The thickness of the `bins_between`, in whole steps of 30 m, and 0 for the other bins."""
    return bins_between(altitude) * np.round(THICKNESS / THICKNESS.min()).astype(int)


def _calendar(held: list[np.datetime64], asked: Months) -> np.ndarray:
    """Every month that was asked for, but none far outside the mission. The default is `held`."""
    first, last = asked
    known = [*held] or [month for month in asked if month is not None]
    if not known:
        return np.array([], "datetime64[M]")
    first = min(known) if first is None else max(first, min([_MISSION[0], *held]))
    last = max(known) if last is None else min(last, max([_MISSION[1], *held]))
    return np.arange(first, last + 1)


def along_passes(rows: list[tuple]) -> dict[str, Any]:
    """The coordinates of a table of passes, from the `summary` of each."""
    types = {"time": "datetime64[ns]", "period": str, "granule": str}
    types |= {"latitude": float, "longitude": float}
    return {
        name: ("overpass", np.array([row[index] for row in rows], dtype))  # type: ignore[call-overload]
        for index, (name, dtype) in enumerate(types.items())
    }


def summary(own: Pass) -> tuple:
    granule, columns, _ = own.main
    middle = columns.time.size // 2
    place = columns.latitude[middle], columns.longitude[middle]
    return columns.time[middle], PERIODS[own.period], granule, *place
