"""The models side by side, on the training and the test claims."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.evaluation import (
    abc_icc,
    concentration,
    gamma_deviance,
)
from ratemaking_assets.evaluation.comparison import DIFFERENCE, Scorecard
from ratemaking_assets.glm.gam import GAM
from ratemaking_assets.severity.claims import Inflation, policies_of, severity_of
from ratemaking_assets.severity.forest import SeverityForest
from ratemaking_assets.severity.regression import BandedGLM, LogGAM
from ratemaking_assets.severity.smearing import Smearing

MODELS = ("gam", "glm", "forest", "forest_log", "gamma_glm")
_POINTS = 1200


@dataclass(frozen=True)
class SeverityModels:
    """The fitted models. They were trained on claims that `inflation` had deflated."""

    gam: LogGAM
    glm: BandedGLM
    forest: SeverityForest
    forest_log: SeverityForest
    inflation: Inflation

    @property
    def smearing(self) -> dict[str, Smearing]:
        by_model = {"gam": self.gam.smearing_, "glm": self.glm.smearing_}
        if self.forest_log.smearing_:
            by_model["forest_log"] = self.forest_log.smearing_
        return by_model

    def predict(
        self, rows: pd.DataFrame, *, training: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Mean S by model, and mean log S by the models on that scale, at the base year's prices.

        For the `training` rows, the forests' predictions are out of bag.
        """
        plain, logged = (
            forest.out_of_bag_ if training else forest.predict_raw(rows)
            for forest in (self.forest, self.forest_log)
        )
        logs = {"gam": self.gam.predict_log(rows), "glm": self.glm.predict_log(rows)}
        logs["forest_log"] = logged
        means = {name: smearing.mean(logs[name]) for name, smearing in self.smearing.items()}
        means |= {"forest": plain, "gamma_glm": self.glm.predict_gamma(rows)}
        return pd.DataFrame(means)[list(MODELS)], pd.DataFrame(logs)


@dataclass(frozen=True)
class Comparison:
    """How the models did. `sample` is "train" or "test"; "constant" is the training mean.

    predictions: for each test `record`, its `id, claims, actual`, each model's mean, and in
        `beyond_training` the GAM's terms for which it was clamped or has an unseen value.
    measures: `sample, scale, model` and the figures of `measure`.
    differences: test gamma deviance less the constant's: `model, difference, lower, upper`.
    smearing: by log-scale model, Duan's factor, the test, and the training RE that each way leaves.
    curves: `sample, model, share, concentration, lorenz`.
    spread: 200 evenly spaced quantiles of each `sample` and `model`'s `prediction`.
    residuals: some training rows' `model, prediction, residual`, standardised, on the log scale,
        with splines through all rows' residuals (`trend`) and their sizes (`sd`).
    """

    predictions: pd.DataFrame
    measures: pd.DataFrame
    differences: pd.DataFrame
    smearing: pd.DataFrame
    curves: pd.DataFrame
    spread: pd.DataFrame
    residuals: pd.DataFrame

    def scores(self, sample: str, scale: str = "amount") -> pd.DataFrame:
        """`measures` of one sample and scale, indexed by model."""
        rows = (self.measures["sample"] == sample) & (self.measures["scale"] == scale)
        return self.measures[rows].set_index("model")


def measure(
    actual: ArrayLike, predicted: ArrayLike, *, weight: ArrayLike | None = None
) -> dict[str, float]:
    """Totals, RE = Σ(actual - predicted) / Σ actual, RMSE, MAE, ABC and ICC, all weighted.

    Args:
        actual: Each row's outcome.
        predicted: Each row's prediction.
        weight: Each row's weight. By default all count alike.

    Returns:
        `actual, predicted, re, rmse, mae, abc, icc`.

    >>> measure([100, 300], [150, 150])["re"]
    0.25
    """
    y, mu = np.asarray(actual, dtype=float), np.asarray(predicted, dtype=float)
    w = np.ones(len(y)) if weight is None else np.asarray(weight, dtype=float)
    abc, icc = abc_icc(y, mu, weight=w)
    total = float(w @ y)
    return {
        "actual": total,
        "predicted": float(w @ mu),
        "re": float(w @ (y - mu)) / total if total else np.nan,
        "rmse": float(np.sqrt(np.average((y - mu) ** 2, weights=w))),
        "mae": float(np.average(np.abs(y - mu), weights=w)),
        "abc": abc,
        "icc": icc,
    }


