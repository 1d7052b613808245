"""The page that gathers every stage's chapter."""

from datetime import date
from pathlib import Path

import pandas as pd

from ratemaking_assets.files import write_text
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import Section
from ratemaking_assets.report.page import Cover, render
from ratemaking_assets.stages.report import closing


@step(stage="report", scope=Scope.STUDY, after=["cleaned_data", "tariff"], publishes=True)
def report(run: Run, geography: pd.DataFrame | None = None, **sections: Section) -> Result:
    """One self-contained report.html: the findings, every stage's chapter, a map and the checks."""
    study, settings, manifest = run.study, run.study.report, run.manifest()
    checks, warnings = _checks_and_warnings(run)
    status, failures = closing.status(checks, warnings)
    details = {
        "Study": study.name if settings.title else None,
        "Prepared for": settings.prepared_for,
        "Prepared by": settings.prepared_by,
        "Written on": date.today().isoformat(),
    }
    known = {label: value for label, value in details.items() if value}
    cover = Cover(settings.title or study.name, known, settings.note or "", status, failures)
    chapters = list(sections.values())
    chapters += [
        closing.checks_chapter(checks, warnings, manifest.get("left_out", ())),
        closing.method_chapter(chapters, manifest, study.model_dump(exclude_defaults=True)),
    ]
    page = render(chapters, cover=cover, areas=geography, table_rows=settings.table_rows)

    def publish(out: Path) -> list[Path]:
        write_text(out / "report.html", page)
        return [out / "report.html"]

    findings = pd.DataFrame(
        [(s.title, text) for s in sorted(chapters, key=lambda s: s.order) for text in s.findings],
        columns=["chapter", "finding"],
    )
    return Result(findings, figures={"size in MB": round(len(page) / 1e6, 1)}, publish=publish)


def _checks_and_warnings(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    outcomes = run.outcomes()
    checks = [
        (o.step, o.partition, v.check, v.passed, v.message) for o in outcomes for v in o.verdicts
    ]
    warnings = [(o.step, o.partition, text) for o in outcomes for text in o.warnings]
    return (
        pd.DataFrame(checks, columns=closing.CHECK_COLUMNS),
        pd.DataFrame(warnings, columns=closing.WARNING_COLUMNS),
    )
