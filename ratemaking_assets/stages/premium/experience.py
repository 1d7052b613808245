"""The steps that judge today's premium: loss ratios, double lift and the indication."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from ratemaking_assets.columns import PREMIUM, perils_in
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.comparison import Scorecard
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.premium import loss_ratios as ratios
from ratemaking_assets.premium.groups import Grouping
from ratemaking_assets.premium.indication import Totals, indicate
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.premium import charts
from ratemaking_assets.stages.premium.book import (
    ON_LEVEL_KEYS,
    experience_of,
    groupings_of,
    loads_of,
    with_premium,
)
from ratemaking_assets.stages.premium.perils import indications
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff.accuracy import shared_luck
from ratemaking_assets.tariff.build import balance_book
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.total import rows_of_peril, with_a_cover

NEW, CHARGED = "new tariff", "premium charged"
_HAS_PREMIUM = [needs.CHARGED_PREMIUM, needs.AMOUNTS]
_READS = [
    *ON_LEVEL_KEYS,
    *(
        f"premium.{key}"
        for key in ("claims_expense", "fixed_expense", "variable_expense", "profit")
    ),
    "tariff.balance_years",
]


@dataclass(frozen=True)
class DoubleLift:
    """The new tariff's cost against the premium charged, on test rows.

    Attributes:
        bands: The `double_lift_table`, with each band's `on_level_premium` and `loss_ratio`.
        models: `model, deviance, gini`, and the premium's difference from the new tariff.
    """

    bands: pd.DataFrame
    models: pd.DataFrame


def _level_years(policies: pd.DataFrame, run: Run) -> pd.DataFrame:
    """The rows with a premium in the years that set the tariff's level."""
    if run.peril is None:  # a peril need not have every year
        balance_book(policies[["year"]], run.study.tariff.balance_years)
    rows = _in_level_years(policies, run)
    if not _has_experience(rows):
        message = "the years that set the level have no rows with both premium and losses."
        remedy = "Fill in their premiums, or change tariff.balance_years."
        raise InputError(Problem(message, remedy, key="policies.premium"))
    return rows


def _in_level_years(policies: pd.DataFrame, run: Run) -> pd.DataFrame:
    years = run.study.tariff.balance_years
    return with_premium(policies[policies["year"].isin(years)] if years else policies)


def _has_experience(rows: pd.DataFrame) -> bool:
    return bool(rows[PREMIUM].sum() > 0 and rows["claim_amount"].sum() > 0)


def _uncosted_load(tariff: Tariff | None) -> float:
    return float(tariff.balance["uncosted_load"]) if tariff else 1.0


@step(
    stage="premium",
    scope=Scope.STUDY,
    reads=[*_READS, "factors", "perils"],
    needs=[*_HAS_PREMIUM, needs.NOT_FLAT],
    final_only=["rating_policies", "rate_tables"],
    spare=["rate_tables"],
    chains=Chains.ALL,
)
def loss_ratios(
    run: Run, rating_policies: pd.DataFrame, rate_tables: Draft | None = None
) -> Result:
    """Premium, losses and their ratio with its limits: by year, zone, area and factor level."""
    tariff = rate_tables.tariff if rate_tables else None
    loads = loads_of(run.study.premium)

    def table_of(rows: pd.DataFrame, *, by_year: bool) -> pd.DataFrame:
        experience = experience_of(rows, run.study)
        rated = rate(tariff, rows) if tariff else None
        experience["losses"] *= _uncosted_load(tariff)
        if rated:
            experience["expected_cost"] = rated.expected("cost", "zone")
        if by_year:
            groupings = [Grouping.of("year", rows["year"])]
        else:
            groupings = [Grouping.whole(len(rows)), *groupings_of(rows, run.study, rated)]
        return ratios.loss_ratios(experience, groupings, loads=loads)

    # A year that is left out of the level, such as an immature one, is shown but judges nothing.
    by_group = table_of(_level_years(rating_policies, run), by_year=False)
    by_year = table_of(with_premium(rating_policies), by_year=True).drop(columns=["par", "verdict"])
    by_peril = _by_peril(run, rating_policies, tariff, by_group["loss_ratio"].iloc[0])
    table = pd.concat([by_group.head(1), by_year, *by_peril, by_group.iloc[1:]], ignore_index=True)
    table = table.fillna({"verdict": ""})
    book, warnings = table.iloc[0], []
    if lacking := int(rating_policies[PREMIUM].isna().sum()):
        warnings.append(f"{lacking:,} rows have no premium, and are left out with their claims.")
    return Result(
        table,
        tables={"loss_ratios": table},
        figures={"on-level premium": book["on_level_premium"], "loss ratio": book["loss_ratio"]},
        headline=f"the loss ratio is {book['loss_ratio']:.1%} "
        f"({book['lower']:.1%} to {book['upper']:.1%})",
        warnings=warnings,
    )


def _by_peril(
    run: Run, policies: pd.DataFrame, tariff: Tariff | None, book_ratio: float
) -> Iterator[pd.DataFrame]:
    """The loss ratio of each peril that has a premium of its own, judged against the book's."""
    for name in perils_in(policies, PREMIUM):
        if (rows := _in_level_years(rows_of_peril(policies, name), run)).empty:
            continue
        own, experience = tariff and tariff.perils[name], experience_of(rows, run.study)
        experience["losses"] *= _uncosted_load(own)
        if own:
            experience["expected_cost"] = rate(own, rows).expected("cost", "zone")
        row = ratios.loss_ratios(experience, [Grouping.whole(len(rows))]).assign(par=book_ratio)
        yield row.assign(by="peril", level=name, verdict=ratios.verdicts(row))


