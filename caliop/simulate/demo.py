"""The demo workspace: built once from the simulator, then only opened.

This imports nothing slow, so that the build can start before a server has loaded its libraries.
"""

import re
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from filelock import FileLock, Timeout

from caliop.errors import CaliopError, cause_of

if TYPE_CHECKING:
    from caliop import Workspace

_MARKER = "caliop-demo.txt"
_LOCK = "caliop-demo.lock"
_STEPS = "caliop-demo.steps"  # during the build, lines that give a step and its fraction done
_STOPPED = "caliop-demo.stopped"
_REVIEW, _AUTHOR = "A tour of caliop", "the demo"


class Build(NamedTuple):
    """How far an unfinished demo has come."""

    fraction: float
    waiting: frozenset[str]
    """The pages whose data are not there yet."""
    stopped: bool


def open_demo(folder: str | Path, *, progress: bool = False) -> "Workspace":
    """The simulated workspace in `folder`, which is built first unless it is complete.

    An interrupted build resumes and an outdated demo is replaced, all but the presets, reviews and
    marks in it. A folder that holds anything else is refused.
    """
    from caliop import Workspace
    from caliop.workspace.derive.progress_bar import progress_bar

    if begin(folder := Path(folder)):
        with progress_bar("Simulating the demo", 100, progress) as bar:
            for fraction in build(folder):
                bar.update(round(100 * fraction) - bar.n)
    return Workspace(folder)


def build(folder: Path) -> Iterator[float]:
    """Complete a demo that is begun, after any other build has ended. Yields the fraction done."""
    from caliop import Workspace
    from caliop.simulate.build import fill

    try:
        with FileLock(folder / _LOCK):
            _replace_if_outdated(folder)
            if _is(folder, "complete"):
                return
            workspace, steps = Workspace(folder), _steps(folder)
            for step, fraction in fill(workspace, _scenario(), {s for s in steps if steps[s] == 1}):
                with (folder / _STEPS).open("a") as file:
                    print(f"{step} {fraction}", file=file)
                yield _whole(steps := steps | {step: fraction})
            _add_tour(workspace, _scenario())
            _mark(folder, "complete")
            for name in (_STEPS, _STOPPED):
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from error


def begin(folder: Path) -> bool:
    """Make `folder` a demo of this revision, if only an empty one. True if it is unfinished."""
    try:
        if _is(folder, "complete"):
            return False
        folder.mkdir(parents=True, exist_ok=True)
        if _contents(folder) and not (folder / _MARKER).exists():
            raise CaliopError(f"{folder}: holds other files, so the demo cannot be built there")
        with suppress(Timeout), FileLock(folder / _LOCK, blocking=False):  # Else another builds.
            _replace_if_outdated(folder)
        (folder / _STOPPED).unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from error
    return True


def is_demo(folder: Path) -> bool:
    return any(folder.glob(_MARKER))


def build_of(folder: Path) -> Build | None:
    """None unless `folder` holds an unfinished demo."""
    steps = _steps(folder)  # first, since they are deleted after the marker is set
    if not _is(folder, "begun"):
        return None
    left = [step for step in _scenario()["step"] if steps.get(step["name"]) != 1]
    return Build(
        _whole(steps),
        frozenset(page for step in left for page in step.get("pages", [])),
        (folder / _STOPPED).exists(),
    )


def note_stop(folder: Path) -> None:
    """Let the dashboard know that the build has failed."""
    with suppress(OSError):
        (folder / _STOPPED).touch()


def _steps(folder: Path) -> dict[str, float]:
    lines = re.findall(r"(?m)^(\w+) (1|0\.\d+)\n", _read(folder / _STEPS))
    return {step: float(fraction) for step, fraction in lines}


def _whole(steps: dict[str, float]) -> float:
    return sum(step["share"] * steps.get(step["name"], 0) for step in _scenario()["step"]) / 100


@cache
def _scenario() -> dict[str, Any]:
    return tomllib.loads((resources.files("caliop_data") / "demo.toml").read_text("utf-8"))


def _add_tour(workspace: "Workspace", scenario: dict[str, Any]) -> None:
    """Add the demo's review and marks, except those that an earlier demo left."""
    import numpy as np

    held = set(workspace.reviews.views(_REVIEW)["query"])
    for view in scenario.get("view", []):
        if view["link"] not in held:
            workspace.reviews.add(_REVIEW, view["link"], view["title"], view["note"], _AUTHOR)
    if workspace.marks.search(_AUTHOR).empty:
        for mark in scenario.get("mark", []):
            start, end = map(np.datetime64, mark["times"])
            workspace.marks.add((start, end), mark["altitudes"], mark["note"], _AUTHOR, True)


def _is(folder: Path, state: str) -> bool:
    return _read(folder / _MARKER) == f"revision {_scenario()['revision']} {state}\n"


def _mark(folder: Path, state: str) -> None:
    (folder / _MARKER).write_text(f"revision {_scenario()['revision']} {state}\n")


def _read(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""


def _unwritable(folder: Path, error: OSError) -> CaliopError:
    return CaliopError(f"{folder}: cannot hold the demo: {cause_of(error)}")


def _contents(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if path.name not in (_MARKER, _LOCK)]


def _replace_if_outdated(folder: Path) -> None:
    if _is(folder, "begun") or _is(folder, "complete"):
        return
    if _contents(folder):
        _empty(folder)
    _mark(folder, "begun")


def _empty(folder: Path) -> None:
    from caliop.workspace.store.database import FILE_NAME, Database

    with Database(folder).transaction() as change:
        for table in ("granules", "sources", "failures"):
            change.execute(f"DELETE FROM {table}")
    for path in set(_contents(folder)) - {folder / FILE_NAME}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
