"""What the tests of a model's factors share: its rows, broad groups of levels, and their noise.

The tests fit no credibility. They take the model's prediction as an offset and free a few broad
groups of each factor, so their degrees of freedom are known and each group has enough claims.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import fdtrc

from ratemaking_assets.core.arrays import Bools, Floats, Ints, totals
from ratemaking_assets.core.banding import equal_weight_bands, quantile_cuts
from ratemaking_assets.core.levels import Levels, numbers
from ratemaking_assets.glm.amounts import outcome, unit_of_evidence
from ratemaking_assets.glm.crosstab import Coded, Design
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.glm.penalised import Likelihood
from ratemaking_assets.glm.standardise import Standardised
from ratemaking_assets.glm.terms import Term
from ratemaking_assets.glm.weights import customer_keys

Measure = Literal["frequency", "severity", "cost"]

OTHER = "(other)"
_UNCAPPED = 0.98  # the share of amounts that count in full
_SIZES = 8  # classes of rows by size, each with a dispersion of its own
_PROVEN = 100.0  # claims at which a group's own dispersion counts for half
_LEAST_VARIANCE = 0.25  # of what independent rows would have
_RIDGE = 1e-7  # of a coefficient's information, since the groups of two factors overlap


@dataclass(frozen=True)
class Groups:
    """Each row's position among `labels`."""

    codes: Ints
    labels: tuple[str, ...]

    @property
    def coded(self) -> Coded:
        return Coded(self.codes, len(self.labels))


