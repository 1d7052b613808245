"""Fits any subset of a GAM's terms to one response, from cached cross-products.

Rows enter only through tables of weight by pair of codes (Wood, Li, Shaddick and Augustin, 2017),
so no design matrix is ever built, and a Gaussian refit does not touch the rows at all.

For the gamma and Poisson families, smoothness is chosen on the working model of each scoring step.
In the Poisson family, unpenalised coefficients have a normal prior with s.d. 2, which keeps a level
without claims above zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.glm.gam_reml import Normal, Solution, solve

Family = Literal["gaussian", "gamma", "poisson"]

_MAX_ITERATIONS = 100
_POISSON_PRECISION = 0.25  # of the prior on unpenalised coefficients


@dataclass(frozen=True, eq=False)
class Block:
    """A term on the training rows: its design matrix is `basis[codes]`."""

    name: str
    codes: Ints
    basis: Floats
    penalties: Floats


@dataclass(frozen=True)
class Fit:
    """`spans` locates each block's coefficients; the intercept is coefficient 0."""

    solution: Solution
    spans: Mapping[str, slice]
    smoothing: Mapping[str, Floats]
    deviance: float
    dispersion: float
    bic: float
    converged: bool

    def coefficients(self, name: str) -> Floats:
        return self.solution.coefficients[self.spans[name]]

    def predictor(self, blocks: Sequence[Block], rows: int) -> Floats:
        """The linear predictor, without offset, of the `rows` rows that `blocks` describe."""
        eta = np.full(rows, self.solution.coefficients[0])
        for block in blocks:
            eta += (block.basis @ self.coefficients(block.name))[block.codes]
        return eta

    def edf(self, name: str) -> float:
        return float(self.solution.edf[self.spans[name]].sum())


