"""What the dashboard says and does while the demo is being built behind it."""

import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress

from caliop import CaliopError, Workspace, simulate
from caliop.detection.attenuation import attenuated
from caliop.noise.estimate import estimate_noise
from caliop.plot.charts.figure import Figure
from caliop.simulate.demo import build_of
from caliop_app.pages import figure_so_far
from caliop_app.state import State

_WAITING = "The data of this page are still being simulated. They will appear here by themselves."
_PARTIAL = "The demo is still being simulated, so this may yet change."
_STOPPED = "The demo's build has stopped. The server's log has the cause, and a restart resumes it."


def available_figure(state: State) -> Figure:
    """`figure_so_far`, which is refused until the demo has the page's data."""
    build = build_of(state.workspace.folder)
    if build and state.page in build.waiting:
        raise CaliopError(_STOPPED if build.stopped else _WAITING)
    try:
        return figure_so_far(state)
    except CaliopError as error:
        if not build:
            raise
        raise CaliopError(f"{_STOPPED if build.stopped else _PARTIAL} {error}") from error


def prepare_first_figure(workspace: Workspace, start: Callable[[], State]) -> None:
    """Make it once as soon as its scene is there, so that it compiles while the browser loads."""

    def prepare() -> None:
        air = simulate.profiles(simulate.frame_times("2008-01-01", 10), clear=True)
        attenuated(air, estimate_noise(air))  # This much can be compiled without the scene.
        while (build := build_of(workspace.folder)) and "curtain" in build.waiting:
            if build.stopped or not threading.main_thread().is_alive():
                return
            time.sleep(0.05)
        (state := start()).fill_defaults()
        with suppress(CaliopError):
            figure_so_far(state)

    if (build := build_of(workspace.folder)) and "curtain" in build.waiting:
        threading.Thread(target=prepare, name="first figure").start()


def revision_and_progress(workspace: Workspace) -> tuple[Hashable, float | None]:
    """What figures are redrawn by: during the build not each granule, but each group of pages."""
    if not (build := build_of(workspace.folder)):
        return workspace.revision, None
    revision = build.waiting, build.stopped, workspace._catalog.database.notes
    return revision, None if build.stopped else build.fraction
