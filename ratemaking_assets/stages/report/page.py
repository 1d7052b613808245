"""The page that gathers every stage's chapter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import pandas as pd

from ratemaking_assets.files import tariff_id, write_text
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.report.blocks import AreaNotes, Section
from ratemaking_assets.report.page import Cover, render
from ratemaking_assets.stages.report import caveats, closing
from ratemaking_assets.stages.report.proposal import Lead
from ratemaking_assets.study.perils import slug

_TERMS = {
    "Holdout": "policies set apart at random, to test models that are fitted on the others",
    "Final": "the fit on all of the data, from which the tariff is made",
    "Deviance": "a model's error; lower is better",
}


@step(stage="report", scope=Scope.STUDY, after=["cleaned_data", "tariff"], publishes=True)
def report(run: Run, geography: pd.DataFrame | None = None, **sections: Section | Lead) -> Result:
    """One self-contained report.html: the committee's pages, then every stage's appendix."""
    study, settings, manifest = run.study, run.study.report, run.manifest()
    checks, warnings = _checks_and_warnings(run)
    lead = next((value for value in sections.values() if isinstance(value, Lead)), None)
    chapters = _by_peril(sections, run.facts.perils)
    chapters += [
        closing.checks_chapter(checks, warnings, manifest.get("left_out", ())),
        closing.method_chapter(chapters, manifest, study.model_dump(exclude_defaults=True)),
    ]
    if lead:
        chapters = [*lead.sections, *chapters]
        has_map = run.facts.coordinates and any(section.layers for section in lead.sections)
        chapters.append(caveats.chapter(checks, warnings, chapters, lead.labels, has_map=has_map))
    page = render(
        chapters,
        cover=_cover(run, lead, *closing.status(checks, warnings, brief=lead is not None)),
        areas=geography,
        table_rows=settings.table_rows,
        notes=_notes(run, lead, geography),
    )

    def publish(out: Path) -> list[Path]:
        write_text(out / "report.html", page)
        return [out / "report.html"]

    in_order = sorted(chapters, key=lambda section: (not section.lead, section.order))
    findings = pd.DataFrame(
        [
            (f"{s.part}: {s.title}" if s.part else s.title, text)
            for s in in_order
            for text in s.findings
        ],
        columns=["chapter", "finding"],
    )
    return Result(findings, figures={"size in MB": round(len(page) / 1e6, 1)}, publish=publish)


def _by_peril(sections: Mapping[str, Section | Lead], perils: Sequence[str]) -> list[Section]:
    """The whole study's chapters, then each peril's as a part of its own."""
    chapters = []
    for chain, peril in {"": "", **{slug(name): name for name in perils}}.items():
        for key, section in sections.items():
            if isinstance(section, Section) and key.rpartition("/")[0] == chain:
                # A peril's chapters have their own maps. The page's has one layer for a peril.
                chapters.append(replace(section, part=peril, layers=()) if peril else section)
    return chapters


def _cover(run: Run, lead: Lead | None, status: str, failures: list[str]) -> Cover:
    settings, identity = run.study.report, _tariff_id(run)
    details = {
        "Study": run.study.name if settings.title else None,
        "Scenario": run.manifest().get("scenario"),
        "Tariff": identity,
        "Amounts in": run.study.tariff.currency,
        "Prepared for": settings.prepared_for,
        "Prepared by": settings.prepared_by,
        "Written on": date.today().isoformat(),
    }
    return Cover(
        title=settings.title or run.study.name,
        details={label: value for label, value in details.items() if value},
        note=settings.note or "",
        status=status,
        alerts=failures,
        tariff=identity,
        decision=lead.decision if lead else "",
        glossary=_TERMS | dict(lead.labels) if lead else {},
    )


def _tariff_id(run: Run) -> str:
    """The id of the tariff that this run has published, or nothing if the study has none."""
    if not any(outcome.step == "tariff" for outcome in run.outcomes()):
        return ""
    return tariff_id(run.out / "tariff") or ""


def _notes(run: Run, lead: Lead | None, geography: pd.DataFrame | None) -> AreaNotes:
    notes = lead.notes if lead else AreaNotes()
    if geography is not None and run.study.areas and run.study.areas.name:
        return replace(notes, names=geography.set_index("area")["name"])
    return notes


def _checks_and_warnings(run: Run) -> tuple[pd.DataFrame, pd.DataFrame]:
    checks, warnings = [], []
    for outcome in run.outcomes():
        where = (outcome.peril or "", outcome.step.rpartition("/")[2], outcome.partition)
        checks += [(*where, v.check, v.passed, v.message) for v in outcome.verdicts]
        warnings += [(*where, outcome.stage, text) for text in outcome.warnings]
    return (
        pd.DataFrame(checks, columns=closing.CHECK_COLUMNS),
        pd.DataFrame(warnings, columns=closing.WARNING_COLUMNS),
    )
