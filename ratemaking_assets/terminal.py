"""What the command line shows: progress while it works, and a summary at the end."""

import logging
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ratemaking_assets.files import found_at_start, tariff_id
from ratemaking_assets.pipeline.summary import REPORT, TARIFF, Outcome, Summary

_INDICATED = "indicated, before the constraints and rescaling: not for charging"
_FILES_SHOWN = {
    REPORT: "",
    "tariff/tariff.xlsx": "the tariff",
    "tariff/areas.csv": "what each area is charged",
    "tariff/zones.csv": "each zone's rate, before any limit on single areas",
    "final/areas.csv": _INDICATED,
    "final/zones.csv": _INDICATED,
    "final/subregions.csv": "indicated",
}
_DESCRIBED = r'<meta name="ratemaking-tariff" content="(\w+)"'


def say(text: str = "", style: str | None = None, *, error: bool = False) -> None:
    """Print `text`, which is never read as markup. In a log each line stays whole, for grep."""
    console = Console(stderr=error, markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(wrapped(text, console.width) if console.is_terminal else text, style=style)


def wrapped(text: str, width: int) -> str:
    """`text` broken at words, with the rest of an indented line hanging. A path stays whole.

    >>> print(wrapped("  The tariff is in results/my-own/tariff", 16))
      The tariff is
        in
        results/my-own/tariff
    """
    lines = []
    for line in text.split("\n"):
        indent = len(line) - len(line.lstrip(" "))
        hanging = " " * (indent + 2) if indent else ""
        lines.append(
            textwrap.fill(
                line,
                width,
                subsequent_indent=hanging,
                break_long_words=False,
                break_on_hyphens=False,
            )
        )
    return "\n".join(lines)


def say_list(title: str, lines: Iterable[str], style: str | None = None) -> None:
    if unique := list(dict.fromkeys(lines)):
        say(f"\n{title}", "bold")
        for line in unique:
            say(f"  {line}", style)


@contextmanager
def progress() -> Iterator[None]:
    """Show the steps done and the one running: one live line, or in a log a line per step."""
    console, start = Console(stderr=True), time.monotonic()
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    live = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = live.add_task("Starting")

    class Handler(logging.Handler):
        step, due, begun = "", 0, 0

        def emit(self, record: logging.LogRecord) -> None:
            text = record.getMessage()
            self.due = getattr(record, "due", self.due)
            if getattr(record, "step", False):
                self.step, self.begun = text, self.begun + 1
            elif self.step:
                text = f"{self.step}: {text}"
            if self.due and self.begun:
                text = f"{self.begun - 1} of {max(self.due, self.begun)} done  {text}"
            live.update(task, description=text)
            if not console.is_terminal:
                say(f"{time.monotonic() - start:6.1f} s  {text}", error=True)

    logger, handler = logging.getLogger("ratemaking.progress"), Handler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with live:
            yield
    finally:
        logger.removeHandler(handler)


def _where(outcome: Outcome) -> str:
    return f"{outcome.step} [{outcome.partition}]" if outcome.partition else outcome.step


def show_summary(summary: Summary) -> None:
    outcomes = summary.outcomes
    say(summary.name, "bold")
    # The last split speaks for a step: "final", or the latest test split.
    latest = {outcome.step: outcome for outcome in outcomes}.values()
    for outcome in latest:
        if outcome.headline:
            say(f"  {_where(outcome)}: {outcome.headline}")
    say_list("Left out", summary.left_out)
    say_list("Warnings", summary.warnings, "yellow")
    verdicts = [(outcome, verdict) for outcome in outcomes for verdict in outcome.verdicts]
    failed = [(outcome, verdict) for outcome, verdict in verdicts if not verdict.passed]
    say(f"\nChecks: {len(verdicts) - len(failed)} of {len(verdicts)} passed", "bold")
    for outcome, verdict in failed:
        level, style = ("ERROR", "red") if verdict.error else ("WARN", "yellow")
        say(f"  {level} {verdict.check} on {_where(outcome)}: {verdict.message}", style)
    say_list("What changed", [line for outcome in outcomes for line in outcome.changes])
    files = [name for name in _FILES_SHOWN if name in summary.files]
    if summary.ok or files:
        work = (
            f"{len(summary.computed)} steps computed" if summary.computed else "already up to date"
        )
        say(f"\nResults in {summary.out} ({work if summary.ok else 'incomplete'})", "bold")
        for name in files:
            note = _FILES_SHOWN[name]
            note += f" {tariff_id(summary.out / 'tariff')}" if name.endswith(".xlsx") else ""
            say(f"  {summary.out / name}  ({note})" if note else f"  {summary.out / name}")
    say_list("Out of date", _outdated(summary), "yellow")
    if not summary.ok:
        say(f"\n{summary.failure}", "red", error=True)


def _outdated(summary: Summary) -> Iterator[str]:
    """A line on each of the tariff and the report that an earlier run left."""
    out, published = summary.out, tariff_id(summary.out / "tariff")
    remedy = " Run without --only to renew it." if summary.ok else ""
    if TARIFF in summary.outdated:
        yield f"{out / 'tariff'} is out of date: it still holds the tariff {published}.{remedy}"
    if REPORT in summary.outdated:
        described = found_at_start(out / REPORT, _DESCRIBED)
        why = "an earlier run wrote it"
        if described and published and described != published:
            why = f"it describes the tariff {described}, and not {published}"
        yield f"{out / REPORT} is out of date: {why}.{remedy}"
