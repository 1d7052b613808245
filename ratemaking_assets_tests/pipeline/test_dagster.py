"""The toy graph in Dagster: its jobs and assets, their config, and other people's definitions."""

import os
import subprocess
import sys

import dagster as dg
import pytest
from typer.testing import CliRunner

from ratemaking_assets.cli import app
from ratemaking_assets.definitions import build_definitions
from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.instance import open_instance
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import toy
from ratemaking_assets_tests.pipeline.studies import edit, published

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as opened:
        yield opened


def launch(definitions, job, instance=None, config=None, **options):
    found = (
        definitions.resolve_job_def(job)
        if job
        else definitions.resolve_implicit_global_asset_job_def()
    )
    return found.execute_in_process(
        QUIET | (config or {}), instance, raise_on_error=False, **options
    )


def materialise(definitions, key, partition=None, instance=None, config=None):
    selection = [dg.AssetKey.from_user_string(key)]
    return launch(
        definitions, None, instance, config, asset_selection=selection, partition_key=partition
    )


def materialised(result):
    events = (event.materialization for event in result.get_asset_materialization_events())
    return {(m.asset_key.to_user_string(), m.partition): m for m in events}


def test_one_run_of_a_job_makes_every_partition_and_a_second_reuses_them(toy_study):
    definitions = build_definitions(toy_study)
    first = launch(definitions, "main_chain")
    units = {("raw_claims", "2023"), ("raw_claims", "2024"), ("zones", "2024"), ("zones", "final")}
    assert first.success
    assert set(materialised(first)) == set(toy.COMPUTED) == units
    checks = {(c.asset_key.path[0], c.partition) for c in first.get_asset_check_evaluations()}
    assert checks == units
    toy.COMPUTED.clear()
    for again in (launch(definitions, "main_chain"), materialise(definitions, "zones", "final")):
        metadata = materialised(again)["zones", "final"].metadata
        assert metadata["result"].value.startswith("reused")
        assert metadata["zones"].value == 2
        assert [c.name for c in metadata["dagster/column_schema"].schema.columns] == [
            "zone",
            "cost",
        ]
        assert metadata["first rows"].records[1].data == {"zone": "1", "cost": "35"}
        assert all(check.passed for check in again.get_asset_check_evaluations())
    assert not toy.COMPUTED
    force = {"resources": {"ratemaking": {"config": {"force": True}}}}
    assert materialise(definitions, "zones", "final", config=force).success
    assert toy.COMPUTED == [("zones", "final")]


def test_a_job_and_an_asset_record_the_same_provenance(toy_study, instance):
    definitions = build_definitions(toy_study)
    by_job = materialised(launch(definitions, "tariff", instance))["tariff", None].tags
    by_asset = materialised(materialise(definitions, "tariff", None, instance))["tariff", None].tags
    versions = [tag for tag in by_asset if tag.endswith(("/code_version", "/data_version"))]
    versions += ["dagster/input_data_version/claims_files", "dagster/input_event_pointer/zones"]
    assert len(versions) == 4
    assert {tag: by_job[tag] for tag in versions} == {tag: by_asset[tag] for tag in versions}
    assert {tag for tag in by_asset if "/input_" in tag} == {t for t in by_job if "/input_" in t}


def test_a_stages_job_makes_what_it_needs_and_fails_after_publishing(toy_study):
    toy.FAULTS["challenger_section", ""] = KeyError("x")
    result = launch(build_definitions(toy_study), "report")
    assert not result.success
    (failure,) = result.get_step_failure_events()
    assert "challenger_section failed" in failure.step_failure_data.user_failure_data.description
    assert {"tariff.txt", "report.html"} <= set(published(toy_study.parent / "results"))


def test_refresh_takes_force_only_and_scenario(toy_study):
    toy.write_study(toy_study.parent, "[scenarios.five.territory]\nzones = 5\n")
    definitions = build_definitions(toy_study)

    def refresh(**options):
        toy.COMPUTED.clear()
        config = {"ops": {"refresh_study": {"config": options}}}
        assert launch(definitions, "refresh", config=config).success
        return {name for name, _ in toy.COMPUTED}

    assert refresh(only=["severity"]) == {"raw_claims", "challenger"}
    assert refresh(only=["severity"]) == set()
    assert refresh(only=["severity"], force=True) == {"raw_claims", "challenger"}
    assert refresh(only=["territory"], scenario="five") == {"zones", "evaluation"}
    assert "scenarios/five/final/many_zones.csv" in published(toy_study.parent / "results")


