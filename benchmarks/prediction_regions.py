"""Prediction regions on the Swedish cells, and intervals by zone on simulated portfolios."""

import pandas as pd
from common import DATA, rscript, show, timed

from ratemaking_assets.evaluation.splits import assign_folds
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.prediction_regions import (
    CompoundModel,
    PowerNormalModel,
    Zoning,
    coverage,
    payments_by_zone,
)
from ratemaking_assets.territory import area_residuals, draw_zones, smooth

BANDS = {"Kilometres": (1, 2, 3, 4), "Bonus": (1, 2, 3, 4, 5, 6)}
FACTORS = Factors(categorical=("Zone", "Make"), numeric=("Kilometres", "Bonus"), bands=BANDS)
PORTFOLIOS = 20

# The same two GLMs in R, then the mixture's limits by root finding, without parameter error.
PEER = """
for (name in c("Kilometres", "Zone", "Bonus", "Make")) d[[name]] <- factor(d[[name]])
limit <- function(p, mu, theta, size, shape) {
  none <- dnbinom(0, size = theta, mu = mu)
  if (none >= p) return(0)
  n <- max(1, qnbinom(1e-9, size = theta, mu = mu)):qnbinom(1 - 1e-9, size = theta, mu = mu)
  mass <- dnbinom(n, size = theta, mu = mu)
  miss <- function(x) none + sum(mass * pgamma(x, n * shape, shape / size)) - p
  uniroot(miss, c(0, mu * size / (1 - p)))$root
}
seconds <- system.time(for (k in unique(d$fold)) {
  train <- d[d$fold != k, ]; test <- d$fold == k
  counts <- MASS::glm.nb(claim_count ~ Kilometres + Zone + Bonus + Make + offset(log(exposure)),
                         train)
  sizes <- glm(claim_amount / claim_count ~ Kilometres + Zone + Bonus + Make, Gamma("log"),
               train, weights = claim_count, subset = claim_count > 0)
  mu <- predict(counts, d[test, ], type = "response")
  size <- predict(sizes, d[test, ], type = "response")
  shape <- 1 / summary(sizes)$dispersion
  d$lower[test] <- mapply(limit, 0.025, mu, counts$theta, size, shape) / d$exposure[test]
  d$upper[test] <- mapply(limit, 0.975, mu, counts$theta, size, shape) / d$exposure[test]
})[["elapsed"]]
y <- d$claim_amount / d$exposure
cat(seconds, mean(d$upper - d$lower + 40 * (pmax(d$lower - y, 0) + pmax(y - d$upper, 0))))
"""


def report(title, cells, predicted, **targets):
    print(title)
    found = coverage(cells, predicted.loc[cells.index]).iloc[0]
    for name in ("region_coverage", "interval_coverage", "mean_length", "interval_score"):
        least, most = targets.get(name, (None, None))
        show(f"  {name.replace('_', ' ')}", found[name], at_least=least, at_most=most, digits=4)


def power_normal(cells, first):
    whole, local = PowerNormalModel(FACTORS), PowerNormalModel(FACTORS, neighbours=200)
    predicted, seconds = timed(lambda: whole.fit(cells).predict(cells))
    show("Power-normal, in sample, all cells", seconds, unit="s", at_most=30)
    report(
        "First 100 cells with claims (paper: 0.90, 0.98, 1,318)",
        first,
        predicted,
        region_coverage=(0.86, 0.94),
        interval_coverage=(0.94, None),
        mean_length=(0.95 * 1318, 1.05 * 1318),
    )
    predicted, seconds = timed(lambda: local.fit(cells).predict(cells, leave_out=True))
    show("Power-normal, 200 nearest, all cells", seconds, unit="s", at_most=30)
    report(
        "First 100 cells with claims (paper: 0.85, 0.96, 1,084)",
        first,
        predicted,
        region_coverage=(0.82, None),
        interval_coverage=(0.92, None),
    )
    report("All cells, 200 nearest", cells, predicted)
    report("All cells, leave one out", cells, whole.predict(cells, leave_out=True))


def compound(cells, first):
    fold = assign_folds(cells.index, 10)

    def one_fold(k):
        return CompoundModel(FACTORS).fit(cells[fold != k]).predict(cells[fold == k])

    one_fold(0)  # imports the solver
    predicted, seconds = timed(lambda: pd.concat(map(one_fold, range(10))))
    show("Compound, ten folds, all cells", seconds, unit="s", at_most=3)
    report(
        "All cells",
        cells,
        predicted,
        region_coverage=(0.93, 0.97),
        interval_coverage=(0.93, 0.97),
        interval_score=(None, 2050),
    )
    report(
        "First 100 cells with claims",
        first,
        predicted,
        interval_coverage=(0.95, None),
        mean_length=(None, 1084),
    )
    if printed := rscript(PEER, d=cells.assign(fold=fold)):
        seconds, score = map(float, printed.split())
        show("R (glm.nb, glm, uniroot), intervals only, same folds", seconds, unit="s")
        show("  interval score", score, digits=4)


def zones():
    tables = []
    for seed in range(PORTFOLIOS):
        book = simulate(areas=200, regions=20, policies=60_000, seed=seed)
        latest = book.policies["year"] == book.policies["year"].max()
        past = book.policies[~latest]
        residuals = area_residuals(past, standardise(past, book.factors), areas=book.areas)
        drawn = draw_zones(smooth(book.areas, residuals), zones=10)
        model = CompoundModel(book.factors, zoning=Zoning(drawn.areas, drawn.zones)).fit(past)
        tables.append(payments_by_zone(model, book.policies[latest]))
    table = pd.concat(tables)
    inside, total = (
        table["observed"].between(table["lower"], table["upper"]),
        table["zone"] == "(all)",
    )
    print(f"Next year's payments inside their 95% interval, {PORTFOLIOS} simulated portfolios")
    show(f"  of {(~total).sum()} zones", inside[~total].mean(), digits=3)
    show(f"  of {total.sum()} portfolio totals", inside[total].mean(), digits=3)


if __name__ == "__main__":
    names = {"Insured": "exposure", "Claims": "claim_count", "Payment": "claim_amount"}
    sweden = pd.read_csv(DATA / "sweden" / "motorins.csv").rename(columns=names)
    hundred = sweden[sweden["claim_count"] > 0].head(100)
    compound(sweden, hundred)
    power_normal(sweden, hundred)
    zones()
