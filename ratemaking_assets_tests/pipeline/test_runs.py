"""Whole runs of a small study: what they write, what they redo, and what they never touch."""

import json
import shutil
import subprocess
import threading

import dagster as dg
import pandas as pd
import pytest
from typer.testing import CliRunner

from ratemaking_assets.cli import app
from ratemaking_assets.definitions import build_definitions
from ratemaking_assets.files import sha256
from ratemaking_assets.pipeline import load_result, run_study
from ratemaking_assets.pipeline.store import OutOfDateError
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.pipeline.studies import differences, edit, edit_table, published

COLUMNS = {
    "2025/areas.csv": "area exposure actual expected residual smoothed zone relativity source",
    "final/zones.csv": "zone areas exposure relativity lower upper",
    "final/subregions.csv": "area region theta1 theta2 theta3",
    "2025/frequency_predictions.csv": "id glm gam tree forest gbm",
    "2025/severity_predictions.csv": "id gam glm forest forest_log",
    "2025/prediction_intervals.csv": "id method lower upper",
}


def cli(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def redone(summary, step):
    assert summary.ok, summary.failure
    return {partition for name, partition in summary.computed if name == step}


def materialize(study, asset, partition):
    """Materialise one asset as the UI does, with nothing checking its inputs beforehand."""
    job = build_definitions(study).resolve_implicit_global_asset_job_def()
    return job.execute_in_process(
        asset_selection=[dg.AssetKey(asset)], partition_key=partition, raise_on_error=False
    )


def test_every_promised_file_is_written_and_listed_in_the_manifest(finished):
    out = finished.parent / "results"
    for name, columns in COLUMNS.items():
        table = pd.read_csv(out / name)
        assert table[columns.split()].notna().any().all(), name
    manifest = json.loads((out / "manifest.json").read_text())
    assert {"report.html", "tariff/tariff.json", "tariff/tariff.xlsx", *COLUMNS} <= set(
        manifest["results"]
    )
    assert all(sha256(out / name) == value for name, value in manifest["results"].items())
    assert all(sha256(finished.parent / f["path"]) == f["sha256"] for f in manifest["inputs"])
    assert (manifest["seed"], manifest["study"]["territory"]["zones"]) == (0, 5)


def test_an_unchanged_study_computes_nothing_and_reports_the_same(study):
    first, second = run_study(study, only=["tariff"]), run_study(study, only=["tariff"])
    assert first == second
    assert first.computed == ()
    assert first.outcomes


def test_a_damaged_or_missing_result_is_made_again(study):
    out = study.parent / "results"
    before = studies.tables(out)
    (out / "final/zones.csv").write_text("edited")
    shutil.rmtree(out / "store/f_hat/2025")
    summary = run_study(study)
    assert summary.computed == (("f_hat", "2025"),)  # the store still has the zones' tables
    assert not differences(before, studies.tables(out))


def test_a_setting_redoes_only_what_reads_it_and_stale_results_cannot_be_read(study):
    edit(study, "zones = 5", "zones = 3")
    with pytest.raises(OutOfDateError):
        load_result(study, "zones")
    assert not materialize(study, "report", None).success
    summary = run_study(study, only=["territory"])
    assert redone(summary, "zones") == {"2025", "final"}
    assert not redone(summary, "standardising_glm")
    assert len(load_result(study, "zones").zones) == 3
    listed = json.loads((study.parent / "results/manifest.json").read_text())["results"]
    assert "final/zones.csv" in listed
    assert "report.html" not in listed


def test_a_new_year_becomes_a_partition_and_redoes_only_the_final_split(study):
    study.write_text(study.read_text() + "[split]\ntest_years = [2025]\n")
    studies.add_year(study, 2026, like=2025)
    summary = run_study(study, only=["territory"])
    assert redone(summary, "raw_claims") == redone(summary, "cleaned_data") == {"2026"}
    assert redone(summary, "zones") == {"final"}
    assert not redone(summary, "evaluation")


def test_a_corrected_old_file_redoes_what_depends_on_it(study):
    edit_table(study.parent / "simulated/claims/2023.csv", lambda rows: rows.iloc[5:])
    summary = run_study(study, only=["subregions"])
    assert redone(summary, "cleaned_data") == {"2023"}
    assert redone(summary, "f_hat") == {"2025", "final"}


def test_a_test_years_claims_change_nothing_fitted_for_its_split(study):
    out = study.parent / "results"
    before = studies.tables(out)
    edit_table(study.parent / "simulated/claims/2025.csv", lambda rows: rows.iloc[::2])
    summary = run_study(study, only=["territory", "subregions", "frequency"], force=True)
    assert summary.ok, summary.failure
    changed = differences(before, studies.tables(out))
    fitted = ["glm_coefficients.csv", "areas.csv", "zones.csv", "subregions.csv"]
    assert all(f"final/{name}" in changed and f"2025/{name}" not in changed for name in fitted)
    models = ["id", "glm", "gam", "tree", "forest", "gbm"]
    (out / "before.csv").write_bytes(before["2025/frequency_predictions.csv"])
    pd.testing.assert_frame_equal(
        pd.read_csv(out / "before.csv")[models],
        pd.read_csv(out / "2025/frequency_predictions.csv")[models],
    )


def test_row_order_changes_no_table_and_nothing_opens_a_connection(study, tmp_path):
    for path in (study.parent / "simulated").glob("*/*.csv"):
        edit_table(path, lambda rows: rows.sample(frac=1, random_state=1))
    offline = (
        "import os, sys\n"
        "def watch(event, details):\n"
        "    if event in ('socket.connect', 'socket.getaddrinfo', 'socket.sendto'):\n"
        "        print(event, details, flush=True)\n"
        "        os._exit(99)\n"
        "sys.addaudithook(watch)\n"
        "from ratemaking_assets.cli import main; main()"
    )
    command = [studies.COMMAND[0], "-c", offline, "run", study, "--out", tmp_path / "again"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "report.html" in done.stdout
    assert "Warning:" not in done.stderr
    assert not differences(
        studies.tables(study.parent / "results"), studies.tables(tmp_path / "again")
    )


def test_a_failed_error_check_exits_1_every_time_and_keeps_the_tariff(study):
    out = study.parent / "results"
    before = published(out / "tariff")
    edit_table(
        study.parent / "simulated/policies/2024.csv",
        lambda rows: rows.assign(exposure=rows["exposure"].mask(rows.index % 3 == 0, "0")),
    )
    for _ in range(2):
        result = cli("run", study)
        assert result.exit_code == 1
        assert "ERROR share_set_aside on cleaned_data [2024]" in result.output
    assert len(pd.read_csv(out / "failed/years/2024/set_aside.csv")) > 1000
    assert published(out / "tariff") == before
    assert not materialize(study, "training_policies", "final").success
    assert cli("check", study).exit_code == 2


def test_late_claims_or_conflicting_constraints_keep_the_tariff(study):
    before = published(study.parent / "results/tariff")
    edit(study, "[tariff]", "[tariff]\nmax_relativity = 1.1\nzone_overrides = { 1 = 1.5 }")
    (study.parent / "simulated/claims/2024.csv").unlink()
    result = cli("run", study, "--only", "tariff")
    assert result.exit_code == 1
    assert "ERROR constraints_hold" in result.output
    assert "ERROR every_year_has_claims on tariff: 2024 has policies" in result.output
    assert published(study.parent / "results/tariff") == before


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"exposure"', '"expsure"', ["2023.csv", "policies.exposure", "Did you mean 'exposure'"]),
        ("postcodes.parquet", "postcode.parquet", ["areas.path", "mean 'postcodes.parquet'"]),
        ("current_tariff", "currant_tariff", ["tariff.current", "mean 'current_tariff.csv'"]),
        ('"simulated/policies"', '"."', ["policies.path", "overlaps the results"]),
        ("zones = 5", "zone = 5", ["study.toml", "territory.zone", "Did you mean 'zones'"]),
        ("zones = 5", "[split]\ntest_years = [2023]", ["split.test_years", "no earlier year"]),
    ],
)
def test_a_bad_study_exits_2_with_a_remedy_and_touches_nothing(study, old, new, expected):
    before = published(study.parent / "results")
    edit(study, old, new)
    for command in ("check", "run"):
        result = cli(command, study)
        assert result.exit_code == 2
        assert all(part in result.output for part in expected), result.output
    assert not differences(before, published(study.parent / "results"))


