"""Getting ahead on a second core, in a copy of this process.

A copy only ever fills the store. If it fails or dies, the caller does its work again and meets
the error itself, so nothing has to travel back and nothing depends on the copy.
"""

import ctypes
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PR_SET_PDEATHSIG = 1
_OMP_PAUSE_SOFT = 1


def can_fork() -> bool:
    return sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1


class Copy:
    def __init__(self, pid: int) -> None:
        self.pid = pid
        self.succeeded: bool | None = None  # None while it runs

    def poll(self, *, wait: bool = False) -> bool | None:
        if self.succeeded is None:
            ended, status = os.waitpid(self.pid, 0 if wait else os.WNOHANG)
            self.succeeded = status == 0 if ended else None
        return self.succeeded


def _retire_openmp_threads() -> Any:
    """End OpenMP's idle threads: a copy would wait for ever on those that it did not inherit."""
    from threadpoolctl import ThreadpoolController

    openmp = ThreadpoolController().select(user_api="openmp")
    for library in openmp.lib_controllers:
        if pause := getattr(library.dynlib, "omp_pause_resource_all", None):
            pause(_OMP_PAUSE_SOFT)
    return openmp


@contextmanager
def beside(work: Callable[[], object]) -> Iterator[Copy]:
    """Do `work` in a copy of this process, which ends with the block or with this process."""
    parent, openmp = os.getpid(), _retire_openmp_threads()
    gc.freeze()  # or each process would copy every page that its collector visits
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the libraries' idle thread pools
        pid = os.fork()
    if not pid:
        status = 1
        try:
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() == parent:
                with openmp.limit(limits=1):
                    work()
                status = 0
        finally:
            os._exit(status)
    copy = Copy(pid)
    try:
        yield copy
    finally:
        if copy.poll() is None:
            os.kill(pid, signal.SIGKILL)
            copy.poll(wait=True)
