"""The frequency stage's fits. None of these steps has a test row among its inputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.locations import with_coordinates
from ratemaking_assets.frequency import nested_cross_validation, on_level
from ratemaking_assets.frequency.base import TreeModel
from ratemaking_assets.frequency.explanation import Explanation, explain
from ratemaking_assets.frequency.interactions import MAX_CELLS, missing_interactions
from ratemaking_assets.frequency.on_level import COORDINATES, OnLevelModel
from ratemaking_assets.glm import GLM, Standardised
from ratemaking_assets.glm.gam import GAM
from ratemaking_assets.pipeline.step import (
    Check,
    Need,
    Result,
    Run,
    Scope,
    Verdict,
    keys,
    step,
)
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.frequency import charts
from ratemaking_assets.stages.frequency import settings as configured
from ratemaking_assets.stages.frequency.charts_tree import tree_chart
from ratemaking_assets.territory.refitting import Refitted
from ratemaking_assets.territory.zones import Zones

BALANCED = Check("model_balanced", "Expected claims add up to actual claims on the training rows.")
_BALANCE = 1e-4
_FEW_CLAIMS = 200


_ROWS = keys("frequency", "coordinates", "max_rows")
_NESTED_CV = Need(
    lambda study, _: (
        study.effort == "thorough"
        if study.frequency.nested_cv is None
        else study.frequency.nested_cv
    )
)
_TREE = keys("frequency", "cp", "inner_folds")
_FOREST = keys("frequency", "forest_trees", "forest_candidates", "inner_folds")
_BOOSTING = keys("frequency", "boosting_trees", "boosting_depth", "shrinkage", "inner_folds")


@dataclass(frozen=True)
class Training:
    """What the challengers are fitted on."""

    rows: pd.DataFrame
    factors: Factors  # with the coordinates
    years: pd.Series  # each year's frequency over the latest's


def _training(
    run: Run, policies: pd.DataFrame, glm: GLM, geography: pd.DataFrame | None
) -> Training:
    rows = on_level.sample_policies(policies, run.study.frequency.max_rows, seed=run.study.seed)
    names = ["policy", "year", "exposure", "claim_count", "area", *glm.factors_.names]
    if run.study.frequency.coordinates:
        rows, names = with_coordinates(rows, geography), [*names, *COORDINATES]
    rows = rows[[name for name in names if name in rows]].reset_index(drop=True)
    factors = on_level.with_location(glm.factors_, rows)
    return Training(rows, factors, on_level.year_levels(glm, policies))


@step(stage="frequency", scope=Scope.TEST, reads=_ROWS, needs=[needs.COUNTS])
def frequency_training(
    run: Run,
    training_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame | None = None,
) -> Result:
    """The challengers' training rows, with coordinates, and the level of each calendar year."""
    training = _training(run, training_policies, standardising_glm.frequency, geography)
    rows, claims, warnings = len(training.rows), float(training.rows["claim_count"].sum()), []
    if rows < len(training_policies):
        warnings.append(
            f"The challengers are fitted on a sample of {rows:,} of the {len(training_policies):,} "
            "training rows, and the GLM on all. Raise frequency.max_rows to use more."
        )
    if not training.factors.names:
        warnings.append("With no factors and no coordinates, every challenger is a constant.")
    elif claims < _FEW_CLAIMS:
        warnings.append(f"With {claims:,.0f} training claims, the tree models can find little.")
    figures = {"rows": rows, "claims": claims, "factors": len(training.factors.names)}
    return Result(training, figures=figures, warnings=warnings)


def balanced(model: OnLevelModel[Any], rows: pd.DataFrame) -> Verdict:
    expected, actual = model.expected(rows).sum(), rows["claim_count"].sum()
    return BALANCED(
        abs(expected / actual - 1) <= _BALANCE,
        f"{expected:,.2f} claims expected against {actual:,.2f} actual.",
    )


@step(stage="frequency", scope=Scope.TEST, checks=[BALANCED], needs=[needs.COUNTS])
def frequency_glm(
    run: Run,
    training_policies: pd.DataFrame,
    standardising_glm: Standardised,
    zones: Zones | None = None,
    territory_glm: Refitted | None = None,
) -> Result:
    """The model to beat: the tariff's frequency GLM, with each area's relativity if it has one."""
    glm, territory = standardising_glm.frequency, None
    if zones is not None and territory_glm is not None:
        areas, share = zones.areas.set_index("area"), territory_glm.frequency_share
        if "frequency_relativity" in areas:
            glm, territory = territory_glm.frequency, areas["frequency_relativity"]
        elif share > 0:
            glm, territory = territory_glm.frequency, areas["relativity"] ** share
    fitted = on_level.on_level_glm(glm, training_policies, territory)
    figures = {"territory": "no" if territory is None else "by area"}
    return Result(fitted, figures=figures, verdicts=[balanced(fitted, training_policies)])


@step(stage="frequency", scope=Scope.TEST, checks=[BALANCED])
def frequency_gam(run: Run, frequency_training: Training) -> Result:
    """A Poisson GAM: a smooth curve for each numeric factor, and a surface over the map."""
    rows, factors = frequency_training.rows, frequency_training.factors
    numeric = tuple(name for name in factors.numeric if name not in COORDINATES)
    gam = GAM(replace(factors, numeric=numeric, linear=()), "poisson")
    fitted = on_level.fit_on_level(gam, rows, frequency_training.years)
    return Result(
        fitted,
        tables={"frequency_gam_terms": gam.summary()},
        figures={"effective degrees of freedom": float(gam.summary()["edf"].sum())},
        verdicts=[balanced(fitted, rows)],
        warnings=[] if gam.converged_ else ["The frequency GAM's smoothing did not converge."],
    )


