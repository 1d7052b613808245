"""The tariff: built for each split, judged on the test rows, and published from the final one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ratemaking_assets import files
from ratemaking_assets.evaluation.comparison import stacked
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import (
    FINAL,
    Chains,
    Check,
    Result,
    Run,
    Scope,
    Verdict,
    step,
)
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.premium.steps import Priced
from ratemaking_assets.stages.tariff import charts as tariff_charts
from ratemaking_assets.stages.tariff.changes import STEADY, changes_of
from ratemaking_assets.stages.tariff.drafting import DRAFT_KEYS, Draft, draft
from ratemaking_assets.stages.tariff.experience import experience_table
from ratemaking_assets.stages.territory.rescaling import rescaling
from ratemaking_assets.stages.wording import before_publishing
from ratemaking_assets.tariff import checks, exhibits, wording
from ratemaking_assets.tariff.accuracy import Accuracy, accuracy
from ratemaking_assets.tariff.build import balance_book, build_tariff
from ratemaking_assets.tariff.findings import far_from_indication
from ratemaking_assets.tariff.impact import Impact, impact
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.storage import save_tariff
from ratemaking_assets.tariff.total import rows_of_peril
from ratemaking_assets.tariff.total_constraints import total_breaches
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.smoothing import Smoothed
from ratemaking_assets.territory.zones import Zones

BALANCED = Check("tariff_balanced", "Scores add up to the claims and cost, by zone and by area.")
CONSTRAINED = Check("constraints_hold", "What is scored meets every constraint of the study.")
COVERED = Check("all_areas_rated", "Every area has one zone and one rate above zero.")
COMPLETE = Check("every_year_has_claims", "No year that sets the level lacks its claims.")
_IMPLAUSIBLE = 10  # expected claims at which none at all means a missing file, not luck
_SEEN = 0.005  # in a relativity with two decimals


@dataclass(frozen=True)
class Published:
    tariff: Tariff
    totals: pd.DataFrame
    impact: Impact | None
    accuracy: Mapping[str, Accuracy]  # by test split
    audit: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # the tables of `audit/`
    premium_sheets: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    experience: pd.DataFrame | None = None  # for `tariff.stories`
    perils: Mapping[str, "Published"] = field(default_factory=dict)


@step(stage="tariff", scope=Scope.SPLIT, reads=DRAFT_KEYS)
def rate_tables(
    run: Run,
    rating_policies: pd.DataFrame,
    standardising_glm: Standardised | None = None,  # a peril with a flat rate has none
    geography: pd.DataFrame | None = None,
    area_neighbours: Graph | None = None,
    zones: Zones | None = None,
    territory_glm: Standardised | None = None,
    indicated_glm: Standardised | None = None,
) -> Result:
    """Base rates and relativities from a split's training rows, constrained and balanced."""
    drafted = draft(
        run.study,
        rating_policies,
        territory_glm or standardising_glm,
        zones=zones,
        geography=geography,
        neighbours=area_neighbours,
        trial=run.partition != FINAL,
        published=run.out / "tariff",
        indicated=indicated_glm,
        peril=run.peril,
    )
    if run.partition != FINAL and drafted.tariff and drafted.tariff.territory:
        flat = build_tariff(rating_policies, standardising_glm, layout=drafted.tariff.layout)
        drafted = replace(drafted, without_territory=flat)
    figures = _figures(drafted.tariff) if drafted.tariff else {"conflict": drafted.conflict}
    factor = rescaling(zones, drafted.tariff) if zones else 1.0
    rescaled = (
        f"the tariff takes the indicated relativities times {factor:.3f}, so that they average 1 "
        "over the book and not over the claims as the map weighs them"
    )
    return Result(drafted, figures=figures, headline=rescaled if abs(factor - 1) >= _SEEN else "")


@step(
    stage="tariff",
    scope=Scope.TEST,
    needs=[needs.NOT_FLAT],
    reads=["tariff.uncosted_claims"],
    chains=Chains.ALL,
)
def tariff_accuracy(run: Run, rate_tables: Draft, test_policies: pd.DataFrame) -> Result:
    """Deviance, Gini and double lift on the test rows: what the constraints cost, and the gain."""
    made, skipped = rate_tables, f"The tariff was not measured on {run.partition}"
    if made.tariff is None:
        return Result(None, warnings=[f"{skipped}, as on its training rows {made.conflict}"])
    tested = accuracy(
        made.tariff,
        test_policies,
        unconstrained=made.unconstrained,
        current=made.current,
        without_territory=made.without_territory,
        uncosted_claims=run.study.tariff.uncosted_claims,
    )
    if tested is None:
        return Result(None, warnings=[f"{skipped}, which has no claims, or none with a cost."])
    tables = {"tariff_accuracy": tested.models}
    if tested.double_lift is not None:
        tables["tariff_double_lift"] = tested.double_lift
    kept = tested.gain_kept("zone")
    return Result(
        tested,
        tables=tables,
        figures={f"deviance by {m.by}, {m.tariff}": m.deviance for m in tested.models.itertuples()},
        chart=None if tested.double_lift is None else tariff_charts.double_lift(tested),
        headline="" if kept is None else f"the constraints keep {kept:.0%} of the zones' gain",
    )


