"""From policies to residual risk by area, parted so that a smoother can be judged on fresh data.

Dispersion is measured between parts of the same area, so that territory cannot inflate it; for
counts it is at least 1. Where most areas are a single aggregated row, their claim counts are dealt
out to the parts at random, with a warning.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats, Ints, totals
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation import assign_folds
from ratemaking_assets.evaluation.splits import policy_draw
from ratemaking_assets.glm import CredibleGLM, Standardised
from ratemaking_assets.glm.amounts import unit_of_evidence
from ratemaking_assets.glm.weights import customer_keys
from ratemaking_assets.territory.drift import year_weights
from ratemaking_assets.territory.experience import Experience, Fold, divide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Target = Literal["frequency", "severity", "pure_premium"]

POWER = {"frequency": 1.0, "severity": 2.0, "pure_premium": 1.5}
# The dispersion that is assumed until the data says otherwise: Poisson counts, exponential sizes.
_USUAL_DISPERSION = {"frequency": 1.0, "severity": 1.0, "pure_premium": 2.0}
_FEW_CLAIMS = 100  # fewer fix even the portfolio's own level only to about 20%
_MAPPABLE = 30  # claims with an amount, below which severity gets no map
_DRAWN = 1000  # customers from which parts that are drawn at random come out even enough


@dataclass(frozen=True)
class Residuals(Shown):
    """What the GLM leaves unexplained by area. In the parts, rows count by the GLM's `weights`.

    Attributes:
        areas: `area, exposure, actual, expected, residual`, over all of the training data.
        target: What they are residuals of. With two maps, frequency.
        kind: Whether a residual is (A - E) / exposure or A / E.
        dispersion: The variance of an area's experience over its mean.
        everything: The experience of all the data.
        experience: What a smoother reads: `everything`, unless a third is saved.
        tuning: The folds on which a smoother is tuned.
        rating: Those on which zones are rated, whose held-out parts never draw them. With
            cross-fitting they are the same.
        warnings: The caveats.
        by_year: Whether the folds are years.
        severity: With two maps, the residuals of severity.
        mix: The GLM's `mix`, in the order of `areas`.
        weather: Whether the folds are years whose luck is shared by neighbours, so that only the
            spread between the folds tells how certain a figure is.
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
    severity: "Residuals | None" = None
    mix: pd.DataFrame | None = None
    weather: bool = False

    @property
    def cross_fitted(self) -> bool:
        """Whether the same folds tune the smoother and rate the zones."""
        return self.rating is self.tuning

    def plot(self, ax: "Axes | None" = None, *, areas: pd.DataFrame | None = None) -> "Axes":
        """Draw each area's actual over expected, against its size and the limits of chance.

        Args:
            ax: The axes to draw on. Default: a new figure.
            areas: The canonical areas, to draw it as a map.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        return plots.residuals(self, ax, areas)

    def _shown_facts(self) -> dict[str, Any]:
        return self._attributes("target", "kind", "areas", "dispersion", "by_year", "severity")


@dataclass(frozen=True)
class _Parts:
    """Which of `count` parts of the training data each row is in."""

    part: Ints
    count: int
    by_year: bool = False
    warnings: tuple[str, ...] = ()


def first_target(glm: Standardised) -> Target:
    """What the first of the GLMs models, and so the map that "auto" always has."""
    return "frequency" if glm.has_counts else "pure_premium"


def row_experience(
    policies: pd.DataFrame, glm: Standardised, target: Target, effect: Floats | None = None
) -> Experience:
    """Each policy's experience of `target`, before dispersion. Severity's exposure is its claims.

    `effect` is the log relativity by row that was the GLM's offset, if it had one.
    """
    years = policies["exposure"].to_numpy(float)
    if not glm.has_counts:
        if target != "pure_premium":
            message, remedy = f"{target!r} needs claim counts.", 'Use "pure_premium".'
            raise InputError(Problem(message, remedy, key="territory.target"))
        amount = policies["claim_amount"].to_numpy(float)
        due = glm.frequency.predict(policies) * years
        # In losses of their mean size, as with counts: their sum has twice a count's variance.
        size = unit_of_evidence(policies, glm.frequency) / _USUAL_DISPERSION[target]
        rows = Experience(years, amount, due, amount / size, due / size, POWER[target])
    elif target == "frequency":
        count = policies["claim_count"].to_numpy(float)
        due = glm.frequency.predict(policies) * years
        rows = Experience(years, count, due, count, due)
    elif glm.severity is None:
        remedy = 'Supply claim amounts, or set it to "frequency".'
        message = f"{target!r} needs training claims with an amount, and there are none."
        raise InputError(Problem(message, remedy, key="territory.target"))
    else:
        amount = policies["claim_amount"].to_numpy(float)
        if target == "severity":
            size = glm.claim_size(policies)
            exposure = claims = policies["costed_claims"].to_numpy(float)
        else:
            size = glm.severity.predict(policies)
            exposure, claims = years, glm.frequency.predict(policies) * years
        rows = Experience(exposure, amount, claims * size, amount / size, claims, POWER[target])
    return rows if effect is None else rows.given(effect)


@warns()
def area_residuals(
    policies: pd.DataFrame,
    glm: Standardised,
    *,
    areas: pd.DataFrame | None = None,
    target: Target | Literal["auto"] = "frequency",
    residual: Literal["difference", "ratio"] = "difference",
    split: Literal["auto", "random", "time"] = "random",
    validation: Literal["cross_fit", "three_way"] = "cross_fit",
    folds: int = 5,
    seed: int = 0,
) -> Residuals:
    """Set each area's actual experience against what the GLM expects.

    Expected is scaled to the actual total, which a gamma GLM does not do by itself.

    Args:
        policies: The canonical policies.
        glm: The result of `standardise` or `fit_jointly`.
        areas: The canonical areas. Default: those with policies.
        target: What to measure. "auto" gives the residuals of frequency and, where there are
            amounts, those of severity too; without claim counts, those of pure premium.
        residual: (A - E) / exposure, or A / E.
        split: Whether the data is parted by policy at random, or by year. "auto" is by year where
            areas share their weather.
        validation: Whether every fold takes its turn, or a third of the data is saved to rate the
            zones.
        folds: The number of folds in cross-fitting.
        seed: Seeds the random draws.

    Returns:
        The residuals, for `smooth`.
    """
    listed = areas["area"] if areas is not None else sorted(policies["area"].dropna().unique())
    codes = pd.Series(listed, dtype="str").reset_index(drop=True)
    position = area_positions(policies, codes)
    parts = _parts(policies, glm, split, validation == "three_way", folds, seed)
    gather = partial(
        _residuals,
        codes=codes,
        years=totals(position, policies["exposure"].to_numpy(float), len(codes)),
        residual=residual,
        three_way=validation == "three_way",
        seed=seed,
    )
    first = first_target(glm) if target == "auto" else target
    rows, weight = row_experience(policies, glm, first), _weight(policies, glm, first)
    residuals = gather(rows, weight, position, parts, target=first)
    residuals = replace(residuals, weather=glm.weights.weather and parts.by_year)
    if glm.mix is not None:
        residuals = replace(residuals, mix=glm.mix.reindex(codes).reset_index(drop=True))
    if glm.has_counts:
        claims = policies["claim_count" if first == "frequency" else "costed_claims"].sum()
        basis = f"only {claims:,.0f} training claim(s)"
    else:
        claims, basis = residuals.everything.information.sum(), "few or very volatile losses"
    if claims < _FEW_CLAIMS:
        warning = (
            f"Territory rests on {basis}, so its relativities are mostly chance. Read their "
            "limits before you rate by them."
        )
        residuals = replace(residuals, warnings=(*residuals.warnings, warning))
    if target != "auto" or glm.severity is None or policies["costed_claims"].sum() < _MAPPABLE:
        return residuals

    # Nil claims count where severity is that of a reported claim, as they raise frequency's map.
    counted = policies["costed_claims" if glm.paid_share is None else "claim_count"].to_numpy(float)
    some = counted > 0
    claimed, number = policies[some], counted[some]
    amount, size = claimed["claim_amount"].to_numpy(float), glm.severity.predict(claimed)
    rows = Experience(number, amount, number * size, amount / size, number, POWER["severity"])
    weight, parts = _weight(claimed, glm, "severity"), replace(parts, part=parts.part[some])
    return replace(
        residuals, severity=gather(rows, weight, position[some], parts, target="severity")
    )


def _weight(policies: pd.DataFrame, glm: Standardised, target: Target) -> Floats | None:
    """Each row's weight in the map of `target`, or None where all count in full."""
    weight = glm.weights.of(policies, counts=target != "severity")
    if glm.weights.half_life is None or "year" not in policies:
        return weight
    recent = year_weights(policies["year"].to_numpy(float), glm.weights.half_life)
    # On this scale the weighted claims vary as much as so many independent ones would.
    exposure = policies["exposure"].to_numpy(float)
    recent *= (exposure @ recent) / (exposure @ recent**2)
    return recent if weight is None else weight * recent


