"""Subregions: Germany, France, road covariates, and Θ⁽³⁾ as the complement of credibility.

Name parts to run only those: python benchmarks/subregions.py germany france roads complement
"""

import sys
import tempfile
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn.tree  # noqa: F401  (so that its import is not timed)
from common import DATA, process, ratemaking, rscript, show, timed

from ratemaking_assets import inputs, subregions, territory
from ratemaking_assets.evaluation import unit_deviance
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import standardise
from ratemaking_assets.stages.territory.settings import subregion_complement
from ratemaking_assets.study import load_study

GERMANY = """
[areas]
path = "postcodes.csv"
id = "plz"
latitude = "lat"
longitude = "lon"
region = "ags"
covariates = ["lat", "lon", "bavaria", "postcodes_5km", "postcodes_15km"]
[regions]
path = "districts.csv"
id = "ags"
risk_level = "liability_class_2026"
[subregions]
border_km = 10
"""

# Reads a file of roads and clips it to 900 squares, in a process of its own.
MEASURE_ROADS = """
import sys, numpy as np, pandas as pd, shapely
from ratemaking_assets.inputs.maps.osm import read_roads
from ratemaking_assets.subregions import road_totals
x, y = np.mgrid[0:3:0.1, 45:48:0.1].reshape(2, -1)
areas = pd.DataFrame({"area": range(900), "geometry": shapely.box(x, y, x + 0.1, y + 0.1)})
road_totals(read_roads(sys.argv[1], types=["primary", "residential"]), areas)
"""


def study_in(folder, data, text):
    """A study file with `text`, beside links to the public data set `data`."""
    for file in (DATA / data).iterdir():
        (folder / file.name).symlink_to(file)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def example(name):
    return (resources.files("ratemaking_assets.examples") / f"studies/{name}.toml").read_text(
        "utf-8"
    )


def germany(folder):
    study, out = study_in(folder, "germany", GERMANY), folder / "out"
    seconds, _ = ratemaking("run", study, "--out", out, "--only", "subregions")
    table = pd.read_csv(out / "final/subregions.csv")
    show("Germany: postcodes with a prediction", (table["theta3"] > 0).sum(), at_least=8292)
    show("  the whole process", seconds, unit="s", at_most=20)
    search = pd.read_csv(out / "final/f_hat_search.csv")
    show("  out-of-bag R²", search["r2"].max(), at_least=0.57, digits=3)
    regions = pd.read_csv(DATA / "germany/districts.csv").dropna(subset="liability_class_2026")
    x, y = regions.iloc[:, 4:], regions["liability_class_2026"]
    show(
        "  one forest",
        timed(lambda: subregions.RegionalForest(split_covariates=2).fit(x, y))[1],
        unit="s",
    )
    code = """set.seed(1)
    took <- system.time(f <- randomForest::randomForest(x, y$y, ntree = 500, mtry = 2))
    cat(1 - f$mse[500] / var(y$y), took[3])"""
    if peer := rscript(code, x=x, y=y.to_frame("y")):
        r2, seconds = map(float, peer.split())
        show("  R randomForest: out-of-bag R²", r2, digits=3)
        show("  R randomForest: one forest", seconds, unit="s")
    steps = pd.read_csv(out / "final/border_steps.csv")
    berlin = steps[(steps[["region", "other_region"]] == 11000).any(axis=1)]
    step = berlin.filter(like="theta").mul(berlin["pairs"], axis=0).sum() / berlin["pairs"].sum()
    show("  step across Berlin's border, Θ⁽¹⁾", step["theta1"], digits=3)
    show("  Θ⁽³⁾", step["theta3"], at_most=round(0.6 * step["theta1"], 2), digits=3)
    show("  blended", step["theta_blended"], at_most=round(step["theta3"], 2), digits=3)


def france(folder):
    study, out = study_in(folder, "france_2015", example("france-2015")), folder / "out"
    ratemaking("run", study, "--out", out, "--only", "subregions")
    table = pd.read_csv(out / "2010/subregion_comparison.csv", index_col="predictor")
    to_beat = round(table.loc[["theta1", "theta2"], "error"].min())
    for name, error in table["error"].items():
        limit = to_beat if name == "theta3" else None
        show(
            f"France, fitted on 2009: squared error in 2010, {name}", error, at_most=limit, digits=4
        )
    show("  noise floor", table["noise_floor"].iloc[0], digits=4)


