"""The standardising GLMs: what each policy should cost before territory is considered."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.estimator import caveats_of_fit
from ratemaking_assets.glm.amounts import evidence_of, outcome, weigh_losses
from ratemaking_assets.glm.banding import gam_bands
from ratemaking_assets.glm.credible import CredibleFamily, CredibleGLM, Nuisance
from ratemaking_assets.glm.holding import effects_of, hold_cost, with_fixed_bases, with_steering
from ratemaking_assets.glm.model import GLM, quantile_bands
from ratemaking_assets.glm.weights import Weights, weigh_customers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_NIL = 0.02  # no share of nil claims counts as less, or its claims would seem certain


@dataclass(frozen=True)
class Standardised(Shown):
    """A Poisson GLM for frequency and, where there are amounts, a gamma GLM for severity.

    Attributes:
        frequency: The model of claims. Without claim counts, a Tweedie GLM of the losses.
        severity: The model of their size, if there are both counts and amounts.
        weights: Which training rows count for less.
        mix: After `territory.fit_jointly`, by area the `credible` average effect of each factor
            that follows the map, and its `variance`.
    """

    frequency: GLM
    severity: GLM | None
    weights: Weights = field(default_factory=Weights, kw_only=True)
    mix: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def has_counts(self) -> bool:
        """Whether `frequency` models claims, and not losses."""
        return self.frequency.family != "tweedie"

    @property
    def paid_share(self) -> GLM | None:
        """The model of the share of claims that are paid, if severity allows for it."""
        return self.severity.paid_share_ if isinstance(self.severity, CredibleGLM) else None

    def expected(self, policies: pd.DataFrame) -> pd.DataFrame:
        """Predict claims and cost, without any offsets that were used in the fit.

        The severity is that of a reported claim where there is a `paid_share`, and else that of a
        claim with an amount.

        Args:
            policies: The canonical policies.

        Returns:
            `expected_claims`, and with amounts `expected_severity` and `expected_cost`, by row.
            Without claim counts there is only the cost.
        """
        claims = self.frequency.predict(policies, exposure=policies["exposure"])
        name = "expected_claims" if self.has_counts else "expected_cost"
        table = pd.DataFrame({name: claims}, index=policies.index)
        if self.severity is not None:
            table["expected_severity"] = self.severity.predict(policies)
            table["expected_cost"] = claims * table["expected_severity"]
        return table

    def claim_size(self, policies: pd.DataFrame) -> Floats:
        """Predict the amount of a claim that has one.

        Args:
            policies: The canonical policies.

        Returns:
            The expected amount, by row.
        """
        if self.severity is None:
            raise ValueError("there is no model of severity")
        size = self.severity.predict(policies)
        return size if self.paid_share is None else size / self.paid_share.predict(policies)

    def plot(self, ax: "Axes | None" = None, *, factor: str | None = None) -> "Axes":
        """Draw every level's relativity of frequency, a line for each factor.

        Args:
            ax: The axes to draw on. Default: a new figure.
            factor: One factor, to draw its frequency and severity with their limits.

        Returns:
            The axes.
        """
        from ratemaking_assets.report import plots

        models = {"Frequency" if self.has_counts else "Cost": self.frequency}
        if self.severity is not None:
            models["Severity"] = self.severity
        return plots.glms(models, ax, factor)

    def _shown_facts(self) -> dict[str, Any]:
        models = self._attributes("frequency", "severity").items()
        kinds = {name: f"{glm.family} {type(glm).__name__}" for name, glm in models if glm}
        return kinds | {"shown below": "the relativities in `frequency`"}

    def _shown_table(self) -> pd.DataFrame | None:
        return self.frequency._shown_table()

    def _shown_caveats(self) -> list[str]:
        return caveats_of_models(self)


def caveats_of_models(models: Standardised) -> list[str]:
    """Those of both fits."""
    fits = (glm for glm in (models.frequency, models.severity) if glm is not None)
    return [caveat for glm in fits for caveat in caveats_of_fit(glm)]


@warns(caveats_of_models)
def standardise(
    policies: pd.DataFrame,
    factors: Factors,
    *,
    banding: Literal["auto", "gam", "quantile"] = "auto",
    frequency_offset: ArrayLike | None = None,
    severity_offset: ArrayLike | None = None,
    credibility: bool = True,
    uncosted_claims: Literal["nil", "average"] = "nil",
) -> Standardised:
    """Fit frequency and severity on the same levels and bands.

    Args:
        policies: the canonical policies. Without a `claim_count`, one Tweedie GLM is fitted to
            their `claim_amount`.
        factors: the rating factors.
        banding: how a numeric factor without cuts is banded: where a Poisson GAM's effect
            changes, or by quantile. "auto" is narrow bands with credibility, and "gam" without.
        frequency_offset: added to each row's log frequency.
        severity_offset: added to each row's log severity.
        credibility: whether to shrink every table. Without it the GLMs are the classical ones.
        uncosted_claims: what a claim without an amount costs. With credibility and "nil",
            severity allows for each level's share of such claims.

    Returns:
        Both models. The expected claims add up to the actual ones.
    """
    has_counts, exposure = "claim_count" in policies, policies["exposure"]
    counts = policies["claim_count"] if has_counts else evidence_of(policies)
    uncut = set(factors.numeric) - set(factors.bands) - set(factors.linear)
    if uncut and banding == "quantile":
        factors = quantile_bands(policies, factors, exposure.to_numpy(float), counts.sum())
    elif uncut and (banding == "gam" or not credibility):
        cuts = gam_bands(policies, counts, factors, family="poisson", exposure=exposure)
        factors = replace(factors, bands={**cuts, **factors.bands})
    factors = with_steering(with_fixed_bases(factors, policies), ordered=False)
    family: CredibleFamily = "poisson" if has_counts else "tweedie"
    frequency = (CredibleGLM if credibility else GLM)(factors, family=family)
    frequency.fit(
        policies, outcome(policies, frequency), exposure=exposure, offset=frequency_offset
    )

    weights = Weights()
    if credibility or "customer_key" in policies:
        expected = frequency.predict(policies, exposure=exposure, offset=frequency_offset)
        weights = (weigh_customers if has_counts else weigh_losses)(policies, expected)
    if len(weights.customers) or np.isfinite(weights.saturation) or not has_counts:
        frequency = refit_frequency(frequency, policies, weights, frequency_offset, nuisance=())
    severity = _severity(frequency, policies, severity_offset, uncosted_claims)
    offsets = (frequency_offset, severity_offset)
    frequency, severity = as_steered(frequency, severity, policies, weights, offsets, ((), ()))
    return Standardised(frequency, severity, weights=weights)


def as_steered(
    frequency: GLM,
    severity: GLM | None,
    policies: pd.DataFrame,
    weights: Weights,
    offsets: Sequence[ArrayLike | None] = (None, None),
    nuisances: Sequence[Sequence[Nuisance] | None] = (None, None),
) -> tuple[GLM, GLM | None]:
    """Both models with their cost fixed and in order, which must follow any fit of either.

    `weights`, and the `offsets` and `nuisances` of frequency and severity, are those of that fit.
    """
    return hold_cost(
        frequency,
        severity,
        refit_frequency=lambda model: refit_frequency(
            model, policies, weights, offsets[0], nuisance=nuisances[0]
        ),
        refit_severity=lambda model: refit_severity(
            model, policies, weights, offsets[1], nuisance=nuisances[1]
        ),
    )


def _severity(
    frequency: GLM, policies: pd.DataFrame, offset: ArrayLike | None, uncosted_claims: str
) -> GLM | None:
    if "costed_claims" not in policies or not (policies["costed_claims"] > 0).any():
        return None
    _, claims, sizes = _sizes(policies, offset)
    factors = with_steering(frequency.factors_, measure="severity")
    if not isinstance(frequency, CredibleGLM):
        return GLM(factors, family="gamma").fit(claims, **sizes)
    reported = policies[policies["claim_count"] > 0]
    paid, counts = reported["costed_claims"], reported["claim_count"]
    if uncosted_claims == "average" or np.allclose(paid, counts):
        return CredibleGLM(factors, family="gamma").fit(claims, **sizes, levels_of=frequency)
    paid_share = _paid_share(frequency, reported)
    factors = with_steering(factors, paid=effects_of(paid_share, frequency.terms_))
    size = CredibleGLM(factors, family="gamma").fit(claims, **sizes, levels_of=frequency)
    return size.per_reported_claim(paid_share)


def _paid_share(frequency: CredibleGLM, reported: pd.DataFrame) -> CredibleGLM:
    """The model of the share of claims that are paid, on the rows with `reported` claims.

    The number paid is binomial: its variance is its mean times the share that is nil. Divided by
    that share, it has the variance of a Poisson count. A first fit takes the whole book's share,
    and the second each row's own, so that the odd nil claim in a thin level proves little.
    """
    paid, counts = (reported[name].to_numpy(float) for name in ("costed_claims", "claim_count"))
    overall = max(1 - paid.sum() / counts.sum(), _LEAST_NIL)
    # It is part of severity, whose model of sizes makes up whatever is fixed or current.
    first = CredibleGLM(with_steering(frequency.factors_, measure="severity", fixed={}, current={}))
    first.fit(reported, paid / overall, exposure=counts / overall, levels_of=frequency)
    nil = np.maximum(1 - first.predict(reported), max(overall / 2, _LEAST_NIL))
    return first.refit(reported, paid / nil, exposure=counts / nil, nuisance=())


def _sizes(
    policies: pd.DataFrame, offset: ArrayLike | None
) -> tuple[Bools, pd.DataFrame, dict[str, Any]]:
    """Which rows have a cost, those rows, and the arguments that fit their average amounts."""
    costed = (policies["costed_claims"] > 0).to_numpy()
    claims = policies[costed]
    number = claims["costed_claims"].to_numpy(float)
    shift = None if offset is None else np.asarray(offset)[costed]
    average = claims["claim_amount"].to_numpy(float) / number
    return costed, claims, {"y": average, "weight": number, "offset": shift}


def refit_frequency(
    model: GLM,
    policies: pd.DataFrame,
    weights: Weights,
    offset: ArrayLike | None = None,
    *,
    nuisance: Sequence[Nuisance] | None = None,
) -> GLM:
    """`model` fitted to its `policies` again, then scaled to the claims of all of them.

    `nuisance` is as in `CredibleGLM.refit`; a classical model takes none.
    """
    counts, exposure = outcome(policies, model), policies["exposure"].to_numpy(float)
    weight = weights.of(policies, counts=True)
    columns = {"y": counts, "exposure": exposure, "weight": weight, "offset": offset}
    fitted = _refit(model, policies, columns, nuisance)
    if weight is None and model.family != "tweedie":  # which does not balance by itself
        return fitted
    expected = fitted.predict(policies, exposure=exposure, offset=offset)
    return fitted.scaled(counts.sum() / expected.sum())


def refit_severity(
    model: GLM,
    policies: pd.DataFrame,
    weights: Weights,
    offset: ArrayLike | None = None,
    *,
    nuisance: Sequence[Nuisance] | None = None,
) -> GLM:
    """`model` fitted to the amounts of its `policies` again, as in `refit_frequency`."""
    costed, claims, columns = _sizes(policies, offset)
    if (weight := weights.of(claims, counts=False)) is not None and weight.any():
        columns["weight"] = columns["weight"] * weight
    if nuisance is not None:
        nuisance = [effect.take(costed) for effect in nuisance]
    return _refit(model, claims, columns, nuisance)


def _refit(
    model: GLM, rows: pd.DataFrame, columns: dict[str, Any], nuisance: Sequence[Nuisance] | None
) -> GLM:
    if isinstance(model, CredibleGLM):
        return model.refit(rows, **columns, nuisance=nuisance)
    if columns["weight"] is not None and not (used := columns["weight"] > 0).all():
        given = {name: values for name, values in columns.items() if values is not None}
        rows, columns = rows[used], {name: np.asarray(x)[used] for name, x in given.items()}
    return model.like(model.factors_).fit(rows, **columns)


def one_way(
    glm: GLM,
    policies: pd.DataFrame,
    *,
    expected: ArrayLike | None = None,
    variance: ArrayLike | None = None,
) -> pd.DataFrame:
    """Actual against expected claims by level. Linear factors are shown in bands.

    Args:
        glm: The frequency model. A Tweedie model is set against losses.
        policies: The canonical policies.
        expected: Each row's expected claims. Default: the model's own.
        variance: Each row's variance, to be added up too.

    Returns:
        `factor, level, exposure, actual, expected`.
    """
    exposure = policies["exposure"].to_numpy(dtype=float)
    fitted = glm.predict(policies, exposure=exposure) if expected is None else expected
    totals = {"exposure": exposure, "actual": outcome(policies, glm), "expected": fitted}
    totals |= {} if variance is None else {"variance": variance}
    tables = [pd.DataFrame(columns=["factor", "level", *totals])]
    for term in glm.terms_:
        if term.kind in ("interaction", "year"):
            continue
        axis = term.coarse or term.axes[0]
        labels = [*axis.labels, "(unseen)"]
        codes = axis.codes(policies) % len(labels)
        sums = {k: np.bincount(codes, np.asarray(x, float), len(labels)) for k, x in totals.items()}
        table = pd.DataFrame({"factor": term.name, "level": labels, **sums})
        tables.append(table[table["exposure"] > 0])
    return pd.concat(tables[1:] or tables, ignore_index=True)
