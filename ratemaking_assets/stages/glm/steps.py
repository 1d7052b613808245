"""The standardising GLM, which knows nothing of geography."""

from dataclasses import replace

import pandas as pd

from ratemaking_assets.evaluation.volatility import Volatility
from ratemaking_assets.frequency.adoption import adopt_interactions
from ratemaking_assets.frequency.on_level import sample_policies
from ratemaking_assets.glm import Standardised, one_way, standardise
from ratemaking_assets.glm.amounts import outcome
from ratemaking_assets.glm.credible import FEW_CLAIMS
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.pipeline.step import Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.report.labels import labeller
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.glm.charts import relativity_chart
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.stages.glm.steering import (
    FACTORS_FOLLOW_CURRENT,
    absent_bases,
    steered_factors,
)
from ratemaking_assets.stages.glm.trend import TREND_KEYS, losses_for
from ratemaking_assets.tariff.current import Current

CONVERGED = Check("glm_converged", "Another Newton step would not improve the GLMs.")
BALANCED = Check("glm_balanced", "Expected claims add up to actual claims on the training rows.")
_BALANCE = 1e-6
_LARGE_ROW = 3  # times the median exposure
_SEARCHED_ROWS = 500_000  # in which interactions are sought


@step(stage="glm", scope=Scope.SPLIT, reads=[*TREND_KEYS, "factors"])
def rating_policies(
    run: Run, training_policies: pd.DataFrame, training_claims: pd.DataFrame | None = None
) -> Result:
    """The training policies with large losses capped, and development and trend applied."""
    settings = losses_for(training_policies["year"].unique(), run.study)
    unchanged = Result(training_policies, same_as="training_policies")
    if run.facts.thin == "flat" and settings.cap == "auto":  # it would all be loaded back
        settings = settings.model_copy(update={"cap": "none"})
    adjusts = settings.model_dump(exclude_defaults=True) not in ({}, {"cap": "none"})
    if not adjusts and ("claim_amount" not in training_policies or settings.cap == "none"):
        return unchanged
    factors = run.study.factors.resolve()
    rows, cap = adjust_losses(training_policies, training_claims, settings, factors)
    excess = 0.0 if cap is None else rows["excess_amount"].sum()
    if not adjusts and not excess:
        return unchanged
    if cap is None:
        return Result(rows)
    share = excess / (excess + rows["claim_amount"].sum()) if excess else 0.0
    by_size = settings.cap == "auto" and settings.cap_quantile is None
    at = f"by expected size, typically at {cap:,.0f}" if by_size else f"at {cap:,.0f}"
    what, warnings = "claims", []
    if "claim_count" not in rows:
        what = "each row's losses"
        at = "at a multiple of their usual size" if by_size else at
        warnings = [] if by_size else _capped_for_size(rows)
    return Result(
        rows,
        figures={"cap": cap, "excess share": share},
        headline=f"{what} capped {at}; {share:.1%} of the cost lies above",
        warnings=warnings,
    )


def _capped_for_size(rows: pd.DataFrame) -> list[str]:
    """A warning if one cap for all falls on the large rows rather than on the large losses."""
    exposure = rows["exposure"]
    times = exposure[rows["excess_amount"] > 0].mean() / exposure[rows["claim_amount"] > 0].median()
    if not times > _LARGE_ROW:
        return []
    return [
        f"Without claim counts the cap applies to whole rows. Those that it cuts have {times:,.0f} "
        'times the usual exposure, so they are rated too low. Set losses.cap = "auto" or "none".'
    ]


@step(
    stage="glm",
    scope=Scope.SPLIT,
    reads=["factors"],
    needs=[needs.asked("factors.interactions", "auto"), needs.NOT_FLAT],
)
def adopted_interactions(run: Run, rating_policies: pd.DataFrame) -> Result:
    """The pairs of factors that boosting finds and held-out training claims confirm."""
    settings, seed = run.study.factors, run.study.seed
    rows = sample_policies(rating_policies, _SEARCHED_ROWS, seed=seed)
    if not rows["claim_count"].any():
        rows = rating_policies
    counts = rows.drop(columns="costed_claims", errors="ignore")  # severity is not searched
    # A pair would move a fixed factor's relativities, so it is passed over as a control is.
    unpaired = settings.model_copy(update={"controls": [*settings.controls, *settings.fixed]})
    main = standardise(
        counts, unpaired.resolve(), banding=settings.banding, credibility=settings.credibility
    )
    tried = adopt_interactions(main.frequency, rows, seed=seed)
    pairs = tuple((pair.first, pair.second) for pair in tried.itertuples() if pair.adopted)
    named = ", ".join(" × ".join(pair) for pair in pairs) or "none"
    return Result(
        pairs,
        tables={"adopted_interactions": tried},
        figures={"pairs tried": len(tried), "adopted": len(pairs)},
        headline=f"interactions adopted: {named}",
    )


