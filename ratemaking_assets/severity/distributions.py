"""Weibull, gamma and log-normal fits to claim amounts, by maximum likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.display import Shown
from ratemaking_assets.errors import InputError


@dataclass(frozen=True)
class Distributions(Shown):
    """`table` has `distribution, shape, scale, ks, cvm, bic`, a row per family.

    The log-normal's shape is the s.d. of log S and its scale the median. For plots, `histogram`
    has the share of amounts from `low` to `high` and `quantiles` the amount at each `probability`,
    both as `observed` and by family.
    """

    table: pd.DataFrame
    histogram: pd.DataFrame
    quantiles: pd.DataFrame

    @property
    def best(self) -> str:
        """The family with the lowest BIC."""
        return str(self.table["distribution"].iloc[self.table["bic"].argmin()])

    def _shown_table(self) -> pd.DataFrame:
        return self.table


def varies(amounts: ArrayLike) -> bool:
    """Whether the amounts differ enough for a distribution to be fitted."""
    values = np.asarray(amounts, dtype=float)
    return len(values) > 1 and float(np.log(values).std()) > 1e-5


def fit_distributions(amounts: ArrayLike) -> Distributions:
    """Fit each family of distributions to the amounts.

    With F(i) its probability at the ith sorted amount, KS = max(i/n - F(i), F(i) - (i - 1)/n), CvM
    = 1/(12n) + Σ (F(i) - (2i - 1)/(2n))², and BIC = 2 log n - 2 log L.

    Args:
        amounts: Claim amounts, above zero.

    Returns:
        The fits, whose `table` has `distribution, shape, scale, ks, cvm, bic`.
    """
    x = np.sort(np.asarray(amounts, dtype=float))
    if not (np.isfinite(x) & (x > 0)).all() or not varies(x):
        raise InputError("a distribution needs amounts above zero that are not all the same.")
    n = len(x)
    middle = (np.arange(n) + 0.5) / n
    edges = np.geomspace(x[0], x[-1], int(np.clip(np.sqrt(n), 5, 50)) + 1)
    edges[[0, -1]] = x[0], x[-1]
    histogram = {"low": edges[:-1], "high": edges[1:], "observed": np.histogram(x, edges)[0] / n}
    # Even steps in log odds, so that the tails show.
    odds = np.geomspace(1 / (2 * n - 1), 2 * n - 1, 150)
    ranks = np.unique(np.round(n * odds / (1 + odds) - 0.5).astype(int))
    quantiles = {"probability": middle[ranks], "observed": x[ranks]}
    rows = []
    for name, (shape, scale, family) in _estimates(x).items():
        fitted = family(shape, scale=scale)
        gap = fitted.cdf(x) - middle
        ks, cvm = np.abs(gap).max() + 0.5 / n, 1 / (12 * n) + gap @ gap
        rows.append((name, shape, scale, ks, cvm, 2 * np.log(n) - 2 * fitted.logpdf(x).sum()))
        histogram[name], quantiles[name] = np.diff(fitted.cdf(edges)), fitted.ppf(middle[ranks])
    table = pd.DataFrame(rows, columns=["distribution", "shape", "scale", "ks", "cvm", "bic"])
    return Distributions(table, pd.DataFrame(histogram), pd.DataFrame(quantiles))


def _estimates(x: Floats) -> dict[str, tuple[float, float, Any]]:
    from scipy import optimize, special, stats

    logs = np.log(x)
    centre, spread = float(logs.mean()), float(logs.std())
    centred = logs - centre
    k = optimize.brentq(
        lambda k: special.softmax(k * centred) @ centred - 1 / k, 1e-3 / spread, 1e4 / spread
    )
    weibull_scale = np.exp(centre + (special.logsumexp(k * centred) - np.log(len(x))) / k)
    gap = np.log(np.exp(centred).mean())
    a = optimize.brentq(lambda a: np.log(a) - special.digamma(a) - gap, 0.25 / gap, 2 / gap)
    return {
        "weibull": (k, float(weibull_scale), stats.weibull_min),
        "gamma": (a, float(x.mean() / a), stats.gamma),
        "lognormal": (spread, float(np.exp(centre)), stats.lognorm),
    }
