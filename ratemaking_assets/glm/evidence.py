"""How much credibility the data gives an effect: the variance that it supports.

Everything here works on independent contrasts, each with its `information` s (one over the
variance of its estimate) and its `score` q (the estimate times s). Under a prior variance v a
contrast gets Bühlmann's credibility v·s / (1 + v·s).

A standard deviation is its posterior mean, from even odds on no effect and otherwise a half-Cauchy
prior. A step or an outlying level gets a variance of its own once it is likelier than not. While it
is only suspected, it widens the limits and moves no rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ratemaking_assets.core.arrays import Floats

# The standard deviations that are weighed, on the scale of a log relativity.
SDS = np.geomspace(0.002, 5.0, 120)
_USUAL_SD = 0.1  # the scale of a half-Cauchy prior, which any real evidence outweighs
_FADING = (0.3, 0.5)  # probabilities of an effect between which it goes from none to whole
_OUTLIER_SDS = np.array([0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
_SUSPECTED = 0.1  # the probability from which an outlier is allowed for, though not yet rated


@dataclass(frozen=True)
class Variance:
    """`rated` sets the credibility. `doubted` sets the limits: it is not zero where `rated` is,
    since an effect too small to be seen may still be there.
    """

    rated: float
    doubted: float


@dataclass(frozen=True)
class Outlier:
    """A variance for each candidate. `doubted` also covers one that is suspected but not proven."""

    rated: Floats
    doubted: Floats


def log_evidence(information: Floats, score: Floats, variances: Floats) -> Floats:
    """The log marginal likelihood over that of no effect: a row per variance, by contrast."""
    gain = variances[:, None] * information
    return np.asarray((score**2 * variances[:, None] / (1 + gain) - np.log1p(gain)) / 2)


def log_prior(sds: Floats, *, odds: float = 1.0) -> Floats:
    """The log odds beforehand of no effect, then of each of `sds`, which rise by a fixed ratio."""
    prior = sds / (1 + (sds / _USUAL_SD) ** 2)  # per step of log s.d.
    return np.append(0.0, np.log(odds * prior / prior.sum()))


def supported_variance(information: Floats, score: Floats, *, odds: float = 1.0) -> Variance:
    """The one variance of all these contrasts, at these `odds` of any effect beforehand.

    >>> supported_variance(np.full(9, 4000.0), np.zeros(9)).rated
    0.0
    """
    return weigh_variances(log_evidence(information, score, SDS**2).sum(axis=1), odds=odds)


def weigh_variances(evidence: Floats, sds: Floats = SDS, *, odds: float = 1.0) -> Variance:
    """The variance from the log `evidence` for each of `sds` against none.

    `odds` are those of some effect against none beforehand. The s.d. is the posterior mean, which
    is faded to exactly zero as an effect becomes unlikely. There is no jump, so that a small
    change in the data cannot switch a table on or off.
    """
    logs = np.append(0.0, evidence) + log_prior(sds, odds=odds)
    probability = np.exp(logs - np.logaddexp.reduce(logs))
    mean = float(probability[1:] @ sds)
    kept = float(np.interp(1 - probability[0], _FADING, [0.0, 1.0]))
    return Variance((kept * mean) ** 2, mean**2 / float(probability[1:].sum()))


def outlier_evidence(information: Floats, score: Floats) -> Floats:
    """The log evidence that each contrast is an outlier, of whatever size."""
    evidence = log_evidence(information.ravel(), score.ravel(), _OUTLIER_SDS**2)
    most = evidence.max(axis=0)
    return np.asarray(most + np.log(np.exp(evidence - most).mean(axis=0))).reshape(score.shape)


def outlier_variances(
    information: Floats,
    score: Floats,
    *,
    odds: Floats | float,
    gained: Floats | float = 0.0,
    one_of: bool = False,
) -> Outlier:
    """A variance of its own for each contrast that stands out, and zero for the others.

    `odds` are those beforehand that each one does, and `gained` is any further log evidence. With
    `one_of` the contrasts are rival accounts of a single outlier, such as a step at either of two
    cuts, and share it.
    """
    seen = information > 1e-9
    estimate = np.divide(score, information, out=np.zeros(len(score)), where=seen)
    # A few claims are skewed, so a normal likelihood overstates how far they stand above the rest.
    tempered = seen / (1 + np.maximum(estimate, 0) / 1.5)
    evidence = log_evidence(information * tempered, score * tempered, _OUTLIER_SDS**2)
    total = np.logaddexp.reduce(evidence, axis=0)
    gain = _OUTLIER_SDS[:, None] ** 2 * information
    credibility = (np.exp(evidence - total) * gain / (1 + gain)).sum(axis=0)

    log_odds = total + tempered * gained + np.log(odds / len(_OUTLIER_SDS))
    probability, share = expit(log_odds), np.ones(len(score))
    if one_of:
        any_of = np.logaddexp.reduce(log_odds)
        probability, share = expit(any_of), np.exp(log_odds - any_of)
    suspected = np.interp(probability, [_SUSPECTED, 1], [0, 1]) * (credibility * estimate) ** 2
    credibility *= np.maximum(2 * probability - 1, 0)  # none until it is likelier than not
    variance = credibility / (1 - credibility) / np.where(seen, information, 1.0)
    return Outlier(share * variance, share * np.maximum(variance, suspected))
