"""From policies to residual risk by area, parted so that a smoother can be judged on fresh data."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation import assign_folds
from ratemaking_assets.glm import Standardised
from ratemaking_assets.territory.experience import Experience, Fold, divide

Target = Literal["frequency", "severity", "pure_premium"]

POWER = {"frequency": 1.0, "severity": 2.0, "pure_premium": 1.5}
# The dispersion that is assumed until the data says otherwise: Poisson counts, exponential sizes.
_USUAL_DISPERSION = {"frequency": 1.0, "severity": 1.0, "pure_premium": 2.0}
_FEW_CLAIMS = 100  # fewer fix even the portfolio's own level only to about 20%


@dataclass(frozen=True)
class Residuals:
    """`areas` has `area, exposure, actual, expected, residual`, over all of the training data.

    A smoother reads `experience` (`everything`, unless a third is saved) and is tuned on `tuning`.
    Zones are rated on `rating`, whose held-out parts never draw them.
    Cross-fitting uses the same folds for both.
    """

    areas: pd.DataFrame
    target: Target
    kind: Literal["difference", "ratio"]
    dispersion: float
    everything: Experience
    experience: Experience
    tuning: tuple[Fold, ...]
    rating: tuple[Fold, ...]
    warnings: tuple[str, ...]
    by_year: bool = False

    @property
    def cross_fitted(self) -> bool:
        return self.rating is self.tuning


def row_experience(
    policies: pd.DataFrame, glm: Standardised, target: Target, effect: Floats | None = None
) -> Experience:
    """Each policy's experience of `target`, before dispersion. Severity's exposure is its claims.

    `effect` is the log relativity by row that was the GLM's offset, if it had one.
    """
    years = policies["exposure"].to_numpy(float)
    if target == "frequency":
        count, due = (
            policies["claim_count"].to_numpy(float),
            glm.frequency.predict(policies) * years,
        )
        rows = Experience(years, count, due, count, due)
    elif glm.severity is None:
        remedy = 'Supply claim amounts, or set it to "frequency".'
        message = f"{target!r} needs training claims with an amount, and there are none."
        raise InputError(Problem(message, remedy, key="territory.target"))
    else:
        amount, size = policies["claim_amount"].to_numpy(float), glm.severity.predict(policies)
        if target == "severity":
            exposure = claims = policies["costed_claims"].to_numpy(float)
        else:
            exposure, claims = years, glm.frequency.predict(policies) * years
        rows = Experience(exposure, amount, claims * size, amount / size, claims, POWER[target])
    return rows if effect is None else rows.given(effect)


def area_residuals(
    policies: pd.DataFrame,
    glm: Standardised,
    *,
    areas: pd.DataFrame | None = None,
    target: Target = "frequency",
    residual: Literal["difference", "ratio"] = "difference",
    split: Literal["random", "time"] = "random",
    validation: Literal["cross_fit", "three_way"] = "cross_fit",
    folds: int = 5,
    seed: int = 0,
) -> Residuals:
    """Actual against the GLM's expected for each of `areas` (by default, those with policies).

    Expected is scaled to the actual total, which a gamma GLM does not do by itself.
    """
    listed = areas["area"] if areas is not None else sorted(policies["area"].dropna().unique())
    codes = pd.Series(listed, dtype="str").reset_index(drop=True)
    position = area_positions(policies, codes)
    rows = row_experience(policies, glm, target)
    part, count, warnings = _parts(policies, split, validation == "three_way", folds, seed)
    by_year = split == "time" and not warnings

    cell = part * len(codes) + position
    columns = (rows.exposure, rows.actual, rows.expected, rows.evidence, rows.information)
    sums: Floats = np.array([np.bincount(cell, x, count * len(codes)) for x in columns], float)
    sums = sums.reshape(len(columns), count, len(codes))
    sums[2] *= sums[1].sum() / sums[2].sum()
    sums[4] *= sums[3].sum() / sums[4].sum()
    dispersion = _dispersion(sums[3], sums[4], target)

    exposure = sums[0].sum(axis=0)
    unparted = (sums[0] > 0).sum(axis=0) == 1
    if sums[4].sum(axis=0)[unparted].sum() > 0.5 * sums[4].sum() and not by_year:
        warnings.append(_thin(sums, target, seed))
    sums[3:] /= dispersion
    claims = policies["claim_count" if target == "frequency" else "costed_claims"].sum()
    if claims < _FEW_CLAIMS:
        warnings.append(
            f"Territory rests on only {claims:,.0f} training claim(s), so its relativities are "
            "mostly chance. Read their limits before you rate by them."
        )

    def total(*parts: int) -> Experience:
        weight, actual, expected, evidence, information = sums[:, list(parts)].sum(axis=1)
        return Experience(weight, actual, expected, evidence, information, rows.power)

    everything = total(*range(count))
    if validation == "three_way":
        smoothed = total(0, 1)
        tuning: tuple[Fold, ...] = (Fold(total(0), total(1)), Fold(total(1), total(0)))
        rating: tuple[Fold, ...] = (Fold(smoothed, total(2)),)
    else:
        smoothed = everything
        tuning = rating = tuple(
            Fold(total(*(other for other in range(count) if other != k)), total(k))
            for k in range(count)
        )
    if smoothed.information.sum() <= 0:
        message = "the two thirds of the data that draw the zones have no claims."
        raise InputError(Problem(message, 'Use "cross_fit".', key="territory.validation"))
    values = everything.residual(residual) + (residual == "ratio")
    table = pd.DataFrame(
        {
            "area": codes,
            "exposure": np.bincount(position, policies["exposure"], len(codes)),
            "actual": everything.actual,
            "expected": everything.expected,
            "residual": np.where(exposure > 0, values, np.nan),
        }
    )
    if target == "severity":
        table.insert(2, "claims", exposure)
    return Residuals(
        table,
        target,
        residual,
        dispersion,
        everything,
        smoothed,
        tuning,
        rating,
        tuple(warnings),
        by_year,
    )


def _parts(
    policies: pd.DataFrame, split: str, three_way: bool, folds: int, seed: int
) -> tuple[Ints, int, list[str]]:
    count, warnings = 3 if three_way else folds, []
    if split == "time":
        year, years = pd.factorize(policies["year"], sort=True)
        if len(years) >= (3 if three_way else 2):
            count = min(count, len(years))
            return year * count // len(years), count, []
        warnings.append(
            f"{len(years)} training year(s) are too few for territory's time split, "
            "so policies were parted at random."
        )
    return assign_folds(policies["policy"], count, seed=seed, purpose="territory"), count, warnings


def _dispersion(evidence: Floats, information: Floats, target: Target) -> float:
    """Variance over mean, from how the parts of one area differ: territory cannot inflate it."""
    seen, due = evidence.sum(axis=0), information.sum(axis=0)
    level = divide(seen, due)
    weight = 1 / (due + 5)
    squares = ((evidence - level * information) ** 2).sum(axis=0)
    scale = level if target == "frequency" else ((seen + 50) / (due + 50)) ** POWER[target]
    freedom = scale * (due - divide((information**2).sum(axis=0), due))
    # The usual value counts for as much as two well-filled areas.
    estimate = (weight @ squares + 2 * _USUAL_DISPERSION[target]) / (weight @ freedom + 2)
    return max(float(estimate), 1.0 if target == "frequency" else 0.01)


def _thin(sums: Floats, target: Target, seed: int) -> str:
    """Where an area is a single cell, deal its claims out among the parts, in place."""
    problem = "Most areas are a single row, which cannot be parted to test an area's own experience"
    if target != "frequency":
        return f"{problem}: the credibility smoother and the zones' relativities are unreliable."
    totals, count = sums.sum(axis=1), sums.shape[1]
    claims = np.ceil(totals[1]).astype(np.int64)
    dealt = np.random.default_rng(seed).multinomial(claims, np.full(count, 1 / count)).T
    sums[:] = totals[:, None, :] / count
    sums[1] = sums[3] = dealt * divide(totals[1], claims.astype(float))
    return f"{problem}: their claims were dealt out at random, which assumes Poisson counts."
