"""Severity and the GAM: accuracy on the Belgian claims, speed at the paper's size, and banding.

python benchmarks/severity.py [accuracy] [speed] [banding]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import ratemaking, read_rda, rscript, show, timed

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import paired_difference, unit_deviance
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import GAM, GLM, gam_bands, natural_breaks
from ratemaking_assets.severity import (
    BandedGLM,
    ForestShape,
    LogGAM,
    SeverityForest,
    fit_distributions,
    measure,
    tune_forest,
)

BELGIAN = Factors(("coverage", "fuel", "sex", "use", "fleet"), ("ageph", "bm", "power", "agec"))
LEVELS = (27, 3, 8, 3, 4, 40, 17, 8, 3, 4, 2, 2, 2, 2, 2, 2)
PAPER = Factors(tuple(f"c{i}" for i in range(16)), tuple(f"x{i}" for i in range(7)))
TRUE_TERMS = {"c4", "c6", "c9", "c12", "x0", "x1", "x2", "x3", "(location)"}
# R's fitdistrplus: shape, KS, CvM and BIC of the Weibull, gamma and log-normal.
R_FITS = [
    [0.686425, 0.123025, 57.1637, 292056.9],
    [0.582822, 0.138105, 91.2903, 294427.6],
    [1.463231, 0.117640, 69.5028, 289176.1],
]


def belgium() -> pd.DataFrame:
    names = {"nclaims": "claim_count", "expo": "exposure", "amount": "claim_amount"}
    rows = read_rda("belgium/beMTPL97.rda").rename(columns=names)
    return rows.assign(latitude=rows["lat"], longitude=rows["long"], costed_claims=rows.claim_count)


def accuracy() -> None:
    print("Belgium; test rows have id % 6 == 0")
    policies = belgium()
    claims = policies[policies["claim_count"] > 0]
    table = fit_distributions(claims["average"]).table[["shape", "ks", "cvm", "bic"]]
    gap = float(np.abs(table.to_numpy() / R_FITS - 1).max())
    show("Distribution statistics, largest relative gap to R", gap, at_most=1e-3, digits=2)
    totals = policies.groupby("postcode")[["claim_count", "exposure"]].sum()
    rate = totals["claim_count"] / totals["exposure"]
    sizes = np.bincount(np.searchsorted(natural_breaks(rate, 7), rate)).tolist()
    show("Fisher's classes are R's", sizes == [15, 57, 125, 159, 159, 49, 19])

    held = claims["id"].astype(int) % 6 == 0
    train, test = claims[~held], claims[held]

    def log_rmse(predicted: np.ndarray) -> float:
        return measure(np.log(test["average"]), predicted)["rmse"]

    fixed = GAM(Factors(("coverage",), ("ageph", "bm", "agec")), "gaussian")
    fixed.fit(train, np.log(train["average"]))
    show("Log RMSE, GAM with mgcv's terms", log_rmse(fixed.predict(test)), at_most=1.4465)
    print("  degrees of freedom", fixed.summary()["edf"][1:].round(2).tolist())
    gam = LogGAM(BELGIAN).fit(train)
    glm = BandedGLM(gam).fit(train)
    plain, logged = (
        SeverityForest(BELGIAN, tune_forest(train, BELGIAN, log=log).shape, log=log).fit(train)
        for log in (False, True)
    )
    show("Log RMSE, GAM as selected", log_rmse(gam.predict_log(test)), at_most=1.4465)
    show("Log RMSE, banded GLM", log_rmse(glm.predict_log(test)))
    show("Log RMSE, forest on log S", log_rmse(logged.predict_raw(test)), at_most=1.4465)
    means = {"GAM": gam.predict, "banded GLM": glm.predict, "gamma GLM": glm.predict_gamma}
    means |= {"forest on S": plain.predict, "forest on log S": logged.predict}
    for name, predict in means.items():
        error = measure(test["average"], predict(test), weight=test["claim_count"])["re"]
        show(f"Test RE, {name}", error, at_least=-0.05, at_most=0.05, digits=2)
    columns = [*BELGIAN.names, "long", "lat", "average"]
    peer = """suppressMessages({library(mgcv); library(ranger)})
    rmse <- function(p) sqrt(mean((log(test$average) - p)^2))
    g <- bam(log(average) ~ coverage + s(ageph) + s(bm) + s(agec) + s(long, lat), data = train)
    cat("  mgcv: log RMSE", rmse(predict(g, test)), "degrees of freedom", round(summary(g)$edf, 2))
    f <- ranger(x = train[names(train) != "average"], y = log(train$average), mtry = 3,
                min.node.size = 200, num.trees = 500, seed = 1, verbose = FALSE)
    cat("\\n  ranger: log RMSE", rmse(predict(f, test)$predictions))"""
    print(rscript(peer, train=train[columns], test=test[columns]) or "")


def paper_claims() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Five years of 16,500 claims with 25 factors, ten of which matter, and 3,000 areas."""
    rng, n = np.random.default_rng(0), 82_500
    areas = pd.DataFrame({"area": [f"A{i}" for i in range(3000)]})
    areas = areas.assign(latitude=rng.uniform(45.8, 47.8, 3000), longitude=rng.uniform(6, 10, 3000))
    claims = areas.iloc[rng.integers(3000, size=n)].reset_index(drop=True)
    log = 7.2 + 0.15 * np.sin(2 * claims["longitude"]) * np.cos(2 * claims["latitude"])
    for name, count in zip(PAPER.categorical, LEVELS, strict=True):
        codes = rng.integers(count, size=n)
        claims[name] = pd.Categorical.from_codes(codes, [f"L{i}" for i in range(count)])
        log += np.linspace(-0.12, 0.12, count)[codes] * (name in TRUE_TERMS)
    x = rng.beta(2, 3, (7, n))
    for name, values, steps in zip(PAPER.numeric, x, (70, 300, 25, 1500, 20, 9e4, 50), strict=True):
        claims[name] = np.round(values * steps)
    log += 0.6 * np.exp(-8 * x[0]) + 1.2 * (x[1] - 0.5) ** 2 + 0.1 * np.sin(7 * x[2]) + 0.3 * x[3]
    amount = np.exp(log + rng.normal(0, 1.1, n)).round(2)
    return claims.assign(year=2011 + np.arange(n) % 5, claim_amount=amount), areas


