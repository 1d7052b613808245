"""The accuracy and stability of the cost that is charged, on a simulated truth and on Belgium.

Usage: python benchmarks/cost.py [truth] [limits] [belgium] [stability]
"""

import sys

import numpy as np
import pandas as pd
from common import read_rda, rscript, show
from cost_books import TROUBLES, draw_book, true_effects

from ratemaking_assets import territory
from ratemaking_assets.evaluation import unit_deviance
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.tariff import build_tariff
from ratemaking_assets.tariff.lookup import positions
from ratemaking_assets.tariff.rating import rate

BELGIAN = Factors(
    ("coverage", "fuel", "sex", "use", "fleet"), ("ageph", "bm", "power", "agec"), controls=("sex",)
)


def default_tariff(policies, claims, areas, factors):
    """The tariff that a study with no settings publishes."""
    rows, _ = adjust_losses(policies, claims, LossesSettings(), factors)
    glm = territory.fit_jointly(rows, standardise(rows, factors), areas)
    graph = territory.adjacency(areas)
    residuals = territory.area_residuals(rows, glm, areas=areas, target="auto")
    zones = territory.draw_zones(territory.smooth(areas, residuals, graph=graph), banding="optimal")
    refitted = territory.refit(rows, glm, zones, graph)
    return build_tariff(rows, refitted, areas=zones.areas, zones=zones.zones)


def tariff_of(book):
    return default_tariff(book.policies, book.claims, book.areas.drop(columns="true"), book.factors)


def charged(tariff, rows):
    return rate(tariff, rows).expected("cost", "zone")


def error(cost, true):
    """The root mean square of log(charged / true), with both balanced to one total."""
    return float(np.sqrt(np.mean(np.log(cost / cost.sum() / (true / true.sum())) ** 2)))


def mgcv_cost(book):
    """Smooth frequency with an effect of each area, times smooth severity capped at 99%."""
    centres = book.areas.set_index("area")

    def placed(rows, *columns):
        code = rows["area"].astype(str)
        north = code.map(centres["latitude"])
        east = code.map(centres["longitude"]) * np.cos(np.radians(centres["latitude"].mean()))
        return rows[[*book.factors.names, *columns]].assign(area="a" + code, x=east, y=north)

    terms = "cover + " if book.policies["cover"].nunique() > 1 else ""
    terms += "colour + parking + s(age) + s(log(value)) + s(malus, k = 8) + s(car_age)"
    terms += " + s(x, y, k = 60)" + ' + s(model, bs = "re")' * ("model" in book.factors.names)
    code = f"""
        suppressMessages(library(mgcv))
        for (name in intersect(c("area", "model", "colour"), names(p))) {{
          s[[name]] <- factor(s[[name]], levels(p[[name]]))
          q[[name]] <- factor(q[[name]], levels(p[[name]]))
        }}
        fit <- function(formula, family, data)
          bam(formula, family, data, discrete = TRUE, select = TRUE, drop.unused.levels = FALSE)
        f <- fit(claim_count ~ {terms} + s(area, bs = "re") + offset(log(exposure)), poisson, p)
        s$capped <- pmin(s$claim_amount, quantile(s$claim_amount, 0.99))
        g <- fit(capped ~ {terms}, Gamma(log), s)
        cat(exp(predict(f, q) + predict(g, q)))"""
    printed = rscript(
        code,
        p=placed(book.policies, "claim_count", "exposure"),
        s=placed(book.claims, "claim_amount"),
        q=placed(book.quotes, "exposure"),
    )
    return None if printed is None else np.array(printed.split(), dtype=float)


def truth():
    ratios = []
    for seed, (name, trouble) in enumerate(TROUBLES.items()):
        book = draw_book(trouble, seed)
        true = book.quotes["true_cost"].to_numpy()
        own = error(charged(tariff_of(book), book.quotes), true)
        show(f"{name}: error of the cost by zone", own, digits=3)
        if (peer := mgcv_cost(book)) is not None:
            ratios.append(own / error(peer, true))
            show("  over mgcv's", ratios[-1], at_most=1.10, digits=3)
    if ratios:
        show("Over mgcv's, geometric mean", np.exp(np.log(ratios).mean()), at_most=0.95, digits=3)


