"""The tariff's cost beside that of the best challengers: what its tables leave behind.

The step belongs to the report's stage, so that the tariff's own never needs a challenger.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.locations import with_coordinates
from ratemaking_assets.evaluation import assign_folds
from ratemaking_assets.evaluation.choosing import best_elsewhere
from ratemaking_assets.evaluation.comparison import Scorecard
from ratemaking_assets.glm import Standardised
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.severity.forest import SeverityForest
from ratemaking_assets.severity.regression import BandedGLM
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.frequency.settings import MODELS
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.stages.tariff.judging import CostReview, model_figures, tariff_models
from ratemaking_assets.tariff.accuracy import (
    CHALLENGERS,
    TARIFF,
    actual_cost,
    cost_scorecard,
    in_words,
    levelled,
    shared_luck,
)
from ratemaking_assets.tariff.rating import rate

FOLDS = 5
Predictor = Callable[[pd.DataFrame], Floats]


@dataclass(frozen=True)
class Challenge:
    """`models` is a `Scorecard.summary` against the tariff by zone, the challengers included.

    `frequency` and `severity` name the challenger chosen for each fold of the test rows.
    `double_lift` sets their product against the tariff.
    """

    models: pd.DataFrame
    double_lift: pd.DataFrame
    frequency: list[str]
    severity: list[str]

    @property
    def usual(self) -> str:
        """The pair that was chosen most often."""
        chosen = (Counter(names).most_common(1)[0][0] for names in (self.frequency, self.severity))
        return " × ".join(chosen)


@step(stage="report", scope=Scope.TEST, reads=["tariff.uncosted_claims"], needs=[needs.NOT_THIN])
def cost_challengers(
    run: Run,
    tariff_cost: CostReview | None,
    rate_tables: Draft,
    test_policies: pd.DataFrame,
    standardising_glm: Standardised,
    frequency_predictions: pd.DataFrame,
    severity_banded_glm: BandedGLM | None,
    severity_forests: Mapping[str, SeverityForest] | None,
    geography: pd.DataFrame | None = None,
) -> Result:
    """The tariff's cost on the test rows, beside the best frequency times the best severity."""
    tariff, glm = rate_tables.tariff, severity_banded_glm
    if tariff_cost is None or tariff is None or glm is None or severity_forests is None:
        return Result(None)  # the steps that lack a result have said why
    test = with_coordinates(test_policies, geography)
    fold = assign_folds(shared_luck(test), FOLDS, seed=run.study.seed, purpose="challengers' cost")
    frequency_names, claims = best_frequency(frequency_predictions, test, fold)
    sizes = {"gam": glm.source.predict, "glm": glm.predict, "gamma_glm": glm.predict_gamma}
    sizes |= {name: forest.predict for name, forest in severity_forests.items()}
    severity_names, size = best_severity(sizes, test, fold)
    # Frequency counts every reported claim, and the challengers' severity only those that are paid.
    if standardising_glm.paid_share is not None:
        size = size * standardising_glm.paid_share.predict(test)

    rated = rate(tariff, test_policies)
    models = tariff_models(rate_tables, rated, test_policies)
    own_claims = rated.expected("frequency", "zone")
    models[CHALLENGERS] = claims * size
    models["best frequency alone"] = claims * models[TARIFF] / own_claims
    models["best severity alone"] = own_claims * size
    actual = actual_cost(rated, test, run.study.tariff.uncosted_claims)
    scores = cost_scorecard(actual, models, test)
    lift = scores.double_lift(CHALLENGERS, TARIFF)
    challenge = Challenge(scores.summary(TARIFF), lift, frequency_names, severity_names)
    chosen = {"fold": range(1, FOLDS + 1), "frequency": frequency_names, "severity": severity_names}
    return Result(
        challenge,
        tables={
            "cost_comparison": challenge.models,
            "cost_double_lift": lift,
            "cost_challengers": pd.DataFrame(chosen),
        },
        figures={"chosen most often": challenge.usual, **model_figures(challenge.models)},
        chart=charts_cost.differences(challenge.models),
        headline=f"{in_words(challenge.models, CHALLENGERS)}; they are mostly {challenge.usual}",
    )


def best_frequency(
    predictions: pd.DataFrame, test: pd.DataFrame, fold: Ints
) -> tuple[list[str], Floats]:
    """Each fold's challenger, by Poisson deviance on the other folds, and its expected claims."""
    counts = test["claim_count"].to_numpy(float)
    challengers = [name for name in MODELS if name != "glm"]  # that one is the tariff's own
    expected = {name: predictions[name].to_numpy(float) for name in challengers}
    expected = {name: levelled(claims, counts, test) for name, claims in expected.items()}
    names = best_elsewhere(
        Scorecard(counts, expected, exposure=test["exposure"]).losses, fold, FOLDS
    )
    return names, np.choose(fold, [expected[name] for name in names])


def best_severity(
    models: Mapping[str, Predictor], test: pd.DataFrame, fold: Ints
) -> tuple[list[str], Floats]:
    """Each fold's model, by gamma deviance on the other folds, and every row's claim size by it."""
    costed = (test["costed_claims"] > 0).to_numpy()
    claims = test[costed]
    amount, number = (claims[name].to_numpy(float) for name in ("claim_amount", "costed_claims"))
    totals = {name: number * predict(claims) for name, predict in models.items()}
    level = {name: amount.sum() / total.sum() for name, total in totals.items()}
    totals = {name: level[name] * total for name, total in totals.items()}
    losses = Scorecard(amount, totals, exposure=number, family="gamma").losses
    names = best_elsewhere(losses, fold[costed], FOLDS)
    size = np.zeros(len(test))
    for name in set(names):  # a forest is slow, so it sees only the rows that it was chosen for
        if (rows := np.array(names)[fold] == name).any():
            size[rows] = level[name] * models[name](test[rows])
    return names, size
