"""Add and remove granules in the background, for all the visitors of a server."""

import logging
import os
import re
import shutil
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from caliop import CaliopError, Workspace
from caliop.io.archives import file_of
from caliop.plot.charts.style import counted
from caliop.workspace.intake.paths import find_files
from caliop.workspace.jobs import Job
from caliop.workspace.store import absolute

UPLOADS = "uploads"
_MOST_BATCHES = 20  # Each batch ends by bringing the summaries up to date.
_ENDED_TASKS_KEPT = 4
_log = logging.getLogger(__name__)


class Task:
    """`work` is given the task, keeps its `text` current and yields the fraction done."""

    def __init__(self, text: str, work: Callable[["Task"], Iterator[float]]) -> None:
        self.text, self.problems = text, list[str]()
        self.job = Job(partial(self._run, work))

    def _run(self, work: Callable[["Task"], Iterator[float]]) -> Iterator[float]:
        try:
            yield from work(self)
        except CaliopError as error:
            self.problems.append(str(error))
        except Exception:
            if threading.main_thread().is_alive():  # Else the workers have left with the server.
                _log.exception("Failed: %s", self.text)
            self.problems.append("This failed. The server's log has more.")


class Intake:
    def __init__(self, workspace: Workspace, folders: Sequence[Path], jobs: int | None) -> None:
        self.workspace, self._folders, self._jobs = workspace, folders, jobs
        self.tasks: list[Task] = []

    def offered(self) -> dict[str, Path]:
        """The files that are not yet held, by labels: a visitor picks those, and never a path."""
        held = self._originals()
        names = [folder.name for folder in self._folders]
        offered = {}
        for folder in self._folders:
            top = Path(folder.name) if names.count(folder.name) == 1 else folder
            for file in _files_within(folder):
                label = (top / file.relative_to(folder)).as_posix()
                if str(file) not in held:
                    offered[os.fsencode(label).decode(errors="backslashreplace")] = file
        return offered

    def add(self, labels: Sequence[str]) -> None:
        offered = self.offered()
        _require_among(labels, offered, "is not among the files that can be added")
        files = [offered[label] for label in labels]
        self._start(f"Adding {counted(len(files), 'file')}", partial(self._ingest, files))

    def remove(self, names: Sequence[str]) -> None:
        _require_among(names, self.workspace.granules().index, "is not in the workspace")
        self._start(f"Removing {counted(len(names), 'granule')}", partial(self._remove, names))

    def place_for_upload(self, name: str, size: int) -> Path:
        """A path in a new folder, so that nothing is overwritten and the name keeps its version."""
        uploads = self.workspace.folder / UPLOADS
        uploads.mkdir(exist_ok=True)
        if shutil.disk_usage(uploads).free < 2 * size:
            raise CaliopError("The server's disk has too little room for it.")
        (folder := uploads / uuid.uuid4().hex[:12]).mkdir()
        return folder / safe_name(name)

    def add_upload(self, file: Path) -> None:
        def work(task: Task) -> Iterator[float]:
            try:
                yield from self._ingest([file], task)
            finally:
                self._drop_if_unused(file)

        self._start(f"Adding {file.name}", work)

    def _start(self, text: str, work: Callable[[Task], Iterator[float]]) -> None:
        stale = [task for task in self.tasks if task.job.done][:-_ENDED_TASKS_KEPT]
        self.tasks = [task for task in self.tasks if task not in stale] + [Task(text, work)]

    def _ingest(self, files: Sequence[Path], task: Task) -> Iterator[float]:
        step = max(self._jobs or os.cpu_count() or 1, len(files) // _MOST_BATCHES)
        counts = {"added": 0, "already held": 0, "failed": 0}
        for first in range(0, len(files), step):
            report = self.workspace.ingest(files[first : first + step], jobs=self._jobs)
            task.problems += [f"{Path(path).name}: {why}" for path, why in report.failed.items()]
            task.problems += [f"{Path(path).name}: {why}" for path, why in report.ignored.items()]
            counts["added"] += len(report.added)
            counts["already held"] += len(report.skipped)
            counts["failed"] += len(report.failed)
            outcome = ", ".join(f"{count:,} {key}" for key, count in counts.items() if count)
            subject = files[0].name if len(files) == 1 else counted(len(files), "file")
            task.text = f"{subject}: {outcome}"
            yield min((first + step) / len(files), 1)

    def _remove(self, names: Sequence[str], task: Task) -> Iterator[float]:
        originals = self.workspace.granules().path
        for done, name in enumerate(names, 1):
            self.workspace.remove(name)
            self._drop_if_unused(Path(originals[name]))
            task.text = f"{counted(len(names), 'granule')}: {done:,} removed"
            yield done / len(names)

    def _drop_if_unused(self, file: Path) -> None:
        file = file_of(file)
        is_upload = file.parent.parent == self.workspace.folder / UPLOADS
        if is_upload and str(file) not in self._originals():
            shutil.rmtree(file.parent, ignore_errors=True)

    def _originals(self) -> set[str]:
        """The paths of the granules, and all that they lie within, such as their archives."""
        paths = {*self.workspace.granules().path}
        folders = {path.rpartition(os.sep)[0] for path in paths}
        return paths | folders | {str(parent) for each in folders for parent in Path(each).parents}


def safe_name(name: str) -> str:
    """The name's last part in plain characters, neither hidden nor a device of Windows."""
    plain = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", name)[-1], flags=re.ASCII)
    plain = plain[-150:].strip(".-") or "upload"
    return re.sub(r"(?i)^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", "_", plain)


def _files_within(folder: Path) -> Iterator[Path]:
    """The files that an ingest would try, except those that link to outside the folder."""
    for file in find_files(folder)[0]:
        if file.is_relative_to(folder) and absolute(file).is_relative_to(folder) and file.is_file():
            yield file


def _require_among(chosen: Sequence[str], allowed: Iterable[str], complaint: str) -> None:
    if not chosen:
        raise CaliopError("Nothing is chosen.")
    if others := {*chosen} - {*allowed}:
        raise CaliopError(f"{min(others)[:200]}: {complaint}")
