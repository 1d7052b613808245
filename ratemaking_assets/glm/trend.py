"""The yearly trend that the data shows, on a constant mix of the rating factors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ratemaking_assets.core.arrays import Z_95, Floats
from ratemaking_assets.glm.standardise import Standardised

_FEW_ROWS = 30  # whose spread says too little of their total's error


@dataclass(frozen=True)
class Trend:
    """The trend of each `measure`: frequency, severity and cost, as far as the data has them.

    Attributes:
        rates: `measure, rate, lower, upper`: the change in a year, with 95% limits.
        years: `measure, year, value, lower, upper, fitted`, on the latest year's mix of risks.
    """

    rates: pd.DataFrame
    years: pd.DataFrame


def measure_trend(
    models: Standardised, policies: pd.DataFrame, middles: pd.Series, *, fill_uncosted: bool = False
) -> Trend | None:
    """Fit an exponential trend to each year's actual over expected.

    Args:
        models: The GLMs, which take out changes in the mix of risks.
        policies: The canonical policies, developed but neither trended nor capped.
        middles: The middle of each year's experience, such as 2024.5, by year.
        fill_uncosted: Whether a claim without an amount costs its year's average.

    Returns:
        None unless two years have claims.
    """
    year, exposure = policies["year"].to_numpy(), policies["exposure"].to_numpy(float)
    as_latest = policies.assign(year=year.max())
    expected = models.expected(as_latest)
    # For each measure: what happened, what was expected, and the volume that it is stated per.
    measures: dict[str, tuple[pd.Series, pd.Series, Floats]] = {}
    if "expected_claims" in expected:
        measures["frequency"] = (policies["claim_count"], expected["expected_claims"], exposure)
    if models.severity is not None:
        costed = policies["costed_claims"]
        size = models.claim_size(as_latest)
        measures["severity"] = (policies["claim_amount"], costed * size, costed.to_numpy(float))
    if "expected_cost" in expected:
        cost = policies["claim_amount"]
        if fill_uncosted and "costed_claims" in policies:
            totals = policies.groupby("year")[["claim_count", "costed_claims"]].transform("sum")
            cost = (cost * totals["claim_count"] / totals["costed_claims"]).fillna(0)
        measures["cost"] = (cost, expected["expected_cost"], exposure)

    rates, years = [], []
    for measure, (actual, fitted, volume) in measures.items():
        levels = _levels(year, actual.to_numpy(float), fitted.to_numpy(float), volume)
        if len(levels) < 2:
            continue
        log_value, variance = np.log(levels["value"].to_numpy()), levels["variance"].to_numpy()
        slope, margin, line = fit_trend(middles[levels.index].to_numpy(float), log_value, variance)
        rates.append((measure, *np.expm1([slope, slope - margin, slope + margin])))
        spread = np.exp(Z_95 * np.sqrt(variance))
        value = levels["value"].to_numpy()
        limits = {"value": value, "lower": value / spread, "upper": value * spread}
        years.append(
            pd.DataFrame(
                {"measure": measure, "year": levels.index, **limits, "fitted": np.exp(line)}
            )
        )
    if not rates:
        return None
    table = pd.DataFrame(rates, columns=["measure", "rate", "lower", "upper"])
    return Trend(table, pd.concat(years, ignore_index=True))


def _levels(year: np.ndarray, actual: Floats, expected: Floats, volume: Floats) -> pd.DataFrame:
    """For each year with claims, its `value` on the latest mix and the `variance` of its log."""
    rows = pd.DataFrame({"actual": actual, "expected": expected, "volume": volume})
    rows["struck"] = actual > 0
    totals = rows.groupby(year).sum()
    ratio = totals["actual"] / totals["expected"]
    residual = actual - expected * ratio.reindex(year).to_numpy()
    variance = pd.Series(residual**2).groupby(year).sum() / totals["actual"] ** 2
    # A few rows can agree by luck, so they are given no less than the noise of their number.
    least = 1 / totals["struck"].clip(lower=1)
    variance = variance.mask(totals["struck"] < _FEW_ROWS, np.maximum(variance, least))
    levels = pd.DataFrame({"ratio": ratio, "variance": variance.clip(lower=1e-12)})
    levels = levels[totals["actual"] > 0]
    if levels.empty:
        return levels
    latest = totals.loc[levels.index[-1]]
    return levels.assign(value=levels["ratio"] * latest["expected"] / latest["volume"])


def fit_trend(time: Floats, log_value: Floats, variance: Floats) -> tuple[float, float, Floats]:
    """The slope of `log_value` on `time`, its 95% margin, and the fitted line.

    Years differ by more than their own `variance`, as with the weather. That excess is estimated by
    DerSimonian and Laird's moments ("Meta-analysis in clinical trials"). It rests on few years, so
    where there is any the margin is Student's.
    """
    design = np.column_stack([np.ones(len(time)), time - time.mean()])

    def fitted(weight: Floats) -> tuple[Floats, Floats]:
        """The matrix that takes the values to the coefficients, and the line."""
        solver = np.linalg.solve(design.T @ (design * weight[:, None]), design.T * weight)
        return np.asarray(solver, dtype=float), design @ solver @ log_value

    weight, spare, excess = 1 / variance, len(time) - 2, 0.0
    solver, line = fitted(weight)
    if spare:
        scatter, leverage = weight @ (log_value - line) ** 2, np.diag(design @ solver)
        excess = max(0.0, float((scatter - spare) / (weight @ (1 - leverage))))
        solver, line = fitted(1 / (variance + excess))
    error = np.sqrt(solver[1] ** 2 @ (variance + excess))
    quantile = stdtrit(spare, 0.975) if excess else Z_95
    return float(solver[1] @ log_value), float(quantile * error), line
