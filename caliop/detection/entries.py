"""How the levels of profiles become the entries of a tally.

The rank of a level is the highest stop that it passes, and that of a window of n levels the lowest
of theirs. A level is a feature at the stops that any of its windows reaches: it is entered at the
rank of each window, and taken out at the rank that each two neighbouring windows share. The count
at a stop is then the sum of the entries at that stop and above.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from caliop.detection.stops import SliderStops
from caliop.kernels import kernel, part_of_kernel
from caliop.profiles.grid import LEVELS

_WORD = 64  # bits


class Lists(NamedTuple):
    """The entries of all zones, one after another, each zone's in the order of their keys."""

    starts: np.ndarray
    key: np.ndarray
    """stop · 194 + level"""
    tally: np.ndarray
    sum: np.ndarray
    """Of Δβ. It is empty in the lists of the negative side."""


class Members(NamedTuple):
    """Rows of (profile, first level, stop level) in order of zone, and each zone's first row."""

    rows: np.ndarray
    starts: np.ndarray


class Windows(NamedTuple):
    """The ranks of the windows of `run` levels, profile after profile.

    The nth of all levels lies in windows n to n + run − 1.
    """

    by_k: np.ndarray
    by_bound: np.ndarray
    stop: np.ndarray
    """For each level, that of a window which reaches all that its others do, or else −1."""
    run: int
    bounds: int


def level_ranks(ratio: np.ndarray, excess: np.ndarray, stops: SliderStops) -> np.ndarray:
    """How many ks and how many bounds each level exceeds in magnitude, on (2, profile, level)."""
    by_k, by_bound = ranks = np.empty((2, *excess.shape), np.int16)
    counts = np.empty(LEVELS, np.int32)
    _count_exceeded(by_k, ratio, np.array(stops.ks, np.float32), counts)
    _count_exceeded(by_bound, excess, np.array(stops.bounds, np.float32), counts)
    if stops.is_cap:
        by_k[by_bound > 0] = len(stops.ks)
        by_bound[:] = 1
    return ranks


def rank_windows(ranks: np.ndarray, run: int, bounds: int) -> tuple[Windows, np.ndarray]:
    """The windows of ranks that have the sign of their Δβ, and the levels that any stop finds.

    A window has rank 0 if it has both signs or reaches beyond the profile.
    """
    # All profiles are taken as one, which is several times quicker than row by row.
    _, *shape = ranks.shape
    by_k, by_bound = windows = np.zeros((2, ranks[0].size + run - 1), np.int16)
    if run <= LEVELS:
        levels, inside = _shifts(ranks.reshape(2, -1), run), windows[:, run - 1 : ranks[0].size]
        np.maximum(reduce(np.minimum, levels), -reduce(np.maximum, levels), out=inside)
        inside *= inside > 0
        windows[:, run - 1 :].reshape(ranks.shape)[..., LEVELS - run + 1 :] = 0
    top_k, top_bound, top_both = (
        reduce(np.maximum, _shifts(each, run)).reshape(shape)
        for each in (by_k, by_bound, by_k + by_bound)
    )
    stop = ((top_k - 1) * bounds + top_bound) * (top_both == top_k + top_bound) - 1
    return Windows(by_k, by_bound, stop, run, bounds), (top_k > 0) & (top_bound > 0)