class Response:
    """What is modelled: identity link for gaussian, log link otherwise.

    `volume` is what a row counts for: its weight, times its exposure in the Poisson family.
    """

    def __init__(
        self, family: Family, y: Floats, weight: Floats, offset: Floats, scale: float | None = None
    ) -> None:
        self.family, self.y, self.weight, self.offset = family, y, weight, offset
        self.scale = 1.0 if family == "poisson" else scale
        self.rows = int(np.count_nonzero(weight))
        self.volume = weight * np.exp(offset) if family == "poisson" else weight
        one = np.ones((1, 1))
        self._intercept = Block("", np.zeros(len(y), dtype=np.int64), one, one[:0])
        self._products = _Products(weight)
        self._moments: dict[Block, Floats] = {}
        self._log_weights = float(np.log(weight[weight > 0]).sum())
        # A Gaussian response is centred, so that sums of squares keep their precision.
        self._level = float(np.average(y - offset, weights=weight)) if family == "gaussian" else 0.0
        self._centred = y - offset - self._level
        self._total = float(weight @ self._centred**2)

    def fit(self, blocks: Sequence[Block], *, start: Fit | None = None, hold: bool = False) -> Fit:
        """The model with an intercept and `blocks`.

        `start` lends its smoothing parameters, which `hold` keeps as they are.
        """
        every = [self._intercept, *blocks]
        edges = np.cumsum([0, *(block.basis.shape[1] for block in every)])
        stops = np.cumsum([0, *(len(block.penalties) for block in every)])
        spans = {b.name: slice(edges[i], edges[i + 1]) for i, b in enumerate(every)}
        own = {b.name: slice(stops[i], stops[i + 1]) for i, b in enumerate(every)}
        penalties, rho = np.zeros((stops[-1], edges[-1])), np.full(stops[-1], np.nan)
        for block in blocks:
            penalties[own[block.name], spans[block.name]] = block.penalties
            if start and len(start.smoothing.get(block.name, ())) == len(block.penalties) > 0:
                rho[own[block.name]] = start.smoothing[block.name]
        # A trace of ridge settles aliased columns.
        ridge = np.full(edges[-1], 1e-10 * self.weight.sum())
        if self.family == "poisson":
            ridge = np.full(edges[-1], 1e-10 * (self.weight @ self.y))
            ridge[~penalties.any(axis=0)] += _POISSON_PRECISION
        ridge[0] = 0.0

        if self.family == "gaussian":
            for block in every:
                if block not in self._moments:
                    self._moments[block] = _moment(block, self.weight * self._centred)
            moment = np.concatenate([self._moments[block] for block in every])
            gram = self._products.gram(every)
            normal = Normal(gram, moment, self._total, self.rows, self.scale)
            solution = solve(normal, penalties, ridge, rho, hold=hold)
            beta = solution.coefficients
            deviance = max(self._total - float(beta @ (2 * moment - gram @ beta)), 0.0)
            pearson, converged = deviance, True
            fitness = self._gaussian_fitness(deviance)
            beta[0] += self._level
        else:
            solution, mean, converged = self._iterate(every, penalties, ridge, rho, hold=hold)
            deviance = self._deviance(mean)
            pearson = float(self.weight @ (self.y / mean - 1) ** 2)
            fitness = self._fitness(mean, deviance)
        edf = float(solution.edf.sum())
        bic = fitness + (edf + (self.scale is None)) * np.log(self.rows)
        dispersion = self.scale or pearson / max(self.rows - edf, 1.0)
        smoothing = {name: solution.log_smoothing[rows] for name, rows in own.items()}
        return Fit(solution, spans, smoothing, deviance, dispersion, float(bic), converged)

    def linearised(self, blocks: Sequence[Block], fit: Fit) -> "Response":
        """The weighted least-squares problem that approximates this one around `fit`."""
        if self.family == "gaussian":
            return self
        eta = fit.predictor(blocks, len(self.y))
        z, weight = self._working(eta)
        return Response("gaussian", z, weight, np.zeros(len(z)), fit.dispersion)

    def cross_products(self, block: Block, blocks: Sequence[Block]) -> Floats:
        """Z'WX, for the columns Z of `block` and the columns X of the intercept and `blocks`."""
        return np.hstack([self._products.pair(block, b) for b in (self._intercept, *blocks)])

    def _mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta + self.offset, -100, 100))

    def _working(self, eta: Floats) -> tuple[Floats, Floats]:
        mean = self._mean(eta)
        weight = self.weight * mean if self.family == "poisson" else self.weight
        return eta + self.y / mean - 1, weight

    def _iterate(
        self, blocks: Sequence[Block], penalties: Floats, ridge: Floats, rho: Floats, *, hold: bool
    ) -> tuple[Solution, Floats, bool]:
        """Fisher scoring, with the smoothness re-estimated on each working model."""
        unit = np.exp(self.offset)
        if self.family == "poisson":
            level = float(self.weight @ self.y) / float(self.weight @ unit)
        else:
            level = float(np.average(self.y / unit, weights=self.weight))
        beta = np.zeros(len(ridge))
        beta[0] = np.log(level)
        eta = np.full(len(self.y), beta[0])
        deviance, converged = self._deviance(self._mean(eta)), False
        for _ in range(_MAX_ITERATIONS):
            z, weight = self._working(eta)
            gram = (self._products if self.family == "gamma" else _Products(weight)).gram(blocks)
            weighted = weight * z
            moment = np.concatenate([_moment(block, weighted) for block in blocks])
            normal = Normal(gram, moment, float(weighted @ z), self.rows, self.scale)
            solution = solve(normal, penalties, ridge, rho, hold=hold)
            rho, step = solution.log_smoothing, solution.coefficients - beta
            move = _predictor(blocks, step)
            before = deviance + solution.penalty @ beta**2
            for halving in range(30):
                share = 0.5**halving
                deviance = self._deviance(self._mean(eta + share * move))
                after = deviance + solution.penalty @ (beta + share * step) ** 2
                if after <= before * (1 + 1e-12):
                    break
            beta, eta = beta + share * step, eta + share * move
            if converged := bool(before - after <= 1e-9 * (after + 0.1)):
                break
        return Solution(beta, solution.inverse, solution.penalty, rho), self._mean(eta), converged

    def _deviance(self, mean: Floats) -> float:
        ratio = self.y / mean
        if self.family == "poisson":
            return 2 * float(self.weight @ (xlogy(self.y, ratio) - self.y + mean))
        return 2 * float(self.weight @ (ratio - 1 - np.log(ratio)))

    def _gaussian_fitness(self, deviance: float) -> float:
        """Minus twice the log-likelihood."""
        variance = self.scale or max(deviance, 1e-12 * self._total, 1e-20) / self.rows
        misfit = deviance / variance if self.scale else self.rows
        return float(misfit + self.rows * np.log(2 * np.pi * variance) - self._log_weights)

    def _fitness(self, mean: Floats, deviance: float) -> float:
        """Minus twice the log-likelihood; a gamma row's shape is its weight over the dispersion."""
        if self.family == "poisson":
            return -2 * float(self.weight @ (xlogy(self.y, mean) - mean - gammaln(self.y + 1)))
        used = self.weight > 0
        shape = self.weight[used] * self.rows / max(deviance, 1e-8)
        scaled = shape * (self.y / mean)[used]
        return -2 * float(
            (shape * np.log(scaled) - scaled - gammaln(shape) - np.log(self.y[used])).sum()
        )


