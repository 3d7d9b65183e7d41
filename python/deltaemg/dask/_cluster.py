"""Runs tasks on chosen workers of a Dask cluster, and never waits for ever.

Dask cannot be left to place them. It moves a task that is free or loosely bound to an idle worker,
and copies the shard after it. And when a worker joins, it overlooks every waiting task that names
other workers, even loosely. So a task is bound strictly here, and sent anew if its worker dies.
"""

import asyncio
import concurrent.futures
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import dask
from distributed import Client, Future, KilledWorker

from deltaemg.dask._progress import TOPIC, Meter, Relay

_SECONDS_BETWEEN_CHECKS = 0.25
_SECONDS_STALLED = 30.0


@dataclass(frozen=True)
class Call:
    """A task, and where to run it: beside a future's value, or else on a worker while that lives.

    Calls without a home are spread over the workers.
    """

    task: Callable[..., Any]
    arguments: tuple[Any, ...]
    home: Future | str | None = None


def ask(client: Client, calls: Sequence[Call], meter: Meter | None = None) -> list[Any]:
    """What the calls return. With a meter, each task also gets the keyword `progress`."""
    return _Run(client, calls, meter, keep=False).finish()


def make(client: Client, calls: Sequence[Call], meter: Meter | None = None) -> list[Future]:
    """As `ask`, but the values stay on the workers, and Dask makes a lost one again anywhere."""
    return _Run(client, calls, meter, keep=True).finish()


def threads(client: Client) -> list[int]:
    """How many threads each worker has."""
    client.wait_for_workers(1, timeout=_SECONDS_STALLED)
    return list(client.nthreads().values())


@dataclass
class _Job:
    call: Call
    worker: str = ""
    losses: int = 0
    futures: tuple[Future, ...] = ()  # The task's first, and last the one to fetch.
    fetch: concurrent.futures.Future[Any] | None = None  # None while it has no worker.
    ended: bool = False
    value: Any = None
    error: BaseException | None = None


