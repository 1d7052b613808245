"""A second process, which computes steps ahead of the run so that another core is used.

Much of a fit is single-threaded Python. The partner is an ordinary child process, as any system can
start. It only reads the store: each result comes back through a pipe, and the run checks, stores
and reports it in its turn. Whatever the partner fails at, the run computes itself.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any, NoReturn

from ratemaking_assets.core.lazy import collect_garbage_rarely
from ratemaking_assets.core.parallel import cores, sharing_cores
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Result
from ratemaking_assets.pipeline.store import Unit

# With fewer rows or steps the run ends before a partner is of use. More rows are not held twice.
FEWEST_ROWS, MOST_ROWS = 20_000, 2_000_000
FEWEST_UNITS = 8


class Partner:
    """The run's end of the pipe. Take it from `open_partner`."""

    def __init__(self, project: Project, due: Sequence[Unit]) -> None:
        self._project = project
        self._unfinished = {unit.fingerprint for unit in due}
        self._in_hand = ""  # the fingerprint of the unit whose turn it is
        self._to_offer = {unit.fingerprint: unit for unit in due if _is_portable(unit)}
        self._offers: dict[str, tuple[Unit, Future[Result | None]]] = {}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        # One thread hands over the offers, so those that wait behind it can be withdrawn.
        self._line = ThreadPoolExecutor(1)
        self._line.submit(self._ask, (project.workspace, project.catalogue))

    def take(self, unit: Unit) -> Result | None:
        """The unit's result if it was computed ahead. Meanwhile, offer all else that is ready."""
        self._unfinished.discard(self._in_hand)
        self._in_hand = unit.fingerprint
        self._to_offer.pop(unit.fingerprint, None)
        _, offer = self._offers.pop(unit.fingerprint, (None, None))
        withdrawn = offer is None or offer.cancel()
        self._offer_what_is_ready()
        if offer is None or withdrawn:
            return None
        while not offer.done() and self._compute_another_here():
            pass
        return offer.result()

    def _offer_what_is_ready(self) -> None:
        for unit in list(self._to_offer.values()):
            if self._unfinished.isdisjoint(p.fingerprint for p in self._project.parents(unit)):
                request = (unit.step.name, unit.partition, unit.fingerprint)
                self._offers[unit.fingerprint] = unit, self._line.submit(self._ask, request)
                del self._to_offer[unit.fingerprint]

    def _compute_another_here(self) -> bool:
        """Take back the first offer that the partner has not begun, if there is one."""
        for unit, offer in self._offers.values():
            if offer.cancel():
                done = Future[Result | None]()
                done.set_result(_compute(self._project, unit))
                self._offers[unit.fingerprint] = unit, done
                return True
        return False

    def _ask(self, request: object) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        try:
            _send(request, self._process.stdin)
            return pickle.load(self._process.stdout)
        except Exception:
            self._process.kill()  # the pipe may hold half an answer
            return None

    def close(self) -> None:
        self._process.kill()
        self._line.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._process.communicate()


@contextmanager
def open_partner(project: Project, due: Sequence[Unit]) -> Iterator[Partner | None]:
    """A partner for a run that is to compute the units `due`, if one would help."""
    has_work = sum(map(_is_portable, due)) >= FEWEST_UNITS
    is_worthwhile = has_work and FEWEST_ROWS <= project.catalogue.rows <= MOST_ROWS
    if not is_worthwhile or cores() == 1 or project.study.run.scheduler:
        yield None
        return
    partner = Partner(project, due)
    try:
        with sharing_cores():
            yield partner
    finally:
        partner.close()


def _is_portable(unit: Unit) -> bool:
    """The data's steps are quicker done than sent, and only the run itself may publish."""
    return unit.step.stage != "data" and not unit.step.publishes


def _compute(project: Project, unit: Unit) -> Result | None:
    def no_outcomes() -> NoReturn:
        raise LookupError("A step that reads the run's outcomes must wait for its turn.")

    try:
        return project.compute(unit, without=(), outcomes=no_outcomes)
    except Exception:
        return None  # it is tried again in its turn, when a failure is reported with its traceback


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def _serve() -> None:
    """The partner's end: answer each request with its result."""
    collect_garbage_rarely()
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints is no answer
    requests = queue.SimpleQueue[Any]()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    project = Project(*requests.get())
    steps = project.graph.steps  # this imports them, so that no offer waits for that
    _send(None, answers)
    with sharing_cores():
        while True:
            name, partition, fingerprint = requests.get()
            unit = project.unit(name, partition) if name in steps else None
            is_same = unit is not None and unit.fingerprint == fingerprint  # code may have changed
            _send(_compute(project, unit) if unit and is_same else None, answers)


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """Pass on the requests. The pipe closes if the run is killed, and the partner ends at once."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