@step(
    stage="tariff",
    scope=Scope.STUDY,
    reads=["tariff.balance_years", "tariff.warn_change", "tariff.warn_share"],
    checks=[BALANCED, CONSTRAINED, COVERED, COMPLETE, STEADY],
    final_only=[
        "rate_tables",
        "rating_policies",
        "smoothed_residuals",
        "smoothed_residuals_by_peril",
    ],
    after=["evaluation"],
    spare=[
        "evaluation",
        "tariff_accuracy",
        "tariff_accuracy_by_peril",
        "proxy_audit",
        "territory_rules",
    ],
    publishes=True,
)
def tariff(
    run: Run,
    rate_tables: Draft,
    rating_policies: pd.DataFrame,
    geography: pd.DataFrame | None = None,
    tariff_accuracy: Mapping[str, Accuracy | None] | None = None,
    proxy_audit: Mapping[str, pd.DataFrame] | None = None,
    territory_rules: Mapping[str, pd.DataFrame] | None = None,
    premium_rates: Priced | None = None,
    smoothed_residuals: Smoothed | None = None,
    smoothed_residuals_by_peril: Mapping[str, Smoothed] | None = None,
    tariff_accuracy_by_peril: Mapping[str, Mapping[str, Accuracy | None]] | None = None,
) -> Result:
    """The final rate tables, checked and then published as CSV, JSON and Excel in `tariff/`."""
    made, new = rate_tables, rate_tables.tariff
    years = new.balance["years"] if new and new.perils else run.study.tariff.balance_years
    book = balance_book(rating_policies, years)
    complete = _complete(book)
    if new is None:
        unchecked = "Not checked, as no tariff meets the constraints."
        conflict = CONSTRAINED(False, f"{made.conflict} Relax one of them in [tariff].")
        return Result(
            None, verdicts=[conflict, BALANCED(0, unchecked), COVERED(0, unchecked), complete]
        )
    areas = [] if geography is None else geography["area"].tolist()
    if new.perils:
        perils, verdicts = _checked_perils(made, new, book, areas, tariff_accuracy_by_peril or {})
        totals = checks.summed([own.totals for own in perils.values()])
    else:
        perils, totals = {}, checks.totals(new, book)
        verdicts = [*_verdicts(made, new, totals, areas), complete]
    if not all(verdict.passed for verdict in verdicts):
        return Result(None, verdicts=verdicts)
    effect = impact(new, made.current, book) if made.current else None
    audit = {**(proxy_audit or {}), **(territory_rules or {})}
    value = Published(new, totals, effect, _measured(tariff_accuracy), audit, perils=perils)
    experience = experience_table(smoothed_residuals, smoothed_residuals_by_peril)
    value = replace(value, experience=experience)
    if premium_rates:
        priced = replace(new, premium=premium_rates.pricing)
        value = replace(value, tariff=priced, premium_sheets=premium_rates.exhibits())
    changes = changes_of(run, value.tariff, rating_policies)
    return Result(
        value,
        figures=_figures(new),
        verdicts=[*verdicts, changes.verdict],
        headline=f"{wording.base_rate(new)}, at the level of {wording.period(new)}{_range(new)}",
        changes=changes.lines,
        chart=tariff_charts.zones(new.territory) if new.territory and not perils else None,
        warnings=[*made.warnings, *far_from_indication(new), *(effect.warnings if effect else ())],
        publish=lambda out: _publish(value, out, run.manifest()),
    )


def _measured(by_split: Mapping[str, Accuracy | None] | None) -> dict[str, Accuracy]:
    return {split: tested for split, tested in (by_split or {}).items() if tested}


def _checked_perils(
    made: Draft,
    total: Tariff,
    book: pd.DataFrame,
    areas: list[str],
    accuracy: Mapping[str, Mapping[str, Accuracy | None]],
) -> tuple[dict[str, Published], list[Verdict]]:
    """Each peril, checked as a tariff of its own is, and the verdicts on all of them."""
    perils, verdicts = {}, {}
    for name, own in total.perils.items():
        rows = rows_of_peril(book[book["year"].isin(own.balance["years"])], name)
        totals = checks.totals(own, rows)
        perils[name] = Published(own, totals, None, _measured(accuracy.get(name)))
        verdicts[name] = [*_verdicts(made.perils[name], own, totals, areas), _complete(rows)]
    if total.constraints:
        faults = list(total_breaches(total, current=made.current, pairs=made.pairs))
        imposed = " ".join(wording.constraints(total))
        verdicts["total"] = [before_publishing(CONSTRAINED, faults, imposed)]
    return perils, [
        _of_all(check, verdicts) for check in (BALANCED, CONSTRAINED, COVERED, COMPLETE)
    ]