def write_roads(path, count):
    """A lattice of about `count` bent roads of three nodes, which meet at their ends."""
    import osmium

    side = max(2, round((count / 2) ** 0.5) + 1)
    step = 3 / side
    with (text := path.with_name("roads.opl")).open("w") as file:  # far faster than node by node
        for n in range(side**2):
            for k, (east, north) in enumerate(((0, 0), (0.5, 0.1), (0.1, 0.5))):
                x, y = (n % side + east) * step, 45 + (n // side + north) * step
                file.write(f"n{3 * n + k + 1} x{x:.7f} y{y:.7f}\n")
        for n in range(side * (side - 1)):
            for k, end in ((1, n + 1), (2, n + side)) if (n + 1) % side else ():
                nodes = f"n{3 * n + 1},n{3 * n + k + 1},n{3 * end + 1}"
                kind = "residential" if n % 10 else "primary"
                file.write(f"w{2 * n + k} Thighway={kind} N{nodes}\n")
    with osmium.SimpleWriter(path) as writer:
        osmium.apply(osmium.io.Reader(str(text), osmium.osm.ALL), writer)


def roads(folder):
    costs = {}
    for count in (2, 250_000, 500_000, 1_000_000):
        write_roads(path := folder / f"{count}.osm.pbf", count)
        costs[count] = np.array(process(sys.executable, "-c", MEASURE_ROADS, path))
    start = costs.pop(2)
    for count, cost in costs.items():
        show(f"{count:,} roads, beyond start-up", cost[0] - start[0], unit="s")
        show("  peak memory", cost[1] - start[1], unit="GB")
    growth = (costs[1_000_000] - start) / (costs[250_000] - start) / 4
    show("Time per road, a million against a quarter of that", growth[0], at_most=1.25, digits=3)
    show("Memory per road", growth[1], at_most=1.25, digits=3)


def relativities(areas, train, glm, covariates=()):
    """Area relativities by smoother, without and with Θ⁽³⁾ as the complement."""
    residuals = territory.area_residuals(train, glm, areas=areas)
    levels = subregions.regional_levels(areas, residuals=residuals, covariates=covariates)
    known = levels.known
    forest = subregions.RegionalForest()
    forest.fit(levels.covariates.regions.loc[known.index], known["level"], weight=known["weight"])
    predictions = subregions.predict_subregions(forest, levels.covariates)
    complement = subregion_complement(residuals, predictions, published=False)
    for smoother in ("credibility", "auto"):
        for given in (None, complement):
            found = territory.smooth(areas, residuals, smoother=smoother, complement=given)
            yield (smoother, given is not None), found.areas.set_index("area")["relativity"]


def complement(folder):
    study = load_study(study_in(folder, "belgium", example("belgium")))
    read = inputs.read_inputs(study)
    policies = inputs.clean(read.policies, read.claims, read.areas, study).policies
    policies = policies.drop(columns=["claim_amount", "costed_claims"])
    predicted = {}
    for _, test in policies.groupby(policies["id"].astype(int) % 6):
        train = policies.drop(test.index)
        glm = standardise(train, study.factors.resolve())
        expected = glm.expected(test)["expected_claims"]
        for key, relativity in relativities(read.areas, train, glm):
            predicted.setdefault(key, []).append(
                expected * test["area"].astype(str).map(relativity)
            )
    loss = {
        key: unit_deviance(policies["claim_count"], pd.concat(parts).sort_index(), family="poisson")
        for key, parts in predicted.items()
    }
    for smoother in ("credibility", "auto"):
        show(f"Belgium, six folds, {smoother}: deviance", float(loss[smoother, False].mean()))
        show("  with the complement", float(loss[smoother, True].mean()))
        change = loss[smoother, True] - loss[smoother, False]
        show("  standard error of the change", float(change.std() / len(change) ** 0.5), digits=2)

    errors = {}
    for seed in range(3):
        book = simulate(areas=600, regions=60, years=1, policies=60_000, seed=seed)
        glm = standardise(book.policies, book.factors)
        truth = book.truth.set_index("area")["relativity"]
        for key, relativity in relativities(book.areas, book.policies, glm, book.covariates):
            errors.setdefault(key, []).append(np.mean(np.log(relativity / truth) ** 2))
    for smoother in ("credibility", "auto"):
        without, given = (float(np.mean(errors[smoother, x]) ** 0.5) for x in (False, True))
        show(f"Simulated, {smoother}: RMS error of log relativity", without, digits=3)
        show("  with the complement", given, digits=3)


if __name__ == "__main__":
    for part in (germany, france, roads, complement):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
