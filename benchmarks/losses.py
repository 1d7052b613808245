"""Losses without counts: US crop insurance on later years, and simulated books with a known truth.

python benchmarks/losses.py [crop] [truth]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, ratemaking, show

from ratemaking_assets.evaluation.deviance import unit_deviance
from ratemaking_assets.examples.public import fetch_example
from ratemaking_assets.tariff import score

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from ratemaking_assets_tests.stepping import run_files
from ratemaking_assets_tests.without_counts.cells import error, simulate_cells, write_study

TRAINING, TEST = range(2000, 2015), range(2015, 2020)
BOOKS = {
    "independent claims": {},
    "a claim in one row of ten": {"size": 1.0, "side": 14, "years": 8},
    "rows that share their luck": {"luck": 0.7},
    "weather": {"luck": 0.3, "weather": 0.4, "years": 10},
}


def levelled(expected: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """`expected` scaled to each year's indemnity."""
    by_year = rows.assign(expected=expected).groupby("year")[["indem_amt", "expected"]]
    sums = by_year.transform("sum")
    return expected * (sums["indem_amt"] / sums["expected"])


def deviance(expected: pd.Series, rows: pd.DataFrame) -> float:
    """The Tweedie deviance of indemnity over liability, weighted by liability."""
    liability = rows["liability_amt"]
    rates = rows["indem_amt"] / liability, levelled(expected, rows) / liability
    return float(np.average(unit_deviance(*rates, family="tweedie"), weights=liability))


def crop() -> None:
    """The example's study with default settings, which sees no row after 2014."""
    with tempfile.TemporaryDirectory() as folder:
        study = fetch_example("us-crop", folder, source=DATA)
        rows = pd.read_csv(Path(folder, "sobcov_acres_all.csv"))
        rows = rows.query("liability_amt > 0 and indem_amt >= 0")
        training = rows[rows["year"].isin(TRAINING)]
        training.to_csv(Path(folder, "sobcov_acres_all.csv"), index=False)
        lines = study.read_text().splitlines()
        study.write_text("\n".join(line for line in lines if not line.startswith("where")))
        seconds, _ = ratemaking("run", study, "--only", "tariff")
        tariff = Path(folder, "results", "tariff")
        mapped = pd.read_csv(tariff / "areas.csv").query("exposure > 0")["area"]
        test = rows[rows["year"].isin(TEST) & rows["fips"].isin(mapped)]
        show("US crop, test rows", len(test))
        for by in ("zone", "area"):
            expected = score(tariff, test, by=by)["expected_cost"]
            show(f"  deviance by {by}", deviance(expected, test), at_most=0.2157, digits=4)
    show("  no territory", deviance(test["liability_amt"], test), digits=4)
    due = levelled(training["liability_amt"], training)
    sums = training.assign(due=due).groupby("fips")[["indem_amt", "due"]].sum()
    credible = ((sums["indem_amt"] + k) / (sums["due"] + k) for k in np.geomspace(1e4, 1e8, 41))
    best = min(deviance(test["liability_amt"] * test["fips"].map(x), test) for x in credible)
    show("  each county's credibility, tuned on the test rows", best, digits=4)
    show("  the programme's own premium", deviance(test["prem_amt"], test), digits=4)
    show("  the run, whole process", seconds, unit="s")


def truth() -> None:
    """The error of the cost by zone, beside a classical Tweedie GLM with a level for each area."""
    from ratemaking_assets.columns import Factors
    from ratemaking_assets.glm import GLM

    for name, book in BOOKS.items():
        errors = []
        for seed in range(3):
            rows, areas = simulate_cells(seed, **book)
            with tempfile.TemporaryDirectory() as folder:
                out = run_files(write_study(Path(folder), rows, areas), "tariff").out
                charged = score(out / "tariff", rows)["expected_cost"]
            peer = GLM(Factors(("crop", "cover", "area")), family="tweedie")
            peer.fit(rows, rows["claim_amount"], exposure=rows["exposure"])
            # Every row is rated as in one year, as the tariff rates them.
            classical = peer.predict(rows.assign(year=2020), exposure=rows["exposure"])
            errors.append([error(x, rows["true_cost"]) for x in (charged, classical)])
        own, theirs = np.mean(errors, axis=0)
        show(f"Error against the truth: {name}", float(own), digits=3)
        show("  the classical GLM with a level for each area", float(theirs), digits=3)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["crop", "truth"]:
        {"crop": crop, "truth": truth}[part]()
