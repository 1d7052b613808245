"""The committee's chapter on how the tariff does on experience that it had not seen."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95
from ratemaking_assets.pipeline.step import HOLDOUT
from ratemaking_assets.report.blocks import Block, Chart, Section, Table, Text
from ratemaking_assets.stages.premium.experience import CHARGED, DoubleLift
from ratemaking_assets.stages.report.proposal import Proposal
from ratemaking_assets.stages.tariff import charts as tariff_charts
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff.challengers import Challenge
from ratemaking_assets.stages.tariff.judging import CostReview
from ratemaking_assets.stages.wording import listed
from ratemaking_assets.tariff.accuracy import (
    BY_AREA,
    CHALLENGERS,
    CONSTANT,
    FLAT,
    IN_FORCE,
    INDICATED,
    PUBLISHED,
    Accuracy,
)
from ratemaking_assets.territory.validation import Evaluation

_TITLE, _ORDER = "Validation", 70
_RIVALS = {
    CHARGED: "the premium charged today",
    IN_FORCE: "the current tariff",
    CONSTANT: "one rate for all",
    FLAT: "rating without territory",
    INDICATED: "the indicated tariff, free of constraints",
    BY_AREA: "a rate for each area in place of zones",
    CHALLENGERS: "the best other models tried",
}
_ON_THE_FIRST_PAGE = (CHARGED, IN_FORCE, CONSTANT, FLAT, CHALLENGERS)
_BETTER, _WORSE = "better, beyond chance", "worse, beyond chance"
_AHEAD, _LEVEL, _BEHIND = "ahead, within chance", "about level", "behind, within chance"
_IN_A_SENTENCE = {
    _BETTER: "beats {}",
    _WORSE: "loses to {}",
    _AHEAD: "leads {}, though within chance",
    _LEVEL: "is about level with {}",
    _BEHIND: "trails {}, though within chance",
}


def chapter(
    proposal: Proposal,
    accuracy: Mapping[str, Accuracy],
    *,
    perils: Mapping[str, Mapping[str, Accuracy]],
    indication: Evaluation | None = None,
    charged: DoubleLift | None = None,
    review: CostReview | None = None,
    challenge: Challenge | None = None,
) -> Section:
    """The chapter on the last test split of `accuracy`, which the other results are of.

    `perils` holds each peril's own accuracy by split.
    """
    if not accuracy:
        said = "The tariff could not be tested on experience that it had not seen."
        return Section(_TITLE, _ORDER, [Text(said, warning=True)], [said], lead=True)
    split, tested = list(accuracy.items())[-1]
    models = _models(tested, [other.models for other in (challenge or review, charged) if other])
    unseen = "policies that were held out" if split == HOLDOUT else split
    blocks: list[Block] = [
        Text(
            f"The tariff was built again with the same settings and constraints, leaving out "
            f"{'a random share of the policies' if split == HOLDOUT else f'{split} and later'}. It "
            f"is judged on how well it then predicts the {tested.measure} of {unseen}, apart from "
            "the overall level. Gini measures how well it sorts cheap risks from dear ones. The "
            "verdicts rest on the deviance, and allow for chance at 95%."
        ),
        _table(models, tested.measure),
    ]
    if by_peril := {name: own[split] for name, own in perils.items() if split in own}:
        blocks.append(_perils_table(by_peril))
    territory, rivals = proposal.tariff.territory, models
    if CHALLENGERS in models.index and territory and "latitude" not in territory.areas:
        # Beating them would say more of territory than of the tariff's tables.
        rivals = models.drop(index=CHALLENGERS)
        blocks.append(Text("The other models lack territory, as the areas have no coordinates."))
    findings = [_finding(rivals, tested.measure, unseen, review)]
    if tested.measure == "cost" and (counts := _on_counts(indication)):
        findings[0] += f" {counts}"
        blocks.append(Text(f"A few large claims can decide a test of cost. {counts}"))
    if review:
        caption = f"Actual against charged cost, on {unseen}."
        if review.zones is not None:
            caption += " The zones are those of the rebuilt tariff, and bars are 95% limits."
        blocks.append(Chart(caption, charts_cost.lift_and_zones(review.lift, review.zones)))
    elif tested.double_lift is not None:
        caption = "Where two tariffs disagree most, the actual line follows the better one."
        blocks.append(Chart(caption, tariff_charts.double_lift(tested)))
    gini = models.loc[PUBLISHED, "gini"]
    return Section(
        _TITLE,
        _ORDER,
        blocks,
        findings=findings,
        highlights={f"Gini on unseen {tested.measure}": f"{gini:z.3f}"}
        if np.isfinite(gini)
        else {},
        lead=True,
    )


def _models(tested: Accuracy, others: Sequence[pd.DataFrame] = ()) -> pd.DataFrame:
    """The published tariff by zone and its rivals, by name, with how it stands to each."""
    models = tested.models[tested.models["by"] == "zone"].set_index("tariff")
    for other in others:
        models = models.combine_first(other.set_index("model"))
    if {CONSTANT, FLAT} <= set(models.index) and np.isclose(*models["deviance"][[CONSTANT, FLAT]]):
        models = models.drop(index=FLAT)  # with no rating factors they are one and the same
    models = models.loc[[name for name in (PUBLISHED, *_RIVALS) if name in models.index]]
    errors = models["difference"] / ((models["upper"] - models["lower"]) / (2 * Z_95))
    cases = {
        _BETTER: models["lower"] > 0,
        _WORSE: models["upper"] < 0,
        _AHEAD: errors > 1,
        _BEHIND: errors < -1,
    }
    return models.assign(standing=np.select(list(cases.values()), list(cases), _LEVEL))


def _table(models: pd.DataFrame, measure: str) -> Table:
    names = {PUBLISHED: "the published tariff", **_RIVALS}
    table = pd.DataFrame(
        {
            "Way of rating": [names[name].capitalize() for name in models.index],
            "Gini": models["gini"].to_numpy(),
            "The published tariff is": ["", *models["standing"].iloc[1:]],
        }
    )
    return Table(f"The tariff beside other ways to predict the {measure}.", table, {"Gini": ".3f"})


def _perils_table(perils: Mapping[str, Accuracy]) -> Table:
    rows = []
    for name, tested in perils.items():
        models = _models(tested)
        flat = models.reindex([FLAT]).iloc[0]
        rows.append((name, models.loc[PUBLISHED, "gini"], flat["gini"], flat["standing"]))
    headers = ["Peril", "Gini", "Gini without territory", "With its zones it is"]
    formats = dict.fromkeys(headers[1:3], ".3f")
    return Table("Each peril on its own.", pd.DataFrame(rows, columns=headers), formats)


def _finding(models: pd.DataFrame, measure: str, unseen: str, review: CostReview | None) -> str:
    rivals = models[models.index.isin(_ON_THE_FIRST_PAGE)]
    clauses = [
        words.format(listed([_RIVALS[name] for name in names]))
        for standing, words in _IN_A_SENTENCE.items()
        if len(names := rivals.index[rivals["standing"] == standing])
    ]
    said = f"On the {measure} of {unseen}, the tariff {'; it '.join(clauses)}."
    if not clauses:
        said = f"On {unseen}, the tariff's Gini is {models.loc[PUBLISHED, 'gini']:z.3f}."
    if review and review.fit and not review.fit.calibrated:
        said += " The zones miss their cost by more than chance."
    return said


def _on_counts(indication: Evaluation | None) -> str:
    """What claim counts, which are far less noisy than cost, say of the zones."""
    if indication is None or indication.target != "frequency" or not indication.rows:
        return ""
    zones = indication.summary[indication.summary["model"] == "zones"]
    if zones.empty:
        return ""
    does = "beat" if zones["upper"].iloc[0] < 0 else "do not clearly beat"
    return f"On the number of claims, the indicated zones {does} a model without territory."
