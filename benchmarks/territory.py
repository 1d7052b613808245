"""Territory's accuracy on Belgium, France and a simulated truth, and its speed at 36,500 areas.

Usage: python benchmarks/territory.py [belgium] [france] [truth] [scale] [stage]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, process, ratemaking, read_rda, rscript, show, timed

from ratemaking_assets import territory
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.territory.neighbours import points_km

BANDS = {
    "ageph": (25, 30, 35, 45, 55, 65, 75),
    "bm": (0, 1, 2, 5, 8, 10, 14),
    "power": (35, 45, 55, 75),
    "agec": (1, 5, 10, 15),
}
BELGIAN = Factors(("coverage", "fuel", "sex", "use", "fleet"), tuple(BANDS), BANDS)
LINEAR = ("pol_bonus", "drv_age1", "vh_age", "vh_din")
FRENCH = Factors(("pol_coverage", "pol_usage", "vh_fuel"), LINEAR, linear=LINEAR)
ZONINGS = {
    "equal-exposure bands": {},
    "optimal bands": {"banding": "optimal"},
    "contiguous zones": {"contiguous": True},
}


def canonical(rows, factors, **columns):
    table = rows[list(factors.names)].assign(policy=np.arange(len(rows)), year=0, **columns)
    kinds = dict.fromkeys(factors.numeric, float) | {"area": "category", "claim_count": float}
    return table.astype(kinds).reset_index(drop=True)


def belgian_policies():
    rows = read_rda("belgium/beMTPL97.rda")
    return canonical(
        rows,
        BELGIAN,
        area=rows["postcode"].astype(str),
        exposure=rows["expo"],
        claim_count=rows["nclaims"],
        latitude=rows["lat"],
        longitude=rows["long"],
        fold=rows["id"].astype(int) % 6,
    )


def french_policies():
    rows, claims = (read_rda(f"france_2017/pg17train{name}.rda") for name in ("pol", "claim"))
    points = pd.read_csv(DATA / "france_2017/commune_points.csv", dtype={"insee": str})
    points, area = points.set_index("insee"), rows["pol_insee_code"].astype(str)
    paid = claims[claims["claim_amount"] > 0]
    counts = (paid["id_client"].astype(str) + "-" + paid["id_vehicle"].astype(str)).value_counts()
    table = canonical(
        rows,
        FRENCH,
        area=area,
        exposure=1.0,
        claim_count=rows["id_policy"].astype(str).map(counts).fillna(0),
        latitude=area.map(points["lat"]),
        longitude=area.map(points["lon"]),
        fold=np.arange(len(rows)) % 5,
    )
    return table.dropna(subset=["latitude", "vh_age"]).reset_index(drop=True)


def areas_of(policies):
    places = policies[["area", "latitude", "longitude"]].astype({"area": str})
    return places.drop_duplicates("area").sort_values("area", ignore_index=True)


def cross_validate(policies, factors, smoothers, zonings):
    """Test deviance by model. Each fold is predicted from the others, with default settings."""
    areas = areas_of(policies)
    graph, predicted = territory.adjacency(areas), pd.DataFrame(index=policies.index)
    for _, test in policies.groupby("fold"):
        train = policies.drop(test.index)
        position = pd.Index(areas["area"]).get_indexer(test["area"])
        glm = standardise(train, factors)
        predicted.loc[test.index, "none"] = glm.expected(test)["expected_claims"]
        residuals = territory.area_residuals(train, glm, areas=areas)
        for name in smoothers:
            smoothed = territory.smooth(areas, residuals, smoother=name, graph=graph)
            refitted = territory.refit(train, glm, territory.draw_zones(smoothed), graph)
            bare = refitted.expected(test)["expected_claims"]
            predicted.loc[test.index, name] = bare * smoothed.areas["relativity"].values[position]
        for name, options in zonings.items():
            if options.get("contiguous"):
                options = {"contiguous": graph, "min_exposure": train["exposure"].sum() / 100}
            rated = territory.draw_zones(smoothed, zones=20, **options).areas
            predicted.loc[test.index, name] = bare * rated["zone_relativity"].values[position]
    return predicted.apply(lambda column: poisson_deviance(policies["claim_count"], column))


def mgcv(label, policies, factors, smooth):
    terms = [*factors.categorical, *factors.linear]
    for name, cuts in factors.bands.items():
        terms.append(f"cut({name}, c(-Inf, {', '.join(map(str, cuts))}, Inf))")
    code = f"""
        suppressMessages(library(mgcv)); mu <- numeric(nrow(d))
        d$x <- d$longitude * 111.32 * cos(mean(d$latitude) * pi / 180); d$y <- d$latitude * 110.57
        for (k in unique(d$fold)) {{
          m <- bam(claim_count ~ {" + ".join(terms)} + {smooth} + offset(log(exposure)),
                   poisson, d[d$fold != k, ], discrete = TRUE)
          mu[d$fold == k] <- predict(m, d[d$fold == k, ], type = "response")
        }}
        cat(sprintf("%.8f", mean(poisson()$dev.resids(d$claim_count, mu, 1))))"""
    if (printed := rscript(code, d=policies)) is not None:
        show(label, float(printed))


def belgium():
    policies = belgian_policies()
    deviance = cross_validate(policies, BELGIAN, ["credibility", "auto"], ZONINGS)
    show("Belgium: no territory", deviance["none"])
    tuned = 's(x, y, bs = "gp", m = c(2, 15), k = 200)'
    mgcv("Belgium: mgcv, exponential kernel, range given", policies, BELGIAN, tuned)
    show("Belgium: auto", deviance["auto"], at_most=0.53070)
    show("Belgium: Anderson's smoother", deviance["credibility"], at_most=0.53120)
    gain = deviance["none"] - deviance
    for name in ZONINGS:
        label = f"Belgium: share of the gain kept by 20 {name}"
        show(label, gain[name] / gain["auto"], at_least=0.95, digits=3)


def france():
    policies = french_policies()
    deviance = cross_validate(policies, FRENCH, ["auto"], {})
    show("France: no territory", deviance["none"])
    mgcv("France: mgcv, default", policies, FRENCH, "s(longitude, latitude)")
    show("France: auto", deviance["auto"], at_most=0.52676)


def truth():
    rows = []
    for strength, seed in [(1, 0), (1, 1), (1, 2), (0, 3), (0, 4)]:
        book = simulate(seed=seed, territory_strength=strength)
        glm = standardise(book.policies, book.factors)
        residuals = territory.area_residuals(book.policies, glm, areas=book.areas)
        true, raw = book.truth["relativity"], residuals.areas
        true = true / np.average(true, weights=raw["expected"])
        raw_error = (raw["actual"] / raw["expected"] - true).abs().mean()
        for name in ("credibility", "gaussian_process", "adjacency", "auto"):
            areas = territory.smooth(book.areas, residuals, smoother=name).areas
            covered = true.between(areas["lower"], areas["upper"]).mean()
            rows.append((strength, name, covered, (areas["relativity"] - true).abs().mean()))
        rows.append((strength, "raw", np.nan, raw_error))
    table = pd.DataFrame(rows, columns=["strength", "smoother", "covered", "error"])
    for (strength, name), row in table.groupby(["strength", "smoother"]).mean().iterrows():
        if not strength:
            most = None if name == "raw" else 0.02
            show(f"No true effect, {name}: mean distance from 1", row.error, at_most=most, digits=2)
            continue
        show(f"Simulated, {name}: mean error in relativity", row.error, digits=2)
        if name != "raw":
            limits = {"at_least": 0.92, "at_most": 0.98, "digits": 3}
            show(f"Simulated, {name}: 95% intervals cover", row.covered, **limits)


def large_country():
    """36,500 exposed areas, as dense as France's communes, with a smooth true surface."""
    rng, size = np.random.default_rng(0), 36_500
    latitude, longitude = rng.uniform(43.2, 49.8, size), rng.uniform(-2.4, 7.4, size)
    codes = [f"{number:05d}" for number in range(size)]
    areas = pd.DataFrame({"area": codes, "latitude": latitude, "longitude": longitude})
    waves = rng.normal(size=(3, 60)) / rng.uniform(10, 100, 60)
    effect = 0.04 * np.sin(points_km(areas) @ waves + rng.uniform(0, 7, 60)).sum(axis=1)
    where = np.repeat(np.arange(size), 10)
    exposure = rng.lognormal(1.5, 1.0, size)[where]
    policies = pd.DataFrame({"policy": np.arange(len(where)), "year": 0, "exposure": exposure})
    policies["area"] = pd.Categorical.from_codes(where, codes)
    policies["claim_count"] = rng.poisson(0.1 * exposure * np.exp(effect[where]))
    return areas, territory.area_residuals(policies, standardise(policies, Factors()), areas=areas)


