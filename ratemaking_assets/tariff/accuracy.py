"""How well a tariff predicts rows that it was not fitted on, and what its constraints cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.evaluation.comparison import Scorecard, stacked
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.impact import comparable, current_expected
from ratemaking_assets.tariff.model import BASES, Tariff
from ratemaking_assets.tariff.rating import rate

PUBLISHED, INDICATED, IN_FORCE, FLAT = "published", "unconstrained", "current", "no territory"


@dataclass(frozen=True)
class Accuracy:
    """`models`: by, tariff, deviance, gini, and the deviance less the published tariff's, with 95%
    limits. `double_lift` sets the published tariff by zone against the one named `against`.
    """

    measure: str  # "claims" or "cost"
    models: pd.DataFrame
    double_lift: pd.DataFrame | None
    against: str

    def gain_kept(self, by: str) -> float | None:
        """The share of the unconstrained tariff's gain over no territory that is published."""
        deviance = self.models[self.models["by"] == by].set_index("tariff")["deviance"]
        if INDICATED not in deviance or not deviance.get(FLAT, -np.inf) > deviance[INDICATED]:
            return None
        gains = deviance[FLAT] - deviance
        return float(gains[PUBLISHED] / gains[INDICATED])


def accuracy(
    tariff: Tariff,
    test: pd.DataFrame,
    *,
    unconstrained: Tariff | None = None,
    current: Current | None = None,
) -> Accuracy | None:
    """Measure on `test`; None if it has no claims. Every tariff is first scaled to their total.

    Claim counts are scored by Poisson deviance. If territory acts on severity, cost is scored
    instead, by Tweedie deviance (see `Scorecard`). "No territory" keeps the tariff's factor tables.
    """
    costed = tariff.has_cost and tariff.territory and tariff.territory.frequency_share != 1
    measure = "cost" if costed else "frequency"
    actual = test["claim_amount" if costed else "claim_count"].to_numpy(float)
    if not actual.sum() > 0:
        return None
    exposure, policy = test["exposure"].to_numpy(float), test.get("policy")
    rated, free = rate(tariff, test), unconstrained and rate(unconstrained, test)
    old = comparable(current, tariff, test)[0] if current else None
    family: Family = "tweedie" if costed else "poisson"
    summaries: dict[str, pd.DataFrame] = {}
    lift, against = None, ""
    for by in BASES if rated.placed else BASES[:1]:
        models = {PUBLISHED: rated.expected(measure, by)}
        if free:
            models[INDICATED] = free.expected(measure, by)
        if current and (before := current_expected(current, rated, old, measure, by)) is not None:
            models[IN_FORCE] = before
        if rated.placed:
            models[FLAT] = rated.factors[measure]
        models = {name: mu * actual.sum() / mu.sum() for name, mu in models.items()}
        scores = Scorecard(actual, models, exposure=exposure, family=family, policy=policy)
        summaries[by] = scores.summary(PUBLISHED).rename(columns={"model": "tariff"})
        if by == "zone" and (IN_FORCE in models or FLAT in models):
            against = IN_FORCE if IN_FORCE in models else FLAT
            lift = scores.double_lift(PUBLISHED, against)
    return Accuracy("cost" if costed else "claims", stacked(summaries, "by"), lift, against)
