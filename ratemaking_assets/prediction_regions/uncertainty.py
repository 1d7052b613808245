"""What the compound method does not know for sure, as relative variances.

An error that all of a cell's or a zone's claims share is added to 1/θ for the rate, and to the
gamma's squared coefficient of variation for the size. That of the GLMs' coefficients comes from the
delta method.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.glm import GLM

LEAST_FREEDOM = 4  # degrees of freedom below which a variance is not estimated
_DESIGN_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Shock:
    """Relative variances of errors in claim rate and claim size that all of a unit's rows share."""

    rate: Floats | float = 0.0
    size: Floats | float = 0.0


NO_SHOCK = Shock()


def error_variance(glm: GLM, rows: pd.DataFrame, share: Floats, codes: Ints | None) -> Floats:
    """g'Σg, the delta method's variance of the log of each row's, or each group's, fitted total."""
    covariance = glm.covariance_
    at_once = _DESIGN_ENTRIES // len(covariance)
    parts = [slice(start, start + at_once) for start in range(0, len(rows), at_once)]

    def variance(gradient: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", gradient @ covariance, gradient))

    if codes is None:
        return np.concatenate([[], *(variance(glm.design(rows.iloc[part])) for part in parts)])
    weights = sparse.csc_array((share, (codes, np.arange(len(rows)))))
    gradient = np.zeros((weights.shape[0], len(covariance)))
    for part in parts:
        gradient += weights[:, part] @ glm.design(rows.iloc[part])
    return variance(gradient)


def year_step(glm: GLM, rows: pd.DataFrame) -> float:
    """The variance of a year's change in level: the mean square of past changes less their noise.

    The factor 1 + 2 / k allows for its resting on only k changes, as Student's t would.
    """
    years = [int(label) for term in glm.terms_ if term.kind == "year" for label in term.labels]
    if not years:
        return 0.0
    probe = rows.iloc[[0] * len(years)].assign(year=years)
    change, contrast = np.diff(np.log(glm.predict(probe))), np.diff(glm.design(probe), axis=0)
    noise = np.einsum("ij,ij->i", contrast @ glm.covariance_, contrast)
    excess = float((change**2 - noise).sum()) / (years[-1] - years[0])
    return max(excess, 0.0) * (1 + 2 / len(change))


def excess_variance(residual: Floats, variance: Floats, fitted: Floats | float) -> float:
    """The τ² at which Σ residual² / (variance + τ²) equals the residual degrees of freedom."""
    freedom = float(np.maximum(1 - fitted / variance, 0).sum())

    def surplus(excess: float) -> float:
        return float((residual**2 / (variance + excess)).sum()) - freedom

    if freedom < LEAST_FREEDOM or surplus(0.0) <= 0:
        return 0.0
    return float(brentq(surplus, 0.0, 2 * float(residual @ residual) / freedom))
