"""Verify a workspace's files against its catalog, and make again what can be derived.

The catalog's presets, reviews and marks, the uploads and the originals are only ever read.
"""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from pathlib import Path

from caliop.errors import CaliopError, cause_of
from caliop.io.archives import is_at_hand
from caliop.io.hdf5 import open_hdf5
from caliop.layers.settings import LayerSettings
from caliop.workspace.derive.studies import Plan
from caliop.workspace.intake import admission
from caliop.workspace.intake.ingest import INCOMING, ingest_made, locked
from caliop.workspace.intake.paths import SET_ASIDE
from caliop.workspace.queries import above_cloud, water_clouds
from caliop.workspace.store import database, results
from caliop.workspace.store.entries import OWN_LAYERS, OWN_PREFIX, Entry, describe
from caliop.workspace.store.files import read_profiles
from caliop.workspace.store.migrations import left_by_format_5
from caliop.workspace.store.results import STUDIES, SUMMARIES
from caliop.workspace.workspace import Workspace

_DERIVED = (admission.FOLDER, SUMMARIES, STUDIES)
_ABANDONED_SECONDS = 600  # A server, which takes no lock, may still be writing a younger file.
_REMOVAL = "ingest a copy of it, or remove the granule on the `data` page"
_identity = attrgetter("product", "version", "simulated", "start", "end", "profiles")


@dataclass
class Finding:
    path: Path
    problem: str
    outcome: str = ""
    repaired: bool = False
    is_fault: bool = True
    """False for a result that is merely old or not made yet."""

    def __str__(self) -> str:
        return "; ".join(filter(None, [f"{self.path}: {self.problem}", self.outcome]))


def check(
    workspace: Workspace, repair: bool = False, jobs: int | None = None, progress: bool = False
) -> list[Finding]:
    """All that is wrong, and with `repair` what was done about each."""
    is_writable = repair or os.access(workspace.folder, os.W_OK)
    with locked(workspace.folder, progress) if is_writable else nullcontext():
        if findings := _in_catalog(workspace):
            return findings  # Nothing else can be judged without it.
        entries = {entry.file: entry for entry in workspace._catalog.entries("TRUE")}
        studies = _study_results(workspace, entries)
        damaged = _unreadable(workspace, entries, [*studies], jobs, progress)
        outdated = [*_outdated(workspace, studies)]
        summaries, litter = [*_damaged_summaries(workspace)], [*_litter(workspace)]
        strays = {*workspace.folder.glob(f"{admission.FOLDER}/????-??/*.nc")} - entries.keys()
        unlisted = [Finding(file, "is not in the catalog") for file in sorted(strays)]
        if repair:
            for finding in summaries + litter:
                _attempt(finding, partial(_delete, finding.path))
            for finding in unlisted:
                _attempt(finding, partial(_set_aside, workspace, finding.path))
    if repair:
        _rebuild(workspace, damaged, entries, studies, jobs, progress)
        outdated = _update(workspace, outdated, jobs, progress)
        for finding in summaries:
            finding.outcome = "rebuilt" if finding.path.exists() else finding.outcome
    return damaged + unlisted + summaries + outdated + litter


def _in_catalog(workspace: Workspace) -> list[Finding]:
    rows = workspace._catalog.database.rows
    causes = [" ".join(text.split()) for (text,) in rows("PRAGMA integrity_check(1)")]
    causes += [f"a row of {row[0]} has no granule" for row in rows("PRAGMA foreign_key_check")[:1]]
    file, advice = workspace.folder / database.FILE_NAME, "restore it from a backup"
    return [Finding(file, f"is damaged ({cause})", advice) for cause in causes if cause != "ok"]


def _study_results(workspace: Workspace, entries: dict[Path, Entry]) -> dict[Path, Plan]:
    """Each stored result of a granule that is held, with today's way to make it."""
    studies, plans = workspace._results.studies, {}
    held = {str(entry.id): entry for entry in entries.values()}
    for file in sorted(workspace.folder.glob(f"{STUDIES}/[0-9]*/[!.]*.nc")):
        if entry := held.get(file.parent.name):
            known = above_cloud.derivation_for(entry.product), *water_clouds.DERIVATIONS
            for derivation in (each for each in known if each.label == results.label_of(file)):
                plans[file] = studies.plan(derivation, entry)
    return plans