def test_a_bad_file_fails_the_schema_check_and_nothing_downstream_runs(study):
    before = published(study.parent / "results")
    edit_table(study.parent / "simulated/claims/2024.csv", lambda rows: rows.assign(paid="a lot"))
    result = materialize(study, "raw_claims", "2024")
    (check,) = result.get_asset_check_evaluations()
    assert (check.check_name, check.passed, check.partition) == ("schema", False, "2024")
    assert "2024.csv" in check.description
    assert not materialize(study, "zones", "final").success
    assert not materialize(study, "tariff", None).success
    refresh = build_definitions(study).resolve_job_def("refresh")
    assert not refresh.execute_in_process(raise_on_error=False).success
    assert not differences(before, published(study.parent / "results"))


def test_a_second_run_refuses_or_waits(study):
    held, release = threading.Event(), threading.Event()

    def hold():
        with Workspace(study).lock(wait=False):
            held.set()
            release.wait()

    threading.Thread(target=hold, daemon=True).start()
    held.wait()
    try:
        refused = cli("run", study)
        log = study.parent / "log"
        with studies.background([*studies.COMMAND, "run", study, "--wait"], log) as queued:
            studies.wait_for(lambda: "Waiting for another run" in log.read_text())
            release.set()
            assert queued.wait() == 0
    finally:
        release.set()
    assert refused.exit_code == 1
    assert "Another run is writing" in refused.output


