"""A seeded sample of the clear air of some months, which is bounded and kept in memory."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Unpack

import numpy as np
import xarray as xr

from caliop.climatology.place import Place
from caliop.detection.clear_air import clear_air, joined
from caliop.detection.injection import Counts
from caliop.detection.occurrence import bands_between
from caliop.detection.sensitivity import Experiment, SlowWork, Value
from caliop.errors import CaliopError
from caliop.instrument import PERIODS
from caliop.noise.cells import anomaly_index, latitude_index, period_index
from caliop.noise.maps import CELL_DEGREES
from caliop.workspace.derive.granules import is_old, old_note
from caliop.workspace.derive.results import Results
from caliop.workspace.derive.sums import SumOptions, place_note
from caliop.workspace.queries.selection import cut_to_months, in_months
from caliop.workspace.store.entries import LEVEL_1, Entry
from caliop.workspace.store.files import read_profiles

MOST_GRANULES, MOST_PROFILES = 12, 12_000  # by day, and as many by night
QUICK_PROFILES = 10_000  # So few are read in about a second, and need no progress bar.


class _Kept(Experiment):
    def __init__(
        self, air: xr.Dataset, results: Results, key: Hashable, options: SumOptions
    ) -> None:
        super().__init__(air)
        self._memory, self._jobs, self._key = results.catalog.memory, results.jobs, key
        self._waiting = options.get("wait", True), options.get("progress")

    def kept(self, key: Hashable, make: Callable[[], Value]) -> Value:
        return self._memory.get((self._key, key), make)

    def worked_out(self, key: Hashable, work: SlowWork) -> list[Counts]:
        def job() -> Iterator[float]:
            made: list[Counts] = []
            yield from work(made)
            self.kept(key, lambda: made)

        while (counts := self._memory.find((self._key, key))) is None:
            self._jobs.run((self._key, key), job, *self._waiting)
        return counts


def experiment(
    results: Results,
    first: str | None,
    last: str | None,
    *,
    latitude: tuple[float, float] = (-90, 90),
    anomaly: bool = True,
    **options: Unpack[SumOptions],
) -> Experiment:
    """Only granules whose profiles adjoin are used, since air is judged by its neighbours."""
    catalog, bands = results.catalog, tuple(bands_between(latitude))
    wait, progress = options.get("wait", True), options.get("progress")
    place = results.sums.place(options.get("place"))
    while True:
        months = results.sums.months(first, last, options.get("version"), place)
        span = months[0].month, months[-1].month
        version, simulated = months[0].version, months[0].simulated
        granules = in_months(catalog.granules(version, LEVEL_1), *span)
        granules = granules[granules.is_scene & (granules.simulated == simulated)]
        if place:
            granules = granules[granules.index.isin(results.tracks.points(place, *span).granule)]
        if granules.empty:
            raise CaliopError(
                f"There is too little clear air from {span[0]} to {span[1]}: air is judged by its"
                f" neighbours, and no granule of these months{' and this place' * bool(place)} has"
                " profiles that adjoin."
            )
        shuffled = granules.sample(frac=1, random_state=0)
        names = [
            shuffled[shuffled.period.isin([p, "mixed"])].index[:MOST_GRANULES] for p in PERIODS
        ]
        entries = [*map(catalog.entry, dict.fromkeys([*names[0], *names[1]]))]
        if results.updates.ensure(entries, wait, progress):
            continue
        key = "clear air", tuple(e.identity for e in entries), span, bands, bool(anomaly), place
        if (air := catalog.memory.find(key)) is not None:
            break
        attrs: dict = {"version": version, "first_month": span[0], "last_month": span[1]}
        attrs |= {"simulated": int(simulated), "sources": [entry.name for entry in entries]}
        attrs |= old_note(sum(map(is_old, entries))) | place_note(place)
        quotas = [MOST_PROFILES // max(own.size, 1) for own in names]
        work = partial(_gather, results, key, entries, quotas, span, bands, anomaly, place, attrs)
        is_quick = sum(entry.profiles for entry in entries) <= QUICK_PROFILES
        results.jobs.run(key, work, wait or is_quick, progress)
    return _Kept(air, results, key, options)


def _gather(
    results: Results,
    key: Hashable,
    entries: Sequence[Entry],
    quotas: Sequence[int],
    span: tuple[str, str],
    bands: tuple[bool, ...],
    anomaly: bool,
    place: Place | None,
    attrs: dict,
) -> Iterator[float]:
    parts, rng = [], np.random.default_rng(0)
    for done, entry in enumerate(entries):
        yield done / len(entries)
        profiles = read_profiles(entry.file)
        air = cut_to_months(clear_air(profiles, profiles), *span)
        wanted = np.array(bands)[latitude_index(air, CELL_DEGREES)] & air.clear.values.any(axis=1)
        wanted &= anomaly or anomaly_index(air) == 0
        if place:
            wanted &= place.contains(air.latitude.values, air.longitude.values)
        drawn = [
            rng.permutation(np.flatnonzero(wanted & (period_index(air) == period)))[:quota]
            for period, quota in enumerate(quotas)
        ]
        parts.append(air.isel(profile=np.sort(np.concatenate(drawn))))
    sample: xr.Dataset = joined(parts)
    sample.attrs = attrs
    results.catalog.memory.get(key, lambda: sample)
