"""What claims by subregion say about λ and about the predictors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.subregions.forest import RegionalForest
from ratemaking_assets.subregions.levels import RegionalLevels, experience_levels
from ratemaking_assets.territory.experience import Experience, Fold, divide


@dataclass(frozen=True)
class Lambda:
    """An estimate of λ. Both figures are NaN where the data cannot give one."""

    estimate: float
    standard_error: float

    @property
    def usable(self) -> float:
        """The estimate held between 0 and 2, or 1 without one."""
        return 1.0 if np.isnan(self.estimate) else float(np.clip(self.estimate, 0, 2))


def estimate_lambda(
    region_residual: ArrayLike,
    subregion_residual: ArrayLike,
    *,
    region: ArrayLike,
    weight: ArrayLike = 1.0,
) -> Lambda:
    """Corollary 3.4: λ = E[Γ_i·Γ_ij] / E[Γ_i²], from a row per subregion.

    Θ⁽³⁾ loses to Θ⁽²⁾ exactly when λ < 1/2. The two residuals must not share claims, or λ is
    biased upwards. The standard error is clustered by `region`.

    Args:
        region_residual: Γ_i, of each subregion's region.
        subregion_residual: Γ_ij.
        region: Each subregion's region.
        weight: Each row's weight. By default all count alike.

    Returns:
        The `estimate` and its `standard_error`, which are NaN where the data cannot give them.
    """
    own, sub = (np.asarray(x, dtype=float) for x in (region_residual, subregion_residual))
    weighted = np.asarray(weight, dtype=float) * own
    squares = float(weighted @ own)
    if not squares > 0:
        return Lambda(np.nan, np.nan)
    estimate = float(weighted @ sub) / squares
    scores = pd.Series(weighted * (sub - estimate * own)).groupby(np.asarray(region)).sum()
    freedom = len(scores) / (len(scores) - 1) if len(scores) > 1 else np.nan
    return Lambda(estimate, float(np.sqrt(freedom * (scores**2).sum()) / squares))


def lambda_from_claims(levels: RegionalLevels, forest: RegionalForest) -> Lambda:
    """λ from own claims by area, weighted by expected claims.

    Published levels are taken as independent of those claims. Own levels are not, so each fold of
    the policies is set against levels and a smaller forest that were made without it.
    """
    residuals, covariates = levels.residuals, levels.covariates
    if residuals is None or len(levels.known) < 2:
        return Lambda(np.nan, np.nan)

    def paired(fitted: RegionalForest, seen: Experience, scale: float) -> pd.DataFrame:
        own = fitted.level_ - fitted.fitted_
        observed = scale * divide(seen.actual, seen.expected, otherwise=np.nan)
        columns = {
            "region": covariates.region,
            "own": covariates.region.map(own.mask(own.abs() < 1e-9 * levels.country, 0.0)),
            "sub": observed - fitted.predict(covariates.areas),
            "weight": seen.expected,
        }
        return pd.DataFrame(columns).dropna()

    def cross_fit(item: tuple[int, Fold]) -> pd.DataFrame:
        number, fold = item
        table = experience_levels(fold.train, covariates.region).dropna(subset="level")
        smaller = RegionalForest(
            trees=max(20, forest.trees // 8),
            split_covariates=forest.split_covariates_,
            seed=forest.seed + 1 + number,
        ).fit(covariates.regions.loc[table.index], table["level"], weight=table["weight"])
        # Indexed to its own country level, so that a heavy year is not taken for a residual.
        country = fold.held_out.actual.sum() / fold.held_out.expected.sum()
        return paired(smaller, fold.held_out, 100 / country)

    if levels.published:
        parts = [paired(forest, residuals.everything, levels.country)]
    else:
        placed = covariates.region.notna().to_numpy()
        folds = [
            fold
            for fold in residuals.tuning
            if fold.train.actual[placed].sum() > 0 and fold.held_out.actual.sum() > 0
        ]
        parts = parallel_map(cross_fit, enumerate(folds))
    if not parts:
        return Lambda(np.nan, np.nan)
    rows = pd.concat(parts)
    return estimate_lambda(rows["own"], rows["sub"], region=rows["region"], weight=rows["weight"])


def compare_predictors(
    predictors: Mapping[str, ArrayLike],
    experience: Experience,
    *,
    country: float = 100.0,
    reference: str = "theta1",
) -> pd.DataFrame:
    """Each predictor's error against observed levels, from `experience` that none of them saw.

    `error` is the mean of (observed - predicted)² over areas, weighted by expected. `noise_floor`
    is what the true levels would score, from the sampling variance of the observed ones, so
    `above_floor` estimates the real error and can fall below zero by chance. `change` is against
    the `reference`, with a standard error that is paired by area.

    Args:
        predictors: Each one's levels in the order of the areas, by its name.
        experience: The areas' test claims, as in `Residuals.everything`.
        country: The level of the whole country.
        reference: The predictor that the others are set against.

    Returns:
        `predictor, error, noise_floor, above_floor, change, change_se`.
    """
    seen = experience.expected > 0
    ratio = experience.actual[seen] / experience.expected[seen]
    weight = experience.expected[seen] / experience.expected.sum()
    ratio = ratio / (weight @ ratio)
    levels = {name: np.asarray(values, dtype=float)[seen] for name, values in predictors.items()}
    # The variance is level^power / claims, and the observed ratio is unbiased for the level.
    power = (levels[reference] / country) ** (experience.power - 1)
    floor = country**2 * weight @ (ratio * power / experience.information[seen])
    errors = {name: (country * ratio - values) ** 2 for name, values in levels.items()}
    freedom = seen.sum() / (seen.sum() - 1) if seen.sum() > 1 else np.nan
    rows = []
    for name, error in errors.items():
        gap = error - errors[reference]
        spread = np.sqrt(freedom * ((weight * (gap - weight @ gap)) ** 2).sum())
        rows.append((name, weight @ error, floor, weight @ error - floor, weight @ gap, spread))
    columns = ["predictor", "error", "noise_floor", "above_floor", "change", "change_se"]
    return pd.DataFrame(rows, columns=columns)
