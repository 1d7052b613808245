"""The predictors of a subregion's risk level, and risk classes.

Γ_i uses the fitted f(Δ_i), as in the paper, so an area just like its region gets the region's
level. The forest partly fits each region's own residual, so λ can exceed 1.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats, band_of
from ratemaking_assets.core.banding import equal_count_cuts
from ratemaking_assets.errors import InputError
from ratemaking_assets.subregions.covariates import Covariates, weights_within
from ratemaking_assets.subregions.forest import RegionalForest

PREDICTORS = {
    "theta1": "Θ⁽¹⁾, the region's level",
    "theta2": "Θ⁽²⁾, covariates alone",
    "theta3": "Θ⁽³⁾, combined",
    "theta3_balanced": "Θ⁽³⁾ balanced",
    "theta_lambda": "Combined with weight λ",
    "theta_blended": "Θ⁽³⁾ blended at borders",
}

NO_LEVEL = "region has no level"
FLOORED = "raised to the floor"
OUTSIDE = "covariate outside the regions' range"
FILLED = "missing covariate filled"
THIN = "region has few claims"


def combine(
    level: ArrayLike, f_region: ArrayLike, f_subregion: ArrayLike, *, residual_weight: float = 1.0
) -> Floats:
    """f(Δ_ij) + λ·(Θ_i - f(Δ_i)), with λ the `residual_weight`: Θ⁽³⁾ at 1 and Θ⁽²⁾ at 0.

    Args:
        level: The region's level, Θ_i.
        f_region: f-hat at the region.
        f_subregion: f-hat at the subregion.
        residual_weight: λ.

    Returns:
        Each subregion's predicted level.

    >>> combine([122.78, 77.68], [104.48, 86.70], [87.54, 90.09]).round(2).tolist()
    [105.84, 81.07]
    """
    residual = np.asarray(level, dtype=float) - np.asarray(f_region, dtype=float)
    return np.asarray(np.asarray(f_subregion) + residual_weight * residual, dtype=float)


def predict_subregions(
    forest: RegionalForest,
    covariates: Covariates,
    *,
    residual_weight: float = 1.0,
    blend: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row per area with every predictor, on the scale of the levels that `forest` was fitted to.

    `theta3_balanced` is Θ⁽³⁾ scaled so that its weighted mean in a region is the region's level.
    `theta_blended`, given `blend` from `blend_weights`, replaces the region's residual Γ_i with
    a weighted mean of it and the adjacent regions'. A sum that falls under half of the lowest
    regional level is raised to that floor. Where the region has no level, every predictor is
    Θ⁽²⁾. `flag` says where any of this happened.

    Args:
        forest: The fitted f-hat.
        covariates: From `build_covariates`.
        residual_weight: λ, as in `combine`.
        blend: From `blend_weights`.

    Returns:
        `area, region`, the predictors and `flag`.
    """
    level = forest.level_
    if (level <= 0).any():
        raise InputError(f"the level of region {level.idxmin()!r} is not above zero.")
    floor = level.min() / 2
    region = covariates.region
    fitted = forest.fitted_
    own, f_region = (values.reindex(region).set_axis(region.index) for values in (level, fitted))
    has_level = own.notna()
    theta2 = pd.Series(forest.predict(covariates.areas), region.index)

    sums = {
        "theta3": combine(own, f_region, theta2),
        "theta_lambda": combine(own, f_region, theta2, residual_weight=residual_weight),
    }
    if blend is not None:
        sums["theta_blended"] = theta2 + _blended(level - fitted, blend).reindex(region.index)
    raw = pd.DataFrame(sums, index=region.index).where(has_level, theta2, axis=0)
    table = raw.clip(lower=floor).assign(theta1=own.fillna(theta2), theta2=theta2)
    share = weights_within(covariates.weight, region)
    mean = (share * table["theta3"]).groupby(region).transform("sum")
    table["theta3_balanced"] = (table["theta3"] * own / mean).fillna(theta2)

    table = table[[name for name in PREDICTORS if name in table]].assign(
        region_level=own, f_region=f_region, weight=covariates.weight, flag=""
    )
    table = add_flag(table, NO_LEVEL, ~has_level)
    table = add_flag(table, FLOORED, (raw < floor).any(axis=1))
    table = add_flag(table, FILLED, covariates.filled)
    table = add_flag(table, OUTSIDE, forest.outside(covariates.areas).any(axis=1))
    table.insert(0, "region", region)
    return table.rename_axis("area").reset_index()


def add_flag(table: pd.DataFrame, flag: str, where: pd.Series) -> pd.DataFrame:
    """`table` with `flag` added to the `flag` column of the rows `where`."""
    longer = (table["flag"] + f"; {flag}").str.removeprefix("; ")
    return table.assign(flag=table["flag"].mask(where, longer))


def _blended(residual: pd.Series, blend: pd.DataFrame) -> pd.Series:
    known = blend[blend["region"].isin(residual.index)]
    weighted = known["weight"] * residual.reindex(known["region"]).to_numpy()
    return weighted.groupby(known["area"]).sum() / known["weight"].groupby(known["area"]).sum()


def class_cuts(levels: ArrayLike, *, classes: int = 12) -> Floats:
    """Upper-inclusive cuts that put about as many areas in each class. Ties may leave fewer.

    Args:
        levels: Each area's level.
        classes: The number of classes.

    Returns:
        The rising cuts.
    """
    return equal_count_cuts(levels, bands=classes)


def risk_classes(levels: ArrayLike, cuts: Sequence[float] | Floats) -> np.ndarray:
    """Put levels in classes.

    Args:
        levels: Each area's level.
        cuts: Upper-inclusive cuts, as from `class_cuts`.

    Returns:
        The class of each level, from 1.

    >>> risk_classes([80, 90, 90.1, 130], [90, 110]).tolist()
    [1, 1, 2, 3]
    """
    return band_of(np.asarray(levels, dtype=float), cuts) + 1


def class_table(
    levels: pd.Series, weight: pd.Series, *, count: int, cuts: Sequence[float] | None = None
) -> pd.DataFrame:
    """A row per class: its bounds, its areas, their share of the weight and their mean level.

    The classes lie between `cuts`, or else `count` of them hold about as many areas each.
    """
    bounds = np.array(cuts or class_cuts(levels, classes=count))
    classes = risk_classes(levels, bounds)
    numbers = pd.RangeIndex(1, len(bounds) + 2, name="risk_class")
    within = weights_within(weight, pd.Series(classes, levels.index))
    table = pd.DataFrame(
        {
            "above": np.r_[np.nan, bounds],
            "up_to": np.r_[bounds, np.nan],
            "areas": levels.groupby(classes).size().reindex(numbers, fill_value=0),
            "share": (weight.groupby(classes).sum() / weight.sum()).reindex(numbers, fill_value=0),
            "level": (within * levels).groupby(classes).sum().reindex(numbers),
        },
        index=numbers,
    )
    return table.reset_index()