def glm_verdicts(models: Standardised, policies: pd.DataFrame) -> list[Verdict]:
    first, what = ("frequency", "claims") if models.has_counts else ("cost", "in losses")
    fits = {first: models.frequency, "severity": models.severity}
    stuck = " and ".join(name for name, glm in fits.items() if glm and not glm.converged_)
    remedy = "Look for extreme values in linear factors, or band them."
    actual = outcome(policies, models.frequency).sum()
    expected = models.frequency.predict(policies, exposure=policies["exposure"]).sum()
    return [
        CONVERGED(not stuck, f"No convergence for {stuck}. {remedy}" if stuck else "Converged."),
        BALANCED(
            abs(expected / actual - 1) <= _BALANCE,
            f"{expected:,.2f} {what} expected against {actual:,.2f} actual.",
        ),
    ]


@step(
    stage="glm",
    scope=Scope.SPLIT,
    reads=["factors", "tariff.uncosted_claims"],
    checks=[CONVERGED, BALANCED],
    needs=[needs.NOT_FLAT],
    only_if={"current_rates": FACTORS_FOLLOW_CURRENT},
    ends_main_chain=True,
)
def standardising_glm(
    run: Run,
    rating_policies: pd.DataFrame,
    adopted_interactions: tuple[tuple[str, str], ...] | None = None,
    current_rates: Current | None = None,
) -> Result:
    """Poisson and gamma GLMs, or one Tweedie, on the factors and year, without geography."""
    settings, factors = run.study.factors, run.study.factors.resolve()
    factors = replace(factors, interactions=adopted_interactions or factors.interactions)
    factors, warnings = steered_factors(settings, factors, rating_policies, current_rates)
    models = standardise(
        rating_policies,
        factors,
        banding=settings.banding,
        credibility=settings.credibility,
        uncosted_claims=run.study.tariff.uncosted_claims,
    )
    glm = models.frequency
    tables = {"glm_coefficients": glm.coefficients()}
    if models.severity is not None:
        tables["severity_glm_coefficients"] = models.severity.coefficients()
    warnings += absent_bases(models)
    label = labeller(settings.labels)
    targets = ("Frequency", "Severity") if models.has_counts else ("Cost",)
    for target, table in zip(targets, tables.values(), strict=False):
        flagged = table[
            ~table["flag"].isin(["", BASE, FEW_CLAIMS]) & ~table["factor"].str.contains(" × ")
        ]
        for (factor, flag), rows in flagged.groupby(["factor", "flag"]):
            levels = ", ".join(rows["level"].head(5)) + (", …" if len(rows) > 5 else "")
            warnings.append(f"{target} GLM, {label(factor)} {levels}: {flag}.")
    if len(customers := models.weights.customers):
        tables["customers"] = customers.reset_index(drop=True)
        warnings.append(
            f"{len(customers):,} large customer(s) have luck of their own, with an s.d. of "
            f"{models.weights.luck**0.5:.0%}. {models.weights.customers_in_words()}: see "
            "customers.csv."
        )
    explained = 1 - glm.deviance_ / glm.null_deviance_ if glm.null_deviance_ > 0 else 0.0
    return Result(
        models,
        tables=tables,
        figures={"deviance": glm.deviance_, "null deviance": glm.null_deviance_, "BIC": glm.bic_},
        chart=relativity_chart(tables["glm_coefficients"]),
        verdicts=glm_verdicts(models, rating_policies),
        headline=f"{glm.rank_} coefficients explain {explained:.1%} of the deviance",
        warnings=warnings,
    )


def side_by_side(training: pd.DataFrame, test: pd.DataFrame) -> pd.DataFrame:
    """One table from the two `one_way` tables of a split, told apart by the column `sample`."""
    samples = {"training": training, "test": test}
    return pd.concat(samples, names=["sample", None]).reset_index(0).reset_index(drop=True)


@step(stage="report", scope=Scope.TEST)
def glm_one_way(
    run: Run,
    standardising_glm: Standardised,
    rating_policies: pd.DataFrame,
    test_policies: pd.DataFrame,
) -> Result:
    """Actual against expected claims for every factor level, on the training and test rows."""
    model = standardising_glm.frequency
    volatility = Volatility(model.dispersion_, standardising_glm.weights.saturation)

    def table_of(rows: pd.DataFrame) -> pd.DataFrame:
        if standardising_glm.has_counts:
            return one_way(model, rows)
        exposure = rows["exposure"].to_numpy(float)
        variance = volatility.variance(model.predict(rows, exposure=exposure), exposure)
        return one_way(model, rows, variance=variance)

    table = side_by_side(table_of(rating_policies), table_of(test_policies))
    return Result(table, tables={"one_way": table})