@pytest.mark.parametrize(
    ("job", "config"),
    [
        ("refresh", {"ops": {"refresh_study": {"config": {"territory": {"zones": 3}}}}}),
        ("refresh", {"ops": {"refresh_study": {"config": {"only": ["zoning"]}}}}),
        ("refresh", {"resources": {"ratemaking": {"config": {"force": True}}}}),
        ("main_chain", {"ops": {"zones": {"config": {"zones": 3}}}}),
        ("main_chain", {"resources": {"ratemaking": {"config": {"zones": 3}}}}),
        ("main_chain", {"resources": {"io_manager": {"config": {"base_dir": "elsewhere"}}}}),
        (None, {"ops": {"zones": {"config": {"zones": 3}}}}),
    ],
)
def test_config_that_would_be_ignored_is_refused(toy_study, job, config):
    with pytest.raises(dg.DagsterInvalidConfigError):
        launch(build_definitions(toy_study), job, config=config)


def test_two_studies_merge_with_assets_of_your_own(toy_study, tmp_path):
    @dg.asset(
        ins={"zones": dg.AssetIn(["home", "zones"]), "claims": dg.AssetIn(["home", "raw_claims"])}
    )
    def mine(zones, claims):
        return {split: table["cost"].sum() for split, table in zones.items()}, len(claims)

    both = [
        build_definitions(toy_study, out=tmp_path / name, key_prefix=name)
        for name in ("home", "motor")
    ]
    merged = dg.Definitions.merge(*both, dg.Definitions([mine]))
    dg.Definitions.validate_loadable(merged)
    assert launch(merged, "home_main_chain").success
    assert materialise(merged, "motor/raw_claims", "2023").success
    assert not materialise(merged, "motor/zones", "final").success  # its own 2024 is missing
    assert materialise(merged, "mine").output_for_node("mine") == ({"2024": 30, "final": 70}, 3)


def test_the_sensor_observes_a_file_when_its_content_changes(toy_study, instance):
    sensor = build_definitions(toy_study).resolve_sensor_def("watch_input_files")
    context = dg.build_sensor_context(instance=instance)
    assert sensor(context).skip_message == "Changed: claims.path"
    os.utime(toy_study.parent / "claims.csv", (0, 0))
    assert sensor(context).skip_message == "No input changed."
    edit(toy_study.parent / "claims.csv", "2024,40", "2024,41")
    assert sensor(context).skip_message == "Changed: claims.path"


def test_the_commands_runs_carry_the_jobs_names_and_outlast_a_failure(toy_study):
    toy.FAULTS["zones", "2024"] = KeyError("x")
    result = CliRunner().invoke(app, ["run", str(toy_study)])
    assert result.exit_code == 1
    assert "zones [2024] failed. KeyError: 'x'" in result.output
    assert (toy_study.parent / "results/tariff.txt").read_text() == "2 zones, not validated"
    assert "failed ['zones']" in (toy_study.parent / "results/report.html").read_text()
    toy.FAULTS.clear()
    assert run_study(toy_study).ok
    with open_instance(Workspace(toy_study)) as instance:
        runs = [run for run in reversed(instance.get_runs()) if run.is_success]
    assert [run.job_name for run in runs[-4:]] == ["main_chain", "territory", "tariff", "report"]
    assert {run.remote_job_origin.location_name for run in runs} == {"ratemaking"}


def test_output_in_a_legacy_code_page_loses_only_the_characters_that_it_lacks(tmp_path):
    command = [sys.executable, "-m", "ratemaking_assets", "check", tmp_path / "Θé.toml"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert done.returncode == 2
    assert b"?\xe9.toml: there is no such study file" in done.stderr


def test_a_partition_that_the_study_no_longer_has_asks_for_a_reload(toy_study):
    definitions = build_definitions(toy_study)
    edit(toy_study.parent / "claims.csv", "2024,40", "2025,40")
    for asset in ("raw_claims", "zones"):
        (failure,) = materialise(definitions, asset, "2024").get_step_failure_events()
        assert "Reload definitions" in failure.step_failure_data.error.message