def _fit(name: str, model: TreeModel, training: Training) -> Result:
    fitted = on_level.fit_on_level(model, training.rows, training.years)
    return Result(
        fitted,
        tables={f"frequency_{name}_tuning": model.tuning_},
        figures=model.parameters_,
        verdicts=[balanced(fitted, training.rows)],
    )


@step(stage="frequency", scope=Scope.TEST, reads=_TREE, checks=[BALANCED])
def frequency_tree(run: Run, frequency_training: Training) -> Result:
    """A Poisson-deviance tree, pruned by cross-validation inside the training rows."""
    tree = configured.tree(frequency_training.factors, run.study.frequency, seed=run.study.seed)
    result, nodes = _fit("tree", tree, frequency_training), tree.nodes()
    return replace(
        result, tables={**result.tables, "frequency_tree": nodes}, chart=tree_chart(nodes, most=8)
    )


def _effort(run: Run) -> dict[str, Any]:
    return {"seed": run.study.seed, "thorough": run.study.effort == "thorough"}


@step(stage="frequency", scope=Scope.TEST, reads=_FOREST, checks=[BALANCED])
def frequency_forest(run: Run, frequency_training: Training) -> Result:
    """A random forest of Poisson trees, or bagging, tuned inside the training rows."""
    forest = configured.forest(frequency_training.factors, run.study.frequency, **_effort(run))
    return _fit("forest", forest, frequency_training)


@step(stage="frequency", scope=Scope.TEST, reads=_BOOSTING, checks=[BALANCED])
def frequency_boosting(run: Run, frequency_training: Training) -> Result:
    """Gradient boosting, with its depth and number of trees found inside the training rows."""
    gbm = configured.boosting(frequency_training.factors, run.study.frequency, **_effort(run))
    result = _fit("gbm", gbm, frequency_training)
    if gbm.trees is None and gbm.parameters_["trees"] >= gbm.max_trees:
        warning = f"Boosting was still improving at its limit of {gbm.max_trees:,} trees."
        return replace(result, warnings=[f"{warning} Set frequency.boosting_trees to go further."])
    return result


@step(stage="frequency", scope=Scope.TEST)
def frequency_explanation(
    run: Run,
    frequency_training: Training,
    frequency_glm: OnLevelModel[Any],
    frequency_gam: OnLevelModel[Any],
    frequency_tree: OnLevelModel[Any],
    frequency_forest: OnLevelModel[Any],
    frequency_boosting: OnLevelModel[Any],
) -> Result:
    """Importance, partial dependence, and pairs of factors ranked by Friedman's H."""
    fits = (frequency_glm, frequency_gam, frequency_tree, frequency_forest, frequency_boosting)
    models = dict(zip(configured.MODELS, fits, strict=True))
    explanation = explain(models, frequency_training.rows, seed=run.study.seed)
    tables = {
        "frequency_importance": explanation.importance,
        "frequency_dependence": explanation.one_way,
        "frequency_dependence_pairs": explanation.two_way,
        "frequency_h": explanation.pairs,
    }
    chart = charts.importance_chart(explanation.importance) if len(explanation.importance) else None
    return Result(
        explanation, tables=tables, figures={"pairs ranked": len(explanation.pairs)}, chart=chart
    )


@step(stage="frequency", scope=Scope.TEST, reads=keys("frequency", "interactions"))
def frequency_interactions(
    run: Run,
    training_policies: pd.DataFrame,
    frequency_glm: OnLevelModel[GLM],
    frequency_explanation: Explanation,
) -> Result:
    """The strongest interactions that the GLM lacks, and the GLM refitted with them."""
    missing = missing_interactions(
        frequency_explanation.pairs,
        frequency_glm,
        training_policies,
        most=run.study.frequency.interactions,
        seed=run.study.seed,
    )
    warnings = [
        f"{first} × {second} was not tried in the GLM: its table would be too large (the limit is "
        f"{MAX_CELLS} cells). Group the levels."
        for first, second in missing.too_large[:3]
    ]
    if not np.all([refit.model.converged_ for refit in missing.refits]):
        warnings.append("A GLM with added interactions did not converge.")
    figures = {"pairs tried": len(missing.pairs), "recommended": len(missing.recommended)}
    return Result(missing, figures=figures, warnings=warnings)


@step(
    stage="frequency",
    scope=Scope.STUDY,
    reads=[*_ROWS, *_TREE, *_FOREST, *_BOOSTING, *keys("frequency", "nested_cv", "outer_folds")],
    needs=[_NESTED_CV, needs.COUNTS],
    final_only=("training_policies", "standardising_glm"),
)
def frequency_nested_cv(
    run: Run,
    training_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame | None = None,
) -> Result:
    """Tober's nested cross-validation on all the data. No other fit takes anything from it."""
    data = _training(run, training_policies, standardising_glm.frequency, geography)
    settings, seed = run.study.frequency, run.study.seed
    table = nested_cross_validation(
        configured.nested_models(data.factors, settings, seed=seed),
        data.rows,
        data.rows["claim_count"],
        exposure=on_level.on_level_exposure(data.rows, data.years),
        folds=settings.outer_folds,
        seed=seed,
    )
    means = table.filter(like="_deviance").mean()
    skipped = settings.outer_folds - len(table)
    return Result(
        table,
        tables={"frequency_nested_cv": table},
        figures={name.replace("_", " "): float(value) for name, value in means.items()},
        warnings=[f"Too few policies or claims for {skipped} outer fold(s)."] if skipped else [],
    )
