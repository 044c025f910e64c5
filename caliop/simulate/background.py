"""Build the demo in another process, which lives no longer than the one that serves it."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from caliop.errors import CaliopError
from caliop.simulate import demo


@contextmanager
def building(folder: Path) -> Iterator[None]:
    """During the block, `folder` is a demo to which all that it lacks is being added."""
    if not demo.begin(folder):
        yield
        return
    print("The demo is being simulated. Its pages fill in as their data arrive.")
    command, is_leaving = [sys.executable, "-P", "-m", __name__, str(folder)], threading.Event()

    def report() -> None:
        if builder.wait() == 0:
            print("The demo is complete.")
        elif not is_leaving.is_set():
            _end_group(builder.pid)
            demo.note_stop(folder)
            log.seek(0)
            cause = log.read().decode(errors="replace")
            print(
                f"{cause}caliop: the demo's build has stopped; a new start resumes it",
                file=sys.stderr,
            )

    with TemporaryFile() as log:
        # The builder has a group of its own, so the terminal's Ctrl-C reaches only this process.
        builder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, process_group=0)
        reporter = threading.Thread(target=report, daemon=True)
        reporter.start()
        try:
            yield
        finally:
            is_leaving.set()
            if builder.poll() is None:
                _end_group(builder.pid)
            assert builder.stdin
            builder.stdin.close()
            reporter.join()


def _end_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGTERM)


def _end_with_parent(pipe: int) -> None:
    """The pipe closes however the parent ends. A workspace may be left at any moment."""
    os.read(pipe, 1)
    _end_group(os.getpid())
    for worker in multiprocessing.active_children():  # Windows has no such groups.
        worker.kill()
    os._exit(1)


def _build(folder: Path) -> None:
    # On Windows, libraries cannot be loaded while a thread is reading standard input itself.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_parent, args=(pipe,), daemon=True).start()
    gc.set_threshold(100_000)  # Imports and compiling make very many objects that stay.
    sys.modules["dask"] = None  # type: ignore[assignment] # xarray would import it, in a second.
    try:
        for count, _ in enumerate(demo.build(folder)):
            if count == 0 and sys.platform != "win32":
                os.nice(19)  # There is a curtain now, so the server and the browser go first.
    except CaliopError as error:
        sys.exit(f"caliop: {error}")


if __name__ == "__main__":
    _build(Path(sys.argv[1]))
