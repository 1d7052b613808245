"""The engine on a toy graph, without Dagster: the store, scenarios and failures."""

import errno
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import ratemaking_assets
from ratemaking_assets.errors import InputError, system_fault
from ratemaking_assets.pipeline import identity, load_result, sweep
from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import toy
from ratemaking_assets_tests.pipeline.studies import edit, published
from ratemaking_assets_tests.stepping import run_files

FITS = {"zones", "evaluation", "challenger"}


def steps_computed(study, *stages, **options):
    summary = run_files(study, *stages, **options)
    assert summary.ok, summary.failure
    return {name for name, _ in summary.computed}


def read(study, name):
    path = study.parent / "results" / name
    return path.read_text() if path.exists() else None


def stored(study, step="zones/final"):
    return list((study.parent / "results/store" / step).iterdir())


def test_changing_a_setting_back_fits_nothing_and_restores_its_tables(toy_study):
    assert steps_computed(toy_study) == set(toy.STEPS)
    before = published(toy_study.parent / "results")
    edit(toy_study, "zones = 2", "zones = 5")
    assert steps_computed(toy_study) == {"zones", "evaluation", "tariff", "report"}
    assert read(toy_study, "final/many_zones.csv")
    edit(toy_study, "zones = 5", "zones = 2")
    assert steps_computed(toy_study) == {"tariff", "report"}
    assert published(toy_study.parent / "results") == before


def test_the_manifest_lists_no_table_that_is_only_in_the_store(toy_study):
    for old, new, stage in ((2, 2, "report"), (2, 3, "report"), (3, 2, "severity")):
        edit(toy_study, f"zones = {old}", f"zones = {new}")
        steps_computed(toy_study, stage)
    assert json.loads(read(toy_study, "manifest.json"))["results"] == {}


def test_the_sweep_keeps_a_bounded_number_and_size_of_unused_results(toy_study, monkeypatch):
    for count in range(2, 9):
        edit(toy_study, f"zones = {count}", f"zones = {count + 1}")
        steps_computed(toy_study)
    assert len(stored(toy_study)) == 1 + sweep.SPARES
    edit(toy_study, "zones = 9", "zones = 8")
    assert not steps_computed(toy_study) & FITS  # the spares are those used last
    monkeypatch.setattr(sweep, "SPARE_BYTES", 0)
    assert not steps_computed(toy_study)
    assert len(stored(toy_study)) == 1


def test_a_store_of_the_first_release_is_replaced(toy_study):
    old = toy_study.parent / "results/store/zones/final"
    (old / "0123456789abcdef0123").mkdir(parents=True)
    (old / "record.json").write_text("{}")
    steps_computed(toy_study)
    assert len(stored(toy_study)) == 1


def test_a_damaged_result_in_the_store_is_made_again(toy_study):
    steps_computed(toy_study)
    (stored(toy_study)[0] / "value/value.parquet").write_bytes(b"cut")
    assert run_files(toy_study).computed == (("zones", "final"),)


def test_a_scenario_shares_what_it_can_and_leaves_the_main_results(toy_study, monkeypatch):
    monkeypatch.setattr(sweep, "SPARES", 0)
    toy.write_study(toy_study.parent, "[scenarios.five.territory]\nzones = 5\n[scenarios.same]\n")
    steps_computed(toy_study)
    before = published(toy_study.parent / "results")
    assert steps_computed(toy_study, scenario="five") & FITS == {"zones", "evaluation"}
    assert steps_computed(toy_study, scenario="same") == {"tariff", "report"}
    assert read(toy_study, "scenarios/five/tariff.txt") == "5 zones, validated"
    assert read(toy_study, "scenarios/same/final/zones.csv") == read(toy_study, "final/zones.csv")
    assert len(load_result(toy_study, "zones", scenario="five")) == 5
    assert before.items() <= published(toy_study.parent / "results").items()
    assert not steps_computed(toy_study)
    assert not steps_computed(toy_study, scenario="five")
    toy.write_study(toy_study.parent)  # the scenario's results go when it does
    steps_computed(toy_study)
    assert len(stored(toy_study)) == 1


@pytest.mark.parametrize(
    ("unit", "fault", "tariff", "report"),
    [
        (("challenger", "2024"), KeyError("x"), "validated", "chapters [], failed ['challenger']"),
        (("challenger", "2024"), False, "validated", "chapters [], failed ['challenger']"),
        (("zones", "2024"), KeyError("x"), "not validated", "failed ['zones']"),
        (("evaluation", "2024"), False, None, None),
        (("zones", "final"), KeyError("x"), None, None),
        (("report", ""), KeyError("x"), "validated", None),
    ],
)
def test_a_failure_withholds_only_what_it_must(toy_study, unit, fault, tariff, report):
    toy.FAULTS[unit] = fault
    summary = run_files(toy_study)
    assert summary.failure.startswith(unit[0])
    assert read(toy_study, "tariff.txt") == (tariff and f"2 zones, {tariff}")
    assert (
        report in read(toy_study, "report.html") if report else not read(toy_study, "report.html")
    )
    if tariff is None:
        assert toy.COMPUTED[-1] == unit  # nothing more was tried
    if fault:
        assert "KeyError: 'x'" in summary.failure
        (trace,) = (toy_study.parent / "results/failed").rglob("*.txt")
        assert "raise fault" in trace.read_text()

    toy.FAULTS.clear()
    assert run_files(toy_study).ok
    assert read(toy_study, "tariff.txt") == "2 zones, validated"
    assert read(toy_study, "report.html") == "2 zones, chapters ['challenger_section'], failed []"
    assert not (toy_study.parent / "results/failed").exists()


