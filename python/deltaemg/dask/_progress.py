"""Carries the progress of a sharded call from Dask's workers to its caller."""

import time

from distributed import get_worker

from deltaemg import Cancelled, _core
from deltaemg._types import Progress, Self

TOPIC = "deltaemg-progress"
_SECONDS_BETWEEN_EVENTS = 0.5


class Relay:
    """The `progress` of an index on a worker. It also ends work that the caller has given up."""

    def __init__(self, watched: bool) -> None:
        self._watched = watched
        self._sent: float | None = None

    def __call__(self, stage: str, fraction: float) -> bool:
        worker = get_worker()
        key, now = worker.get_current_task(), time.monotonic()
        if self._watched and (self._sent is None or now - self._sent >= _SECONDS_BETWEEN_EVENTS):
            self._sent = now
            worker.log_event(TOPIC, (key, stage, fraction))
        task = worker.state.tasks.get(key)
        return task is None or task.state != "cancelled"


class Meter:
    """Shows one call's progress as `Index` does: as a bar, or to a function that may cancel."""

    def __init__(self, progress: Progress, stage: str) -> None:
        self._watcher = _core.Watcher(progress)
        self.watched = self._watcher.is_watched()
        self._fraction = 0.0
        self.begin(stage, 0, 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._watcher.clear()

    def begin(self, stage: str, start: float, end: float) -> None:
        """The step between two fractions. `stage` names it until the workers report their own."""
        self.stage, self._start, self._end = stage, start, end

    def report(self, stage: str, fraction: float) -> None:
        """Report a fraction of this step. Raises Cancelled where the function asks for that."""
        whole = self._end - (self._end - self._start) * (1 - fraction)
        self._fraction = max(self._fraction, whole)  # Work that is done again does not show.
        if not self._watcher.report(stage, self._fraction):
            raise Cancelled("cancelled")
