"""The standardising GLM, which knows nothing of geography."""

import pandas as pd

from ratemaking_assets.glm import Standardised, one_way, standardise
from ratemaking_assets.glm.design import BASE
from ratemaking_assets.pipeline.step import Check, Result, Run, Scope, Verdict, step
from ratemaking_assets.stages.glm.charts import relativity_chart
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings

CONVERGED = Check("glm_converged", "Another Newton step would not improve the GLMs.")
BALANCED = Check("glm_balanced", "Expected claims add up to actual claims on the training rows.")
_BALANCE = 1e-6


@step(stage="glm", scope=Scope.SPLIT, reads=["losses"])
def rating_policies(
    run: Run, training_policies: pd.DataFrame, training_claims: pd.DataFrame | None = None
) -> Result:
    """The training policies with large losses capped, and development and trend applied."""
    if run.study.losses == LossesSettings():
        return Result(training_policies, same_as="training_policies")
    rows, cap = adjust_losses(training_policies, training_claims, run.study.losses)
    if cap is None:
        return Result(rows)
    excess = rows["excess_amount"].sum()
    share = excess / (excess + rows["claim_amount"].sum()) if excess else 0.0
    return Result(
        rows,
        figures={"cap": cap, "excess share": share},
        headline=f"claims capped at {cap:,.0f}; {share:.1%} of the cost lies above",
    )


def glm_verdicts(models: Standardised, policies: pd.DataFrame) -> list[Verdict]:
    fits = {"frequency": models.frequency, "severity": models.severity}
    stuck = " and ".join(name for name, glm in fits.items() if glm and not glm.converged_)
    remedy = "Look for extreme values in linear factors, or band them."
    actual = policies["claim_count"].sum()
    expected = models.frequency.predict(policies, exposure=policies["exposure"]).sum()
    return [
        CONVERGED(not stuck, f"No convergence for {stuck}. {remedy}" if stuck else "Converged."),
        BALANCED(
            abs(expected / actual - 1) <= _BALANCE,
            f"{expected:,.2f} claims expected against {actual:,.2f} actual.",
        ),
    ]


@step(
    stage="glm",
    scope=Scope.SPLIT,
    reads=["factors"],
    checks=[CONVERGED, BALANCED],
    ends_main_chain=True,
)
def standardising_glm(run: Run, rating_policies: pd.DataFrame) -> Result:
    """Poisson and gamma GLMs on the rating factors and calendar year, without geography."""
    factors = run.study.factors
    models = standardise(rating_policies, factors.resolve(), banding=factors.banding)
    glm = models.frequency
    tables = {"glm_coefficients": glm.coefficients()}
    if models.severity is not None:
        tables["severity_glm_coefficients"] = models.severity.coefficients()
    warnings = []
    for target, table in zip(("Frequency", "Severity"), tables.values(), strict=False):
        flagged = table[~table["flag"].isin(["", BASE]) & ~table["factor"].str.contains(" × ")]
        for (factor, flag), rows in flagged.groupby(["factor", "flag"]):
            levels = ", ".join(rows["level"].head(5)) + (", …" if len(rows) > 5 else "")
            warnings.append(f"{target} GLM, {factor} {levels}: {flag}.")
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
    table = side_by_side(one_way(model, rating_policies), one_way(model, test_policies))
    return Result(table, tables={"one_way": table})
