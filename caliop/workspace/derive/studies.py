"""Derivations that give a Dataset for each granule, such as the clouds of a study."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from caliop.errors import CaliopError, cause_of
from caliop.workspace.derive.cluster import CrashError
from caliop.workspace.derive.derivation import Derivation, Source, Sources
from caliop.workspace.derive.executor import Executor, Report, Task
from caliop.workspace.derive.granules import Updates, is_old, old_note
from caliop.workspace.jobs import Jobs, Progress
from caliop.workspace.store import results
from caliop.workspace.store.catalog import Catalog
from caliop.workspace.store.entries import Entry, Stamp
from caliop.workspace.store.files import read_profiles, write_profiles
from caliop.workspace.store.results import STUDIES

_QUICK_GRANULES = 100  # So many stored results are read within a second, without a progress bar.


class NothingToStudyError(CaliopError):
    """None of the granules in a question gives a result."""


class Plan(NamedTuple):
    """One granule's result, and the file that has it or will."""

    derivation: Derivation
    entry: Entry
    sources: Sources
    file: Path
    originals: tuple[Stamp | None, ...] = ()
    """How the originals among the sources were found. None stands for one that is gone."""
    is_old: bool = False
    is_provisional: bool = False
    """Whether an original that is gone would give another result."""

    @property
    def is_done(self) -> bool:
        """Whether there is nothing to compute."""
        return self.file.exists() or bool(self.obstacle())

    def obstacle(self) -> str:
        """Why the result cannot be computed, or ""."""
        for each, own in zip(self.derivation.inputs, self.sources, strict=True):
            if not own and not each.optional:
                return f"{self.entry.name}: needs {' or '.join(each.products)} of the same shots"
        if None in self.originals:
            return f"{self.entry.name}: needs its original file; ingest it where it is now"
        return ""

    def compute(self) -> xr.Dataset:
        if obstacle := self.obstacle():
            raise CaliopError(obstacle)
        return self.derivation.compute(*self.derivation.arguments(self.sources))

    def write(self, result: xr.Dataset) -> None:
        with results.replacing(self.file):
            write_profiles(result, self.file)

    def result(self) -> xr.Dataset:
        """A damaged result is made again, and a workspace that cannot be written still answers."""
        try:
            return read_profiles(self.file)
        except CaliopError:
            if self.obstacle() and self.file.exists():
                raise
        result = self.compute()
        with suppress(CaliopError):
            self.write(result)
        return result


class Gathered(NamedTuple):
    """The merged results of some granules, if any gave one, and why the others did not."""

    table: xr.Dataset | None
    left_out: list[str]


