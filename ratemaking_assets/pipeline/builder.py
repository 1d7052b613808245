"""Bringing one result up to date. Every asset, job and command comes here; Dagster does not.

A failure stops the run at once if the tariff needs the step. Any other holds back only what
depends on it, and the tariff and the report are published without it.
"""

import logging
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from enum import StrEnum

from ratemaking_assets.core.parallel import cluster
from ratemaking_assets.errors import InputError, disk_is_full, writing_fault
from ratemaking_assets.pipeline.partner import Partner
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import SCHEMA, Result
from ratemaking_assets.pipeline.store import OutOfDateError, Record, Unit
from ratemaking_assets.pipeline.summary import Outcome, Summary, Verdict
from ratemaking_assets.pipeline.sweep import sweep
from ratemaking_assets.pipeline.workers import can_travel, fit_on_workers

log = logging.getLogger("ratemaking.progress")
COMPLETED = "step_completed"  # the name under which a step's exception is listed among the checks
FINISHED = "All that does not depend on this was finished."


class Status(StrEnum):
    COMPUTED = "computed"
    REUSED = "reused: the stored result is current"
    RESTORED = "reused: its tables were published again from the store"
    FAILED = "failed"
    HELD_BACK = "held back"


@dataclass(frozen=True)
class Attempt:
    """How a unit fared. It has a record unless it failed or was held back."""

    unit: Unit
    status: Status
    record: Record | None = None
    outcome: Outcome | None = None
    message: str = ""  # why there is no record
    bad_input: InputError | None = None


