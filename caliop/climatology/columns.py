"""Any Level 2 product as runs of bins of one class, which are small and quick to count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from caliop.climatology import kinds
from caliop.climatology.kinds import CLASSES, classes_of
from caliop.detection.regrid import CEILINGS
from caliop.instrument import SHOT_SECONDS, SHOTS_PER_FRAME
from caliop.io import level2_mask
from caliop.io.flags import is_feature
from caliop.io.packed_mask import FlagRuns
from caliop.io.weak_shots import VARIABLES as LASER_VARIABLES
from caliop.io.weak_shots import is_rejected_record
from caliop.profiles import grid
from caliop.profiles.runs import Runs
from caliop.profiles.track import nearest_index

ALTITUDE = grid.bin_altitudes()[level2_mask.BINS]
"""The bins of the feature mask at 3° off nadir, on which all products are counted."""
THICKNESS = level2_mask.thickness(ALTITUDE)
VARIABLES = (
    *("feature_type", "subtype", "phase", "top", "base", "opacity"),
    *("surface_elevation", "observed_top", *LASER_VARIABLES),
)
MASK_ARRAYS = "time", "latitude", "longitude", "is_night", "observed", "low_energy_flags"

NIGHT, WEAK, REJECTED = 4, 8, 16
"""The bits of a record's state, above those of `kinds.FOR_BOTH`."""
_TRACK = "time", "latitude", "longitude"
_RUNS = {"record": np.int32, "class_": np.uint8, "first": np.int16, "stop": np.int16}
_EDGES = ALTITUDE.size + 1
_CHUNK = 8192  # profiles that are drawn at once
_REPORTS = {"CLay": kinds.FOR_CLOUD, "ALay": kinds.FOR_AEROSOL}


