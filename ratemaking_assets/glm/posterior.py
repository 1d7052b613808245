"""The normal equations of a penalised fit: their solution, their variances, and their tuning.

Around the current fit the log-likelihood is quadratic, with `gram` H and `pull` b: the classical
estimate would solve H·β = b. With prior covariance K, the credible one solves (H + K⁻¹)·β = b.
Nothing here looks at a row, and K is never inverted, since a term without an effect has K = 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.glm.priors import Prior, Scattered, Shaped


@dataclass(frozen=True)
class Uncertainty:
    """The coefficients' covariance, as `shared`·`shared`' + diag(`own`)."""

    shared: Floats
    own: Floats

    def take(self, which: Ints | list[int]) -> "Uncertainty":
        return Uncertainty(self.shared[which], self.own[which])

    def variance(self, loadings: sparse.csr_array) -> Floats:
        """Of each combination of coefficients: a row of `loadings`."""
        shared = ((loadings @ self.shared) ** 2).sum(axis=1)
        return np.asarray(shared + loadings.power(2) @ self.own)


def spans_of(priors: Sequence[Prior]) -> list[slice]:
    """Where each term's coefficients lie."""
    ends = np.cumsum([0, *(prior.size for prior in priors)]).tolist()
    return [slice(start, end) for start, end in pairwise(ends)]


class Equations:
    """The equations under the `priors` as they now stand; with `doubted`, those for limits.

    The first term with many levels is eliminated exactly, which leaves a small dense system. Any
    further ones are solved for exactly too, but their variances take the other terms as known.
    """

    def __init__(
        self, gram: sparse.csr_array, priors: Sequence[Prior], *, doubted: bool = False
    ) -> None:
        self._gram = gram
        terms = list(zip(priors, spans_of(priors), strict=True))
        self._shaped = [(p, span) for p, span in terms if isinstance(p, Shaped)]
        self._scattered = [(p, span) for p, span in terms if isinstance(p, Scattered)]
        self._dense, self._wide = _positions(self._shaped), _positions(self._scattered[:1])
        self._further = _positions(self._scattered[1:])

        self._variance = np.zeros(gram.shape[0])  # beforehand, of each scattered level
        for prior, span in self._scattered:
            self._variance[span] = prior.diagonal(doubted=doubted)
        self._own = self._variance / (1 + self._variance * gram.diagonal())  # given all else
        self._cross = gram[self._wide][:, self._dense].toarray()
        self._reduced = gram[self._dense][:, self._dense].toarray()
        self._reduced -= self._cross.T @ (self._own[self._wide, None] * self._cross)

        roots = [_root(prior.covariance(doubted=doubted)) for prior, _ in self._shaped]
        self._root = linalg.block_diag(*roots)  # K = root·root'
        inner = np.eye(self._root.shape[1]) + self._root.T @ self._reduced @ self._root
        self._factor = linalg.cholesky(inner, lower=True)
        self._shared = linalg.solve_triangular(self._factor, self._root.T, lower=True).T

    def solve(self, pull: Floats) -> Floats:
        """The coefficients at which the penalised likelihood peaks."""
        if not len(self._further):
            return self._given_further(pull)
        # What is left once all else is eliminated, in units of each level's prior s.d.
        further, sd = self._further, np.sqrt(self._variance[self._further])

        def placed(scaled: Floats) -> Floats:
            coefficients = np.zeros(len(pull))
            coefficients[further] = sd * scaled
            return coefficients

        def unexplained(force: Floats) -> Floats:
            return np.asarray(sd * (force - self._gram @ self._given_further(force))[further])

        shape = (len(further), len(further))
        matrix = LinearOperator(shape, lambda x: x + unexplained(self._gram @ placed(x)))
        scaling = sparse.diags_array(1 / (1 + sd**2 * self._gram.diagonal()[further]))
        coefficients = placed(cg(matrix, unexplained(pull), rtol=1e-9, M=scaling)[0])
        return coefficients + self._given_further(pull - self._gram @ coefficients)

    def _given_further(self, pull: Floats) -> Floats:
        own, coefficients = self._own[self._wide], np.zeros(len(pull))
        reduced = pull[self._dense] - self._cross.T @ (own * pull[self._wide])
        coefficients[self._dense] = dense = self._shared @ (self._shared.T @ reduced)
        coefficients[self._wide] = own * (pull[self._wide] - self._cross @ dense)
        return coefficients

    def uncertainty(self) -> Uncertainty:
        """The covariance of the coefficients."""
        shared = np.zeros((len(self._own), self._shared.shape[1]))
        shared[self._dense] = self._shared
        shared[self._wide] = -self._own[self._wide, None] * (self._cross @ self._shared)
        return Uncertainty(shared, self._own)

    def freedom(self) -> Floats:
        """What each coefficient adds to the effective number of them."""
        freedom = self._variance * self._scattered_information()
        freedom[self._dense] = ((self._reduced @ self._shared) * self._shared).sum(axis=1)
        return freedom

    def _scattered_information(self) -> Floats:
        """The diagonal of (H⁻¹ + K)⁻¹, where levels are scattered."""
        diagonal = self._gram.diagonal()
        kept = 1 / (1 + self._variance * diagonal)
        information = diagonal * kept
        shared = ((self._cross @ self._shared) ** 2).sum(axis=1)
        information[self._wide] -= kept[self._wide] ** 2 * shared
        return np.asarray(np.maximum(information, 0))

    def tune(self, pull: Floats) -> None:
        """Move every prior's variances once, in place. These equations are then out of date."""
        residual = pull - self._gram @ self.solve(pull)
        information = self._scattered_information()
        for prior, span in self._scattered:
            kept = np.maximum(1 - self._variance[span] * information[span], 1e-12)
            prior.tune(information[span] / kept, residual[span] / kept)

        # M = (H⁻¹ + K)⁻¹ and its score follow each term's change, so the next term sees it.
        explained = self._reduced @ self._shared
        marginal, score = self._reduced - explained @ explained.T, residual[self._dense]
        shaped = [term for term, _ in self._shaped]
        for term, span in zip(shaped, spans_of(shaped), strict=True):
            if not term.shapes:
                continue
            before, block, unit = term.covariance(), marginal[span, span], np.eye(term.size)
            alone = np.linalg.solve(unit - block @ before, np.column_stack([block, score[span]]))
            term.tune((alone[:, :-1] + alone[:, :-1].T) / 2, alone[:, -1])
            change = term.covariance() - before
            carried = marginal[:, span] @ np.linalg.solve(unit + change @ block, change)
            marginal, score = marginal - carried @ marginal[span], score - carried @ score[span]


def _positions(terms: Sequence[tuple[Prior, slice]]) -> Ints:
    ranges = [np.arange(span.start, span.stop) for _, span in terms]
    return np.concatenate([np.zeros(0, dtype=np.int64), *ranges])


def _root(covariance: Floats) -> Floats:
    """A matrix R with R·R' = `covariance`, and no more columns than that needs."""
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > max(1e-12 * variances[-1], 1e-14)
    return np.asarray(directions[:, kept] * np.sqrt(variances[kept]))
