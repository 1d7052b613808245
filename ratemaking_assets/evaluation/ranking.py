"""How well a model orders risks. Tied predictions are pooled, so row order never matters."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.banding import equal_weight_bands


def _pooled(key: Floats, **columns: Floats) -> pd.DataFrame:
    """Totals of `columns` by rising `key`. Keys that differ by rounding error alone are tied."""
    order = np.argsort(key, kind="stable")
    ordered = key[order]
    starts = np.flatnonzero(np.append(True, np.diff(ordered) > 1e-10 * np.abs(ordered[1:])))
    return pd.DataFrame({name: np.add.reduceat(x[order], starts) for name, x in columns.items()})


def _floats(*arrays: ArrayLike) -> list[Floats]:
    return [np.asarray(array, dtype=float) for array in arrays]


def _shares(totals: pd.Series) -> Floats:
    cumulative = np.append(0.0, totals.cumsum())
    return np.asarray(cumulative / cumulative[-1] if cumulative[-1] else cumulative * np.nan)


def _banded(pooled: pd.DataFrame, bands: int) -> pd.DataFrame:
    """`pooled` in at most `bands` bands of about equal exposure, numbered from 1."""
    band = equal_weight_bands(pooled["exposure"], bands=bands)
    table = pooled.groupby(band).sum().reset_index(drop=True)
    table.insert(0, "band", np.arange(1, len(table) + 1))
    return table


def gini(actual: ArrayLike, expected: ArrayLike, *, exposure: ArrayLike) -> float:
    """One minus twice the area under the curve of claims against exposure, by rising rate.

    A constant rate scores 0. With no claims at all there is no curve, and the result is NaN.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        exposure: Each row's exposure.

    Returns:
        The Gini index. Higher is better.

    >>> gini([0, 0, 1, 1], [0.1, 0.1, 0.9, 0.9], exposure=[1, 1, 1, 1])
    0.5
    """
    y, mu, e = _floats(actual, expected, exposure)
    pooled = _pooled(mu / e, actual=y, exposure=e)
    return float(1 - 2 * np.trapezoid(_shares(pooled["actual"]), _shares(pooled["exposure"])))


def lift_table(
    actual: ArrayLike, expected: ArrayLike, *, exposure: ArrayLike, bands: int = 10
) -> pd.DataFrame:
    """Actual against expected, in bands of rising expected rate.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        exposure: Each row's exposure.
        bands: The number of bands, of like exposure.

    Returns:
        `band, exposure, actual, expected, actual_rate, expected_rate`.
    """
    y, mu, e = _floats(actual, expected, exposure)
    table = _banded(_pooled(mu / e, exposure=e, actual=y, expected=mu), bands)
    for name in ("actual", "expected"):
        table[f"{name}_rate"] = table[name] / table["exposure"]
    return table


def double_lift_table(
    actual: ArrayLike,
    expected: ArrayLike,
    other: ArrayLike,
    *,
    exposure: ArrayLike,
    bands: int = 10,
) -> pd.DataFrame:
    """`lift_table` with `other, other_rate`, by rising ratio of `expected` to `other`.

    The better model is the one that follows the actual rate where the two disagree most.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        other: The other model's prediction.
        exposure: Each row's exposure.
        bands: The number of bands, of like exposure.

    Returns:
        A row per band.
    """
    y, mu, nu, e = _floats(actual, expected, other, exposure)
    table = _banded(_pooled(mu / nu, exposure=e, actual=y, expected=mu, other=nu), bands)
    for name in ("actual", "expected", "other"):
        table[f"{name}_rate"] = table[name] / table["exposure"]
    return table


def concentration(
    actual: ArrayLike, expected: ArrayLike, *, weight: ArrayLike | None = None
) -> pd.DataFrame:
    """The curves of Denuit, Sznajder and Trufin, as `share, concentration, lorenz`.

    Among the `share` of rows with the lowest predictions, `concentration` is their part of the
    actual total and `lorenz` their part of the predicted total. A row counts `weight` times.

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        weight: Each row's weight. By default all count alike.

    Returns:
        A row for each distinct prediction.
    """
    y, mu = _floats(actual, expected)
    w = np.ones_like(y) if weight is None else np.asarray(weight, dtype=float)
    pooled = _pooled(mu, share=w, concentration=w * y, lorenz=w * mu)
    return pd.DataFrame({name: _shares(totals) for name, totals in pooled.items()})


def abc_icc(
    actual: ArrayLike, expected: ArrayLike, *, weight: ArrayLike | None = None
) -> tuple[float, float]:
    """The integral of concentration - Lorenz curve (ABC), and of the concentration curve (ICC).

    Args:
        actual: Each row's outcome.
        expected: Each row's prediction.
        weight: Each row's weight. By default all count alike.

    Returns:
        ABC and ICC.
    """
    curves = concentration(actual, expected, weight=weight)
    icc = float(np.trapezoid(curves["concentration"], curves["share"]))
    return icc - float(np.trapezoid(curves["lorenz"], curves["share"])), icc