@step(stage="premium", scope=Scope.TEST, reads=ON_LEVEL_KEYS, needs=_HAS_PREMIUM, chains=Chains.ALL)
def premium_double_lift(run: Run, rate_tables: Draft, test_policies: pd.DataFrame) -> Result:
    """The new tariff against the premium that was charged, on rows that it has not seen."""
    rows = test_policies[test_policies[PREMIUM] > 0]
    rows = with_a_cover(rate_tables.tariff, rows) if rate_tables.tariff else rows
    if rate_tables.tariff is None or not rows["claim_amount"].sum() > 0:
        why = "it has no tariff" if rate_tables.tariff is None else "no row with one has a loss"
        return Result(None, warnings=[f"The premium was not tested on {run.partition}: {why}."])
    experience = experience_of(rows, run.study)
    losses, premium = experience["losses"].to_numpy(), experience["on_level_premium"].to_numpy()
    cost = rate(rate_tables.tariff, rows).expected("cost", "zone")
    loss_ratio = losses.sum() / premium.sum()
    # Both are scaled to the losses, so that only the way in which they share them out is judged.
    models = {NEW: cost * losses.sum() / cost.sum(), CHARGED: premium * loss_ratio}
    scores = Scorecard(
        losses, models, exposure=rows["exposure"], family="tweedie", policy=shared_luck(rows)
    )
    bands = scores.double_lift(NEW, CHARGED)
    bands["on_level_premium"] = bands["other"] / loss_ratio
    bands["loss_ratio"] = bands["actual"] / bands["on_level_premium"]
    models_table = scores.summary(NEW)
    return Result(
        DoubleLift(bands, models_table),
        tables={"premium_double_lift": bands, "premium_accuracy": models_table},
        figures={f"deviance, {row.model}": row.deviance for row in models_table.itertuples()},
        chart=charts.double_lift(bands),
    )


@step(
    stage="premium",
    scope=Scope.STUDY,
    reads=[*_READS, "premium.change"],
    needs=[needs.asked("premium"), *_HAS_PREMIUM],
    final_only=[
        "training_policies",
        "rating_policies",
        "rate_tables",
        "territory_glm",
        "territory_glm_by_peril",
    ],
    chains=Chains.TOTAL,
)
def rate_indication(
    run: Run,
    training_policies: pd.DataFrame,
    rating_policies: pd.DataFrame,
    rate_tables: Draft,
    territory_glm: Standardised | None = None,
    territory_glm_by_peril: Mapping[str, Standardised] | None = None,
) -> Result:
    """The overall change that the experience calls for, line by line, and the selected one."""
    settings = run.study.premium
    assert settings is not None
    tariff, loads = rate_tables.tariff, loads_of(settings)
    perils, counted = {}, _level_years(rating_policies, run)
    totals = _totals(run, training_policies, rating_policies, tariff, territory_glm)
    for name, own in tariff.perils.items() if tariff else ():
        glm = (territory_glm_by_peril or {}).get(name)
        struck = _event_losses(rows_of_peril(counted, name), glm)
        totals = replace(totals, event_losses=totals.event_losses + struck)
        recorded, adjusted = (rows_of_peril(x, name) for x in (training_policies, rating_policies))
        if PREMIUM in adjusted and _has_experience(_in_level_years(adjusted, run)):
            perils[name] = _totals(run, recorded, adjusted, own, glm)
    indication = indicate(totals, loads, selected=settings.change)
    tables = {"rate_indication": indication.exhibit.drop(columns="kind")}
    if perils:
        tables["rate_indication_by_peril"] = by_peril = indications(perils, totals, loads)
        indication = replace(indication, perils=by_peril)
    limits = f"{indication.lower:+.1%} to {indication.upper:+.1%}"
    warnings = []
    if settings.change is None and indication.credibility < 1:
        warnings.append(
            f"The premiums follow the indicated change in full, though its credibility is only "
            f"{indication.credibility:.0%} ({limits}). To temper it, select premium.change."
        )
    return Result(
        indication,
        tables=tables,
        figures={"indicated": indication.indicated, "credibility": indication.credibility},
        headline=f"the indicated change is {indication.indicated:+.1%} ({limits})",
        warnings=warnings,
    )


def _totals(
    run: Run,
    recorded: pd.DataFrame,
    adjusted: pd.DataFrame,
    tariff: Tariff | None,
    glm: Standardised | None,
) -> Totals:
    """The experience of the same policies as `recorded`, and as `adjusted` under [losses]."""
    rows = _in_level_years(adjusted, run)
    experience, uncosted = experience_of(rows, run.study), _uncosted_load(tariff)
    sums = experience[["exposure", "premium", "on_level_premium", "losses"]].sum()
    return Totals(
        exposure=sums["exposure"],
        premium=sums["premium"],
        on_level_premium=sums["on_level_premium"],
        recorded_losses=_in_level_years(recorded, run)["claim_amount"].sum(),
        losses=sums["losses"],
        large_losses=rows["excess_amount"].sum() if "excess_amount" in rows else 0.0,
        event_losses=_event_losses(rows, glm),
        uncosted_losses=sums["losses"] * (uncosted - 1),
        loss_variance=ratios.loss_variance(experience) * uncosted**2,
    )


def _event_losses(rows: pd.DataFrame, glm: Standardised | None) -> float:
    return float(rows["claim_amount"][glm.weights.in_event(rows)].sum()) if glm else 0.0