def _of_all(check: Check, verdicts: Mapping[str, list[Verdict]]) -> Verdict:
    """One verdict from those of several parts. If any fails, only the failures are told."""
    own = {name: v for name, listed in verdicts.items() for v in listed if v.check == check.name}
    failed = {name: verdict for name, verdict in own.items() if not verdict.passed}
    if len(messages := {verdict.message for verdict in own.values()}) == 1:
        return check(not failed, messages.pop())
    return check(not failed, " ".join(f"{n}: {v.message}" for n, v in (failed or own).items()))


def _verdicts(made: Draft, new: Tariff, totals: pd.DataFrame, areas: list[str]) -> list[Verdict]:
    current = made.current.areas if made.current else None
    targets = totals.drop_duplicates("measure")
    met = " and ".join(f"{row.target:,.2f} in {row.measure}" for row in targets.itertuples())
    rated = f"All {len(new.territory.areas):,} areas have a rate." if new.territory else ""
    findings = (
        (BALANCED, checks.imbalances(totals), f"Scores add up to {met}, by zone and by area."),
        (
            CONSTRAINED,
            checks.broken_constraints(new, current=current, pairs=made.pairs),
            " ".join(wording.constraints(new)) or "The study sets no constraints.",
        ),
        (COVERED, checks.gaps(new, areas), rated or "The tariff has no territory."),
    )
    return [before_publishing(check, faults, fine) for check, faults, fine in findings]


def _complete(book: pd.DataFrame) -> Verdict:
    has_counts = "claim_count" in book
    if not has_counts:  # each row with a loss has at least one claim
        book = book[["year", "exposure"]].assign(claim_count=book["claim_amount"] > 0)
    years = book.groupby("year")[["exposure", "claim_count"]].sum()
    empty = years["claim_count"] == 0
    others = years[~empty].sum()
    expected = years.loc[empty, "exposure"] * others["claim_count"] / (others["exposure"] or 1.0)
    if (lacking := expected[expected >= _IMPLAUSIBLE]).empty:
        return COMPLETE(True, "No year lacks its claims.")
    what = "" if has_counts else " rows with a loss"
    return COMPLETE(
        False,
        f"{', '.join(map(str, lacking.index))} has policies but no claims, where about "
        f"{lacking.sum():,.0f}{what} are expected, so the rates would be too low. Add those "
        "claims, or leave the year out of tariff.balance_years.",
    )


def _range(new: Tariff) -> str:
    if new.territory is None:
        return ""
    low, high = new.territory.areas["zone_relativity"].agg(["min", "max"])
    return f"; it charges territory relativities from {low:.2f} to {high:.2f}"


def _figures(new: Tariff) -> dict[str, float | int | str]:
    if new.perils:
        return {f"{n} {k}": x for n, own in new.perils.items() for k, x in _figures(own).items()}
    measures: list[str] = new.base.columns.drop("by").tolist()
    return {f"{name} by zone": new.base_rate(name, "zone") for name in measures}


def _publish(value: Published, out: Path, manifest: dict[str, Any]) -> list[Path]:
    from ratemaking_assets.report.workbook import write_workbook
    from ratemaking_assets.tariff import quotes

    sheets = {}
    if effect := value.impact:
        names = ("distribution", "zones", "movers", "areas")
        sheets = {f"Impact {name}": getattr(effect, name) for name in names}
        sheets = {title: table for title, table in sheets.items() if len(table)}
    sheets |= {f"Audit {name}": table for name, table in value.audit.items()}

    def complete(folder: Path, identity: str) -> None:
        for title, table in sheets.items():
            files.write_csv(table, folder / f"{title.lower().replace(' ', '/')}.csv")
        tests = {f"Accuracy {split}": tested.models for split, tested in value.accuracy.items()}
        more = {**value.premium_sheets, **sheets, **tests}
        tried = quotes.quotes_for(value.tariff)
        files.write_csv(tried.table, folder / quotes.FILE)
        write_workbook(
            value.tariff, folder / "tariff.xlsx", identity=identity, more=more, quotes=tried
        )
        _write_exhibits(value, folder, manifest)

    identity = save_tariff(value.tariff, out / "tariff", also=complete)
    exhibits.keep(out / "tariff", identity, out / "tariffs")
    return sorted(file for file in (out / "tariff").rglob("*") if file.is_file())


def _write_exhibits(value: Published, folder: Path, manifest: dict[str, Any]) -> None:
    """What `explain` and `compare` need of the run."""
    exhibits.write_manifest(manifest, folder)
    if value.experience is not None:
        files.write_csv(value.experience, folder / exhibits.EXPERIENCE)
    tests = {
        split: tested.models.assign(exposure=tested.exposure, actual=tested.actual)
        for split, tested in value.accuracy.items()
    }
    if tests:
        files.write_csv(stacked(tests, "split"), folder / exhibits.ACCURACY)
