"""The one way that tuning, cross-validation and bootstraps use more than one core."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

from ratemaking_assets.errors import InputError, Problem, missing_extra

T = TypeVar("T")
R = TypeVar("R")

log = logging.getLogger("ratemaking.progress")
_on_cluster = ContextVar("on_cluster", default=False)
_in_task = ContextVar("in_task", default=False)


def cores() -> int:
    """The threads that a single fit may use: all cores, or one inside a `parallel_map` task."""
    return 1 if _in_task.get() else int(joblib.cpu_count())


def parallel_map(task: Callable[[T], R], items: Iterable[T], *, label: str = "") -> list[R]:
    """`task` of every item, in order, on this machine's cores or on the study's cluster.

    A task must take its seed from its item and change nothing that it shares, so that the
    result is the same wherever it runs. Each task gets one thread. `label` names the work in
    the progress display.
    """
    work = list(items)
    if _in_task.get():
        return [task(item) for item in work]
    if label:
        log.info("%s (%d tasks)", label, len(work))
    calls = (joblib.delayed(_alone)(task, item) for item in work)
    if _on_cluster.get():
        return list(joblib.Parallel(n_jobs=-1, batch_size=1)(calls))
    with threadpool_limits(1):
        return list(joblib.Parallel(n_jobs=cores(), backend="threading", batch_size=1)(calls))


def _alone(task: Callable[[T], R], item: T) -> R:
    token = _in_task.set(True)
    try:
        return task(item)
    finally:
        _in_task.reset(token)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send `parallel_map` tasks to the workers of the Dask scheduler at `address`, if any."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "Running on a Dask cluster") from None
    try:
        client = Client(address, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        remedy = "Start the scheduler, correct the address, or remove the key to run locally."
        problem = Problem(f"no Dask scheduler answers at {address}.", remedy, key="run.scheduler")
        raise InputError(problem) from error
    token = _on_cluster.set(True)
    try:
        with client, joblib.parallel_config(backend="dask"):
            yield
    finally:
        _on_cluster.reset(token)