class Builder:
    """One run's attempts at a project's units. Take it from `open_builder`."""

    def __init__(self, project: Project, stack: ExitStack, *, force: bool) -> None:
        self.project = project
        self.force = force
        self.attempts: dict[str, Attempt] = {}  # by fingerprint
        self.stopped: Attempt | None = None  # the failure after which nothing more is tried
        self.partner: Partner | None = None
        self._stack = stack
        self._started = False
        self._fitted: dict[str, Result] = {}  # by the cluster's workers, and not yet stored

    @property
    def failures(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts.values() if attempt.status is Status.FAILED]

    @property
    def has_published(self) -> bool:
        return any(a.status in (Status.COMPUTED, Status.RESTORED) for a in self.attempts.values())

    def is_due(self, name: str) -> bool:
        """Whether any partition of the step has yet to be computed or published."""
        untried = [u for u in self.project.units([name]) if u.fingerprint not in self.attempts]
        return any(self.force or not self.project.store.is_current(unit) for unit in untried)

    def build(self, unit: Unit) -> Attempt:
        """Reuse the unit's stored result, or else compute it. Its parents must have come first."""
        if unit.fingerprint not in self.attempts:
            self.attempts[unit.fingerprint] = self._attempt(unit)
        return self.attempts[unit.fingerprint]

    def fit_perils_together(self, name: str) -> None:
        """On a cluster, fit a peril's step now, beside the same step of the other perils."""
        project, step = self.project, self.project.graph.steps[name]
        if project.study.run.scheduler is None or step.peril is None or self.stopped:
            return
        same = [n for n, other in project.graph.steps.items() if other.own_name == step.own_name]
        units = [u for u in project.units(same) if can_travel(project, u) and self._is_ready(u)]
        if units:
            with suppress(Exception):  # `build` then meets the fault itself, and reports it
                self._start()
                self._fitted |= fit_on_workers(project, units)

    def _is_ready(self, unit: Unit) -> bool:
        """Whether the unit has yet to be computed, and all of its parents have been."""
        store, parents = self.project.store, self.project.parents(unit)
        if unit.fingerprint in self.attempts or unit.fingerprint in self._fitted:
            return False
        if not self.force and store.reusable(unit):
            return False
        return not self._lacking_parents(unit) and all(map(store.record, parents))

    def _start(self) -> None:
        """What precedes the first computation of a run."""
        if not self._started:
            self.project.store.clear_evidence()
            self._stack.enter_context(cluster(self.project.study.run.scheduler))
            self._started = True

    def _attempt(self, unit: Unit) -> Attempt:
        if self.stopped:
            message = f"{unit} was not tried, as {self.stopped.unit} failed."
            return Attempt(unit, Status.HELD_BACK, message=message)
        graph, store = self.project.graph, self.project.store
        lacking = self._lacking_parents(unit)
        if needed := [name for name in lacking if name not in graph.spare[unit.step.name]]:
            message = f"{unit} needs {', '.join(needed)}, which could not be made."
            return Attempt(unit, Status.HELD_BACK, message=message)
        try:
            if not self.force and (record := store.reusable(unit)):
                status = Status.RESTORED if store.publish_tables(unit, record) else Status.REUSED
                return Attempt(unit, status, record, record.outcome.reused())
            return self._compute(unit, lacking)
        except Exception as error:
            return self._failed_with(unit, error)

    def _lacking_parents(self, unit: Unit) -> list[str]:
        unmade = {key for key, attempt in self.attempts.items() if attempt.record is None}
        parents = self.project.parents(unit)
        return list(dict.fromkeys(p.step.name for p in parents if p.fingerprint in unmade))

    def _compute(self, unit: Unit, lacking: Collection[str]) -> Attempt:
        project, store = self.project, self.project.store
        log.info("%s", unit, extra={"step": True})
        behind = store.require([p for p in project.parents(unit) if p.step.name not in lacking])
        self._start()
        result = self._result(unit, lacking)
        if failed := [v for v in result.verdicts if v.error and not v.passed]:
            # Dagster blocks only the steps of the same run. Writing nothing stops a backfill too.
            lines = [f"{unit} failed the check {v.check}: {v.message}" for v in failed]
            try:
                lines += [f"See {path}" for path in store.keep_evidence(unit, tables=result.tables)]
            except OSError as error:  # the check has failed all the same
                lines.append(writing_fault(error) or str(error))
            failure = Attempt(unit, Status.FAILED, None, unit.outcome(result), "\n".join(lines))
            return self._note(failure, stop=unit.fingerprint in project.vouching)
        chain = project.graph.chains[unit.step.peril]
        twin = project.unit(chain.key(result.same_as), unit.partition) if result.same_as else None
        without = {*lacking, *(name for record in behind for name in record.without)}
        record = store.commit(unit, result, same_as=twin, without=list(without))
        store.publish_tables(unit, record)
        return Attempt(unit, Status.COMPUTED, record, record.outcome)

    def _result(self, unit: Unit, lacking: Collection[str]) -> Result:
        unreadable = self.project.catalogue.error
        if unit.step.sources and unreadable:
            return Result(None, verdicts=[SCHEMA(False, str(unreadable))])
        ahead = self.partner.take(unit) if self.partner else None
        result = ahead or self._fitted.pop(unit.fingerprint, None)
        if result is None or lacking:
            result = self.project.compute(unit, without=lacking, outcomes=self._all_outcomes)
        if not unit.step.sources:
            return result
        readable = SCHEMA(True, "The inputs have the columns and types that the study names.")
        return replace(result, verdicts=[readable, *result.verdicts])

    def _failed_with(self, unit: Unit, error: Exception) -> Attempt:
        bad_input = error if isinstance(error, InputError) else None
        cause = (
            str(error) if isinstance(error, InputError | OutOfDateError) else writing_fault(error)
        )
        evidence = []
        if cause is None:
            cause = f"{type(error).__name__}: {error}"
            trace = "".join(traceback.format_exception(error))
            with suppress(OSError):
                evidence = self.project.store.keep_evidence(unit, traceback=trace)
        lines = [f"{unit} failed. {cause}", *(f"See {path}" for path in evidence)]
        verdict = Verdict(COMPLETED, passed=False, error=True, message=f"{unit} failed. {cause}")
        outcome = unit.outcome(Result(None, verdicts=[verdict]))
        failure = Attempt(unit, Status.FAILED, None, outcome, "\n".join(lines), bad_input)
        # Bad input casts doubt on the tariff wherever its validation meets it. A fault does not.
        at_stake = self.project.vouching if bad_input else self.project.essential
        no_cluster = bad_input is not None and not self._started
        stop = unit.fingerprint in at_stake or disk_is_full(error) or no_cluster
        return self._note(failure, stop=stop)

    def _note(self, failure: Attempt, *, stop: bool) -> Attempt:
        if stop:
            self.stopped = failure
        return failure

    def _outcomes(self, names: Iterable[str]) -> Iterator[Outcome]:
        for unit in self.project.units(names):
            if attempt := self.attempts.get(unit.fingerprint):
                yield from filter(None, [attempt.outcome])
            elif record := self.project.store.record(unit):
                yield record.outcome.reused()

    def _all_outcomes(self) -> list[Outcome]:
        read = Outcome("inputs", "data", "", (), "", self.project.catalogue.notices)
        others = [name for name, step in self.project.graph.steps.items() if not step.is_report]
        return [read, *self._outcomes(others)]

    def summary(self, stages: Collection[str]) -> Summary:
        """The end of a run that asked for `stages`."""
        project, names = self.project, self.project.graph.for_stages(stages)
        computed = [a.unit for a in self.attempts.values() if a.status is Status.COMPUTED]
        lines = [failure.message for failure in self.failures]
        if lines and not self.stopped:
            lines.append(FINISHED)
        return Summary(
            name=project.study.name,
            out=project.workspace.out,
            outcomes=tuple(self._outcomes(names)),
            computed=tuple((unit.step.name, unit.partition) for unit in computed),
            left_out=tuple(project.graph.omissions([s for s in stages if s != "report"])),
            notices=project.catalogue.notices,
            files=tuple(project.published(names)),
            failure="\n".join(lines) or None,
            outdated=tuple(project.outdated()),
        )


@contextmanager
def open_builder(project: Project, *, force: bool = False) -> Iterator[Builder]:
    """A builder, with the store swept before and the manifest written after.

    The caller holds the folder's lock. With `force`, current results are computed again.
    """
    sweep(project)
    with ExitStack() as stack:
        builder, succeeded = Builder(project, stack, force=force), False
        try:
            yield builder
            succeeded = not builder.failures
        finally:
            if succeeded:
                project.write_manifest()
            elif builder.has_published:  # after Ctrl-C too, the old manifest is no longer true
                with suppress(OSError):  # the first failure says why, such as a full disk
                    project.write_manifest()
