"""Monthly sums whose input is a study's table of the month, and not the granules themselves."""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError
from caliop.noise.cells import Totals
from caliop.workspace.derive.derivation import Derivation
from caliop.workspace.derive.granules import Updates, old_note
from caliop.workspace.derive.studies import NothingToStudyError, Studies
from caliop.workspace.derive.sums import Sums, read_totals
from caliop.workspace.jobs import Jobs, Progress
from caliop.workspace.store import results
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import Entry, Month, month_range
from caliop.workspace.store.results import DamagedSumsError

_ALWAYS = month_range(None, None)
_ORIGIN = "origin"  # in each file, an `_Origin` as JSON


class _Origin(NamedTuple):
    """What a month's sums were made of."""

    sources: list[str]
    left_out: list[str]
    attrs: dict[str, Any]
    unsettled: list[str]
    """The granules whose result can change without the catalog, as when an original returns."""
    state: str
    """`Studies.state` of those."""
    old: list[str]


class StudySums:
    """Each derivation here has a `study`. `granules` are of one product, version and origin.

    A month is summed whole, since a method may need all of it, as the detector's response does.
    """

    def __init__(
        self, catalog: Catalog, jobs: Jobs, updates: Updates, sums: Sums, studies: Studies
    ) -> None:
        self._catalog, self._jobs, self._updates = catalog, jobs, updates
        self._sums, self._studies, self._memory = sums, studies, catalog.memory

    def answer(
        self,
        derivation: Derivation,
        combine: Callable[..., xr.Dataset],
        arguments: tuple[Hashable, ...],
        granules: pd.DataFrame,
        span: tuple[str, str],
        wait: bool,
        progress: Progress | None,
    ) -> xr.Dataset:
        """`combine(pairs of a month and its totals, *arguments)`, labelled like a study's table."""
        while True:
            if self._updates.ensure(old := self._old(derivation, granules), wait, progress):
                continue
            files = self._files(derivation, granules, span)
            known = {month: self._origin(derivation, file) for month, file in files.items()}
            origins = {month: origin for month, origin in known.items() if origin}
            if lacking := {month: file for month, file in files.items() if month not in origins}:
                work = partial(self._work, derivation, granules, lacking, files)
                self._jobs.run(frozenset(files.values()), work, wait, progress)
                continue
            attrs = _labels([*origins.values()], len(old))
            keys = {m.month: (files[m], own.state) for m, own in origins.items() if own.sources}
            months = ((month, self._totals(*key)) for month, key in keys.items())
            with suppress(DamagedSumsError):
                question = combine, *keys.values(), *arguments
                found = self._memory.get(question, partial(combine, months, *arguments))
                attrs |= {"simulated": int(granules.simulated.iloc[0])}
                return found.copy(deep=True).assign_attrs(attrs | found.attrs)

    def outdated(self, derivations: Sequence[Derivation], granules: pd.DataFrame) -> list[Path]:
        """The stored sums that `store` would replace. Nothing is written or deleted."""
        lacking = (file for each in derivations for file in self._lacking(each, granules).values())
        return [earlier for file in lacking for earlier in results.earlier(file)]

    def store(self, derivations: Sequence[Derivation], granules: pd.DataFrame) -> None:
        """Make the sums that are lacking, of the months whose granules are all studied."""
        lacking = {each: self._lacking(each, granules) for each in derivations}
        for month in sorted({month for own in lacking.values() for month in own}):
            for each in (each for each in derivations if month in lacking[each]):
                for _ in self._sum_month(each, granules, month, lacking[each][month]):
                    pass

    def _lacking(self, derivation: Derivation, granules: pd.DataFrame) -> dict[Month, Path]:
        assert derivation.study
        return {
            month: file
            for month, file in self._files(derivation, granules).items()
            if not self._origin(derivation, file)
            if self._is_studied(derivation.study, _of_month(granules, month))
        }

    def _is_studied(self, study: Derivation, names: Iterable[str]) -> bool:
        """Whether some granules have a result, and none of the others could have one."""
        has_result = False
        for name in names:
            if not (plan := self._studies.plan(study, self._catalog.entry(name))).is_done:
                return False
            has_result = has_result or plan.file.exists()
        return has_result

    def _files(
        self, derivation: Derivation, granules: pd.DataFrame, span: tuple[str, str] = _ALWAYS
    ) -> dict[Month, Path]:
        product, *sort = granules[["product", "version", "simulated"]].iloc[0]
        held = self._catalog.month_stamps((product,))
        months = [m for m in held if [m.version, m.simulated] == sort]
        months = [m for m in months if span[0] <= m.month <= span[1]]
        begin = np.array([month.month for month in months], "datetime64[M]")
        starts, ends = (np.sort(granules[side].values) for side in ("start", "end"))
        counts = starts.searchsorted((begin + 1).astype(starts.dtype))
        counts -= ends.searchsorted(begin.astype(ends.dtype))
        files = self._sums.files([derivation], months, product)[derivation]
        # A granule without an original joins a study when it is given a result.
        return {
            month: file.with_suffix(f".{count}.h5")
            for month, file, count in zip(months, files, counts, strict=True)
            if count
        }

    def _old(self, derivation: Derivation, granules: pd.DataFrame) -> list[Entry]:
        assert derivation.study
        own, start, end = granules.iloc[0], granules.start.min().value, granules.end.max().value
        inputs = [each for each in derivation.study.inputs if each.is_derived]
        partners = {product for each in inputs for product in each.products}
        is_read = any(not each.products for each in inputs)
        return [
            entry
            for entry in self._updates.old()
            if entry.end >= start and entry.start <= end and entry.simulated == own.simulated
            if entry.product in partners or (is_read and entry.name in granules.index)
        ]

    def _origin(self, derivation: Derivation, file: Path) -> _Origin | None:
        """None if the sums are lacking, or if one of their unsettled granules has changed."""
        assert derivation.study
        for is_read_again in (False, True):  # Another process may have made them anew.
            if is_read_again:
                with suppress(DamagedSumsError):
                    self._remember(file, results.read_sums(file, names=[_ORIGIN]))
            if origin := self._memory.find((file, _ORIGIN)):
                is_held = file.exists() or self._memory.find((file, origin.state)) is not None
                state = self._studies.state(derivation.study, origin.unsettled)
                if is_held and state == origin.state:
                    return origin
        return None

    def _remember(self, file: Path, totals: Totals) -> None:
        self._memory.put((file, _ORIGIN), _Origin(*json.loads(totals[_ORIGIN].tobytes())))

    def _totals(self, file: Path, state: str) -> Totals:
        return self._memory.find((file, state)) or read_totals(file)

    def _work(
        self,
        derivation: Derivation,
        granules: pd.DataFrame,
        lacking: dict[Month, Path],
        files: dict[Month, Path],
    ) -> Iterator[float]:
        failure = None
        for done, (month, file) in enumerate(lacking.items()):
            try:
                for fraction in self._sum_month(derivation, granules, month, file):
                    yield (done + fraction) / len(lacking)
            except CaliopError as error:
                failure = error
        if failure and not all(self._origin(derivation, file) for file in files.values()):
            raise failure
        self._sums.make_room({*files.values()})

    def _sum_month(
        self, derivation: Derivation, granules: pd.DataFrame, month: Month, file: Path
    ) -> Iterator[float]:
        """Sums that cannot be written stay in memory, so a read-only workspace still answers."""
        assert derivation.study and derivation.empty
        study, names = derivation.study, tuple(_of_month(granules, month))
        plans = self._studies.plans(study, names)
        table, left_out = yield from self._studies.gather(plans)
        totals, sources, attrs = derivation.empty(*derivation.settings), [], {}
        if table is not None:
            inside = table.time.values.astype("datetime64[M]") == np.datetime64(month.month)
            own = table if inside.all() else table.isel(profile=inside)
            totals, sources = derivation.compute(totals, own, *derivation.settings), table.sources
            attrs = {k: v for k, v in table.attrs.items() if isinstance(v, str) and k != "old"}
        used = {*sources}
        unsettled = [p.entry.name for p in plans if p.is_provisional or p.entry.name not in used]
        old = [plan.entry.name for plan in plans if plan.is_old and plan.entry.name in used]
        state = self._studies.state(study, unsettled)
        origin = json.dumps(_Origin(sources, left_out, attrs, unsettled, state, old))
        totals[_ORIGIN] = np.frombuffer(origin.encode(), np.uint8)
        try:
            results.write_sums(totals, file)
        except CaliopError:
            self._memory.put((file, state), totals)
            raise
        finally:
            self._remember(file, totals)


def _of_month(granules: pd.DataFrame, month: Month) -> pd.Index:
    begin = np.datetime64(month.month)
    return granules.index[(granules.end >= begin) & (granules.start < begin + 1)]


def _labels(origins: list[_Origin], old_inputs: int) -> dict[str, Any]:
    """A granule may lie in two months, and is named once."""
    sources, left_out, old = (
        [*dict.fromkeys(text for origin in origins for text in getattr(origin, name))]
        for name in ("sources", "left_out", "old")
    )
    if not sources:
        raise NothingToStudyError(next(iter(left_out), "no granule has profiles in these months"))
    first, *others = (origin.attrs for origin in origins if origin.sources)
    alike = {key: text for key, text in first.items() if all(o.get(key) == text for o in others)}
    return alike | {"sources": sources, "left_out": left_out} | old_note(max(len(old), old_inputs))