@dataclass(frozen=True)
class Sample:
    """The `rows` of one model, whose prediction is the offset of `likelihood`.

    `claims` is what each row is expected to weigh as evidence. Rows with one `customer` number
    may share their luck.
    """

    measure: Measure
    model: GLM
    rows: pd.DataFrame
    likelihood: Likelihood
    claims: Floats
    customer: Ints

    @classmethod
    def of(
        cls, glm: Standardised, policies: pd.DataFrame, *, offset: Floats, severity: bool = False
    ) -> "Sample":
        """The rows of `glm`'s first model, or of its `severity`. `offset` is by policy."""
        weight = glm.weights.of(policies, counts=not severity)
        weight = np.ones(len(policies)) if weight is None else weight
        if severity:
            counted = "costed_claims" if glm.paid_share is None else "claim_count"
            weight = weight * policies[counted].to_numpy(float)
        used = weight > 0
        rows, weight, offset = policies[used], weight[used], offset[used]
        model = glm.severity if severity and glm.severity else glm.frequency
        if severity:
            mean = model.predict(rows, offset=offset)
            y, power = numbers(rows, "claim_amount") / numbers(rows, counted), 2.0
            # Sizes scale with their mean, so under no effect a cap on the excess is fair to all.
            excess = np.sqrt(weight) * (y / mean - 1)
            y = np.minimum(y, mean * (1 + max(np.quantile(excess, _UNCAPPED), 0) / np.sqrt(weight)))
        else:
            unit, power = unit_of_evidence(rows, model), 1.0
            mean = model.predict(rows, exposure=rows["exposure"], offset=offset) / unit
            y = outcome(rows, model) / unit
        unscaled = Likelihood(y, weight, np.log(mean), power)
        level = 1 + unscaled.score(mean).sum() / unscaled.information(mean, observed=False).sum()
        likelihood = replace(unscaled, offset=np.log(mean * level))
        claims = likelihood.information(mean * level, observed=False)
        measure: Measure = "severity" if severity else "frequency" if glm.has_counts else "cost"
        return cls(measure, model, rows, likelihood, claims, pd.factorize(customer_keys(rows))[0])

    @property
    def factors(self) -> list[Term]:
        return [term for term in self.model.terms_ if term.kind not in ("year", "interaction")]

    @property
    def years(self) -> Groups:
        year = self.rows["year"] if "year" in self.rows else pd.Series(0, self.rows.index)
        codes, years = pd.factorize(year, sort=True)
        return Groups(codes.astype(np.int64), tuple(map(str, years)))

    def take(self, which: Bools) -> "Sample":
        own = self.likelihood
        likelihood = Likelihood(own.y[which], own.weight[which], own.offset[which], own.power)
        rows, claims, customer = self.rows[which], self.claims[which], self.customer[which]
        return replace(self, rows=rows, likelihood=likelihood, claims=claims, customer=customer)

    def groups(self, term: Term, *, least: float, bands: int, levels: int) -> Groups:
        """The factor in groups that each expect `least` claims: up to so many `bands`, or its
        largest `levels`. What is left is one group, or if too small joins the smallest.
        """
        axis = term.coarse or term.axes[0]
        if axis.cuts is not None:
            values = numbers(self.rows, term.name)
            count = int(np.clip(self.claims[~np.isnan(values)].sum() // (2 * least), 1, bands))
            axis, levels = Levels.of(self.rows, term.name, self._cuts(term, count)), bands + 1
        codes = axis.codes(self.rows) % (len(axis.labels) + 1)  # an unseen level comes last
        claims = totals(codes, self.claims, len(axis.labels) + 1)
        by_size = np.argsort(-claims[:-1], kind="stable")[:levels]
        kept = by_size[: max(int((claims[by_size] >= least).sum()), 1)]
        labels = [axis.labels[level] for level in np.sort(kept)]
        group = np.full(len(claims), np.searchsorted(np.sort(kept), kept[-1]))
        if claims.sum() - claims[kept].sum() >= least:
            group[:] = len(labels)
            labels.append(OTHER)
        group[np.sort(kept)] = np.arange(len(kept))
        return Groups(group[codes], tuple(labels))

    def _cuts(self, term: Term, count: int) -> Sequence[float]:
        """For `count` bands of like evidence, on the term's own cuts if it has any."""
        if term.kind == "linear":
            return quantile_cuts(numbers(self.rows, term.name), self.claims, bands=count)
        cuts = term.axes[0].cuts or ()
        codes = term.codes(self.rows) % (len(cuts) + 2)
        claims = totals(codes, self.claims, len(cuts) + 2)[: len(cuts) + 1]
        used = np.flatnonzero(claims)
        ends = quantile_cuts(used.astype(float), claims[used], bands=count)
        return [cuts[int(end)] for end in ends]

    def variance(self, fitted: Floats, tested: Floats, groups: Groups, freedom: int) -> Floats:
        """Of each row's score, were its mean `tested`.

        The dispersion is measured around the `fitted` means, which have used up so much
        `freedom`. It may differ with a row's size, and with its group among `groups`.
        """
        own = self.likelihood
        squares, usual = (
            own.score(fitted) ** 2,
            own.weight * own.information(fitted, observed=False),
        )
        squares *= len(squares) / max(len(squares) - freedom, 1)
        sizes, size = np.unique(self.claims, return_inverse=True)
        classes = equal_weight_bands(totals(size, self.claims), bands=min(_SIZES, len(sizes)))[size]
        dispersion = np.full(len(squares), squares.sum() / usual.sum())
        for codes in (classes, groups.codes):
            # A few large rows say no more of the dispersion than a few claims do.
            evidence = totals(codes, np.minimum(self.claims, 1.0))
            ratio = totals(codes, squares) / np.maximum(totals(codes, dispersion * usual), 1e-300)
            dispersion *= ((evidence * ratio + _PROVEN) / (evidence + _PROVEN))[codes]
        return np.asarray(dispersion * own.weight * own.information(tested, observed=False))

    def shared(self, groupings: Sequence[Groups], fitted: Floats) -> Floats:
        """What customers' luck adds to the covariance of the scores of all these groups."""
        starts = np.cumsum([0, *(len(groups.labels) for groups in groupings)])
        rows = np.flatnonzero(np.bincount(self.customer)[self.customer] > 1)
        columns = [g.codes[rows] + start for g, start in zip(groupings, starts, strict=False)]
        scores = np.tile(self.likelihood.score(fitted)[rows], len(groupings))
        products = []
        for unit in (self.customer[rows], rows):
            where = (np.tile(unit, len(groupings)), np.concatenate(columns))
            sums = sparse.csr_array((scores, where), shape=(unit.max(initial=0) + 1, starts[-1]))
            products.append((sums.T @ sums).toarray())
        return np.asarray(products[0] - products[1])

    def p_value(self, statistic: float, freedom: int, fitted: int) -> float:
        """Of a chi-squared `statistic`, allowing for a dispersion measured on few customers."""
        spare = min(len(np.unique(self.customer)), len(self.claims) - fitted)
        return (
            float(fdtrc(freedom, spare, statistic / freedom)) if min(freedom, spare) > 0 else np.nan
        )


def design_of(groupings: Sequence[Groups]) -> Design:
    """A column for each group of each of the `groupings`."""
    return Design((groups.coded for groups in groupings), len(groupings[0].codes))


def fit_groups(likelihood: Likelihood, design: Design, offset: Floats) -> tuple[Floats, Floats]:
    """The means and coefficients of most likelihood, from the log means `offset`."""
    coefficients, mean = np.zeros(design.size), np.exp(offset)
    for _ in range(30):
        gram = design.gram(likelihood.information(mean, observed=False)).toarray()
        score = design.totals(likelihood.score(mean))
        step = _solve(gram, score)
        coefficients += step / max(1.0, np.abs(step).max())
        mean = np.exp(offset + design.predictor(coefficients))
        if step @ score < 1e-3:
            break
    return mean, coefficients


def score_test(
    score: Floats, information: Floats, independent: Floats, shared: Floats, fitted: int
) -> tuple[float, int]:
    """Rao's statistic for all coefficients after the first `fitted`, with its degrees of freedom.

    Its variance is a sandwich: that of `independent` rows, and what they have `shared`.
    """
    explained = _solve(information[:fitted, :fitted], information[:fitted, fitted:]).T
    apart = np.hstack([-explained, np.eye(len(score) - fitted)])
    apart /= np.sqrt(np.maximum(independent.diagonal()[fitted:], 1e-300))[:, None]
    variances, directions = np.linalg.eigh(apart @ independent @ apart.T)
    free = variances > 1e-4  # the rest is told by the fitted coefficients
    if not free.any():
        return np.nan, 0
    standard = (directions[:, free] / np.sqrt(variances[free])).T @ apart
    extra, directions = np.linalg.eigh(standard @ shared @ standard.T)
    squares = (directions.T @ standard @ score) ** 2
    return float((squares / np.maximum(1 + extra, _LEAST_VARIANCE)).sum()), int(free.sum())


def _solve(gram: Floats, right: Floats) -> Floats:
    ridge = _RIDGE * (gram.diagonal() + 1e-6 * gram.diagonal().mean())
    return np.asarray(linalg.cho_solve(linalg.cho_factor(gram + np.diag(ridge)), right))
