"""The steps that fill the demo, in an order that lets its pages open one after another."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from caliop import Thresholds, Workspace
from caliop.errors import CaliopError, cause_of
from caliop.simulate import answers, scenario
from caliop.simulate.low_clouds import add_low_clouds, low_clouds
from caliop.simulate.scenario import Makers, Scenario
from caliop.simulate.station import place_of, station_makers
from caliop.workspace.derive import workers
from caliop.workspace.intake.ingest import ingest_here, ingest_made, locked
from caliop.workspace.queries.statistics import PDFS
from caliop.workspace.store.files import pack_profiles
from caliop.workspace.store.results import STUDIES, SUMMARIES, discard, pack_sums

_LARGE_STUDY = 100_000  # bytes


def fill(
    workspace: Workspace, plan: Scenario, done: Collection[str]
) -> Iterator[tuple[str, float]]:
    """Do the steps of `data/demo.toml` that are not `done`. Yields their names and progress."""
    steps = _Steps(workspace, plan)
    for name in (step["name"] for step in plan["step"] if step["name"] not in done):
        yield from ((name, fraction) for fraction in getattr(steps, name)() or () if fraction < 1)
        yield name, 1


class _Steps:
    """Each may be interrupted and done again. A long one yields the fraction done."""

    def __init__(self, workspace: Workspace, plan: Scenario) -> None:
        self._workspace, self._plan = workspace, plan
        self._granules = workspace.folder / "granules"

    def opening(self) -> None:
        """One scene, with no workers to start and no sums to compile."""
        workspace, place = self._workspace, place_of(self._plan["station"])
        path = scenario.write_shots(self._granules, self._plan, self._plan["segment"][0])
        with locked(workspace.folder, False):
            _require(ingest_here(workspace._results, [path]))
        if place.name not in workspace.places:
            workspace.places.save(place.name, place)

    def scenes(self) -> Iterator[float]:
        segments, folder = self._plan["segment"], self._granules
        tasks: list[Callable[[], Any]] = [partial(_summarize, self._workspace.folder)]
        tasks += [partial(scenario.write_shots, folder, self._plan, each) for each in segments[1:]]
        tasks += [partial(scenario.write_companions, folder, each) for each in segments]
        yield from (0.8 * fraction for fraction in _in_parallel(tasks))
        _require(self._workspace.ingest(folder).failed)

    def month(self) -> Iterator[float]:
        items = self._chosen[0]
        yield 0.25
        self._add(items)

    def record(self) -> Iterator[float]:
        items = self._chosen[1]
        years = sorted({_year(name) for name in items})
        for count, year in enumerate(years, 1):
            self._add({name: make for name, make in items.items() if _year(name) == year})
            yield count / len(years)

    def station(self) -> None:
        self._add(self._chosen[2])

    def answers(self) -> Iterator[float]:
        add_low_clouds(self._workspace, self._chosen[3])
        folder, month = self._workspace.folder, self._plan["month"]["month"]
        return _in_parallel([partial(_ask, each, folder, month) for each in answers.QUESTIONS])

    def packing(self) -> Iterator[float]:
        """The record's PDFs are left out: no page opens on them, and they are quickly made."""
        summaries, month = self._workspace.folder / SUMMARIES, self._plan["month"]["month"]
        for file in summaries.glob(f"*/{PDFS.label}.*"):
            if month not in file.parent.name:
                discard(file)
        studies = self._workspace.folder.glob(f"{STUDIES}/*/*.nc")
        tasks = [partial(pack_sums, file) for file in summaries.glob("*/*.h5")]
        tasks += [partial(pack_profiles, f) for f in studies if f.stat().st_size > _LARGE_STUDY]
        return _in_parallel(tasks)

    @cached_property
    def _chosen(self) -> list[Any]:
        """The makers of the month, the record and the station, and the low clouds."""
        plan, results = self._plan, dict[int, Any]()
        tasks: list[Callable[[], Any]] = [
            partial(scenario.month_makers, plan),
            partial(scenario.record_makers, plan),
            partial(station_makers, plan["station"], plan["seed"]),
            partial(low_clouds, plan),
        ]
        for _ in _in_parallel(tasks, results):
            pass
        return [results[index] for index in range(len(tasks))]

    def _add(self, makers: Makers) -> None:
        _require(ingest_made(self._workspace._results, makers).failed)


def _in_parallel(
    tasks: Sequence[Callable[[], Any]], results: dict[int, Any] | None = None
) -> Iterator[float]:
    with closing(workers.run(dict(enumerate(tasks)))) as outcomes:
        for count, (index, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Exception):
                raise CaliopError(f"the demo could not be built: {cause_of(outcome)}") from outcome
            if results is not None:
                results[index] = outcome
            yield count / len(tasks)


def _require(failed: dict[str, str]) -> None:
    for name, cause in failed.items():
        raise CaliopError(f"{name}: the demo could not be built: {cause}")


def _summarize(folder: Path) -> None:
    """Fill Numba's cache in one worker. Otherwise each would compile the same loops."""
    workspace = Workspace(folder)
    workspace.statistics.noise_maps()
    workspace.statistics.pdf(altitude=15)
    workspace.occurrence(Thresholds.preset("wu2011"))


def _ask(question: answers.Question, folder: Path, month: str) -> None:
    question(Workspace(folder), month)


def _year(name: str) -> str:
    return name.partition(".")[2][:4]
