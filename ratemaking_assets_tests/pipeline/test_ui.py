"""The real web server and daemon: a backfill launched in Chromium, and the schedule."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.instance import open_instance
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.pipeline.browsing import launch_job, materialise_all, open_page
from ratemaking_assets_tests.pipeline.studies import differences, published, wait_for

pytestmark = pytest.mark.slow


def test_materialise_all_gives_the_commands_files_and_a_bad_file_publishes_nothing(
    finished, study, chromium
):
    out, expected = study.parent / "results", finished.parent / "results"
    shutil.rmtree(out)
    with studies.ui(study) as url, open_page(chromium) as (page, outside):
        assert launch_job(page, url, "main_chain") == "SUCCESS"
        assert {"final/zones.csv", "2025/subregions.csv"} <= set(published(out))
        chain = {path: path.stat().st_ino for path in out.glob("store/zones/*/*/record.json")}
        assert materialise_all(page, url) == "COMPLETED_SUCCESS"
        assert not differences(studies.tables(out), studies.tables(expected))
        assert {path: path.stat().st_ino for path in chain} == chain  # reused, not made again
        assert {"report.html", "manifest.json", "tariff/tariff.xlsx"} <= set(published(out))

        page.goto(f"{url}/assets/zones?view=partitions&partition=final")
        expect(page.get_by_text("[Show Markdown]").first).to_be_visible(timeout=120_000)
        page.goto(f"{url}/assets/standardising_glm?view=checks")
        expect(page.get_by_text("glm_converged").first).to_be_visible(timeout=120_000)
        page.goto(f"{url}/assets/report")
        link = page.get_by_role("link", name="Open the report").get_attribute("href")
        assert page.request.get(link).body() == (out / "report.html").read_bytes()

        before = published(out)
        claims = study.parent / "simulated/claims/2024.csv"
        studies.edit_table(claims, lambda rows: rows.assign(paid="a lot"))
        assert materialise_all(page, url) == "COMPLETED_FAILED"
        assert not differences(before, published(out))
    assert not outside
    assert "enabled: false" in (out / "dagster/dagster.yaml").read_text()


def test_the_commands_runs_show_on_the_landing_page_and_a_changed_file_as_stale(study, chromium):
    def status(asset, partition=None):
        argument = f'(partition:"{partition}")' if partition else ""
        node = f'assetNodeOrError(assetKey:{{path:["{asset}"]}})'
        query = f"{{{node}{{... on AssetNode{{staleStatus{argument}}}}}}}"
        return studies.graphql(url, query)["assetNodeOrError"]["staleStatus"]

    def statuses():
        return {status("raw_claims", "2023"), status("raw_claims", "2024"), status("tariff")}

    with studies.ui(study) as url:
        with open_page(chromium) as (page, _):
            page.goto(url)
            for job in ("main_chain", "tariff"):  # the timeline lists only the jobs that have runs
                expect(page.locator(f"a[href$='/jobs/{job}']").first).to_be_visible(timeout=120_000)
        assert statuses() | {status("zones", "final"), status("geography")} == {"FRESH"}

        studies.edit_table(study.parent / "simulated/claims/2024.csv", lambda rows: rows.iloc[1:])
        wait_for(lambda: statuses() == {"STALE"}, 180)
        assert status("geography") == "FRESH"
        assert run_study(study, only=["tariff"]).ok
        assert statuses() | {status("zones", "final")} == {"FRESH"}


@pytest.mark.parametrize("command", ["check defs", "list defs"])
def test_dg_loads_the_definitions_in_a_checkout(finished, tmp_path, command):
    environment = os.environ | {"RATEMAKING_STUDY": str(finished), "RATEMAKING_OUT": str(tmp_path)}
    environment |= {"DAGSTER_DISABLE_TELEMETRY": "1"}
    dg = shutil.which("dg", path=Path(sys.executable).parent)
    done = subprocess.run(
        [dg, *command.split()],
        cwd=Path(__file__).parents[2],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert ("main_chain" if command == "list defs" else "loaded successfully") in done.stdout


def test_the_schedule_picks_up_a_new_year_and_redoes_only_the_affected_split(study):
    out = study.parent / "results"
    study.write_text(
        study.read_text() + '[split]\ntest_years = [2025]\n[run]\nschedule = "* * * * *"\n'
    )
    assert run_study(study).ok
    tested = {path: path.stat().st_mtime_ns for path in (out / "2025").iterdir()}
    tariff = published(out / "tariff")
    with studies.ui(study):
        with Workspace(study).lock(wait=True):  # so that no run sees the year's files half-added
            studies.add_year(study, 2026, like=2025)

        def refreshed():
            manifest = json.loads((out / "manifest.json").read_text())
            return "2026" in manifest["tables"]["claims"] and "report.html" in manifest["results"]

        wait_for(refreshed, 900)
    assert (out / "years/2026/reconciliation.csv").exists()
    assert {path: path.stat().st_mtime_ns for path in (out / "2025").iterdir()} == tested
    assert published(out / "tariff") != tariff
    assert len(list((out / "tariffs").iterdir())) == 2
    with open_instance(Workspace(study)) as instance:
        assert any("dagster/schedule_name" in run.tags for run in instance.get_runs())
