"""What one rule detects at every slider stop of k and of the bound, counted in one pass.

Most of the table is empty, so it is kept as a list for each zone of `key` = stop · 194 + level,
`count` and the `sum` of Δβ. A zone is 2° of latitude, outside or inside the South Atlantic Anomaly,
and the air that the beam reached or did not. Each level is entered in one zone only.
"""

import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from caliop.detection.attenuation import levels_reached
from caliop.detection.entries import Lists, Members, level_ranks, rank_windows, with_entries
from caliop.detection.mask import significance
from caliop.detection.multiscale import detect_multiscale
from caliop.detection.stops import SliderStops
from caliop.detection.thresholds import Rule, Thresholds, WithClearance
from caliop.instrument import PERIODS
from caliop.kernels import kernel
from caliop.noise import cells
from caliop.noise.cells import Totals
from caliop.noise.estimate import (
    channels_of,
    excess_backscatter,
    level_sigma,
    observed_levels,
    spikes_of,
)
from caliop.noise.maps import CELL_DEGREES
from caliop.profiles.grid import LEVELS

BANDS = 180 // CELL_DEGREES
ZONE_SHAPE = BANDS, 2, 2
"""The band, outside or inside the Anomaly, and reached or attenuated."""
_ZONES = math.prod(ZONE_SHAPE)
_SIDES = "detected", "negative"
_COLUMNS = ("starts", "key", "count", "sum")
_last = threading.local()