def with_entries(
    held: Lists,
    members: Members,
    windows: Windows,
    entered: np.ndarray,
    excess: np.ndarray,
    stops: int,
    summed: bool,
) -> Lists:
    """New lists with the levels that are `entered` added. Their `excess` may be `summed`."""
    keys = stops * LEVELS
    room = held.key.size + (2 * windows.run - 1) * int(np.count_nonzero(entered))
    room = min(room, held.starts.size * keys) + 1
    new = Lists(np.zeros_like(held.starts), *(np.empty(room, each.dtype) for each in held[1:]))
    table, used = np.zeros((keys, 2)), np.zeros(keys // _WORD + 1, np.uint64)
    levels = np.empty(LEVELS + 1, np.uint32)
    _enter(new, held, members, windows, entered, excess, summed, table, used, levels)
    end = new.starts[-1]
    return Lists(
        new.starts, new.key[:end].copy(), new.tally[:end].copy(), new.sum[: end * summed].copy()
    )


def _shifts(values: np.ndarray, run: int) -> list[np.ndarray]:
    """The first, the second and so on of each `run` neighbours along the last axis."""
    return [values[..., offset : values.shape[-1] - run + 1 + offset] for offset in range(run)]


@kernel
def _count_exceeded(
    ranks: np.ndarray, values: np.ndarray, stops: np.ndarray, counts: np.ndarray
) -> None:
    for i in range(values.shape[0]):
        for z in range(LEVELS):
            counts[z] = 0
        for j in range(stops.size):  # Quicker than a binary search, since it is vectorized.
            stop = stops[j]
            for z in range(LEVELS):
                counts[z] += abs(values[i, z]) > stop
        for z in range(LEVELS):
            ranks[i, z] = counts[z]


@kernel
def _enter(
    new: Lists,
    held: Lists,
    members: Members,
    windows: Windows,
    entered: np.ndarray,
    excess: np.ndarray,
    summed: bool,
    table: np.ndarray,
    used: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Fill `new` by way of a full `table` for one zone at a time, with a bit for each key `used`.

    Unsigned indices need no check for wrapping.
    """
    by_k, by_bound, stop, run, bounds = windows
    end, one = np.uint64(0), np.uint64(1)
    for zone in range(held.starts.size - 1):
        is_changed = members.starts[zone] < members.starts[zone + 1]
        for j in range(np.uint64(held.starts[zone]), np.uint64(held.starts[zone + 1])):
            total = held.sum[j] if summed else np.float32(0)
            if is_changed:
                _add(table, used, held.key[j], held.tally[j], total)
            else:
                new.key[end], new.tally[end], new.sum[end] = held.key[j], held.tally[j], total
                end += one
        for row in range(members.starts[zone], members.starts[zone + 1]):
            i, size = np.uint64(members.rows[row, 0]), np.uint64(0)
            for z in range(np.uint64(members.rows[row, 1]), np.uint64(members.rows[row, 2])):
                levels[size] = z  # Without a branch, which noise would make unpredictable.
                size += np.uint64(entered[i, z])
            for place in range(size):
                level = levels[place]
                value = excess[i, level] if summed else np.float32(0)
                if stop[i, level] >= 0:
                    _add(table, used, stop[i, level] * LEVELS + level, 1, value)
                    continue
                first = members.rows[row, 0] * LEVELS + level
                for half in range(2 * run - 1):  # Each window, then what it shares with the next.
                    w, other, count = first + half // 2, first + (half + 1) // 2, 1 - half % 2 * 2
                    k, bound = min(by_k[w], by_k[other]), min(by_bound[w], by_bound[other])
                    if k > 0 and bound > 0:
                        key = ((k - 1) * bounds + bound - 1) * LEVELS + level
                        _add(table, used, key, count, count * value)
        for word in range(used.size * is_changed):
            bits, used[word] = used[word], 0
            while bits:
                at = np.uint64(word * _WORD) + trailing_zeros(bits)  # type: ignore[call-arg]
                new.key[end], new.tally[end], new.sum[end] = at, table[at, 0], table[at, 1]
                end += np.uint64((table[at, 0] != 0) | (table[at, 1] != 0))
                table[at, 0] = table[at, 1] = 0
                bits &= bits - one
        new.starts[zone + 1] = end


@part_of_kernel
def _add(table: np.ndarray, used: np.ndarray, key: int, count: int, total: float) -> None:
    at = np.uint64(key)
    table[at, 0] += count
    table[at, 1] += total
    used[at // np.uint64(_WORD)] |= np.uint64(1) << at % np.uint64(_WORD)