class _Run:
    def __init__(
        self, client: Client, calls: Sequence[Call], meter: Meter | None, keep: bool
    ) -> None:
        self._client = client
        self._jobs = [_Job(call) for call in calls]
        self._meter = meter
        self._keep = keep
        self._last_alive = time.monotonic()

    def finish(self) -> list[Any]:
        try:
            self._wait()
            # Only now, so that a failure does not outrun the other shards' writes.
            for job in self._jobs:
                if job.error is not None:
                    raise job.error
        except BaseException:
            with suppress(Exception):  # The scheduler may be what has failed.
                self._client.cancel([future for job in self._jobs for future in job.futures])
            raise
        return [job.value for job in self._jobs]

    def _pending(self) -> list[_Job]:
        return [job for job in self._jobs if not job.ended]

    def _wait(self) -> None:
        self._report()
        while self._pending():
            self._place([job for job in self._pending() if job.fetch is None])
            fetches = [job.fetch for job in self._pending() if job.fetch is not None]
            if fetches:
                concurrent.futures.wait(fetches, _SECONDS_BETWEEN_CHECKS)
            elif self._pending():
                time.sleep(_SECONDS_BETWEEN_CHECKS)
            self._collect()
            if self._pending():
                self._check_workers()
            self._report()

    def _place(self, jobs: list[_Job]) -> None:
        keys = [job.call.home.key for job in jobs if isinstance(job.call.home, Future)]
        holders = self._scheduler("who_has", keys=keys) if keys else {}
        running = sorted(self._scheduler("ncores_running")) if len(keys) < len(jobs) else []
        load = Counter(job.worker for job in self._jobs)
        for job in jobs:
            home = job.call.home
            if isinstance(home, Future):
                if holders[home.key]:
                    self._send(job, min(holders[home.key]))
                else:
                    self._end_if_failed(job, home)
            elif home and not job.losses:
                self._send(job, home)
            elif running:
                self._send(job, min(running, key=load.__getitem__))
                load[job.worker] += 1

    def _end_if_failed(self, job: _Job, home: Future) -> None:
        if home.status == "cancelled":
            job.ended, job.error = True, concurrent.futures.CancelledError(home.key)
        elif home.status == "error":
            with suppress(TimeoutError):
                job.error = home.exception(_SECONDS_BETWEEN_CHECKS)
            job.ended = job.error is not None

    def _send(self, job: _Job, worker: str) -> None:
        keywords = {} if self._meter is None else {"progress": Relay(self._meter.watched)}
        job.worker = worker
        job.futures = (self._submit(worker, job.call.task, *job.call.arguments, **keywords),)
        if self._keep:
            job.futures += (self._submit(worker, _made, job.futures[0]),)
        # A blocking `gather` could not be left if the worker died with the answer.
        fetch = self._client.gather(job.futures[-1], asynchronous=True)
        job.fetch = asyncio.run_coroutine_threadsafe(fetch, self._client.loop.asyncio_loop)

    def _submit(
        self, worker: str, task: Callable[..., Any], *arguments: Any, **keywords: Any
    ) -> Future:
        # Such a key is a group of its own. Dask scatters a large group, wherever its inputs are.
        key = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}", 0
        place = {"key": key, "workers": [worker], "allow_other_workers": False}
        return self._client.submit(task, *arguments, **place, **keywords)

    def _collect(self) -> None:
        kept = {}
        for job in self._pending():
            if job.fetch is None or not job.fetch.done():
                continue
            job.error = job.fetch.exception()
            if job.error is not None:
                job.ended = True
            elif self._keep:
                kept[job.futures[0].key] = job
            else:
                job.ended, job.value = True, job.fetch.result()
        if not kept:
            return
        self._scheduler("set_restrictions", worker={key: [] for key in kept})
        for key, state in self._scheduler("get_task_status", keys=list(kept)).items():
            if state == "memory":
                kept[key].ended, kept[key].value = True, kept[key].futures[0]
            else:  # It was lost, perhaps while still bound, and then would never be placed.
                self._withdraw(kept[key])

    def _withdraw(self, job: _Job) -> None:
        self._client.cancel(job.futures)
        job.losses += 1
        allowed = dask.config.get("distributed.scheduler.allowed-failures")
        if job.losses > allowed:
            last = SimpleNamespace(address=job.worker)
            job.ended, job.error = True, KilledWorker(job.futures[0].key, last, allowed)
        job.worker, job.futures, job.fetch = "", (), None

    def _check_workers(self) -> None:
        tasks = self._scheduler("processing")
        running = self._scheduler("ncores_running")
        for job in self._pending():
            if job.worker and job.worker not in tasks:
                self._withdraw(job)
        paused = tasks.keys() - running.keys()
        awaited = paused & {job.worker for job in self._pending()}
        busy = any(tasks.get(worker) for worker in running)
        if running and not awaited and (busy or not self._is_held_up()):
            self._last_alive = time.monotonic()
        elif time.monotonic() - self._last_alive > _SECONDS_STALLED:
            # A worker that pauses for lack of memory goes on with what it has begun.
            if not (awaited or paused) & self._executing():
                raise ConnectionError(_why_stalled(bool(tasks), sorted(awaited or paused)))
            self._last_alive = time.monotonic()

    def _is_held_up(self) -> bool:
        """Whether the scheduler has a task of ours that has yet to run."""
        futures = [job.futures[-1] if job.futures else job.call.home for job in self._pending()]
        keys = [future.key for future in futures if isinstance(future, Future)]
        return bool(set(self._scheduler("get_task_status", keys=keys).values()) - {None, "memory"})

    def _executing(self) -> set[str]:
        with suppress(OSError):  # A worker has just died, which the next check will see.
            return set(self._scheduler("call_stack"))
        return set()

    def _report(self) -> None:
        if self._meter is None or not self._meter.watched or not self._jobs:
            return
        sent = any(job.futures for job in self._pending())
        events = self._client.get_events(TOPIC) if sent else ()
        latest = {key: (fraction, stage) for _, (key, stage, fraction) in events}
        unbegun = 0.0, self._meter.stage
        states = [
            latest.get(j.futures[0].key, unbegun) if j.futures else unbegun for j in self._pending()
        ]
        undone = sum(1 - fraction for fraction, _ in states) / len(self._jobs)
        self._meter.report(min(states, default=unbegun)[1], 1 - undone)

    def _scheduler(self, request: str, **keywords: Any) -> Any:
        if self._client.scheduler is None:
            raise ConnectionError("the Dask client is closed")
        return self._client.sync(getattr(self._client.scheduler, request), **keywords)


def _made(value: object) -> None:
    """Ends once its argument exists, and costs nothing to fetch."""


def _why_stalled(has_workers: bool, paused: list[str]) -> str:
    if not has_workers:
        return "the Dask cluster has lost all its workers"
    if paused:
        return (
            f"Dask has paused these workers, as it does when memory is short: {', '.join(paused)}"
        )
    return "none of the Dask cluster's workers may run a task that this call needs"