def speed() -> None:
    print("Simulated at the paper's size: 66,000 training claims, 25 factors")
    claims, areas = paper_claims()
    train = claims[claims["year"] < 2015]
    y = np.log(train["claim_amount"])
    show(
        "One GAM fit, every factor",
        timed(lambda: GAM(PAPER, "gaussian").fit(train, y))[1],
        unit="s",
        at_most=1,
    )
    gam, seconds = timed(lambda: LogGAM(PAPER).fit(train))
    show("Forward and backward selection", seconds, unit="s")
    show("Terms wrongly kept or dropped", len(set(gam.gam_.terms_) ^ TRUE_TERMS), at_most=0)
    forest = SeverityForest(PAPER, ForestShape(m=5, node_size=50, trees=40), log=True)
    show("Forest of 40 trees, m = 5, node size 50", timed(lambda: forest.fit(train))[1], unit="s")
    terms = [*PAPER.categorical, *(f"s({x})" for x in PAPER.numeric), "s(longitude, latitude)"]
    peer = f"""suppressMessages({{library(mgcv); library(ranger)}})
    took <- function(work) system.time(work)[["elapsed"]]
    cat("  mgcv, discrete bam:", took(bam(y ~ {" + ".join(terms)}, data = train, discrete = TRUE)))
    cat(" s\\n  ranger, the same forest:", took(ranger(y ~ ., train, mtry = 5, min.node.size = 50,
        num.trees = 40, respect.unordered.factors = "order", verbose = FALSE)), "s")"""
    print(rscript(peer, train=train[[*PAPER.names, "latitude", "longitude"]].assign(y=y)) or "")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        claims.drop(columns=["latitude", "longitude"]).to_parquet(folder / "claims.parquet")
        areas.to_parquet(folder / "areas.parquet")
        (folder / "study.toml").write_text(
            '[claims]\npath = "claims.parquet"\namount = "claim_amount"\nyear = "year"\n'
            'area = "area"\n[areas]\npath = "areas.parquet"\nid = "area"\nlatitude = "latitude"\n'
            f'longitude = "longitude"\n[factors]\ncategorical = {list(PAPER.categorical)}\n'
            f"numeric = {list(PAPER.numeric)}\n"
        )
        run = ("run", folder / "study.toml", "--out", folder / "out", "--only", "severity")
        show("The stage, one split, whole process", ratemaking(*run)[0], unit="s", at_most=120)


def banding() -> None:
    print("Poisson deviance with the GAM's bands less that with quantiles, over three folds")
    france = read_rda("france_2015/pg15training.rda")
    days = next(column for column in france if column.lower().startswith("exp"))
    french = Factors(
        ("Gender", "Type", "Category", "Occupation"), ("Age", "Bonus", "Poldur", "Value", "Group1")
    )
    book = simulate(areas=100, regions=10)
    for name, rows, factors in (
        ("Belgium", belgium(), BELGIAN),
        (
            "France 2015",
            france.assign(claim_count=france.Numtppd, exposure=france[days] / 365),
            french,
        ),
        ("Simulated, 200,000 rows", book.policies, book.factors),
        ("Simulated, 20,000 rows", book.policies.iloc[::10], book.factors),
    ):
        fold, losses = np.arange(len(rows)) % 3, np.zeros((2, len(rows)))
        for held in (fold == number for number in range(3)):
            train, test = rows[~held], rows[held]
            cuts = gam_bands(train, train["claim_count"], factors, exposure=train["exposure"])
            for loss, used in zip(losses, (replace(factors, bands=cuts), factors), strict=True):
                glm = GLM(used).fit(train, train["claim_count"], exposure=train["exposure"])
                expected = glm.predict(test, exposure=test["exposure"])
                loss[held] = unit_deviance(test["claim_count"], expected)
        found = paired_difference(*losses)
        print(f"  {name:<26} {found.mean:+.5f}, s.e. {(found.upper - found.mean) / 1.96:.5f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, speed, banding)}
    for part in sys.argv[1:] or parts:
        parts[part]()
