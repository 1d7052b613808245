"""The training and test rows of each split."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratemaking_assets.columns import HOLDOUT_KEY
from ratemaking_assets.core.arrays import Bools
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.evaluation.splits import policy_draw
from ratemaking_assets.pipeline import frames
from ratemaking_assets.pipeline.step import (
    FINAL,
    HOLDOUT,
    Chains,
    Check,
    Result,
    Run,
    Scope,
    Verdict,
    step,
)
from ratemaking_assets.stages import needs

NO_LEAK = Check("no_test_row_in_training", "No row of the test data is among the training rows.")
_READS = ["split.test_column", "split.holdout_share"]
Cleaned = Mapping[str, pd.DataFrame]


def is_at_random(run: Run) -> bool:
    """Whether the split's test rows are a random draw, and not a year or the user's own."""
    if run.facts.own_holdout:
        return run.partition != FINAL
    return run.partition == HOLDOUT and not run.study.split.test_column


def sampled_share(run: Run) -> float:
    """The share of a year's policies that the split trains on, to which a yearly floor is cut."""
    return 1 - run.study.split.holdout_share if is_at_random(run) else 1.0


def _held_out(run: Run, rows: pd.DataFrame) -> Bools:
    if run.study.split.test_column and not run.facts.own_holdout:
        return np.asarray(rows["is_test"], dtype=bool)
    draw = policy_draw(rows.get(HOLDOUT_KEY, rows["policy"]), seed=run.study.seed, purpose=HOLDOUT)
    return draw < run.study.split.holdout_share


def _part(run: Run, rows: pd.DataFrame, *, test: bool) -> pd.DataFrame:
    """The split's rows. For a test year, the partition mapping has chosen them already."""
    if run.partition == HOLDOUT or (run.facts.own_holdout and run.partition != FINAL):
        rows = frames.tidy(rows[_held_out(run, rows) == test])
    return rows


def _policies(run: Run, cleaned: Cleaned, *, test: bool) -> pd.DataFrame:
    rows = _part(run, cleaned["policies"], test=test)
    if rows.empty and run.facts.thin != "flat":
        message = f"the split {run.partition!r} has no {'test' if test else 'training'} rows."
        raise InputError(Problem(message, "Supply more data, or change the split.", key="split"))
    return rows


def _figures(rows: pd.DataFrame) -> dict[str, float | int | str]:
    totals = {
        n: float(rows[n].sum()) for n in ("exposure", "claim_count", "claim_amount") if n in rows
    }
    return {"years": ", ".join(map(str, sorted(rows["year"].unique()))), **totals}


def _no_leak(test: pd.DataFrame, training: pd.DataFrame) -> Verdict:
    same_years = training.loc[training["year"].isin(test["year"].unique()), "record"]
    shared = int(test["record"].isin(same_years).sum())
    return NO_LEAK(not shared, f"{shared:,} of {len(test):,} test rows are also training rows.")


@step(stage="data", scope=Scope.SPLIT, reads=_READS, needs=[needs.POLICIES], chains=Chains.ALL)
def training_policies(run: Run, cleaned_data: Cleaned) -> Result:
    """The policies that a split's models are fitted on: earlier years, or all but the holdout."""
    rows = _policies(run, cleaned_data, test=False)
    return Result(rows, figures=_figures(rows))


@step(
    stage="data",
    scope=Scope.SPLIT,
    reads=_READS,
    needs=[needs.AMOUNTS, needs.COUNTS],
    chains=Chains.ALL,
)
def training_claims(run: Run, cleaned_data: Cleaned) -> Result:
    """The claims with an amount that a split's models are fitted on."""
    rows = _part(run, cleaned_data["claims"], test=False)
    return Result(rows, figures=_figures(rows))


@step(stage="data", scope=Scope.TEST, reads=_READS, checks=[NO_LEAK], chains=Chains.ALL)
def test_policies(run: Run, cleaned_data: Cleaned, training_policies: pd.DataFrame) -> Result:
    """The policies that a split's models are judged on."""
    rows = _policies(run, cleaned_data, test=True)
    return Result(rows, figures=_figures(rows), verdicts=[_no_leak(rows, training_policies)])


@step(stage="data", scope=Scope.TEST, reads=_READS, checks=[NO_LEAK], chains=Chains.ALL)
def test_claims(run: Run, cleaned_data: Cleaned, training_claims: pd.DataFrame) -> Result:
    """The claims with an amount that a split's models are judged on."""
    rows = _part(run, cleaned_data["claims"], test=True)
    return Result(rows, figures=_figures(rows), verdicts=[_no_leak(rows, training_claims)])
