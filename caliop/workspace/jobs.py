"""Slow work in the background, shared by all who ask for the same."""

import threading
from collections.abc import Callable, Hashable, Iterator

from caliop.errors import CaliopError

Progress = Callable[[float], object]
Work = Callable[[], Iterator[float]]
"""A generator of the fraction done. It is cancelled by not being resumed."""

_POLL_SECONDS = 0.1


class Job:
    """`fraction` goes from 0 to 1. `done` is set however it ends."""

    def __init__(self, work: Work) -> None:
        self.fraction = 0.0
        self.cancelled = False
        self.error: Exception | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._run, args=(work,), name="caliop job").start()

    @property
    def done(self) -> bool:
        return self._ended.is_set()

    def cancel(self) -> None:
        """Stop after the granule in hand, for everyone. Asking again starts a new job."""
        self.cancelled = not self.done or self.cancelled

    def wait(self, progress: Progress | None = None) -> None:
        """Block until it ends, calling `progress(fraction)` in this thread meanwhile."""
        ended = False
        while not ended:
            ended = self._ended.wait(_POLL_SECONDS)
            if progress:
                progress(self.fraction)

    def _run(self, work: Work) -> None:
        try:
            for self.fraction in work():
                # Not a daemon thread, which could be stopped while it holds h5py's lock.
                if self.cancelled or not threading.main_thread().is_alive():
                    self.cancelled = True
                    return
            self.fraction = 1.0
        except Exception as error:
            self.error = error
        finally:
            self._ended.set()


class Pending(Exception):
    """The answer is being computed by `job`. Ask again when that is done."""

    def __init__(self, job: Job) -> None:
        super().__init__("the answer is still being computed")
        self.job = job


class Jobs:
    def __init__(self) -> None:
        self._jobs: dict[Hashable, Job] = {}
        self._lock = threading.Lock()

    def run(self, request: Hashable, work: Work, wait: bool, progress: Progress | None) -> None:
        """Do the work, or join those who are waiting for it. Without `wait`, raise `Pending`.

        An interrupt, or an exception from `progress`, cancels a job that this call started.
        """
        job, is_new = self._shared(request, work, wait)
        if not wait and (is_new or not job.error):
            raise Pending(job)
        try:
            job.wait(progress)
        except BaseException:
            if is_new:
                job.cancel()
            raise
        if job.error:
            with self._lock:
                self._jobs.pop(request, None)  # Once told, the caller may mend the cause and retry.
            raise job.error
        if job.cancelled:
            raise CaliopError("the computation was cancelled")

    def _shared(self, request: Hashable, work: Work, wait: bool) -> tuple[Job, bool]:
        with self._lock:
            # A failure is kept for those who did not wait. Whoever waits tries afresh.
            self._jobs = {
                key: job
                for key, job in self._jobs.items()
                if not job.cancelled and (not job.done or (job.error and not wait))
            }
            if is_new := request not in self._jobs:
                self._jobs[request] = Job(work)
            return self._jobs[request], is_new
