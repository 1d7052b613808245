"""The toy graph when something else goes wrong too: Ctrl-C, an open file, a shared folder."""

import json
import signal
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from ratemaking_assets.files import sha256
from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.step import Result
from ratemaking_assets_tests.pipeline import toy
from ratemaking_assets_tests.pipeline.studies import edit
from ratemaking_assets_tests.stepping import run_files


def press_ctrl_c(*_, **__):
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def ctrl_c_works():
    """A process that was started in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_works")
@pytest.mark.parametrize("earlier_failure", [False, True])
def test_ctrl_c_in_a_step_ends_the_run(toy_study, monkeypatch, earlier_failure):
    if earlier_failure:
        toy.FAULTS["evaluation", "2024"] = KeyError("x")
    presses = []

    def challenger(run, raw_claims):
        if not presses:
            presses.append(run.partition)
            press_ctrl_c()
        return toy.challenger.compute(run, raw_claims)

    monkeypatch.setitem(toy.STEPS, "challenger", replace(toy.challenger, compute=challenger))
    with pytest.raises(KeyboardInterrupt):
        run_study(toy_study)
    assert not (toy_study.parent / "results/tariff.txt").exists()


def test_after_ctrl_c_the_manifest_lists_only_files_that_are_as_it_says(toy_study):
    run_files(toy_study)
    edit(toy_study, "zones = 2", "zones = 3")
    toy.FAULTS["tariff", ""] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        run_files(toy_study)
    out = toy_study.parent / "results"
    listed = json.loads((out / "manifest.json").read_text())["results"]
    assert listed == {name: sha256(out / name) for name in ("2024/zones.csv", "final/zones.csv")}


def test_a_folder_of_your_own_called_store_keeps_its_files(toy_study):
    names = ["north/2024/sales.csv", "north/2024/q1/sales.csv", "inputs/old/a.csv", "chains/a.csv"]
    mine = [toy_study.parent / "store" / name for name in names]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    assert run_files(toy_study, out=toy_study.parent).ok
    assert [path for path in mine if not path.exists()] == []


def fail_with_evidence(monkeypatch):
    def evaluation(run, zones):
        tables = {"faults": pd.DataFrame({"row": [1]})}
        return Result(None, tables=tables, verdicts=[toy.SOUND(False, "As told.")])

    monkeypatch.setitem(toy.STEPS, "evaluation", replace(toy.evaluation, compute=evaluation))


def test_a_failed_check_withholds_the_tariff_though_its_table_cannot_be_written(
    toy_study, monkeypatch
):
    fail_with_evidence(monkeypatch)
    (blocker := toy_study.parent / "results/failed/2024/faults.csv").mkdir(parents=True)
    failure = run_files(toy_study).failure
    assert not (toy_study.parent / "results/tariff.txt").exists()
    assert "failed the check sound" in failure
    assert f"{blocker} cannot be written" in failure


def test_the_table_of_a_failed_check_goes_once_it_is_closed(toy_study, monkeypatch):
    with monkeypatch.context() as patch:
        fail_with_evidence(patch)
        run_files(toy_study)
    unlink = Path.unlink

    def held_open(path, **options):
        if path.name == "faults.csv":
            raise PermissionError
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", held_open)
        assert run_files(toy_study).ok
    assert run_files(toy_study, force=True).ok
    assert not (toy_study.parent / "results/failed").exists()


def test_the_failed_tables_of_the_first_release_go_too(toy_study):
    out = toy_study.parent / "results"
    (out / "failed/years/2024").mkdir(parents=True)
    (out / "failed/years/2024/set_aside.csv").touch()
    (out / "store").mkdir()
    (out / "store/evidence.json").write_text('["failed/years/2024/set_aside.csv"]')
    assert run_files(toy_study).ok
    assert not (out / "failed").exists()


@pytest.mark.parametrize("fault", [TimeoutError(), FileNotFoundError(2, "No such file", "x")])
def test_any_other_error_of_the_system_is_named_and_traced(toy_study, fault):
    toy.FAULTS["challenger", "2024"] = fault
    assert f"challenger [2024] failed. {type(fault).__name__}" in run_files(toy_study).failure
    assert (toy_study.parent / "results/failed/2024/challenger.txt").exists()


def test_a_table_that_no_longer_applies_goes_though_the_store_has_no_room(toy_study, monkeypatch):
    monkeypatch.setattr("ratemaking_assets.pipeline.sweep.SPARE_BYTES", 0)
    edit(toy_study, "zones = 2", "zones = 5")
    run_files(toy_study)
    edit(toy_study, "zones = 5", "zones = 2")
    run_files(toy_study)
    assert not (toy_study.parent / "results/final/many_zones.csv").exists()


def test_the_stores_own_half_written_notes_are_swept(toy_study):
    run_files(toy_study)
    store = toy_study.parent / "results/store"
    for folder in ("zones", "inputs", "chains/_main"):
        (store / folder / ".partial-1-note.json.tmp").touch()
    run_files(toy_study)
    assert not list(store.rglob(".partial-*"))
