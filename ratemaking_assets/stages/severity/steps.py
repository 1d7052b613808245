"""Severity models, fitted on a split's training claims. No step here reads a test row."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.locations import with_coordinates
from ratemaking_assets.glm.gam_terms import MAX_LEVELS, OTHER, Categories
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.severity.claims import Inflation, severity_of, yearly_trend
from ratemaking_assets.severity.distributions import fit_distributions, varies
from ratemaking_assets.severity.effects import effects_of
from ratemaking_assets.severity.forest import SeverityForest
from ratemaking_assets.severity.regression import BandedGLM, LogGAM
from ratemaking_assets.severity.tuning import PAPER_GRID, ForestGrid, Tuning, tune_forest
from ratemaking_assets.stages.severity import charts

FEWEST_CLAIMS = 10
_FORESTS = {"forest": False, "forest_log": True}
_GRID_KEYS = ("split_factors", "node_sizes", "trees", "tuning_interval")


@dataclass(frozen=True)
class SeverityData:
    """Training `claims` with their coordinates, at the prices of their own years."""

    claims: pd.DataFrame
    inflation: Inflation

    @property
    def real(self) -> pd.DataFrame:
        return self.inflation.deflate(self.claims)


@step(stage="severity", scope=Scope.TEST, reads=["severity.inflation"])
def severity_data(
    run: Run, training_claims: pd.DataFrame, geography: pd.DataFrame | None = None
) -> Result:
    """The training claims with their coordinates, and the price level that the models work at."""
    if len(training_claims) < FEWEST_CLAIMS:
        warning = (
            f"No severity models: {len(training_claims)} training rows have an amount, "
            f"and they need {FEWEST_CLAIMS}."
        )
        return Result(None, warnings=[warning])
    inflation = Inflation(run.study.severity.inflation, int(training_claims["year"].max()))
    data = SeverityData(with_coordinates(training_claims, geography), inflation)
    amount, count = severity_of(data.claims)
    mean = float(np.average(amount, weights=count))
    return Result(data, figures={"rows": len(count), "claims": float(count.sum()), "mean": mean})


@step(stage="severity", scope=Scope.TEST)
def severity_distributions(run: Run, severity_data: SeverityData | None) -> Result:
    """Weibull, gamma and log-normal fits to the training amounts, with KS, CvM and BIC."""
    if severity_data is None:
        return Result(None)
    if not varies(amounts := severity_of(severity_data.real)[0]):
        return Result(None, warnings=["Every claim costs the same, so no distribution is fitted."])
    fits = fit_distributions(amounts)
    return Result(
        fits,
        tables={"severity_distributions": fits.table},
        figures={"best by BIC": fits.best},
        chart=charts.distribution_chart(fits),
    )


@step(stage="severity", scope=Scope.TEST, reads=["factors", "severity.select"])
def severity_gam(run: Run, severity_data: SeverityData | None) -> Result:
    """A GAM on log severity, with smoothness by REML, terms by BIC and Duan's smearing."""
    if severity_data is None:
        return Result(None)
    claims = severity_data.real
    model = LogGAM(run.study.factors.resolve(), select=run.study.severity.select).fit(claims)
    gam = model.gam_
    warnings = [
        f"The severity GAM and GLM pool all but the {MAX_LEVELS} commonest levels of {name}."
        for name, term in gam.terms_.items()
        if isinstance(term, Categories) and term.labels[-1] == OTHER
    ]
    trend = yearly_trend(claims, np.log(severity_of(claims)[0]) - model.predict_log(claims))
    if trend and abs(trend[0]) > max(3 * trend[1], 0.01):
        rate = (1 + severity_data.inflation.rate) * np.exp(trend[0]) - 1
        warnings.append(
            f"Like-for-like claims change by {rate:+.1%} a year in the training data, and the "
            f"severity models assume {severity_data.inflation.rate:+.1%}. See severity.inflation."
        )
    return Result(
        model,
        tables={"severity_gam_terms": gam.summary(), "severity_selection": gam.selection_},
        figures={"BIC": gam.bic_, "smearing factor": model.smearing_.overall},
        chart=charts.terms_chart(gam.summary()),
        headline=f"the GAM keeps {', '.join(gam.terms_) or 'no factor'}",
        warnings=warnings,
    )


