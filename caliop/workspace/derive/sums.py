"""Derivations whose results add up: one file for each month, which grows with its granules."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import TypedDict, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from caliop.climatology.place import AnyPlace, Place
from caliop.errors import CaliopError, NoPassError, cause_of
from caliop.noise.cells import Totals
from caliop.workspace.derive.cluster import CrashError
from caliop.workspace.derive.derivation import Derivation, Source, Sources
from caliop.workspace.derive.executor import Executor, Task
from caliop.workspace.derive.granules import Updates, old_note
from caliop.workspace.derive.tracks import TrackIndex
from caliop.workspace.jobs import Jobs, Progress
from caliop.workspace.notes.places import Places
from caliop.workspace.store import results
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import Entry, Month, month_range
from caliop.workspace.store.memory import Memory
from caliop.workspace.store.results import SUMMARIES, DamagedSumsError

Value = TypeVar("Value")
Answer = TypeVar("Answer", xr.Dataset, pd.DataFrame)
Files = dict[Derivation, tuple[Path, ...]]

DISK_BYTES = 1_000_000_000
_PARTS = "parts"  # in each file, the identity of what each of its granules has added


class Options(TypedDict, total=False):
    """`wait=False` raises `Pending` where granules have to be read. See `Jobs.run`."""

    version: str | None
    wait: bool
    progress: Progress | None


class SumOptions(Options, total=False):
    """With a `place`, only its profiles count, and only the granules that have any are read."""

    place: AnyPlace | None


@dataclass(frozen=True)
class MonthlySums:
    """One derivation's totals in the months of a question. Iterating gives each month's."""

    files: tuple[Path, ...]
    months: tuple[str, ...] = field(compare=False)
    memory: Memory = field(compare=False)

    def __iter__(self) -> Iterator[Totals]:
        return (self.memory.get(file, partial(read_totals, file)) for file in self.files)

    def total(self, rows: slice) -> Totals:
        """These rows of each table, added over the months. No other rows are read."""
        totals = read_totals(self.files[0], rows)
        for file in self.files[1:]:
            for name, table in read_totals(file, rows).items():
                totals[name] += table
        return totals

    def reduced(self, reduce: Callable[..., Value], *arguments: Hashable) -> Value:
        """`reduce(self, *arguments)`, kept in memory."""
        return self.memory.get((self, reduce, *arguments), partial(reduce, self, *arguments))


class Sums:
    """The `standing` sums are made at ingest, and they stay. Spare workers take a group each.

    So do those `of_studies`, which are made when a study is stored.
    Other sums are made when they are asked for, and the least used make room for new ones.
    """

    def __init__(
        self,
        catalog: Catalog,
        executor: Executor,
        jobs: Jobs,
        updates: Updates,
        standing: Sequence[Sequence[Derivation]],
        of_studies: Sequence[Derivation],
    ) -> None:
        self._catalog, self._executor, self._jobs = catalog, executor, jobs
        self._updates, self._groups = updates, standing
        self._places, self._tracks = Places(catalog), TrackIndex(catalog)
        self._standing = {each.label: each for group in standing for each in group}
        self._staying = {*self._standing, *(each.label for each in of_studies)}

    def place(self, given: AnyPlace | None) -> Place | None:
        """The place of a question, which may be given as text or by its saved name."""
        return None if given is None else self._places.find(given)

    def months(
        self, first: str | None, last: str | None, version: str | None, place: Place | None = None
    ) -> list[Month]:
        """The months of a question: the real ones if there are any, or else the simulated.

        With a `place`, only those in which Level 1B passes through it.
        """
        start, stop = month_range(first, last)
        folder, versions = self._catalog.folder, self._catalog.versions()
        if not versions:
            raise CaliopError(f"{folder}: holds no granules")
        if version is not None and version not in versions:
            raise CaliopError(f"{folder}: has no version {version!r}, only {versions}")
        held = [m for m in self._catalog.month_stamps() if m.version == (version or versions[0])]
        span = f"from {first or 'the start'} to {last or 'the end'}"
        if not (chosen := [month for month in held if start <= month.month <= stop]):
            raise CaliopError(f"{folder}: has no granules {span}")
        if place:
            passing = self._tracks.level1_by_month(place, held[0].version)
            if not (chosen := [month for month in chosen if month in passing]):
                raise NoPassError(
                    f"No Level 1B of version {held[0].version} passes through {place.label} {span}."
                    " Choose a wider place or other months."
                )
        return [month for month in chosen if not month.simulated] or chosen

    def answer(
        self,
        derivations: Sequence[Derivation],
        combine: Callable[..., Answer],
        first: str | None,
        last: str | None,
        version: str | None = None,
        wait: bool = True,
        progress: Progress | None = None,
        place: AnyPlace | None = None,
    ) -> Answer:
        """`combine` of the `MonthlySums` of each derivation, labelled with what they rest on."""
        products = tuple(sorted({p for each in derivations for p in each.partner_products}))
        place = self.place(place)
        derivations = [each.within(place) for each in derivations] if place else derivations
        while True:
            months = self.months(first, last, version, place)
            old = self._catalog.cached(self._old_among, months[0], months[-1], products, place)
            if self._updates.ensure(old, wait, progress):
                continue
            files = self.files(derivations, months)
            if lacking := [each for each in files if not all(map(Path.exists, files[each]))]:
                # The standing sums are left out, so that sliding another rule joins the same job.
                own = [each for each in lacking if each.label not in self._standing] or lacking
                request = frozenset(file for each in own for file in files[each])
                self._jobs.run(request, partial(self._work, months, files), wait, progress)
                continue
            names, memory = tuple(month.month for month in months), self._catalog.memory
            with suppress(DamagedSumsError):
                found = combine(*(MonthlySums(files[each], names, memory) for each in derivations))
                found.attrs |= dict(
                    version=months[0].version,
                    first_month=names[0],
                    last_month=names[-1],
                    simulated=int(months[0].simulated),
                    **old_note(len(old)),
                    **place_note(place),
                )
                return found

    def files(
        self, derivations: Iterable[Derivation], months: Sequence[Month], product: str = "L1"
    ) -> Files:
        """Each derivation's file for each month of a product, as the granules are now."""
        folder, stamps = self._catalog.folder / SUMMARIES, cache(self._catalog.month_stamps)
        folders = [folder / _folder_name(month, product) for month in months]

        @cache
        def identities(revision: int, products: tuple[str, ...], *more: str) -> list[str]:
            partners: dict[tuple, list[str]] = {}
            for other, stamp in stamps(products).items() if products else ():
                partners.setdefault(other[1:], []).append(stamp)
            own = stamps((product,))
            inputs = ([own.get(m, ""), *partners.get(m[1:], []), *more] for m in months)
            return [results.identity(revision, each) for each in inputs]

        def files(each: Derivation) -> tuple[Path, ...]:
            study = [str(each.study.revision)] if each.study else []
            names = identities(each.revision, each.partner_products, *study)
            return tuple(f / f"{each.label}.{n}.h5" for f, n in zip(folders, names, strict=True))

        return {each: files(each) for each in derivations}

    def standing_files(self) -> list[Path]:
        files = self.files(self._standing.values(), [*self._catalog.month_stamps()])
        return [file for own in files.values() for file in own]

    def make_standing(self, jobs: int | None, progress: bool) -> None:
        """A month with an unreadable file stops no other. Whoever asks for it is told the cause."""

        def finished(_: object, error: Exception | None) -> None:
            if isinstance(error, CrashError):
                raise CaliopError(f"a summary could not be made: {error}")
            if error and not isinstance(error, CaliopError):
                raise error

        months = [*self._catalog.month_stamps()]

        def tasks_of(*groups: Iterable[Derivation]) -> dict[tuple[Month, int], Task]:
            each = (self._tasks(months, self.files(group, months)) for group in groups)
            return {(month, n): task for n, own in enumerate(each) for month, task in own.items()}

        tasks = tasks_of(self._standing.values())  # These read each granule only once.
        if tasks and self._executor.has_more_workers(len(tasks), jobs):
            tasks = tasks_of(*self._groups)
        self._executor.for_command(tasks, finished, "Summarizing", jobs, progress)

    def orphans(self) -> list[Path]:
        """The folders of months that the workspace no longer holds."""
        folders = sorted(self._catalog.folder.glob(f"{SUMMARIES}/V*"))
        products = {"L1", *(folder.name.partition("+")[2] for folder in folders)} - {""}
        held = {_folder_name(m, p) for p in products for m in self._catalog.month_stamps((p,))}
        return [folder for folder in folders if folder.name not in held]

    def _old_among(
        self, first: Month, last: Month, products: tuple[str, ...], place: Place | None
    ) -> list[Entry]:
        ends = np.datetime64(first.month), np.datetime64(last.month) + 1
        start, stop = np.array(ends, "datetime64[ns]").view(np.int64).tolist()
        old = self._updates.old()
        if place and old:
            touching = self._tracks.touching(place).index
            old = [entry for entry in old if entry.name in touching]
        return [
            entry
            for entry in old
            if entry.end >= start and entry.start < stop and entry.simulated == first.simulated
            if entry.product in products or (entry.product, entry.version) == ("L1", first.version)
        ]

    def _work(self, months: list[Month], files: Files) -> Iterator[float]:
        def finished(month: Month, error: Exception | None) -> None:
            # If a granule has left meanwhile, the month is simply asked for anew.
            if error and self._is_current(month, _of_month(files, months.index(month))):
                raise CaliopError(f"{month.month}: {error}") if type(error) is CrashError else error

        yield from self._executor.for_question(self._tasks(months, files), finished)
        self.make_room({file for own in files.values() for file in own})

    def _tasks(self, months: list[Month], files: Files) -> dict[Month, Task]:
        tasks = {}
        for number, month in enumerate(months):
            if lacking := {d: f for d, f in _of_month(files, number).items() if not f.exists()}:
                entries = self._entries(month, next(iter(lacking)).place)
                parts = [{d: d.sources(self._catalog, e) for d in lacking} for e in entries]
                if self._is_current(month, lacking):  # Else the files' names would not be true.
                    tasks[month] = Task(partial(_sum_month, month, lacking, parts), len(parts))
        return tasks

    def _entries(self, month: Month, place: Place | None) -> list[Entry]:
        if not place:
            return self._catalog.of_month(month)
        names = self._tracks.level1_by_month(place, month.version).get(month, [])
        return [*filter(None, map(self._catalog.named, names))]

    def _is_current(self, month: Month, files: Mapping[Derivation, Path]) -> bool:
        return _of_month(self.files(files, [month]), 0) == files

    def make_room(self, needed: set[Path]) -> None:
        files = self._catalog.folder.glob(f"{SUMMARIES}/V*/*.h5")
        others, size = [file for file in files if results.label_of(file) not in self._staying], 0
        for file in sorted(others, key=lambda f: (f in needed, results.last_used(f)), reverse=True):
            with suppress(OSError):
                size += file.stat().st_size
            if size > DISK_BYTES and file not in needed:
                results.discard(file)


