"""Judging the cost that the tariff charges. The published tariff waits for none of these steps."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.evaluation.comparison import stacked
from ratemaking_assets.pipeline.step import Chains, Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.report.labels import labeller, relabelled
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff import calibration
from ratemaking_assets.tariff.accuracy import (
    BY_AREA,
    CONSTANT,
    FLAT,
    TARIFF,
    actual_cost,
    cost_scorecard,
    in_words,
)
from ratemaking_assets.tariff.calibration import TOLERANCE, Experience, ZoneFit
from ratemaking_assets.tariff.rating import Rated, rate
from ratemaking_assets.tariff.reversals import reversals, zig_zags
from ratemaking_assets.tariff.total import with_a_cover
from ratemaking_assets.territory.zones import Zones

MOST_MOVE = 0.10
CALIBRATED = Check(
    "cost_calibrated_across_zones",
    "On the test rows, each zone's cost is within 5% of what it is charged, give or take chance.",
    error=False,
    needs="zones",
)
NO_CLAIM_RULES = Check(
    "no_claim_moves_a_relativity", "No one claim moves a relativity by over 10%.", error=False
)
NO_ZIG_ZAG = Check(
    "no_factor_zig_zags", "No ordered factor's rates zig-zag beyond chance.", error=False
)
_NAMED = 3  # faults in a message


@dataclass(frozen=True)
class CostReview:
    """A split's tariff on its test rows.

    `models` is a `Scorecard.summary` against the tariff by zone, and `lift` their lift tables.
    `zones` and `levels` are the tables of `tariff.calibration`. `overall` is actual over expected
    cost before the tariff is scaled to the test rows.
    """

    models: pd.DataFrame
    lift: pd.DataFrame
    zones: pd.DataFrame | None
    fit: ZoneFit | None
    levels: pd.DataFrame
    overall: float


def tariff_models(made: Draft, rated: Rated, test: pd.DataFrame) -> dict[str, Floats]:
    """Each `test` row's expected cost by the `rated` tariff, and by the simpler ways to rate."""
    models = {TARIFF: rated.expected("cost", "zone")}
    if made.without_territory is not None:
        models[BY_AREA] = rated.expected("cost", "area")
        models[FLAT] = rate(made.without_territory, test).expected("cost", "zone")
    return models | {CONSTANT: test["exposure"].to_numpy(float)}


@step(
    stage="tariff",
    scope=Scope.TEST,
    reads=["tariff.uncosted_claims"],
    checks=[CALIBRATED],
    needs=[needs.AMOUNTS, needs.NOT_FLAT],
    chains=Chains.ALL,
)
def tariff_cost(
    run: Run, rate_tables: Draft, test_policies: pd.DataFrame, zones: Zones | None = None
) -> Result:
    """The tariff's cost on the test rows: deviance, Gini, lift, and actual against expected."""
    tariff, test = rate_tables.tariff, test_policies
    if tariff is None or not tariff.has_cost or not test["claim_amount"].sum() > 0:
        lack = (
            "its test rows have no cost"
            if tariff and tariff.has_cost
            else "it has no tariff of cost"
        )
        why = f"Cost was not judged on {run.partition}, as {lack}."
        return Result(
            None, verdicts=[] if zones is None else [CALIBRATED(False, why)], warnings=[why]
        )
    test = with_a_cover(tariff, test)
    rated = rate(tariff, test)
    actual = actual_cost(rated, test, run.study.tariff.uncosted_claims)
    models = tariff_models(rate_tables, rated, test)
    scores = cost_scorecard(actual, models, test)
    experience = Experience.of(rated, test, actual)
    by_zone, fit = calibration.by_zone(experience, rated), None
    if by_zone is not None:
        claims, exposure = tariff.balance.get("claims"), tariff.balance["exposure"]
        fit = calibration.zone_fit(by_zone, training_claims=claims, training_exposure=exposure)
    if by_zone is not None and fit and tariff.territory and (labels := tariff.territory.labels):
        names = [zone_name(zone, labels) if zone else "none" for zone in by_zone["zone"]]
        by_zone = by_zone.assign(zone=names)
        fit = replace(fit, missed=tuple(zone_name(int(zone), labels) for zone in fit.missed))
    review = CostReview(
        models=scores.summary(TARIFF),
        lift=stacked({name: scores.lift(name) for name in models if name != CONSTANT}),
        zones=by_zone,
        fit=fit,
        levels=calibration.by_level(experience, tariff, test),
        overall=float(actual.sum() / models[TARIFF].sum()),
    )
    tables = {"cost_accuracy": review.models, "cost_lift": review.lift}
    for name, table in (("cost_by_zone", by_zone), ("cost_by_level", review.levels)):
        if table is not None:
            tables[name] = table.drop(columns="error")
    figures = model_figures(review.models) | {"actual over expected": review.overall}
    if fit and np.isfinite(fit.slope):
        figures["slope of cost on the zones' relativities"] = fit.slope
    return Result(
        review,
        tables=tables,
        figures=figures,
        chart=charts_cost.lift_and_zones(review.lift, by_zone),
        verdicts=[] if zones is None else [_calibrated(by_zone, fit, bool(tariff.constraints))],
        headline=in_words(review.models, FLAT if FLAT in models else CONSTANT),
    )


