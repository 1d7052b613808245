"""What a run reports, and the note of it that lets an unchanged study finish at once."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from ratemaking_assets.core.display import Shown
from ratemaking_assets.files import sha256, write_text

REPORT, TARIFF = HEADLINE_FILES = ("report.html", "tariff/tariff.json")
_NOTE = "last_run.json"


@dataclass(frozen=True)
class Verdict:
    check: str
    passed: bool
    error: bool
    message: str
    # Set where the verdict is on what one run did. A run that reuses the result passes with this.
    afterwards: str = ""


@dataclass(frozen=True)
class Outcome:
    """What a step reported for one partition."""

    step: str
    stage: str
    partition: str
    verdicts: tuple[Verdict, ...]
    headline: str
    warnings: tuple[str, ...]
    peril: str | None = None
    changes: tuple[str, ...] = ()

    @classmethod
    def parse(cls, saved: dict[str, Any]) -> "Outcome":
        verdicts = tuple(Verdict(**verdict) for verdict in saved["verdicts"])
        lines: dict[str, Any] = {key: tuple(saved.get(key, ())) for key in ("warnings", "changes")}
        return replace(cls(**saved), verdicts=verdicts, **lines)

    def reused(self) -> "Outcome":
        """The outcome for a later run, which does not do again what the first one did."""
        later = tuple(verdict.afterwards for verdict in self.verdicts if verdict.afterwards)
        verdicts = tuple(
            replace(v, passed=True, message=v.afterwards) if v.afterwards else v
            for v in self.verdicts
        )
        return replace(self, verdicts=verdicts, changes=later or self.changes)


@dataclass(frozen=True)
class Summary(Shown):
    """The end of a run.

    Attributes:
        name: The study's name.
        out: The results folder.
        outcomes: What each step and partition reported, also where it was up to date.
        computed: Each step and partition that this run computed.
        left_out: What the data does not support, and why.
        notices: What the reader noticed.
        files: The results, under `out`.
        failure: Why the run failed, if it did.
        outdated: The report or the tariff, if other settings, data or code left it.
    """

    name: str
    out: Path
    outcomes: tuple[Outcome, ...]
    computed: tuple[tuple[str, str], ...]
    left_out: tuple[str, ...]
    notices: tuple[str, ...]
    files: tuple[str, ...]
    failure: str | None = None
    outdated: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether no step and no ERROR check failed."""
        return self.failure is None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notices, and what the steps warn of."""
        # A model's warnings are much the same for each split; a test split's own are all shown.
        final = {outcome.step for outcome in self.outcomes if outcome.partition == "final"}
        shown = [o for o in self.outcomes if o.partition == "final" or o.step not in final]
        own = (
            f"{outcome.peril}: {warning}" if outcome.peril else warning
            for outcome in shown
            for warning in outcome.warnings
        )
        return tuple(dict.fromkeys([*self.notices, *own]))

    def _shown_facts(self) -> dict[str, Any]:
        failed = [v.check for o in self.outcomes for v in o.verdicts if not v.passed]
        facts = self._attributes("name", "ok", "failure", "out", "outcomes", "outdated")
        return facts | {"checks not passed": sorted(set(failed))}


def unchanged(out: Path, sizes: Mapping[str, int], hashes: Mapping[str, str]) -> bool:
    """Whether the files under `out` still have these sizes and hashes."""
    try:
        return all((out / name).stat().st_size == size for name, size in sizes.items()) and all(
            sha256(out / name) == expected for name, expected in hashes.items()
        )
    except OSError:
        return False


def remember(
    notes: Path, summary: Summary, key: str, sizes: dict[str, int], hashes: dict[str, str]
) -> None:
    """Note a run in the folder `notes`, with its files by their paths from `summary.out`."""
    note = {"key": key, "sizes": sizes, "hashes": hashes, "summary": asdict(summary)}
    write_text(notes / _NOTE, json.dumps(note, default=str))


def recall(notes: Path, out: Path, key: str) -> Summary | None:
    """The last run's summary, if it had this key and all of its files are as it left them."""
    try:
        note = json.loads((notes / _NOTE).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    if note.get("key") != key or not unchanged(out, note["sizes"], note["hashes"]):
        return None
    fields: dict[str, Any] = {
        name: tuple(item) if isinstance(item, list) else item
        for name, item in note["summary"].items()
    }
    outcomes = tuple(Outcome.parse(saved).reused() for saved in fields["outcomes"])
    return replace(Summary(**fields), out=out, outcomes=outcomes, computed=())
