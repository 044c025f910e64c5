"""The one executor: it runs tasks in this thread, in worker processes or on a cluster."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeVar

from loky import cpu_count

from caliop.errors import CaliopError
from caliop.html_table import html_table
from caliop.workspace.derive import workers
from caliop.workspace.derive.cluster import Cluster

Key = TypeVar("Key")
Finished = Callable[[Key, Any], None]
"""Called in the caller's process with the result of each task, or with its exception."""

_GRANULES_WORTH_A_CLUSTER = 20
_GRANULES_WORTH_WORKERS = 100  # Starting the processes costs as much as reading about this many.
_TASKS_WORTH_WORKERS = 8  # Workers report only whole tasks, so fewer would show little progress.
_MOST_SHOWN = 10  # files of each outcome, in a notebook


@dataclass(frozen=True)
class Report:
    """What a command has added, skipped as already held, and failed on, with the cause.

    Files that are rightly no input, such as sidecars, are `ignored`, with what they are.
    """

    added: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)

    def include(self, other: "Report") -> None:
        self.added.extend(other.added)
        self.skipped.extend(other.skipped)
        self.failed.update(other.failed)
        self.ignored.update(other.ignored)

    def __str__(self) -> str:
        return f"{len(self.added)} added, {len(self.skipped)} skipped, {len(self.failed)} failed"

    def _repr_html_(self) -> str:
        outcomes = {
            "failed": self.failed,
            "ignored": self.ignored,
            "added": dict.fromkeys(self.added, ""),
            "skipped": dict.fromkeys(self.skipped, "already held"),
        }
        rows = []
        for outcome, causes in outcomes.items():
            rows += [(outcome, *each) for each in [*causes.items()][:_MOST_SHOWN]]
            if len(causes) > _MOST_SHOWN:
                rows.append((outcome, f"and {len(causes) - _MOST_SHOWN:,} more", ""))
        return html_table("Report", f"{self}.", ("Outcome", "File", "Why"), rows)


@dataclass(frozen=True)
class Task:
    """`steps` yields after each of its `granules`. Running it twice does no harm."""

    steps: Callable[[], Iterator[object]]
    granules: int = 1

    def __call__(self) -> None:
        for _ in self.steps():
            pass


@dataclass(frozen=True)
class Executor:
    cluster: Cluster | None = None

    def has_more_workers(self, tasks: int, jobs: int | None) -> bool:
        """A cluster is taken to have them, since it may still grow."""
        return tasks < (jobs or cpu_count()) or bool(self.cluster and not jobs)

    def for_question(self, tasks: Mapping[Key, Task], finished: Finished[Key]) -> Iterator[float]:
        """The work of a `Job`: it yields the fraction done, and stops if it is not resumed."""
        total, done = sum(task.granules for task in tasks.values()), 0
        cluster = self.cluster if total >= _GRANULES_WORTH_A_CLUSTER else None
        if cluster or (total >= _GRANULES_WORTH_WORKERS and len(tasks) >= _TASKS_WORTH_WORKERS):
            with closing(workers.batches(tasks, None, cluster)) as batches:
                for batch in batches:
                    for key, error in batch.items():
                        finished(key, error)
                        done += tasks[key].granules
                    yield done / total
            return
        for key, task in tasks.items():
            try:
                for count, _ in enumerate(task.steps(), 1):
                    yield (done + count) / total
            except CaliopError as failure:
                finished(key, failure)
            else:
                finished(key, None)
            done += task.granules

    def for_command(
        self,
        tasks: Mapping[Key, Callable[[], object]],
        finished: Finished[Key],
        description: str,
        jobs: int | None,
        progress: bool,
    ) -> None:
        """Run all tasks in `jobs` workers, with a progress bar in the terminal."""
        outcomes = workers.run(tasks, jobs, progress, description, self.cluster)
        with closing(outcomes):
            for key, outcome in outcomes:
                finished(key, outcome)