def model_figures(models: pd.DataFrame) -> dict[str, float]:
    scores = models.set_index("model")
    figures = {f"cost deviance, {name}": x for name, x in scores["deviance"].items()}
    return figures | {f"Gini, {name}": x for name, x in scores["gini"].items() if name != CONSTANT}


def slope_in_words(fit: ZoneFit) -> str:
    return (
        f"Cost follows the zones' relativities with a slope of {fit.slope:.2f} "
        f"({fit.lower:.2f} to {fit.upper:.2f}), where 1 is right."
    )


def _calibrated(zones: pd.DataFrame | None, fit: ZoneFit | None, constrained: bool) -> Verdict:
    if zones is None or fit is None:
        return CALIBRATED(True, "The tariff has no zones.")
    said = [slope_in_words(fit)] if np.isfinite(fit.slope) else []
    if fit.calibrated:
        said.append(f"No zone is off by over {TOLERANCE:.0%} beyond chance.")
        return CALIBRATED(True, " ".join(said))
    if fit.tilted:
        said.append(f"The zones are spread too {'widely' if fit.slope < 1 else 'narrowly'}.")
    for zone in zones[zones["zone"].isin(fit.missed)].head(_NAMED).itertuples():
        said.append(f"Zone {zone.zone} cost {zone.capped_ratio:.2f} times what it is charged.")
    cause = "the constraints in [tariff]" if constrained else "territory.target"
    said.append(f"Read cost_by_zone.csv; look at {cause}, and for a storm or a change in the book.")
    return CALIBRATED(False, " ".join(said))


@step(
    stage="tariff",
    scope=Scope.STUDY,
    checks=[NO_ZIG_ZAG],
    needs=[needs.NOT_FLAT],
    final_only=["rate_tables", "rating_policies"],
)
def tariff_reversals(run: Run, rate_tables: Draft, rating_policies: pd.DataFrame) -> Result:
    """Where the final rates of an ordered factor turn back for a band or two."""
    if rate_tables.tariff is None:
        return Result(None, verdicts=[NO_ZIG_ZAG(False, "Not checked, as there is no tariff.")])
    table = reversals(rate_tables.tariff, rating_policies)
    return Result(
        table,
        tables={"tariff_reversals": table},
        figures={"reversals": len(table)},
        verdicts=[_no_zig_zag(relabelled(table, rate_tables.tariff.label))],
    )


def _no_zig_zag(table: pd.DataFrame) -> Verdict:
    def named(rows: pd.DataFrame) -> str:
        return "; ".join(
            f"{row.factor} goes from {row.relativity:.2f} at {row.level} to "
            f"{row.next_relativity:.2f} at {row.next_level}"
            for row in rows.drop_duplicates("factor").head(_NAMED).itertuples()
        )

    if table.empty:
        return NO_ZIG_ZAG(
            True, f"No ordered factor turns back by over {TOLERANCE:.0%} and on again."
        )
    if (faults := zig_zags(table)).empty:
        return NO_ZIG_ZAG(True, f"The claims bear out each lone reversal: {named(table)}.")
    return NO_ZIG_ZAG(
        False,
        f"Rates turn back by over {TOLERANCE:.0%} and on again in {len(faults)} place(s), of which "
        f"the claims bear out {faults['confirmed'].sum()}: {named(faults)}. Read "
        "tariff_reversals.csv. In [factors], keep credibility on, or give wider bands; list a "
        "factor whose values are only codes as categorical.",
    )


@step(
    stage="tariff",
    scope=Scope.STUDY,
    reads=["factors.labels"],
    checks=[NO_CLAIM_RULES],
    final_only=["large_claims"],
)
def tariff_influence(run: Run, large_claims: pd.DataFrame) -> Result:
    """The most that any one claim moves a relativity of the final tariff."""
    if large_claims.empty or not large_claims["move"].max() > 0:
        verdict = NO_CLAIM_RULES(True, "No claim's amount moves a relativity.")
        return Result(0.0, figures={"largest move": 0.0}, verdicts=[verdict])
    named = relabelled(large_claims, labeller(run.study.factors.labels))
    claim = named.loc[named["move"].idxmax()]
    move = float(claim["move"])
    # The move is a first-order estimate, which says little once it is that large.
    amount = "over 100%" if move > 1 else f"{move:.1%}"
    said = (
        f"The most is {amount}, on {claim['factor']} {claim['level']}, by a claim of "
        f"{claim['amount']:,.0f} on policy {claim['id']} in {claim['year']}, rated at "
        f"{claim['rated_amount']:,.0f}."
    )
    if move > MOST_MOVE:
        said += " Check its amount. Then lower losses.cap, or group that level or band with others."
    verdict = NO_CLAIM_RULES(move <= MOST_MOVE, said)
    return Result(move, figures={"largest move": move}, verdicts=[verdict])