@dataclass(frozen=True, repr=False)
class Tally(WithClearance):
    """The additive table of one channel by day or by night."""

    channel: str
    period: str
    consecutive: int
    noise_model: str
    stops: SliderStops

    @classmethod
    def holding(cls, thresholds: Thresholds, channel: str, period: str) -> "Tally":
        if thresholds.is_multiscale:
            only = channel, period, 1, "altitude", SliderStops((0,), (0,))
            thresholds.rule(channel, period)  # It refuses an unknown channel or period.
            rate = thresholds.false_alarm_rate
            return MultiscaleTally(*only, rate, clearance=thresholds.clearance)
        stops = SliderStops.holding(thresholds.rule(channel, period))
        settings = thresholds.consecutive, thresholds.noise_model
        return cls(channel, period, *settings, stops, clearance=thresholds.clearance)

    def rule(self, thresholds: Thresholds) -> Rule:
        """The stops at which the counts of these thresholds are read."""
        return thresholds.rule(self.channel, self.period)

    def empty(self) -> Totals:
        """Tables with nothing counted. Keys have 16 bits if the largest fits, and else 32."""
        key_type = np.uint16 if math.prod(self._shape) * LEVELS <= 2**16 else np.uint32
        dtypes = np.int64, key_type, np.int32, np.float32
        lists = {
            f"{side}_{column}": np.zeros(_ZONES + 1 if column == "starts" else 0, dtype)
            for side in _SIDES
            for column, dtype in zip(_COLUMNS, dtypes, strict=True)
        }
        seen = np.zeros((_ZONES, LEVELS), np.int32)
        return lists | {"observed": seen, "sigma": np.zeros((_ZONES // BANDS, LEVELS))}

    def add(self, totals: Totals, profiles: xr.Dataset) -> Totals:
        """New tables with the profiles added.

        If the profiles have a mask `counted`, only its levels count, but runs may cross the others.
        """
        if (p := part_of(profiles, self.channel, self.period)) is None:
            return totals
        reached = _once_for_granule(levels_reached, profiles)[_rows(profiles, self.period)]
        zone, excess = upper_zone(p), excess_backscatter(p)
        seen, excess = observed_levels(p, excess, p, self.clearance)[0], excess[0]
        sigma = np.ascontiguousarray(level_sigma(p, p, self.noise_model, 0))
        ranks = self._ranks(profiles, excess, sigma, seen & ~spikes_of(p, p)[0])
        windows, found = rank_windows(ranks, self.consecutive, len(self.stops.bounds))

        seen = seen & p.counted.values if "counted" in p else seen
        added = {name: totals[name].copy() for name in ("observed", "sigma")}
        _count_observed(added["observed"], added["sigma"], seen, sigma, zone, reached)
        members, stops = _members(zone, reached), math.prod(self._shape)
        for side, has_sign in zip(_SIDES, (ranks[0] > 0, ranks[0] < 0), strict=True):
            entered, held = found & seen & has_sign, _lists(totals, side)
            lists = with_entries(held, members, windows, entered, excess, stops, side == "detected")
            added |= {f"{side}_{name}": x for name, x in zip(_COLUMNS, lists, strict=True)}
        return added

    def at(self, totals: Totals, rule: Rule, zones: np.ndarray) -> np.ndarray:
        """The observed, detected and negative counts and Σ Δβ at one rule, on (4, band, level).

        `zones` is bool on `ZONE_SHAPE`. Bands with none are left out.
        """
        reached = np.zeros(self._shape, bool)
        reached[self.stops.ks.index(rule.k) :, self.stops.bounds.index(rule.bound) :] = True
        zones = zones.reshape(BANDS, -1)
        rows = np.where(zones, np.cumsum(zones.any(axis=1))[:, None] - 1, -1).ravel()
        found = np.zeros((4, rows.max() + 1, LEVELS))
        seen = totals["observed"].reshape(BANDS, -1, LEVELS)[zones.any(axis=1)]
        found[0] = (seen * zones[zones.any(axis=1), :, None]).sum(axis=1)
        for side, counts in zip(_SIDES, found[1:3], strict=True):
            _gather(counts, found[3], _lists(totals, side), reached.ravel(), rows)
        return found

    def against_k(self, totals: Totals, bound: float, zones: np.ndarray) -> np.ndarray:
        """The observed, detected and negative counts in `zones` at one bound, on (3, k, level)."""
        found = np.zeros((3, *self._shape, LEVELS))
        for side, counts in zip(_SIDES, found[1:], strict=True):
            _spread(counts.reshape(-1), _lists(totals, side), zones.ravel())
        found = found[:, ::-1, self.stops.bounds.index(bound) :].sum(axis=2).cumsum(axis=1)
        found[0] = totals["observed"][zones.ravel()].sum(axis=0)
        return found[:, ::-1]

    def _ranks(
        self, profiles: xr.Dataset, excess: np.ndarray, sigma: np.ndarray, ranked: np.ndarray
    ) -> np.ndarray:
        """On (2, profile, level), with the sign of Δβ, and 0 where not `ranked`."""
        ranks = level_ranks(significance(excess, sigma), excess, self.stops)
        ranks *= ranked * (1 - 2 * (excess < 0).view(np.int8))
        return ranks

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.stops.ks), len(self.stops.bounds)


@dataclass(frozen=True, repr=False)
class MultiscaleTally(Tally):
    """The table of the multiscale detector. It has one stop, which all its features reach."""

    false_alarm_rate: float
    needs_neighbours = True

    def rule(self, thresholds: Thresholds) -> Rule:
        return Rule(0)

    def _ranks(
        self, profiles: xr.Dataset, excess: np.ndarray, sigma: np.ndarray, ranked: np.ndarray
    ) -> np.ndarray:
        settings = self.channel, self.period, self.false_alarm_rate, self.clearance
        found = multiscale_part(profiles, *settings)
        return np.array([found, found], np.int16)


def multiscale_part(
    profiles: xr.Dataset, channel: str, period: str, rate: float, clearance: float
) -> np.ndarray:
    """What `detect_multiscale` finds in all of the profiles, within their `part_of`."""
    found = _once_for_granule(_multiscale_features, profiles, rate, clearance)
    return found[channels_of(profiles).index(channel), _rows(profiles, period)]


def part_of(profiles: xr.Dataset, channel: str, period: str) -> xr.Dataset | None:
    """The profiles that one rule decides on, if there are any."""
    channels = channels_of(profiles)
    if channel not in channels or PERIODS.index(period) not in cells.period_index(profiles):
        return None
    row = channels.index(channel)
    return profiles.isel(channel=slice(row, row + 1), profile=_rows(profiles, period))


def in_period(profiles: xr.Dataset, period: str) -> xr.Dataset:
    """The profiles by day or by night, of which there must be some, with all their channels."""
    return profiles.isel(profile=_rows(profiles, period))


def upper_zone(p: xr.Dataset) -> np.ndarray:
    """The zone of each profile's reached air. That of its attenuated air is the next."""
    return 4 * cells.latitude_index(p, CELL_DEGREES) + 2 * cells.anomaly_index(p)


def _rows(profiles: xr.Dataset, period: str) -> slice | np.ndarray:
    own = cells.period_index(profiles) == PERIODS.index(period)
    first, last = np.flatnonzero(own)[[0, -1]]
    return slice(first, last + 1) if own[first:last].all() else own  # A slice copies nothing.


def _multiscale_features(profiles: xr.Dataset, rate: float, clearance: float) -> np.ndarray:
    return detect_multiscale(profiles, rate, clearance=clearance).feature.values


def _once_for_granule(
    compute: Callable[..., np.ndarray], profiles: xr.Dataset, *settings: float
) -> np.ndarray:
    """The tallies of all rules take a granule in turn, so the last result is kept."""
    arrays = [profiles.variables[name].values for name in profiles if name != "counted"]
    key = [*map(id, arrays), *settings]
    last_key, sources, result = vars(_last).get(compute.__name__, (None, (), None))
    # An id may be given again once its array has gone.
    if key != last_key or any(source() is None for source in sources):
        result = compute(profiles, *settings)
        setattr(_last, compute.__name__, (key, [*map(weakref.ref, arrays)], result))
    return result


def _members(zone: np.ndarray, reached: np.ndarray) -> Members:
    profile, opaque = np.arange(zone.size), reached < LEVELS
    upper = np.column_stack([profile, np.zeros_like(profile), reached])
    lower = np.column_stack([profile, reached, np.full_like(profile, LEVELS)])
    zones = np.concatenate([zone, zone[opaque] + 1])
    order = np.argsort(zones, kind="stable")
    rows = np.concatenate([upper, lower[opaque]])[order]
    return Members(rows, np.searchsorted(zones[order], np.arange(_ZONES + 1)))


def _lists(totals: Totals, side: str) -> Lists:
    return Lists(*(totals[f"{side}_{column}"] for column in _COLUMNS))


@kernel
def _count_observed(
    counts: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    sigma: np.ndarray,
    zone: np.ndarray,
    reached: np.ndarray,
) -> None:
    for i in range(zone.size):
        for own in range(zone[i], zone[i] + 2):
            top, bottom = (0, reached[i]) if own == zone[i] else (reached[i], LEVELS)
            kind = own % sums.shape[0]
            for z in range(np.uint64(top), np.uint64(bottom)):
                level = sigma[i, z]
                counts[own, z] += seen[i, z]
                sums[kind, z] += level if seen[i, z] else 0


@kernel
def _gather(
    counts: np.ndarray, sums: np.ndarray, lists: Lists, reached: np.ndarray, rows: np.ndarray
) -> None:
    starts, keys, entry_counts, entry_sums = lists
    for zone in range(rows.size):
        for j in range(starts[zone], starts[zone + 1] if rows[zone] >= 0 else 0):
            if reached[keys[j] // LEVELS]:
                counts[rows[zone], keys[j] % LEVELS] += entry_counts[j]
                if entry_sums.size:
                    sums[rows[zone], keys[j] % LEVELS] += entry_sums[j]


@kernel
def _spread(table: np.ndarray, lists: Lists, zones: np.ndarray) -> None:
    starts, keys, counts, _ = lists
    for zone in range(zones.size):
        for j in range(starts[zone], starts[zone + 1] if zones[zone] else 0):
            table[keys[j]] += counts[j]