@step(stage="severity", scope=Scope.TEST, reads=["severity.min_band_share"])
def severity_banded_glm(
    run: Run, severity_data: SeverityData | None, severity_gam: LogGAM | None
) -> Result:
    """The GLM on bands cut from the GAM's effects, and a gamma GLM on the same bands."""
    if severity_data is None or severity_gam is None:
        return Result(None)
    model = BandedGLM(severity_gam, min_share=run.study.severity.min_band_share)
    model.fit(severity_data.real)
    stuck = "The gamma GLM on the severity bands did not converge: disregard its figures."
    return Result(
        model,
        tables={
            "severity_banded_glm": model.coefficients(),
            "severity_banding": model.banding_.trail,
        },
        figures={"BIC": model.glm_.bic_, "coefficients": model.glm_.rank_},
        warnings=[] if model.gamma_.converged_ else [stuck],
    )


@step(stage="severity", scope=Scope.TEST)
def severity_effects(
    run: Run,
    severity_data: SeverityData | None,
    severity_banded_glm: BandedGLM | None,
    geography: pd.DataFrame | None = None,
) -> Result:
    """The GAM's smooth and spatial effects with confidence bands, beside the GLM's classes."""
    if severity_data is None or severity_banded_glm is None:
        return Result(None)
    effects = effects_of(severity_banded_glm, severity_data.claims, geography)
    return Result(
        effects,
        tables={"severity_effects": effects.curves, "severity_spatial_effect": effects.spatial},
        chart=charts.effects_chart(effects, most=2) if len(effects.curves) else None,
    )


def forest_grid(run: Run, rows: int) -> ForestGrid:
    settings = run.study.severity
    # With many validation rows, fewer trees measure the error as well.
    standard = ForestGrid(grown=8) if rows > 30_000 else ForestGrid()
    grid = PAPER_GRID if run.study.effort == "thorough" else standard
    return replace(
        grid,
        m=settings.split_factors or grid.m,
        node_sizes=settings.node_sizes or grid.node_sizes,
        trees=settings.trees or grid.trees,
    )


@step(stage="severity", scope=Scope.TEST, reads=["factors", *(f"severity.{k}" for k in _GRID_KEYS)])
def severity_tuning(run: Run, severity_data: SeverityData | None) -> Result:
    """Five-fold cross-validation of both forests over m, node size and the number of trees."""
    if severity_data is None:
        return Result(None)
    tunings = {
        name: tune_forest(
            severity_data.real,
            run.study.factors.resolve(),
            log=log,
            grid=forest_grid(run, len(severity_data.claims)),
            paired=run.study.severity.tuning_interval == "paired",
            seed=run.study.seed,
        )
        for name, log in _FORESTS.items()
    }
    table = pd.concat({name: tuning.table for name, tuning in tunings.items()}, names=["model"])
    untuned = "The claims come from under five policies, so the severity forests are not tuned."
    return Result(
        tunings,
        tables={"severity_tuning": table.reset_index(level=0)},
        figures={name: tuning.shape.describe() for name, tuning in tunings.items()},
        chart=None if table.empty else charts.tuning_chart(tunings, with_trees=False),
        warnings=[untuned] if table.empty else [],
    )


@step(stage="severity", scope=Scope.TEST, reads=["factors"])
def severity_forests(
    run: Run, severity_data: SeverityData | None, severity_tuning: dict[str, Tuning] | None
) -> Result:
    """Random forests on severity and on its logarithm, the second smeared out of bag."""
    if severity_data is None or severity_tuning is None:
        return Result(None)
    factors, seed = run.study.factors.resolve(), run.study.seed
    forests = {
        name: SeverityForest(factors, severity_tuning[name].shape, log=log, seed=seed)
        for name, log in _FORESTS.items()
    }
    fitted = {name: forest.fit(severity_data.real) for name, forest in forests.items()}
    return Result(fitted, figures={name: f.shape.describe() for name, f in fitted.items()})