def _residuals(
    rows: Experience,
    weight: Floats | None,
    position: Ints,
    parts: _Parts,
    *,
    codes: pd.Series,
    years: Floats,
    target: Target,
    residual: Literal["difference", "ratio"],
    three_way: bool,
    seed: int,
) -> Residuals:
    count, warnings, by_year = parts.count, list(parts.warnings), parts.by_year
    cell = parts.part * len(codes) + position
    columns = (rows.exposure, rows.actual, rows.expected, rows.evidence, rows.information)
    weighted = (x if weight is None else x * weight for x in columns)
    sums: Floats = np.array([np.bincount(cell, x, count * len(codes)) for x in weighted], float)
    sums = sums.reshape(len(columns), count, len(codes))
    sums[2] *= sums[1].sum() / sums[2].sum()
    sums[4] *= sums[3].sum() / sums[4].sum()
    dispersion = _dispersion(sums[3], sums[4], target)

    unparted = (sums[0] > 0).sum(axis=0) == 1
    if sums[4].sum(axis=0)[unparted].sum() > 0.5 * sums[4].sum() and not by_year:
        warnings.append(_thin(sums, target, seed))
    sums[3:] /= dispersion

    def total(*parts: int) -> Experience:
        weight, actual, expected, evidence, information = sums[:, list(parts)].sum(axis=1)
        return Experience(weight, actual, expected, evidence, information, rows.power)

    everything = total(*range(count))
    if three_way:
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
    recorded = everything
    if weight is not None:  # the table shows what happened, whatever it counts for
        recorded = rows.pooled(position, len(codes))
        balance = recorded.actual.sum() / recorded.expected.sum()
        recorded = replace(recorded, expected=recorded.expected * balance)
    values = recorded.residual(residual) + (residual == "ratio")
    table = pd.DataFrame(
        {
            "area": codes,
            "exposure": years,
            "actual": recorded.actual,
            "expected": recorded.expected,
            "residual": np.where(recorded.exposure > 0, values, np.nan),
        }
    )
    if target == "severity":
        table.insert(2, "claims", recorded.exposure)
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
    policies: pd.DataFrame, glm: Standardised, split: str, three_way: bool, folds: int, seed: int
) -> _Parts:
    count, warnings = 3 if three_way else folds, []
    if split == "time" or (split == "auto" and glm.weights.weather):
        year, years = pd.factorize(policies["year"], sort=True)
        if len(years) >= (3 if three_way else 2):
            count = min(count, len(years))
            return _Parts(year * count // len(years), count, by_year=True)
        warnings.append(
            f"{len(years)} training year(s) are too few for territory's time split, "
            "so policies were parted at random."
        )
    keys = customer_keys(policies)
    if isinstance(glm.frequency, CredibleGLM) and keys.head(100 * _DRAWN).nunique() >= _DRAWN:
        # Dealing in turn would give every policy another part once a single one is gone.
        part = (policy_draw(keys, seed=seed, purpose="territory") * count).astype(np.int64)
    else:
        part = assign_folds(keys, count, seed=seed, purpose="territory")
    return _Parts(part, count, warnings=tuple(warnings))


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
    whole, count = sums.sum(axis=1), sums.shape[1]
    claims = np.ceil(whole[1]).astype(np.int64)
    dealt = np.random.default_rng(seed).multinomial(claims, np.full(count, 1 / count)).T
    sums[:] = whole[:, None, :] / count
    sums[1] = sums[3] = dealt * divide(whole[1], claims.astype(float))
    return f"{problem}: their claims were dealt out at random, which assumes Poisson counts."