@dataclass(frozen=True)
class Columns:
    """The records of Level 2, and the runs of bins of one class in each of their profiles.

    A mask has 15 profiles in a record, and every other product one.
    """

    time: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    state: np.ndarray
    record: np.ndarray
    class_: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    shots: int
    """In each record."""
    shots_per_run: int

    @classmethod
    def of(cls, stored: xr.Dataset) -> Self:
        """From what `columns_of` gives."""
        arrays = {name: stored.variables[name].values for name in (*_TRACK, "state", *_RUNS)}
        shots = int(stored.attrs["shots_per_profile"])
        return cls(**arrays, shots=shots, shots_per_run=shots)

    @classmethod
    def of_mask(cls, runs: FlagRuns, arrays: Mapping[str, np.ndarray]) -> Self:
        """From a mask's runs on all of its 545 bins, and those of `MASK_ARRAYS` that it has."""
        shots = SHOTS_PER_FRAME if _has_whole_frames(arrays["time"]) else 1
        middle = {name: values[shots // 2 :: shots].copy() for name, values in arrays.items()}
        profile, first, stop = runs.runs
        return cls(
            **{name: middle[name] for name in _TRACK},
            state=_state(kinds.FOR_BOTH, middle),
            record=(profile // shots).astype(np.int32),
            class_=kinds.classes_of_flags().take(runs.flags),
            first=first,
            stop=stop,
            shots=shots,
            shots_per_run=1,
        )

    def select(self, records: np.ndarray) -> Self:
        """The records where a boolean array is true."""
        if records.all():
            return self
        kept = records[self.record]
        chosen = {name: getattr(self, name)[records] for name in (*_TRACK, "state")}
        chosen |= {name: getattr(self, name)[kept] for name in _RUNS}
        return replace(self, **chosen | {"record": (np.cumsum(records) - 1)[chosen["record"]]})

    def by_bin(self) -> tuple[np.ndarray, np.ndarray]:
        """Which classes are present, and for those the number of shots on (class, bin)."""
        present = np.bincount(self.class_, minlength=CLASSES) > 0
        row, size = ((np.cumsum(present) - 1) * _EDGES).take(self.class_), present.sum() * _EDGES
        steps = np.bincount(row + self.first, None, size) - np.bincount(row + self.stop, None, size)
        return present, steps.reshape(-1, _EDGES)[:, :-1].cumsum(axis=1) * float(self.shots_per_run)

    def by_record(self, classes: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Each record's number of cells in some classes, given as 0 and 1. `bins` are weights."""
        above = np.append(0, np.cumsum(bins))
        cells = classes[self.class_] * (above[self.stop] - above[self.first])
        return np.bincount(self.record, cells, self.time.size) * self.shots_per_run


def columns_of(level2: xr.Dataset, aerosol: Sequence[xr.Dataset] = ()) -> xr.Dataset:
    """What `Columns.of` takes. `aerosol` has the layers that complete a product of cloud layers."""
    shots, size = int(level2.attrs["shots_per_profile"]), level2.sizes["profile"]
    reports = np.full(size, _REPORTS.get(level2.attrs["product"][4:], kinds.FOR_BOTH))
    others = []
    for other in aerosol:
        row = nearest_index(other.time.values, level2.time.values)
        apart = np.abs(other.time.values[row] - level2.time.values) / np.timedelta64(1, "s")
        is_same = apart < other.attrs["shots_per_profile"] * SHOT_SECONDS / 2
        reports[is_same] = kinds.FOR_BOTH
        others.append(other.isel(profile=row).assign(is_same=("profile", is_same)))
    parts = []
    for start in range(0, size, _CHUNK):
        part, *rest = (e.isel(profile=slice(start, start + _CHUNK)) for e in (level2, *others))
        classes = _drawn(part, rest) if "top" in part else _resampled(part)
        profile, first, stop = Runs.of(classes)
        parts.append((start + profile, classes[profile, first], first, stop))
    runs = {
        name: ("run", np.concatenate(own).astype(dtype))
        for (name, dtype), own in zip(_RUNS.items(), zip(*parts, strict=True), strict=True)
    }
    along = {name: level2[name].values for name in MASK_ARRAYS if name in level2.variables}
    return xr.Dataset(
        runs | {"state": ("profile", _state(reports, along))},
        {name: ("profile", along[name]) for name in _TRACK},
        {"shots_per_profile": shots},
    )


def nearest_bins(altitude: np.ndarray, thickness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin of `ALTITUDE`, the nearest of some levels and whether that reaches it."""
    apart = np.abs(ALTITUDE[:, None] - altitude)
    nearest = apart.argmin(axis=1)
    return nearest, apart.min(axis=1) < 0.6 * thickness[nearest]


def _has_whole_frames(time: np.ndarray) -> bool:
    """Whether a mask's shots are still in NASA's records of 15."""
    if time.size % SHOTS_PER_FRAME:
        return False
    lengths = time[SHOTS_PER_FRAME - 1 :: SHOTS_PER_FRAME] - time[::SHOTS_PER_FRAME]
    return bool((lengths / np.timedelta64(1, "s") < SHOTS_PER_FRAME * SHOT_SECONDS).all())


def _state(reports: np.ndarray | int, along: Mapping[str, np.ndarray]) -> np.ndarray:
    is_weak = along.get("observed", 1) == 0
    is_rejected = is_rejected_record(along.get("low_energy_flags", np.zeros(1)))
    state = reports + NIGHT * along["is_night"] + WEAK * is_weak + REJECTED * is_rejected
    return state.astype(np.int8)


def _classes(level2: xr.Dataset) -> np.ndarray:
    feature_type = level2.variables["feature_type"].values
    subtype, phase = (
        level2.variables[name].values if name in level2 else np.zeros_like(feature_type)
        for name in ("subtype", "phase")
    )
    return classes_of(feature_type, subtype, phase)


def _resampled(level2: xr.Dataset) -> np.ndarray:
    classes = _classes(level2)
    if classes.shape[1] == ALTITUDE.size:
        return classes
    level, is_reached = nearest_bins(level2.altitude.values, level2.thickness.values)
    return classes[:, level] * is_reached


def _drawn(layers: xr.Dataset, others: Sequence[xr.Dataset]) -> np.ndarray:
    """The class of each bin of a table of layers. An unknown surface is at sea level.

    Where layers overlap, the bin is the cloud's, and else that of the thinner layer.
    """
    tables = [layers, *others]
    top, base, feature_type, opacity = (
        np.hstack([each[name].values for each in tables])
        for name in ("top", "base", "feature_type", "opacity")
    )
    classes = np.hstack([*map(_classes, tables)]) * is_feature(feature_type)
    is_same = [np.ones(layers.top.shape, bool)]
    is_same += [np.broadcast_to(each.is_same.values[:, None], each.top.shape) for each in others]
    used = np.hstack(is_same) & (top >= base)
    # NASA gives the centres of a layer's first and last bin. The margin suits edges as well.
    altitude = level2_mask.nominal_grids(layers.time.values[0])[0]
    lower, upper = altitude - THICKNESS / 4, altitude + THICKNESS / 4
    ground, ceiling = np.zeros(len(top)), CEILINGS.get(layers.attrs["product"][:4], np.inf)
    if "surface_elevation" in layers:
        ground = np.nan_to_num(layers.surface_elevation.values)
    if "observed_top" in layers:
        ceiling = np.fmin(ceiling, layers.observed_top.values[:, None])
    hidden = np.where(used & (opacity == 1), base, -np.inf).max(axis=1, initial=-np.inf)
    cells = np.where(altitude > ground[:, None], np.uint8(kinds.CLEAR), np.uint8(kinds.UNSEEN))
    cells[upper < hidden[:, None]] = kinds.NO_SIGNAL
    is_cloud = (classes >= kinds.CLOUD) & (classes < kinds.AEROSOL)
    for slot in np.lexsort((base - top, is_cloud), axis=1).T:
        row = np.flatnonzero(used[np.arange(len(top)), slot])
        at = row, slot[row], None
        cells[row] = np.where((lower <= top[at]) & (upper >= base[at]), classes[at], cells[row])
    return cells * (ceiling > ALTITUDE)
