"""What territory adds on rows that no fit has seen."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.locations import by_area
from ratemaking_assets.core.zone_labels import labelled
from ratemaking_assets.evaluation.comparison import DIFFERENCE, Scorecard, stacked
from ratemaking_assets.evaluation.deviance import Family
from ratemaking_assets.glm import Standardised
from ratemaking_assets.territory.refitting import Refitted
from ratemaking_assets.territory.residuals import Target, first_target, row_experience
from ratemaking_assets.territory.zones import Zones

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASELINE = "no territory"
MODELS = {
    "constant": "A constant",
    BASELINE: "GLM without territory",
    "zones": "GLM with zones",
    "areas": "GLM with area relativities",
}
FAMILY: dict[str, Family] = {"frequency": "poisson", "severity": "gamma", "pure_premium": "tweedie"}
_SUMMARY = ["model", "deviance", "gini", "actual_to_expected", *DIFFERENCE]


@dataclass(frozen=True)
class Evaluation(Shown):
    """`summary` has a row per model: `deviance, gini, actual_to_expected`, and the paired
    `difference, lower, upper` of its deviance from no territory's (below zero is better).

    `lift` has each model's lift table. With zones, `by_zone` is the test rows' A/E against each
    zone's relativity, and `double_lift` sorts them by what territory changes.
    """

    target: Target
    rows: int
    summary: pd.DataFrame
    lift: pd.DataFrame
    by_zone: pd.DataFrame | None = None
    double_lift: pd.DataFrame | None = None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each model's lift: the actual rate in its own bands of predicted risk.

        Args:
            ax: The axes to draw on. Default: a new figure.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.lift(self.lift, ax, MODELS)

    def _shown_table(self) -> pd.DataFrame:
        return self.summary


def evaluate(
    policies: pd.DataFrame,
    glm: Standardised,
    *,
    zones: Zones | None = None,
    refitted: Refitted | None = None,
) -> Evaluation:
    """Judge a constant, `glm`, and with `zones` the zones and the areas, on test `policies`.

    Deviance is the mean per row: Poisson for frequency, gamma (per claim) for severity, Tweedie
    with power 1.5 (per year of exposure) for pure premium. Test amounts are neither capped nor
    trended, so for them each model is first scaled to the test total. Of two maps, frequency's is
    judged here: the tariff's accuracy judges their product.

    Args:
        policies: The test rows.
        glm: The models without territory.
        zones: The zones to judge.
        refitted: From `refit`, to be used with them in place of `glm`.

    Returns:
        The `summary` by model, and the tables of lift.
    """
    zones = zones and zones.of_frequency()
    target: Target = zones.target if zones else first_target(glm)
    if target == "severity":
        policies = policies[policies["costed_claims"] > 0]
    rows = row_experience(policies, glm, target)
    if target != "frequency" and not rows.actual.any():
        return Evaluation(
            target, 0, pd.DataFrame(columns=_SUMMARY), pd.DataFrame(columns=["model"])
        )
    flat = rows.exposure * rows.expected.sum() / rows.exposure.sum()
    models = {"constant": flat, BASELINE: rows.expected}
    if zones is not None:
        territory = zones.areas.set_index("area")
        bare = row_experience(policies, refitted, target).expected if refitted else rows.expected
        balance = refitted.zone_balance if refitted else 1.0
        models["zones"] = (
            bare * balance * by_area(policies, territory["zone_relativity"], otherwise=None)
        )
        models["areas"] = bare * by_area(policies, territory["relativity"], otherwise=None)
    ratios = {name: rows.actual.sum() / expected.sum() for name, expected in models.items()}
    if target != "frequency":
        models = {name: expected * ratios[name] for name, expected in models.items()}

    scores = Scorecard(
        rows.actual,
        models,
        exposure=rows.exposure,
        family=FAMILY[target],
        policy=policies["policy"],
    )
    summary = scores.summary(BASELINE).assign(actual_to_expected=list(ratios.values()))[_SUMMARY]
    summary.loc[summary["model"] == BASELINE, DIFFERENCE] = 0.0
    lift = stacked({name: scores.lift(name) for name in models if name != "constant"})
    if zones is None:
        return Evaluation(target, len(flat), summary, lift)

    zone = by_area(policies, territory["zone"]).astype(np.int64) - 1
    by_zone = zones.zones[["zone", "relativity"]].copy()
    due = models["zones"] / by_zone["relativity"].to_numpy()[zone]
    due *= rows.actual.sum() / models["zones"].sum() if rows.actual.any() else 1.0
    for name, values in {"exposure": rows.exposure, "actual": rows.actual, "expected": due}.items():
        by_zone[name] = np.bincount(zone, values, len(by_zone))
    by_zone["observed"] = by_zone["actual"] / by_zone["expected"]
    double_lift = scores.double_lift("zones", BASELINE)
    return Evaluation(
        target, len(flat), summary, lift, labelled(by_zone, zones.labels), double_lift
    )