def anderson_alone():
    areas, residuals = large_country()
    model = territory.CredibilitySmoother(radius_km=50)
    _, seconds = timed(lambda: model.fit(areas, residuals.experience, residuals.tuning))
    show("36,500 areas: Anderson at 50 km, search included", seconds, unit="s", at_most=15)
    return areas, residuals, model


def scale():
    areas, residuals, model = anderson_alone()
    _, memory = process(sys.executable, __file__, "anderson_alone")
    show("36,500 areas: its whole process's peak memory", memory, unit="GB", at_most=2)

    whole, points, n = residuals.experience, points_km(areas), model.parameters_["n"]
    weighted = np.column_stack([whole.exposure * whole.residual("difference"), whole.exposure])

    def all_pairs(rows):
        for block in np.array_split(points[:rows], rows // 200):
            distance = np.sqrt(((block[:, None] - points) ** 2).sum(axis=2))
            np.maximum(distance, 0.1) ** -n @ weighted

    naive = timed(lambda: all_pairs(2000))[1] * len(points) / 2000
    sparse = min(timed(lambda: model.neighbours(whole, n=n + 0.1))[1] for _ in range(3))
    show("36,500 areas: all pairs in NumPy (scaled from 2,000 rows)", naive, unit="s")
    show("36,500 areas: a pass, with new weights", sparse, unit="s")
    show("36,500 areas: a pass is faster by", naive / sparse, unit="x", at_least=200)

    for name, most in (("adjacency", None), ("gaussian_process", 30)):
        smoothed, seconds = timed(
            lambda name=name: territory.smooth(areas, residuals, smoother=name)
        )
        show(f"36,500 areas: {name}, with folds and intervals", seconds, unit="s", at_most=most)
    floor = residuals.areas["exposure"].sum() / 200
    zones, seconds = timed(
        lambda: territory.draw_zones(
            smoothed, zones=50, contiguous=territory.adjacency(areas), min_exposure=floor
        )
    )
    show(f"36,500 areas: {len(zones.zones)} contiguous zones, rated", seconds, unit="s", at_most=20)


def stage():
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        ratemaking("example", "france-2017", "--from", DATA, "--out", folder)
        seconds, _ = ratemaking("run", study, "--out", Path(folder, "out"), "--only", "territory")
    show("France 2017: the territory stage, whole process", seconds, unit="s", at_most=90)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (belgium, france, truth, scale, stage, anderson_alone)}
    for name in sys.argv[1:] or list(parts)[:-1]:
        parts[name]()
