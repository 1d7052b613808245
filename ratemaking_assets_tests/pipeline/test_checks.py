"""The checks on the data and the GLM, each made to fail, and the splits behind them."""

from dataclasses import replace

import pandas as pd
import pytest

from ratemaking_assets import inputs
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.glm import solver, standardise
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.step import Facts
from ratemaking_assets.stages.data import splits
from ratemaking_assets.stages.data import steps as data
from ratemaking_assets.stages.glm import steps as glm
from ratemaking_assets.study import load_study
from ratemaking_assets.study.model import SplitSettings


@pytest.fixture(scope="module")
def book():
    return simulate(areas=20, regions=4, years=2, policies=6000)


def failed(verdicts):
    return [verdict.check for verdict in verdicts if not verdict.passed]


def test_reconciliation_fails_when_cleaning_loses_a_row(book, tmp_path, make_run, monkeypatch):
    study = load_study(book.write(tmp_path))
    read = inputs.read_inputs(study)
    run = replace(make_run(), study=study, source={"areas": read.areas}.get)
    arguments = (run, read.claims, read.policies)
    assert not failed(data.cleaned_data.compute(*arguments).verdicts)
    cleaned = inputs.clean(read.policies, read.claims, read.areas, study)
    ledger = cleaned.reconciliation
    lossy = replace(
        cleaned, reconciliation=ledger.assign(rows=ledger.rows - (ledger["item"] == "output"))
    )
    monkeypatch.setattr(data, "clean_year", lambda *_: lossy)
    assert failed(data.cleaned_data.compute(*arguments).verdicts) == ["reconciliation"]


def test_the_holdout_keeps_policies_whole_and_a_leak_fails(book, make_run):
    run, cleaned = make_run(partition="holdout"), {"policies": book.policies}
    training = splits.training_policies.compute(run, cleaned).value
    test = splits.test_policies.compute(run, cleaned, training)
    assert not failed(test.verdicts)
    assert len(training) + len(test.value) == len(book.policies)
    assert len(test.value) / len(book.policies) == pytest.approx(0.2, abs=0.03)
    assert not set(training["id"]) & set(test.value["id"])
    leaky = pd.concat([training, test.value.iloc[:1]])
    assert failed(splits.test_policies.compute(run, cleaned, leaky).verdicts) == [
        "no_test_row_in_training"
    ]


def test_the_users_own_holdout_is_used_and_may_not_be_empty(book, make_run):
    run = make_run(partition="holdout", split={"test_column": "flag"})
    flagged = {"policies": book.policies.assign(is_test=book.policies.index < 10)}
    assert len(splits.training_policies.compute(run, flagged).value) == len(book.policies) - 10
    with pytest.raises(InputError, match="no training rows"):
        splits.training_policies.compute(run, {"policies": book.policies.assign(is_test=True)})


@pytest.mark.parametrize("partition", ["holdout", "2025", "final"])
@pytest.mark.parametrize("own_holdout", [False, True])
def test_a_yearly_floor_is_scaled_by_the_share_of_rows_that_train(
    book, make_run, partition, own_holdout
):
    run = make_run(partition=partition, facts=Facts(own_holdout=own_holdout))
    trained = splits.training_policies.compute(run, {"policies": book.policies}).value
    assert splits.sampled_share(run) == pytest.approx(len(trained) / len(book.policies), abs=0.03)


def test_an_unbalanced_glm_fails(book):
    models = standardise(book.policies, book.factors)
    assert not failed(glm.glm_verdicts(models, book.policies))
    models.frequency.intercept_ += 0.001
    assert failed(glm.glm_verdicts(models, book.policies)) == ["glm_balanced"]


def test_a_glm_stopped_early_fails(book, monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    models = standardise(book.policies, book.factors)
    assert "glm_converged" in failed(glm.glm_verdicts(models, book.policies))


def test_splits_train_on_earlier_years_across_a_gap():
    found = Partitions.of(["2011", "2013", "2014"], SplitSettings(test_years=[2014, 2013]))
    assert found.training == {
        "2013": ("2011",),
        "2014": ("2011", "2013"),
        "final": ("2011", "2013", "2014"),
    }
    assert list(Partitions.of(["2011"], SplitSettings()).training) == ["holdout", "final"]