def _unreadable(
    workspace: Workspace,
    entries: dict[Path, Entry],
    studies: list[Path],
    jobs: int | None,
    progress: bool,
) -> list[Finding]:
    """The files are read in workers, because a damaged one can crash the HDF5 library."""
    days: dict[str, list[tuple]] = {}
    query = "SELECT name, date, day, night FROM days JOIN granules ON id = granule ORDER BY date"
    for name, *day in workspace._catalog.database.rows(query):
        days.setdefault(name, []).append(tuple(day))
    tasks = {file: partial(_problem, file) for file in studies}
    tasks |= {file: partial(_problem, file, e, days.get(e.name)) for file, e in entries.items()}
    problems: dict[Path, str | Exception] = {}
    workspace._results.executor.for_command(tasks, problems.__setitem__, "Checking", jobs, progress)
    return [
        Finding(file, problem if isinstance(problem, str) else _damage(problem))
        for file, problem in sorted(problems.items())
        if problem
    ]


def _problem(file: Path, entry: Entry | None = None, days: list[tuple] | None = None) -> str:
    if not file.exists():
        return "is missing"
    try:
        content = read_profiles(file).load()
    except CaliopError as error:
        return _damage(error.__cause__ or error)
    if entry:
        found = describe(content, entry.name, file, entry.path)
        if (_identity(found.entry), found.days) != (_identity(entry), days):
            return "does not hold the profiles that the catalog lists"
    return ""


def _damage(error: BaseException) -> str:
    return f"cannot be read ({' '.join(cause_of(error).split())})"


def _outdated(workspace: Workspace, studies: dict[Path, Plan]) -> Iterator[Finding]:
    updates, gone = workspace._results.updates, "is kept as it is, since its original is gone"
    for entry in updates.old():
        yield Finding(
            entry.file, "is old", "" if updates.possible([entry]) else gone, is_fault=False
        )
    for file, plan in studies.items():
        if plan.is_old and plan.file == file:
            yield Finding(file, f"is an old result of {plan.entry.name}", gone, is_fault=False)
    lacking = (file for file in workspace._results.sums.standing_files() if not file.exists())
    for folder in sorted({file.parent for file in lacking}):
        yield Finding(folder, "is out of date" if folder.exists() else "is missing", is_fault=False)
    for study in (workspace.above_cloud, workspace.water_clouds):
        for sums, granules in study._usual_sums():
            for file in workspace._results.study_sums.outdated(sums, granules):
                yield Finding(file, "is out of date", is_fault=False)


def _damaged_summaries(workspace: Workspace) -> Iterator[Finding]:
    months = {*workspace.folder.glob(f"{SUMMARIES}/V*")} - {*workspace._results.sums.orphans()}
    for file in sorted(file for month in months for file in month.glob("*.h5")):
        try:
            results.read_sums(file)
        except results.DamagedSumsError:
            if file.exists():
                yield Finding(file, "is damaged")


def _litter(workspace: Workspace) -> Iterator[Finding]:
    folder = workspace.folder
    superseded = left_by_format_5(folder)
    for path in sorted({*workspace._results.orphans()} - {*superseded}):
        yield Finding(path, "is of granules that the workspace no longer holds as they were")
    unfinished = [*folder.glob(INCOMING), *superseded]
    for path in sorted(file for name in _DERIVED for file in folder.glob(f"{name}/**/.*.tmp")):
        with suppress(OSError):
            unfinished += [path] if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS else []
    yield from (Finding(path, "was left by work that was stopped") for path in unfinished)


def _attempt(finding: Finding, repair: Callable[[], str]) -> None:
    try:
        finding.outcome, finding.repaired = repair(), True
    except (CaliopError, OSError) as error:
        finding.outcome, finding.repaired = f"cannot be repaired: {cause_of(error)}", False


def _delete(path: Path) -> str:
    results.discard(path)
    if path.exists():
        raise CaliopError("it cannot be deleted")
    return "deleted"