def factors_covered(tariff, book, trouble):
    """For each level or band but the base, and each measure: do its limits hold the truth?"""
    covered, effects = [], true_effects(book.quotes, trouble)
    for table in tariff.tables:
        at = positions(table.axes[0], book.quotes[table.name], tariff.rules)[0]
        base = table.rows["flag"].str.contains("base level").idxmax()
        for measure, effect in zip(("frequency", "severity"), effects[table.name], strict=True):
            true = np.exp(effect.astype(float)).groupby(at).mean()
            true = true.drop(base) / true[base]
            rows = table.rows.loc[true.index]
            covered += true.between(rows[f"{measure}_lower"], rows[f"{measure}_upper"]).tolist()
    return covered


def limits():
    for name in ("ordinary", "confounded"):
        covered = {"factors": [], "areas": []}
        for seed in range(100, 104):
            book = draw_book(TROUBLES[name], seed)
            tariff = tariff_of(book)
            covered["factors"] += factors_covered(tariff, book, TROUBLES[name])
            areas = tariff.territory.areas
            true = book.areas["true"] / np.average(book.areas["true"], weights=areas["weight"])
            covered["areas"] += true.between(areas["lower"], areas["upper"]).tolist()
        for what, held in covered.items():
            label = f"{name}: 95% limits of {what} cover"
            show(label, np.mean(held), at_least=0.90, at_most=0.98, digits=3)


def belgian_book():
    """The policies, and a function that makes the tariff of some of them."""
    rows = read_rda("belgium/beMTPL97.rda")
    policies = rows[list(BELGIAN.names)].astype(dict.fromkeys(BELGIAN.numeric, float))
    policies = policies.assign(
        policy=rows["id"].astype(int),
        record=rows["id"].astype(int),
        year=1997,
        area=rows["postcode"].astype(str).astype("category"),
        exposure=rows["expo"],
        claim_count=rows["nclaims"].astype(int),
        costed_claims=rows["nclaims"].astype(int),
        claim_amount=rows["amount"],
    )
    areas = pd.DataFrame(
        {"area": rows["postcode"].astype(str), "latitude": rows["lat"], "longitude": rows["long"]}
    )
    areas = areas.drop_duplicates("area").sort_values("area", ignore_index=True)
    return policies, lambda some: default_tariff(
        some, some[some["costed_claims"] > 0], areas, BELGIAN
    )


def without_territory(policies):
    claims = policies[policies["costed_claims"] > 0]
    rows, _ = adjust_losses(policies, claims, LossesSettings(), BELGIAN)
    return build_tariff(rows, standardise(rows, BELGIAN))


def belgium():
    policies, tariff_from = belgian_book()
    (cost, flat), exposure = np.zeros((2, len(policies))), policies["exposure"]
    for fold in range(6):
        test = (policies["policy"] % 6 == fold).to_numpy()
        cost[test] = charged(tariff_from(policies[~test]), policies[test])
        flat[test] = charged(without_territory(policies[~test]), policies[test])
    constant = exposure * policies["claim_amount"].sum() / exposure.sum()
    models = {"a constant": constant, "the factors alone": flat, "the tariff": cost}
    for name, expected in models.items():
        loss = unit_deviance(
            policies["claim_amount"] / exposure, expected / exposure, family="tweedie"
        )
        label = f"Belgium: Tweedie deviance of {name}"
        most = 77.45 if expected is cost else None
        show(label, np.average(loss, weights=exposure), at_most=most, digits=5)


def stability():
    policies, tariff_from = belgian_book()
    tariffs = [tariff_from(policies)]
    for seed in range(3):
        kept = np.random.default_rng(seed).random(len(policies)) >= 0.01
        tariffs.append(tariff_from(policies[kept]))
    whole, *fewer = (charged(tariff, policies) for tariff in tariffs)
    moved = [
        np.average(abs(cost / whole - 1) > 0.05, weights=policies["exposure"]) for cost in fewer
    ]
    show("Belgium less 1% of rows: exposure moved by over 5%", max(moved), at_most=0.02, digits=2)
    ladders = [t.rows for tariff in tariffs for t in tariff.tables if t.name == "bm"]
    fall = max(-rows.loc[rows["match"] == "band", "cost"].pct_change().min() for rows in ladders)
    show(
        "Belgium: largest fall to the next bonus-malus level",
        max(fall, 0.0),
        at_most=0.05,
        digits=2,
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (truth, limits, belgium, stability)}
    for name in sys.argv[1:] or parts:
        parts[name]()