def test_check_lists_the_mistakes_that_a_run_would_meet_late(study):
    study.write_text(
        study.read_text() + '[losses]\ntrend = { 2025 = 1 }\n[run]\nschedule = "weekly"'
    )
    result = cli("check", study)
    assert result.exit_code == 2
    assert "losses.trend: there is no factor for 2023" in result.output
    assert "run.schedule" in result.output


def test_check_describes_a_sound_study(finished):
    result = cli("check", finished)
    assert result.exit_code == 0
    assert "splits: 2025, final" in result.output


def test_the_lineage_shows_that_no_fit_reads_its_test_year(finished):
    graph = build_definitions(finished).resolve_asset_graph()
    cleaned = graph.get(dg.AssetKey("cleaned_data"))

    def years(asset, split):
        node = graph.get(dg.AssetKey(asset))
        subset = node.partitions_def.empty_subset().with_partition_keys([split])
        mapping = graph.get_partition_mapping(node.key, cleaned.key)
        found = mapping.get_upstream_mapped_partitions_result_for_partitions(
            subset, node.partitions_def, cleaned.partitions_def
        )
        return set(found.partitions_subset.get_partition_keys())

    assert years("training_policies", "2025") == {"2023", "2024"}
    assert years("test_policies", "2025") == {"2025"}
    assert years("training_claims", "final") == {"2023", "2024", "2025"}
    for fit in (
        "standardising_glm",
        "smoothed_residuals",
        "zones",
        "f_hat",
        "subregion_predictions",
    ):
        ancestors = {key.path[0] for key in graph.get_ancestor_asset_keys(dg.AssetKey(fit))}
        assert "raw_claims" in ancestors
        assert not ancestors & {"test_policies", "test_claims"}
    assert all(node.description for node in graph.asset_nodes)