def place_note(place: Place | None) -> dict[str, str]:
    """The attribute that marks a result as that of a place."""
    return {"place": str(place)} if place else {}


def _folder_name(month: Month, product: str) -> str:
    return month.folder_name + f"+{product}" * (product != "L1")


def _of_month(files: Files, number: int) -> dict[Derivation, Path]:
    return {each: own[number] for each, own in files.items()}


def _sum_month(
    month: Month, files: dict[Derivation, Path], parts: list[dict[Derivation, Sources]]
) -> Iterator[None]:
    """Write each sum to its file, reading once each granule that any of them lacks."""

    def read(source: Source) -> xr.Dataset:
        granule = source.read()
        inside = granule.time.values.astype("datetime64[M]") == np.datetime64(month.month)
        return granule if source.input.products or inside.all() else granule.isel(profile=inside)

    wanted = {each: [int(each.identity(part[each]), 16) for part in parts] for each in files}
    totals = {each: _built_upon(each, files[each], {*wanted[each]}) for each in files}
    held = {each: {*totals[each].pop(_PARTS, np.empty(0)).tolist()} for each in files}
    for number, part in enumerate(parts):
        read_once = cache(read)
        for each in files:
            if wanted[each][number] not in held[each]:
                totals[each] = each.compute(totals[each], *each.arguments(part[each], read_once))
        yield
    for each, file in files.items():
        results.write_sums(totals.pop(each) | {_PARTS: np.array(wanted[each], np.uint64)}, file)


def _built_upon(derivation: Derivation, file: Path, wanted: set[int]) -> Totals:
    """An earlier state of the sum, unless something in it has to come out again."""
    for earlier in results.earlier(file):
        with suppress(DamagedSumsError):
            totals = results.read_sums(earlier)
            if {*totals[_PARTS].tolist()} <= wanted:
                return totals
    assert derivation.empty
    return derivation.empty(*derivation.settings)


def read_totals(file: Path, rows: slice = slice(None)) -> Totals:
    """A damaged file is deleted, to be made again."""
    try:
        totals = results.read_sums(file, rows)
    except DamagedSumsError as error:
        results.discard(file)
        if file.exists():
            raise CaliopError(f"{file}: cannot be read: {cause_of(error)}") from error
        raise
    results.note_use(file)
    totals.pop(_PARTS, None)
    return totals
