"""The one way that tuning, cross-validation and bootstraps use more than one core."""

import logging
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from ratemaking_assets import __version__
from ratemaking_assets.core.caveats import quietly
from ratemaking_assets.errors import InputError, Problem, missing_extra

T = TypeVar("T")
R = TypeVar("R")

log = logging.getLogger("ratemaking.progress")
_client: ContextVar[Any] = ContextVar("client", default=None)
_in_task = ContextVar("in_task", default=False)
_processes = ContextVar("processes", default=1)
_PATIENCE_SECONDS = 30


def cores() -> int:
    """The threads that a single fit may use: all cores, or one inside a `parallel_map` task."""
    return 1 if _in_task.get() else max(1, int(joblib.cpu_count()) // _processes.get())


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Leave half of `cores` to a second process: a fit's threads spin while they wait for one."""
    token = _processes.set(2)
    try:
        yield
    finally:
        _processes.reset(token)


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
    if (client := _client.get()) is not None:
        return _on_workers(client, task, work)
    pools = ThreadpoolController()
    with pools.limit(limits=1):  # BLAS's limit holds for the process, OpenMP's for one thread
        run = joblib.Parallel(n_jobs=joblib.cpu_count(), backend="threading", batch_size=1)
        openmp = pools.select(user_api="openmp")
        return list(run(joblib.delayed(_alone)(task, item, openmp) for item in work))


def _alone(task: Callable[[T], R], item: T, pools: Any) -> R:
    token = _in_task.set(True)
    try:
        with pools.limit(limits=1), quietly():
            return task(item)
    finally:
        _in_task.reset(token)


def _on_workers(client: Any, task: Callable[[T], R], work: list[T]) -> list[R]:
    """The task goes to the scheduler once, as a node that can be rebuilt if its worker dies.

    joblib's Dask back end scatters large arguments instead, and those are lost with the worker.
    """
    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, cloudpickle.dumps(task), __version__, pure=False)
        items = [cloudpickle.dumps(item) for item in work]
        futures = client.map(_remote_task, [shared] * len(work), items, pure=False)
    return list(client.gather(futures))


def _unpack(task: bytes, version: str) -> Any:
    if version != __version__:
        message = f"a worker has ratemaking {__version__}, and this machine has {version}."
        raise InputError(Problem(message, "Install one version on all.", key="run.scheduler"))
    return pickle.loads(task)


def _remote_task(task: Callable[[Any], R], item: bytes) -> R:
    return _alone(task, pickle.loads(item), ThreadpoolController())


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send `parallel_map` tasks to the workers of the Dask scheduler at `address`, if any."""
    if address is None or _client.get() is not None:
        yield
        return
    try:
        import distributed
    except ImportError:
        raise missing_extra("cluster", "Running on a Dask cluster") from None

    def unavailable(message: str) -> InputError:
        remedy = "Start it, correct the address, or remove the key to run on this machine."
        return InputError(Problem(message, remedy, key="run.scheduler"))

    try:
        client: Any = distributed.Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise unavailable(f"no Dask scheduler answers at {address}.") from error
    token = _client.set(client)
    try:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError as error:
            raise unavailable(f"no worker has joined the Dask scheduler at {address}.") from error
        yield
    finally:
        _client.reset(token)
        client.close()