class Studies:
    def __init__(self, catalog: Catalog, executor: Executor, jobs: Jobs, updates: Updates) -> None:
        self._catalog, self._executor, self._jobs, self._updates = catalog, executor, jobs, updates

    def table(
        self, derivation: Derivation, names: Iterable[str], wait: bool, progress: Progress | None
    ) -> xr.Dataset:
        """The merged results of some granules. It is shared between callers: do not change it.

        Its attributes are the `sources`, and `left_out`: why some of the granules gave nothing.
        """
        names = tuple(names)
        while True:
            plans = self.plans(derivation, names, wait, progress)
            if gathered := self._catalog.memory.find(request := _request(plans)):
                table, left_out = gathered
                if table is None:
                    raise NothingToStudyError(left_out[0])
                return table
            is_quick = len(plans) <= _QUICK_GRANULES and all(plan.is_done for plan in plans)
            is_quick = is_quick and any(plan.file.exists() for plan in plans)
            self._jobs.run(request, partial(self.gather, plans), wait or is_quick, progress)

    def state(self, derivation: Derivation, names: Sequence[str]) -> str:
        """A text that changes whenever these granules' results, or the means to make them, do."""
        wanted = self._catalog.cached(self._wanted, derivation, tuple(names)) if names else []
        plans = map(self._best, wanted)
        return results.digest([(p.file.name, p.file.exists(), p.originals) for p in plans])

    def store(
        self, derivation: Derivation, names: Iterable[str], jobs: int | None, progress: bool
    ) -> Report:
        """Compute now, in worker processes, the results that are lacking."""
        report, tasks = Report(), {}
        for plan in self.plans(derivation, tuple(names)):
            if plan.file.exists():
                report.skipped.append(plan.entry.name)
            elif obstacle := plan.obstacle():
                report.failed[plan.entry.name] = obstacle
            else:
                tasks[plan.entry.name] = Task(partial(_make, plan))

        def finished(name: str, error: Exception | None) -> None:
            if error:
                report.failed[name] = cause_of(error)
            else:
                report.added.append(name)

        self._executor.for_command(tasks, finished, f"Finding {derivation.name}", jobs, progress)
        return report

    def plans(
        self,
        derivation: Derivation,
        names: tuple[str, ...],
        wait: bool = True,
        progress: Progress | None = None,
    ) -> list[Plan]:
        """A plan for each granule, once those of its inputs that are old have been updated."""
        while True:
            wanted = self._catalog.cached(self._wanted, derivation, names)
            inputs = (s.entry for plan in wanted for s in _flat(plan.sources) if s.is_derived)
            if not self._updates.ensure(inputs, wait, progress):
                return [*map(self._best, wanted)]

    def plan(self, derivation: Derivation, entry: Entry) -> Plan:
        """The best way to a granule's result from its inputs as they are."""
        return self._best(
            self._planned(derivation, entry, derivation.sources(self._catalog, entry))
        )

    def studied(self, derivation: Derivation, among: Iterable[str]) -> set[str]:
        """Those of some granules that have a result, even an old one."""
        if not (wanted := {*among}):
            return set()
        names, folders = self._catalog.names(), self._catalog.folder.glob(f"{STUDIES}/[0-9]*")
        own = (folder for folder in folders if names.get(folder.name) in wanted)
        return {names[folder.name] for folder in own if any(folder.glob(f"{derivation.label}.*"))}

    def orphans(self) -> list[Path]:
        """The folders of granules that have left. A result outlives its granule's partners."""
        folders = sorted(self._catalog.folder.glob(f"{STUDIES}/[0-9]*"))
        return [folder for folder in folders if folder.name not in self._catalog.names()]

    def _wanted(self, derivation: Derivation, names: tuple[str, ...]) -> list[Plan]:
        entries = self._catalog.each(names)
        return [self._planned(derivation, e, derivation.sources(self._catalog, e)) for e in entries]

    def _planned(self, derivation: Derivation, entry: Entry, sources: Sources) -> Plan:
        from_original = any(source.input.original for source in _flat(sources))
        place = self._catalog.folder, entry.id or 0, derivation.label
        file = results.study_file(*place, derivation.identity(sources), from_original)
        is_on_old = any(is_old(source.entry) for source in _flat(sources) if source.is_derived)
        return Plan(derivation, entry, sources, file, is_old=is_on_old)

    def _best(self, wanted: Plan) -> Plan:
        """Where an original is gone: what was once made from it, or else what needs none."""
        stamps = (
            self._updates.original_of(s.entry) for s in _flat(wanted.sources) if s.input.original
        )
        wanted = wanted._replace(originals=tuple(stamps))
        if None not in wanted.originals or wanted.file.exists():
            return wanted
        for file in filter(results.is_from_original, results.earlier(wanted.file)):
            return wanted._replace(file=file, is_old=True, is_provisional=True)
        if any(s.input.original and not s.input.optional for s in _flat(wanted.sources)):
            return wanted
        sources = tuple(tuple(s for s in own if not s.input.original) for own in wanted.sources)
        return self._planned(wanted.derivation, wanted.entry, sources)._replace(is_provisional=True)

    def gather(self, plans: Sequence[Plan]) -> Generator[float, None, Gathered]:
        """The work behind `table`, which yields the fraction done."""
        if gathered := self._catalog.memory.find(request := _request(plans)):
            return gathered
        tasks = {plan.file: Task(partial(_make, plan)) for plan in plans if not plan.is_done}
        failures: dict[Path, Exception | None] = {}
        share = 0.95 if tasks else 0  # of the time
        for fraction in self._executor.for_question(tasks, failures.__setitem__):
            yield share * fraction
        parts, left_out = {}, []
        for done, plan in enumerate(plans):
            yield share + (1 - share) * done / len(plans)
            try:
                parts[plan.entry.name] = _result(plan, failures.get(plan.file))
            except CaliopError as error:
                left_out.append(str(error))
        if not parts:
            return self._catalog.memory.get(request, lambda: Gathered(None, left_out))
        table = plans[0].derivation.merge([*parts.values()])
        old = sum(plan.is_old for plan in plans if plan.entry.name in parts)
        simulated = int(plans[0].entry.simulated)
        table.attrs |= {"sources": [*parts], "left_out": left_out, "simulated": simulated}
        table.attrs |= old_note(old)
        return self._catalog.memory.get(request, lambda: Gathered(table, left_out))


def _request(plans: Sequence[Plan]) -> tuple:
    """The originals are part of the key, so no failure is kept past a change of theirs."""
    return tuple((plan.file, plan.originals, plan.is_old) for plan in plans)


def _flat(sources: Sources) -> list[Source]:
    return [source for own in sources for source in own]


def _make(plan: Plan) -> Iterator[None]:
    plan.write(plan.compute())
    yield


def _result(plan: Plan, failure: Exception | None) -> xr.Dataset:
    if isinstance(failure, CrashError):
        raise CaliopError(f"{plan.entry.name}: {failure}")
    with suppress(CaliopError):
        return read_profiles(plan.file)
    result = plan.result()
    with suppress(CaliopError):
        return read_profiles(plan.file)  # with the same attributes as at any later time
    return result
