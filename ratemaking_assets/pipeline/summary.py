"""What a run reports, and the note of it that lets an unchanged study finish at once."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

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
class Summary:
    """The end of a run. `outcomes` covers steps that were up to date, too."""

    name: str
    out: Path
    outcomes: tuple[Outcome, ...]
    computed: tuple[tuple[str, str], ...]  # each step and partition that this run computed
    left_out: tuple[str, ...]
    notices: tuple[str, ...]
    files: tuple[str, ...]  # under `out`
    failure: str | None = None
    outdated: tuple[str, ...] = ()  # of `HEADLINE_FILES`: left by other settings, data or code

    @property
    def ok(self) -> bool:
        return self.failure is None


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
