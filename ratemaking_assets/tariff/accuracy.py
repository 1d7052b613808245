"""How well a tariff predicts rows that it was not fitted on, and what its constraints cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.evaluation.comparison import Scorecard, stacked
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.impact import comparable, current_expected
from ratemaking_assets.tariff.model import BASES, Tariff
from ratemaking_assets.tariff.rating import Rated, rate
from ratemaking_assets.tariff.total import with_a_cover

PUBLISHED, INDICATED, IN_FORCE, FLAT = "published", "unconstrained", "current", "no territory"
# The other models in a comparison of cost. The tariff charges by zone unless the name says not.
TARIFF, BY_AREA, CONSTANT, CHALLENGERS = "tariff", "tariff by area", "one rate", "best challengers"
_IN_FULL = {
    CONSTANT: "one rate for all",
    FLAT: "one without territory",
    CHALLENGERS: "the best challengers",
}


@dataclass(frozen=True)
class Accuracy:
    """`models`: by, tariff, deviance, gini, and the deviance less the published tariff's, with 95%
    limits. `double_lift` sets the published tariff by zone against the one named `against`.
    `exposure` and `actual` are the totals of the test rows.
    """

    measure: str  # "claims" or "cost"
    models: pd.DataFrame
    double_lift: pd.DataFrame | None
    against: str
    exposure: float
    actual: float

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
    without_territory: Tariff | None = None,
    uncosted_claims: Literal["nil", "average"] = "nil",
) -> Accuracy | None:
    """Measure on `test`; None if it has nothing to score. Every tariff is first `levelled`.

    Cost is scored by Tweedie deviance (see `Scorecard` and `actual_cost`), or without amounts claim
    counts by Poisson deviance. "No territory" is `without_territory`, or by default the tariff's
    own factor tables.
    """
    test = with_a_cover(tariff, test)
    costed = tariff.has_cost and "claim_amount" in test
    measure = "cost" if costed else "frequency"
    actual = test["claim_amount" if costed else "claim_count"].to_numpy(float)
    if not actual.sum() > 0:
        return None
    rated, free = rate(tariff, test), unconstrained and rate(unconstrained, test)
    if costed:
        actual = actual_cost(rated, test, uncosted_claims)
    exposure, policy = test["exposure"].to_numpy(float), shared_luck(test)
    flat = rate(without_territory, test) if without_territory else rated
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
            models[FLAT] = flat.factors[measure]
        models = {name: levelled(mu, actual, test) for name, mu in models.items()}
        scores = Scorecard(actual, models, exposure=exposure, family=family, policy=policy)
        summaries[by] = scores.summary(PUBLISHED).rename(columns={"model": "tariff"})
        if by == "zone" and (IN_FORCE in models or FLAT in models):
            against = IN_FORCE if IN_FORCE in models else FLAT
            lift = scores.double_lift(PUBLISHED, against)
    totals = float(exposure.sum()), float(actual.sum())
    return Accuracy(
        "cost" if costed else "claims", stacked(summaries, "by"), lift, against, *totals
    )


def actual_cost(rated: Rated, rows: pd.DataFrame, uncosted_claims: str) -> Floats:
    """Each row's cost, with no cap. With "average", a claim without an amount is still to be paid.

    It then costs what the tariff expects of a claim on that row, at the level of the paid claims.
    """
    paid = np.asarray(rows["claim_amount"], dtype=float)
    if rated.perils and rated.tariff.balance["uncosted_load"] != 1:  # each has its own rule
        return np.asarray(sum(_of_peril(own, rows, name) for name, own in rated.perils.items()))
    if uncosted_claims == "nil" or rated.perils:
        return paid
    size = rated.expected("cost", "zone") / rated.expected("frequency", "zone")
    costed = rows["costed_claims"].to_numpy(float)
    still_open = np.maximum(rows["claim_count"].to_numpy(float) - costed, 0)
    return np.asarray(paid + still_open * size * paid.sum() / (costed @ size))


def _of_peril(rated: Rated, rows: pd.DataFrame, name: str) -> Floats:
    """The `actual_cost` of one peril on the total's `rows`, if its tariff pays for open claims."""
    parts = ("claim_amount", "costed_claims", "claim_count")
    paid, costed, claims = (rows[of_peril(part, name)].to_numpy(float) for part in parts)
    if rated.tariff.balance["uncosted_load"] == 1 or not costed.any():
        return np.asarray(paid)
    frequency = rated.expected("frequency", "zone")
    size = rated.expected("cost", "zone") / np.where(frequency > 0, frequency, np.inf)
    return np.asarray(paid + np.maximum(claims - costed, 0) * size * paid.sum() / (costed @ size))


def levelled(expected: Floats, actual: Floats, rows: pd.DataFrame) -> Floats:
    """`expected`, scaled to the `actual` total of each year of `rows`.

    A tariff has one level for all years, and is judged on its relativities. Years without claims
    give no level, so with any such year all years share one. A year that expects nothing stays so.
    """
    year = pd.factorize(rows["year"])[0] if "year" in rows else np.zeros(len(rows), dtype=np.int64)
    totals = np.bincount(year, actual)
    if not totals.all():
        return np.asarray(expected * actual.sum() / expected.sum())
    sums = np.bincount(year, expected)
    scale = np.divide(totals, sums, out=np.zeros(len(sums)), where=sums > 0)
    return np.asarray(expected * scale[year])


def shared_luck(rows: pd.DataFrame) -> np.ndarray:
    """A key that is the same for rows whose claims may go together: a customer's, or a policy's."""
    keys = [name for name in ("customer_key", "policy") if name in rows]
    return np.asarray(rows[keys[0]]) if keys else np.arange(len(rows))


def cost_scorecard(actual: Floats, models: Mapping[str, Floats], rows: pd.DataFrame) -> Scorecard:
    """The `models`' expected costs for `rows`, each `levelled`, scored by Tweedie deviance."""
    scaled = {name: levelled(expected, actual, rows) for name, expected in models.items()}
    exposure, policy = rows["exposure"], shared_luck(rows)
    return Scorecard(actual, scaled, exposure=exposure, family="tweedie", policy=policy)


def standing(models: pd.DataFrame, other: str) -> str:
    """How the tariff stands to `other` in a `Scorecard.summary` against it."""
    row, name = models.set_index("model").loc[other], _IN_FULL[other]
    if row["lower"] > 0:
        return f"beats {name}"
    return f"loses to {name}" if row["upper"] < 0 else f"is within chance of {name}"


def in_words(models: pd.DataFrame, other: str) -> str:
    """A line on the tariff beside `other`, from a `Scorecard.summary` against the tariff."""
    own, theirs = (models.set_index("model").loc[name] for name in (TARIFF, other))
    return (
        f"on test cost the tariff {standing(models, other)}: "
        f"deviance {own['deviance']:.5g} against {theirs['deviance']:.5g}, "
        f"Gini {own['gini']:z.3f} against {theirs['gini']:z.3f}"
    )
