"""The frequency models on the Belgian reference split: test rows are those with id % 6 == 0.

python benchmarks/frequency.py            accuracy and speed, beside scikit-learn and R
python benchmarks/frequency.py --nested   the nested cross-validation (a quarter of an hour of CPU)
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import joblib
import pandas as pd
from common import read_rda, rscript, show, timed

from ratemaking_assets.columns import Factors
from ratemaking_assets.evaluation import poisson_deviance
from ratemaking_assets.frequency import PoissonBoosting, nested_cross_validation
from ratemaking_assets.glm import standardise
from ratemaking_assets.pipeline.step import Facts, Run, Step
from ratemaking_assets.stages.frequency import comparison as frequency_comparison
from ratemaking_assets.stages.frequency import steps as frequency
from ratemaking_assets.stages.frequency.settings import nested_models
from ratemaking_assets.study import Study
from ratemaking_assets.study.frequency import FrequencySettings

FACTORS = Factors(
    categorical=("coverage", "fuel", "sex", "use", "fleet"),
    numeric=("ageph", "power", "agec", "bm"),
)
LOCATED = replace(FACTORS, numeric=(*FACTORS.numeric, "longitude", "latitude"))
TARGETS = {"tree": 0.5415, "forest": 0.5368, "gbm": 0.53545, "gam": 0.5363}
PEERS = """
library(mgcv)
terms <- "coverage + fuel + sex + use + fleet"
smooths <- "s(ageph) + s(power) + s(agec) + s(bm) + s(longitude, latitude)"
loss <- function(mu) mean(poisson()$dev.resids(test$claim_count, mu, 1))
form <- as.formula(paste("claim_count ~ offset(log(exposure)) +", terms, "+", smooths))
time <- system.time(fit <- bam(form, poisson, train, discrete = TRUE))[3]
cat("R mgcv bam", loss(predict(fit, test, type = "response")), time, sep = ","); cat("\\n")
terms <- paste(terms, "+ ageph + power + agec + bm + longitude + latitude")
if (require(gbm, quietly = TRUE)) {
  form <- as.formula(paste("claim_count ~ offset(log(exposure)) +", terms))
  time <- system.time(gbm(form, "poisson", train, n.trees = 100, interaction.depth = 5,
                          shrinkage = 0.01, bag.fraction = 0.75))[3]
  cat("R gbm: 14 times the first 100 of its 1400 trees", NA, 14 * time, sep = ",")
}
"""


def belgium() -> pd.DataFrame:
    names = {"expo": "exposure", "nclaims": "claim_count", "long": "longitude", "lat": "latitude"}
    table = read_rda("belgium/beMTPL97.rda").rename(columns=names)
    table = table.astype(dict.fromkeys([*FACTORS.numeric, "claim_count"], float))
    table = table.assign(policy=table["id"].astype("uint64"), year=1997)
    return table[["id", "policy", "year", "exposure", "claim_count", *LOCATED.names]]


def run_stage(values: dict[str, object], out: Path) -> None:
    """Every step of one split, each after its inputs, with their values added to `values`."""
    factors = {"categorical": FACTORS.categorical, "numeric": FACTORS.numeric}
    policies = {"path": "-", "year": 1997, "exposure": "exposure", "claim_count": "claim_count"}
    study = Study.model_validate({"policies": policies, "factors": factors})
    run = Run(study, Facts(policies=True), "holdout", out, {}.get, tuple, dict)
    for module in (frequency, frequency_comparison):
        for step in vars(module).values():
            if isinstance(step, Step) and step.scope.value == "test":
                inputs = {name: values[name] for name in step.required}
                result, seconds = timed(
                    lambda step=step, inputs=inputs: step.compute(run, **inputs)
                )
                values[step.name] = result.value
                show(f"  {step.name}", seconds, unit="s")


def peers(train: pd.DataFrame, test: pd.DataFrame) -> None:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(
        100, criterion="poisson", min_samples_leaf=300, max_features=4, n_jobs=-1, random_state=0
    )
    x, new = (pd.get_dummies(rows[list(LOCATED.names)], drop_first=True) for rows in (train, test))
    rate = train["claim_count"] / train["exposure"]
    _, seconds = timed(lambda: forest.fit(x, rate, sample_weight=train["exposure"]))
    expected = forest.predict(new) * test["exposure"]
    show("scikit-learn forest, untuned: deviance", poisson_deviance(test["claim_count"], expected))
    show("scikit-learn forest, untuned: fit", seconds, unit="s")
    for line in (rscript(PEERS, train=train, test=test) or "").splitlines():
        name, deviance, seconds = line.split(",")
        if deviance != "NA":
            show(f"{name}: deviance", float(deviance))
        show(f"{name}: fit", float(seconds), unit="s")


def main() -> None:
    table = belgium()
    train, test = (table[(table["id"] % 6 == 0) == held] for held in (False, True))
    values = {"training_policies": train, "test_policies": test}
    values["standardising_glm"] = standardise(train, FACTORS)
    cpu = time.process_time()
    with TemporaryDirectory() as folder:
        _, seconds = timed(lambda: run_stage(values, Path(folder)))
    show("The stage at standard effort, one split", seconds, unit="s", at_most=90)
    busy = (time.process_time() - cpu) / seconds
    show("Cores kept busy, on average", busy, digits=2, at_most=joblib.cpu_count() + 0.05)
    for row in values["frequency_comparison"].summary.itertuples():
        show(f"Test deviance, {row.model}", row.deviance, at_most=TARGETS.get(row.model))
    chosen = values["frequency_boosting"].model.parameters_
    gbm = PoissonBoosting(LOCATED, **chosen)
    _, seconds = timed(lambda: gbm.fit(train, train["claim_count"], exposure=train["exposure"]))
    label = f"One boosting fit: {chosen['trees']} trees of depth {chosen['depth']}"
    show(label, seconds, unit="s", at_most=10)
    peers(train, test)


def nested() -> None:
    table, models = belgium(), nested_models(LOCATED, FrequencySettings(), seed=0)
    found = nested_cross_validation(models, table, table["claim_count"], exposure=table["exposure"])
    print(found.set_index("fold").T.to_string(float_format="{:.6g}".format))
    for name, deviance in found.filter(like="_deviance").mean().items():
        show(f"Mean {name.replace('_', ' ')}", deviance)
    show("CPU time", time.process_time(), unit="s")


if __name__ == "__main__":
    nested() if "--nested" in sys.argv else main()
