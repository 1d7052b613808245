"""How far a price depends on a protected attribute that it may not use.

The measures are those of Lindholm, Richman, Tsanakas and Wüthrich, as the package
insurance-fairness states them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import lsqr

from ratemaking_assets.core.arrays import Floats, Ints, totals

_CONSTANT = 1e-20  # a price whose variance is below this share of its squared mean is flat
_IDENTIFIED = 1e-3  # the least share of the attribute's variance that the factors leave open


def demographic_unfairness(
    price: ArrayLike, group: ArrayLike, *, weight: ArrayLike | None = None
) -> float:
    """The share of the variance of price that lies between groups: Var E[π | D] / Var π.

    Args:
        price: Each policy's price per unit of exposure.
        group: Each policy's value of the attribute.
        weight: Each policy's exposure. By default all count alike.

    Returns:
        From 0, where all groups pay the same on average, to 1, where only the group matters.
    """
    deviation, share = _standardised(price, weight)
    codes = pd.factorize(np.asarray(group), use_na_sentinel=False)[0]
    mass = totals(codes, share)
    return float((totals(codes, share * deviation)[mass > 0] ** 2 / mass[mass > 0]).sum())


def proxy_discrimination(
    price: ArrayLike, best_estimates: ArrayLike, *, weight: ArrayLike | None = None
) -> float:
    """The share of the variance of price that no fixed mix of the groups' costs accounts for.

    It is the least E[(π - c - Σ v_d μ(X, d))²] / Var π over c, and v ≥ 0 with Σ v ≤ 1.

    Args:
        price: Each policy's price per unit of exposure, without loadings.
        best_estimates: μ(x, d): a row per policy, with its expected cost if it were in each group.
        weight: Each policy's exposure. By default all count alike.

    Returns:
        From 0, where the price does not infer the group from other factors, to 1.
    """
    deviation, share = _standardised(price, weight)
    if not deviation.any():
        return 0.0
    prices, costs = np.asarray(price, dtype=float), np.asarray(best_estimates, dtype=float)
    spread = np.sqrt(share @ (prices - share @ prices) ** 2)
    costs = (costs - share @ costs) / spread  # centring settles c
    gram, overlap = costs.T @ (share[:, None] * costs), costs.T @ (share * deviation)
    groups = len(overlap)
    best = minimize(
        lambda mix: 1 - 2 * overlap @ mix + mix @ gram @ mix,
        np.full(groups, 1 / groups),
        jac=lambda mix: 2 * (gram @ mix - overlap),
        method="SLSQP",
        bounds=[(0, 1)] * groups,
        constraints={"type": "ineq", "fun": lambda mix: 1 - mix.sum()},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    return float(np.clip(best.fun, 0, 1))


def _standardised(price: ArrayLike, weight: ArrayLike | None) -> tuple[Floats, Floats]:
    """The price with mean 0 and variance 1, or zeros if it is flat; and weights that sum to 1."""
    prices = np.asarray(price, dtype=float)
    share = np.ones(len(prices)) if weight is None else np.asarray(weight, dtype=float)
    if not (np.isfinite(prices).all() and (share >= 0).all() and share.sum() > 0):
        raise ValueError("every price must be a number, and every weight zero or more.")
    share = share / share.sum()
    mean = share @ prices
    variance = share @ (prices - mean) ** 2
    if variance <= _CONSTANT * mean**2:
        return np.zeros(len(prices)), share
    return (prices - mean) / np.sqrt(variance), share


def best_estimates(
    prices: Floats, group: Ints, levels: Sequence[Ints], *, losses: Floats, exposure: Floats
) -> Floats | None:
    """μ(x, d) for a multiplicative tariff: the tariff, corrected for leaving the group out.

    A model without the group charges each level for the mix of groups in it. So the losses are
    regressed on the group and on that mix, with the tariff as an offset. A model fitted afresh
    would differ from the tariff by chance too, and all of that would count as discrimination.

    Args:
        prices: A row per policy, with its expected cost per unit of exposure in each group.
        group: Each policy's group, as a column of `prices`.
        levels: For each rating factor, and for the zone, each policy's level from 0.
        losses: Each policy's losses.
        exposure: Each policy's exposure.

    Returns:
        An array like `prices`. None if the levels give the group away, so that its effect cannot
        be told from theirs, or if a group has no losses.
    """
    from sklearn.linear_model import PoissonRegressor

    size, groups = prices.shape
    if not (totals(group, losses, groups) > 0).all():
        return None
    expected = exposure * prices[np.arange(size), group]
    member = np.eye(groups)[group][:, 1:]
    mix = _predicted(member, levels, expected)
    overall = np.average(member, axis=0, weights=expected)
    unexplained = np.average((member - mix) ** 2, axis=0, weights=expected)
    if (unexplained < _IDENTIFIED * overall * (1 - overall)).any():
        return None

    # Standard scores keep the fit well conditioned where the mix hardly varies.
    spread = np.sqrt(np.average((mix - overall) ** 2, axis=0, weights=expected))
    mix = (mix - overall) / np.maximum(spread, 1e-4)
    level = losses.sum() / expected.sum()
    model = PoissonRegressor(alpha=1e-8, solver="newton-cholesky", tol=1e-8)
    model.fit(np.hstack([member, mix]), losses / (level * expected), sample_weight=expected)
    own_effect, mix_effect = np.split(model.coef_, 2)
    correction = np.exp(model.intercept_ + mix @ mix_effect)
    return np.asarray(prices * correction[:, None] * np.exp(np.append(0.0, own_effect)))


def _predicted(member: Floats, levels: Sequence[Ints], weight: Floats) -> Floats:
    """Each column of `member` as fitted by weighted least squares on the `levels`."""
    rows = np.arange(len(member))
    every = [np.zeros(len(rows), dtype=np.int64), *levels]
    blocks = [sparse.csr_array((np.ones(len(rows)), (rows, codes))) for codes in every]
    design = sparse.hstack(blocks, format="csr")
    # Columns of one length let the iterations converge in a few dozen steps.
    design = design @ sparse.diags_array(1 / np.sqrt(np.maximum(weight @ design, 1e-300)))
    root = np.sqrt(weight)
    weighted = sparse.diags_array(root) @ design
    fits = [lsqr(weighted, root * column, atol=1e-7, btol=1e-7)[0] for column in member.T]
    return np.asarray(design @ np.column_stack(fits))