def compare(models: SeverityModels, training: pd.DataFrame, test: pd.DataFrame) -> Comparison:
    """Measure the models on both samples, which are given at the prices of their own years."""
    real, real_weight = severity_of(models.inflation.deflate(training))
    trained = models.predict(training, training=True)
    samples = {"train": (training, *trained), "test": (test, *models.predict(test))}
    measures, curves, spread, differences = [], [], [], []
    for sample, (claims, means, logs) in samples.items():
        if claims.empty:
            continue
        amount, weight = severity_of(claims)
        index = models.inflation.index(claims)
        means = means.assign(constant=np.average(real, weights=real_weight)).mul(index, axis=0)
        logs = logs.assign(constant=np.average(np.log(real), weights=real_weight))
        for name, mean in means.items():
            label = {"sample": sample, "model": name}
            figures = measure(amount, mean, weight=weight)
            deviance = gamma_deviance(amount, mean, weight=weight)
            measures.append({**label, "scale": "amount", **figures, "gamma_deviance": deviance})
            if name == "constant":
                continue
            curves.append(_thinned(concentration(amount, mean, weight=weight)).assign(**label))
            shares = (np.arange(200) + 0.5) / 200
            levels = np.quantile(mean, shares, weights=weight, method="inverted_cdf")
            spread.append(pd.DataFrame({**label, "prediction": levels}))
        if sample == "test":
            differences = _against_constant(claims, means)
        for name, logged in logs.items():
            figures = measure(np.log(amount), logged + np.log(index), weight=weight)
            measures.append({"sample": sample, "model": name, "scale": "log", **figures})
    residuals = [
        _residuals(np.log(real), logged.to_numpy(), real_weight).assign(model=name)
        for name, logged in trained[1].items()
    ]
    return Comparison(
        predictions=_by_record(models, test, samples["test"][1]),
        measures=pd.DataFrame(measures),
        differences=pd.DataFrame(differences, columns=["model", *DIFFERENCE]),
        smearing=_smearing_table(models, real, real_weight, trained[1]),
        curves=pd.concat(curves, ignore_index=True),
        spread=pd.concat(spread, ignore_index=True),
        residuals=pd.concat(residuals, ignore_index=True),
    )


def _against_constant(claims: pd.DataFrame, means: pd.DataFrame) -> list[tuple[object, ...]]:
    amount, weight = severity_of(claims)
    totals = dict(means.mul(weight, axis=0).items())
    policy = policies_of(claims)
    scores = Scorecard(amount * weight, totals, exposure=weight, family="gamma", policy=policy)
    return [(name, *scores.difference(name, "constant")) for name in MODELS]


def _thinned(curves: pd.DataFrame) -> pd.DataFrame:
    share = np.linspace(0, 1, 101)
    lines = {n: np.interp(share, curves["share"], curves[n]) for n in ("concentration", "lorenz")}
    return pd.DataFrame({"share": share, **lines})


def _by_record(models: SeverityModels, test: pd.DataFrame, means: pd.DataFrame) -> pd.DataFrame:
    """The claims of one policy row share its factors, and so its predictions."""
    amount, weight = severity_of(test)
    rows = np.arange(len(test))
    record = pd.factorize(test["record"])[0] if "record" in test else rows
    first = np.unique(record, return_index=True)[1]
    beyond = np.full(len(first), "", dtype=object)
    for term, flagged in models.gam.gam_.flags(test.iloc[first]).items():
        beyond[flagged.to_numpy()] += f"{term}; "
    table = means.mul(models.inflation.index(test), axis=0).iloc[first].reset_index(drop=True)
    claims = np.bincount(record, weight)
    table.insert(0, "id", np.asarray(test.get("id", rows))[first])
    return table.assign(
        claims=claims,
        actual=np.bincount(record, weight * amount) / claims,
        beyond_training=[terms.removesuffix("; ") for terms in beyond],
    )


def _smearing_table(
    models: SeverityModels, amount: Floats, weight: Floats, logs: pd.DataFrame
) -> pd.DataFrame:
    rows = []
    for name, smearing in models.smearing.items():
        plain = weight @ np.exp(logs[name].to_numpy()) / (weight @ amount)
        rows.append(
            {
                "model": name,
                "factor": smearing.overall,
                "statistic": smearing.statistic,
                "p_value": smearing.p_value,
                "trend_p_value": smearing.trend_p_value,
                "banded": smearing.banded,
                "lowest_factor": smearing.bands["factor"].min(),
                "highest_factor": smearing.bands["factor"].max(),
                "re_unsmeared": 1 - plain,
                "re_duan": 1 - plain * smearing.overall,
                "re": 1 - weight @ smearing.mean(logs[name]) / (weight @ amount),
            }
        )
    return pd.DataFrame(rows)


def _residuals(log_amount: Floats, fitted: Floats, weight: Floats) -> pd.DataFrame:
    residual = np.sqrt(weight) * (log_amount - fitted)
    residual /= max(float(np.sqrt(np.mean(residual**2))), 1e-6)
    data = pd.DataFrame({"prediction": fitted, "residual": residual})
    shown = data.iloc[np.argsort(fitted, kind="stable")]
    shown = shown.iloc[np.linspace(0, len(data) - 1, min(len(data), _POINTS)).astype(int)]
    spline = GAM(Factors(numeric=("prediction",)), "gaussian", basis_size=6, spikes=False)
    trend = spline.fit(data, residual).predict(shown)
    variance = spline.fit(data, residual**2).predict(shown)
    return shown.assign(trend=trend, sd=np.sqrt(np.maximum(variance, 0)))
