"""A thread that runs one job after another.

Celery keeps a result backend for each thread, and so a connection. A thread for each job would connect each time.
"""

from contextvars import Context

from celery.exceptions import SoftTimeLimitExceeded

from ...runtime.errors import Cancelled
from ...runtime.threads.lifecycle import is_ending
from ...runtime.threads.thread import spawn
from ...sync import Channel
from .job import Job

IDLE_NAME = "celery-idle"


class Runner:
    def __init__(self, bound: bool) -> None:
        self._jobs = Channel[Job | None](2)  # room for a job and for the dismissal, so that sending never waits
        # With copies of the main thread's context variables, all runners could share one of Django's cache clients.
        self._thread = Context().run(lambda: spawn(self._serve, name=IDLE_NAME, daemon=True, bound=bound))

    def give(self, job: Job) -> None:
        """The last job has finished, and was not stopped."""
        self._jobs.send(job)

    def dismiss(self) -> None:
        """The thread ends once it has left its job."""
        self._jobs.send(None)

    def _serve(self) -> None:
        while job := self._next_job():
            self._thread.name = str(job)
            job.run()
            self._thread.name = IDLE_NAME
            del job  # or its arguments would live until the next one

    def _next_job(self) -> Job | None:
        while not is_ending():
            try:
                return self._jobs.receive()
            except (Cancelled, SoftTimeLimitExceeded):
                continue  # it came too late for the last job, and is not meant for the next
        return None