def test_a_table_that_cannot_be_written_is_named_and_its_fit_is_kept(toy_study):
    (blocker := toy_study.parent / "results/final/zones.csv").mkdir(parents=True)
    failure = run_files(toy_study).failure
    assert f"zones [final] failed. {blocker} cannot be written" in failure
    assert "close it and run again" in failure
    blocker.rmdir()
    assert "zones" not in steps_computed(toy_study)
    assert blocker.is_file()


def test_a_folder_that_windows_will_not_rename_names_its_workbook(tmp_path):
    (tmp_path / "tariff").mkdir()
    (tmp_path / "tariff/tariff.xlsx").touch()
    (tmp_path / "tariff/~$tariff.xlsx").touch()
    names = str(tmp_path / "tariff"), None, str(tmp_path / ".previous-tariff")
    message = system_fault(PermissionError(errno.EACCES, "Access is denied", *names))
    assert "such as tariff.xlsx, is open" in message


def test_a_cycle_of_causes_ends():
    first, second = RuntimeError(), RuntimeError()
    first.__context__, second.__context__ = second, first
    assert system_fault(first) is None


def test_bad_input_that_only_a_challenger_meets_leaves_the_tariff_published(toy_study):
    toy.FAULTS["challenger", "2024"] = InputError("No such level.")
    with pytest.raises(InputError, match="No such level"):
        run_files(toy_study)
    assert read(toy_study, "tariff.txt") == "2 zones, validated"


def test_a_step_cannot_read_a_setting_that_it_does_not_declare(toy_study, monkeypatch):
    monkeypatch.setitem(toy.STEPS, "zones", replace(toy.zones, reads=("territory.banding",)))
    assert "AttributeError" in run_files(toy_study).failure


@pytest.mark.parametrize(
    ("file", "redone"),
    [
        ("report/static/report.css", {"challenger_section", "tariff", "report"}),
        ("stages/glm/chapter.py", {"challenger_section", "tariff", "report"}),
        ("glm/model.py", set(toy.STEPS)),
    ],
)
def test_only_an_edit_to_a_models_code_refits(toy_study, tmp_path, monkeypatch, file, redone):
    package = tmp_path / "package"
    (package / file).parent.mkdir(parents=True)
    shutil.copy(Path(ratemaking_assets.__file__).parent / file, package / file)
    monkeypatch.setattr(ratemaking_assets, "__file__", str(package / "__init__.py"))
    monkeypatch.setattr(identity, "code_version", identity.code_version.__wrapped__)
    steps_computed(toy_study)
    (package / file).write_text("edited")
    assert steps_computed(toy_study) == redone


def test_no_models_step_stands_in_a_file_that_only_shows_results():
    root = Path(ratemaking_assets.__file__).parent
    for step in declared_steps().values():
        file = Path(step.compute.__code__.co_filename).relative_to(root).as_posix()
        assert step.is_section or step.publishes or not identity.is_presentation(file), step.name


def test_no_models_step_takes_a_constant_from_a_file_that_only_shows_results():
    root = Path(ratemaking_assets.__file__).parent
    for file in root.glob("stages/*/*.py"):
        if not identity.is_presentation(file.relative_to(root).as_posix()):
            code = file.read_text(encoding="utf-8")
            assert not re.findall(r"(?:charts|chapter)\w*(?:\.| import .*\b)[A-Z_]{2,}\b", code), (
                file
            )


def test_a_jobs_graph_has_the_fewest_links_that_keep_its_order(toy_study):
    graph = Project(Workspace(toy_study)).graph
    views = {view.name: view.steps for view in graph.views()}
    assert list(views) == ["main_chain", "territory", "severity", "tariff", "report"]
    assert views["main_chain"] == ("raw_claims", "zones")
    nearest = graph.nearest_parents(["raw_claims", "evaluation", "tariff"])
    assert nearest == {"raw_claims": [], "evaluation": ["raw_claims"], "tariff": ["evaluation"]}


def test_a_new_folder_is_a_new_stage(tmp_path):
    """The example of docs/architecture.md, in a copy of the package."""
    package = tmp_path / "ratemaking_assets"
    shutil.copytree(Path(ratemaking_assets.__file__).parent, package)
    manual = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    for block in manual.split("```python\n# ")[1:]:
        name, _, code = block.partition("```")[0].partition("\n")
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text(code)
    command = [sys.executable, "-m", "ratemaking_assets", "run", toy.write_study(tmp_path)]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*command, "--only", "largest"], cwd=tmp_path, env=environment)
    assert done.returncode == 0
    assert (tmp_path / "results/final/largest_claims.csv").read_text().splitlines()[
        1
    ] == "2024,40.0"


def test_the_reader_cannot_read_a_setting_whose_change_would_not_reread(toy_study, monkeypatch):
    monkeypatch.setattr("ratemaking_assets.inputs.read_inputs", lambda study: study.territory)
    with pytest.raises(AttributeError, match="territory"):
        run_files(toy_study)