def _predictor(blocks: Sequence[Block], beta: Floats) -> Floats:
    eta, start = np.zeros(len(blocks[0].codes)), 0
    for block in blocks:
        stop = start + block.basis.shape[1]
        eta += (block.basis @ beta[start:stop])[block.codes]
        start = stop
    return eta


def _moment(block: Block, weighted: Floats) -> Floats:
    return np.asarray(np.bincount(block.codes, weighted, len(block.basis)) @ block.basis)


class _Products:
    """X'WX for any list of blocks, remembering each pair."""

    def __init__(self, weight: Floats) -> None:
        self._weight = weight
        self._pairs: dict[tuple[Block, Block], Floats] = {}
        # By the identity of the first block's codes, which `_pairs` keeps alive. Other forms of a
        # term share its codes, and so cost no further pass over the rows when they are listed last.
        self._by_code: dict[tuple[int, Block], Floats] = {}

    def gram(self, blocks: Sequence[Block]) -> Floats:
        edges = np.cumsum([0, *(block.basis.shape[1] for block in blocks)]).tolist()
        gram = np.empty((edges[-1], edges[-1]))
        for i, first in enumerate(blocks):
            for j, second in enumerate(blocks[: i + 1]):
                rows, columns = slice(edges[i], edges[i + 1]), slice(edges[j], edges[j + 1])
                gram[rows, columns] = self.pair(first, second)
                gram[columns, rows] = self.pair(second, first)
        return gram

    def pair(self, first: Block, second: Block) -> Floats:
        if (first, second) not in self._pairs:
            product = first.basis.T @ self._totals(first, second)
            self._pairs[first, second], self._pairs[second, first] = product, product.T
        return self._pairs[first, second]

    def _totals(self, first: Block, second: Block) -> Floats:
        """The weighted columns of `second`, summed by the codes of `first`."""
        key = (id(first.codes), second)
        if key not in self._by_code:
            shape = (len(first.basis), len(second.basis))
            if first is second:
                table = sparse.diags_array(np.bincount(first.codes, self._weight, shape[0]))
            elif shape[0] * shape[1] <= 2 * len(self._weight):
                pairs = first.codes * shape[1]
                pairs += second.codes
                table = np.bincount(pairs, self._weight, shape[0] * shape[1]).reshape(shape)
            else:
                table = sparse.coo_array((self._weight, (first.codes, second.codes)), shape=shape)
            self._by_code[key] = np.asarray(table @ second.basis)
        return self._by_code[key]
