import threading

import pytest

from caliop import CaliopError
from caliop.workspace.jobs import Jobs, Pending


class Gated:
    """Work that stops halfway until it is let through."""

    def __init__(self):
        self.halfway, self.gate, self.finished = threading.Event(), threading.Event(), 0

    def __call__(self):
        yield 0.5
        self.halfway.set()
        self.gate.wait(30)
        yield 0.9
        self.finished += 1


def job_of(jobs, request, work):
    with pytest.raises(Pending) as pending:
        jobs.run(request, work, False, None)
    return pending.value.job


def test_identical_requests_share_a_job():
    jobs, work = Jobs(), Gated()
    first, second, other = (job_of(jobs, request, work) for request in "aab")
    assert first is second is not other
    work.gate.set()
    first.wait()
    other.wait()
    assert (work.finished, first.fraction, first.done, first.cancelled) == (2, 1, True, False)


def test_a_cancelled_job_stops_and_can_be_asked_for_again():
    jobs, work = Jobs(), Gated()
    job = job_of(jobs, "a", work)
    work.halfway.wait(30)
    assert job.fraction == 0.5
    job.cancel()
    work.gate.set()
    job.wait()
    assert job.cancelled and not work.finished
    jobs.run("a", work, True, None)
    assert work.finished == 1


def test_one_who_waits_is_told_of_a_cancel():
    jobs, work = Jobs(), Gated()
    job = job_of(jobs, "a", work)
    with pytest.raises(CaliopError, match="cancelled"):
        jobs.run("a", work, True, lambda _: (job.cancel(), work.gate.set()))


def test_an_interrupt_cancels_the_job():
    jobs, work, seen = Jobs(), Gated(), []

    def interrupt(_):
        seen.append(job_of(jobs, "a", work))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jobs.run("a", work, True, interrupt)
    work.gate.set()
    assert seen[0].cancelled


def test_a_failure_is_told_once_and_then_tried_again():
    def fail():
        yield 0.1
        raise CaliopError("a.nc: is missing")

    jobs = Jobs()
    job_of(jobs, "a", fail).wait()
    with pytest.raises(CaliopError, match="is missing"):
        jobs.run("a", fail, False, None)
    job_of(jobs, "a", fail).wait()