def _set_aside(workspace: Workspace, file: Path) -> str:
    """Never deleted: it may be all that is left of a granule."""
    place = workspace.folder / SET_ASIDE / f"{file.stem}.{uuid.uuid4().hex[:8]}.nc"
    if file.exists():
        place.parent.mkdir(exist_ok=True)
        file.rename(place)
    return f"moved to {SET_ASIDE}/"


def _rebuild(
    workspace: Workspace,
    damaged: list[Finding],
    entries: dict[Path, Entry],
    studies: dict[Path, Plan],
    jobs: int | None,
    progress: bool,
) -> None:
    """Granules first, then our layers, then the studies: each rests on those before it."""
    of_granules = [(each, entries[each.path]) for each in damaged if each.path in entries]
    originals = {}
    for finding, entry in of_granules:
        if entry.path and is_at_hand(entry.path):
            _attempt(finding, partial(_set_aside, workspace, entry.file))
            originals[entry.name] = entry.path
    failed = workspace.ingest(originals.values(), jobs, progress).failed if originals else {}
    for finding, entry in of_granules:
        if entry.product != OWN_LAYERS:
            _attempt(finding, partial(_confirm, workspace, entry, failed))
    for finding, entry in of_granules:
        if entry.product == OWN_LAYERS:
            _attempt(finding, partial(_find_layers, workspace, entry, jobs))
    for finding in damaged:
        if finding.path in studies:
            _attempt(finding, partial(_study, workspace, finding.path, studies[finding.path], jobs))


def _confirm(workspace: Workspace, entry: Entry, failed: dict[str, str]) -> str:
    if not entry.path:
        raise CaliopError("it was made without an original; remove the granule on the `data` page")
    if not is_at_hand(entry.path):
        raise CaliopError(f"its original {entry.path} is gone; {_REMOVAL}")
    held = workspace._catalog.overlapping(entry)
    if not any(each.path == entry.path and each.file.exists() for each in held):
        cause = failed.get(str(entry.path), "no longer has these shots")
        raise CaliopError(f"{entry.path}: {cause}; {_REMOVAL}")
    return "rebuilt from its original"


def _find_layers(workspace: Workspace, entry: Entry, jobs: int | None) -> str:
    settings, level1 = None, entry.name.removeprefix(OWN_PREFIX)
    with suppress(Exception), open_hdf5(entry.file) as file:
        settings = LayerSettings.from_text(file.attrs["settings"])
    workspace.shots(level1)  # which says if the original is gone
    _set_aside(workspace, entry.file)
    for cause in workspace.own_layers.store([level1], settings, jobs).failed.values():
        raise CaliopError(cause)
    return "rebuilt" if settings else "rebuilt with the default settings, as its own were lost"


def _study(workspace: Workspace, file: Path, plan: Plan, jobs: int | None) -> str:
    if obstacle := plan.obstacle():
        raise CaliopError(obstacle)
    file.unlink(missing_ok=True)
    report = workspace._results.studies.store(plan.derivation, [plan.entry.name], jobs, False)
    for cause in report.failed.values():
        raise CaliopError(cause)
    return "rebuilt"


def _update(
    workspace: Workspace, findings: list[Finding], jobs: int | None, progress: bool
) -> list[Finding]:
    ingest_made(workspace._results, {}, jobs, progress)  # Every ingest ends by doing this work.
    with suppress(CaliopError):  # What is still out of date is reported below.
        workspace.above_cloud.store_sums()
        workspace.water_clouds.store_sums()
    entries = {entry.file: entry for entry in workspace._catalog.entries("TRUE")}
    left = {each.path: each for each in _outdated(workspace, _study_results(workspace, entries))}
    causes = {u.entry.file: cause for u, cause in workspace._results.updates.failures.items()}
    for finding in findings:
        finding.outcome, finding.repaired = "rebuilt", True
    for finding in left.values():
        if finding.path in causes or not finding.outcome:
            cause = causes.get(finding.path, "a file of its month is unreadable, or the disk full")
            finding.outcome, finding.is_fault = f"cannot be repaired: {cause}", True
    return [*({finding.path: finding for finding in findings} | left).values()]
