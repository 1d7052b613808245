"""The chapter that judges the tariff's cost on rows that it was not fitted on."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.report.blocks import Block, Chart, Heading, Section, Table, Text
from ratemaking_assets.report.labels import Labeller, labeller
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff.challengers import FOLDS, Challenge
from ratemaking_assets.stages.tariff.judging import CostReview, slope_in_words
from ratemaking_assets.stages.wording import split_name
from ratemaking_assets.tariff.accuracy import CHALLENGERS, CONSTANT, FLAT, TARIFF, standing

_TITLE, _ORDER = "The tariff's cost, tested", 6
_MOST_FACTORS = 12


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=["factors"],
    spare=["cost_challengers"],
    chains=Chains.ALL,
)
def cost_section(
    run: Run,
    tariff_cost: Mapping[str, CostReview | None],
    cost_challengers: Mapping[str, Challenge | None] | None = None,
) -> Result:
    """The report's chapter on how well the tariff's cost holds on the test rows."""
    reviews = {split: review for split, review in tariff_cost.items() if review}
    challenges = {split: own for split, own in (cost_challengers or {}).items() if own}
    label = labeller(run.study.factors.labels)
    return Result(chapter(reviews, challenges, ordered=run.study.factors.numeric, label=label))


def chapter(
    reviews: Mapping[str, CostReview],
    challenges: Mapping[str, Challenge],
    *,
    ordered: Collection[str] = (),
    label: Labeller = str,
) -> Section:
    """The chapter, with the last test split in full. `ordered` names the numeric factors."""
    if not reviews:
        why = "No test split has both a tariff of cost and amounts to judge it on."
        return Section(_TITLE, _ORDER, [Text(why, warning=True)])
    models = {split: challenges.get(split, review).models for split, review in reviews.items()}
    split = list(reviews)[-1]
    review, challenge = reviews[split], challenges.get(split)
    blocks: list[Block] = [
        Text(
            "The tariff is built again from a split's training rows alone, with the same settings, "
            "and charges the test rows by zone. Every model is scaled to the test rows' total, so "
            f"only its relativities are judged. Before that, the cost of {split_name(split)} was "
            f"{review.overall:.2f} times the tariff's, which reflects large claims, inflation and "
            "claims still to be paid."
        ),
        Heading("Beside other ways to rate"),
        *(_models_table(table, name) for name, table in models.items()),
    ]
    if challenge:
        blocks += _challengers(challenge)
    blocks += _calibration(review, ordered, label)
    gini = models[split].set_index("model").loc[TARIFF, "gini"]
    return Section(
        _TITLE,
        _ORDER,
        blocks,
        findings=[" ".join(_findings(models[split], review, split))],
        highlights={f"Gini of cost on {split_name(split)}": f"{gini:.3f}"},
        limits=[
            "Cost is far noisier than claim counts, so one test period shows only large "
            "differences between tariffs, and a few large claims can decide them."
        ],
        method="Cost per year of exposure is scored by Tweedie deviance (power 1.5), weighted by "
        "exposure, on amounts without a cap. Limits of differences pair the models customer by "
        "customer. For actual over expected cost, about √n of the n claims (without counts, of the "
        "rows with a loss) are capped at one multiple of their expected size.",
    )


def _findings(models: pd.DataFrame, review: CostReview, split: str) -> Iterator[str]:
    simpler = FLAT if FLAT in set(models["model"]) else CONSTANT
    others = [name for name in (simpler, CHALLENGERS) if name in set(models["model"])]
    clauses = [standing(models, name) for name in others]
    yield f"On the cost of {split_name(split)}, the tariff {', and '.join(clauses)}."
    if review.fit and not review.fit.calibrated:
        yield "Its zones miss their cost by more than chance."
    elif review.fit:
        yield "No zone misses its cost by more than chance."


def _models_table(models: pd.DataFrame, split: str) -> Table:
    table = models.assign(model=models["model"].str.capitalize()).rename(columns=str.capitalize)
    # As many decimals as show the smallest margin to two figures, in any currency.
    margins = (models["upper"] - models["lower"]).where(lambda width: width > 1e-9).dropna()
    decimals = int(np.clip(1 - np.floor(np.log10(margins.min())), 0, 8)) if len(margins) else 3
    formats = {"Deviance": f",.{decimals}f", "Gini": ".3f"}
    formats |= dict.fromkeys(["Difference", "Lower", "Upper"], f"+,.{decimals}f")
    caption = (
        f"Tweedie deviance of the cost of {split_name(split)}, and its difference from the "
        "tariff's with 95% limits. Below zero, a model is better than the tariff."
    )
    return Table(caption, table, formats)


def _challengers(challenge: Challenge) -> Iterator[Block]:
    yield Chart(
        "The same differences, with their limits.", charts_cost.differences(challenge.models)
    )
    yield Heading("What the tables leave behind")
    yield Text(
        "The best challengers are a frequency model times a severity model, here mostly "
        f"{challenge.usual}. Each of {FOLDS} parts of the test rows takes the pair that did best "
        "on the other parts, so no row helps to choose the models that it is scored by. "
        '"Alone" replaces only that half of the tariff. The challengers are bound by no tables, '
        "zones or constraints, and may use the controls, which the tariff does not charge."
    )
    yield Chart(
        "Where the challengers and the tariff disagree most, the actual cost follows the better.",
        charts_cost.double_lift(challenge.double_lift),
    )


def _calibration(review: CostReview, ordered: Collection[str], label: Labeller) -> Iterator[Block]:
    yield Heading("Actual against expected cost")
    said = (
        "One large claim can double a group's cost, so each ratio is given as paid and with large "
        "claims capped. The 95% limits are those of the capped ratio: one in twenty misses 1 by "
        "chance, and more do where the tariff was fitted on few claims."
    )
    if review.fit and np.isfinite(review.fit.slope):
        said += f" {slope_in_words(review.fit)}"
    yield Text(said)
    caption = "Actual and charged cost, from the cheapest risks to the dearest"
    caption += "." if review.zones is None else ", and their ratio by zone."
    yield Chart(caption, charts_cost.lift_and_zones(review.lift, review.zones))
    if review.zones is not None and review.fit:
        yield _zones_table(review.zones, review.fit.missed)
    if len(levels := review.levels):
        shown = levels[levels["factor"].isin(levels["factor"].unique()[:_MOST_FACTORS])]
        caption = (
            f"By level, for up to {_MOST_FACTORS} factors and the {charts_cost.MOST_LEVELS} "
            "largest levels of a categorical one. Bands are pooled; cost_by_level.csv has all."
        )
        yield Chart(caption, charts_cost.levels(shown, ordered, label))


def _zones_table(zones: pd.DataFrame, missed: Collection[int | str]) -> Table:
    table = zones.drop(columns="error").rename(
        columns={"ratio": "as paid", "capped_ratio": "capped"}
    )
    table["zone"] = [str(zone or "none") for zone in table["zone"]]
    formats = dict.fromkeys(["Exposure", "Claims", "Actual", "Expected"], ",.0f")
    formats |= dict.fromkeys(["Relativity", "As paid", "Capped", "Lower", "Upper"], ".2f")
    caption = "Cost by zone, and actual over expected. The zones are those of the training rows."
    if missed:
        caption += " Marked zones are off by more than chance."
    flagged = zones["zone"].isin(missed).tolist()
    return Table(caption, table.rename(columns=str.capitalize), formats, flagged)
