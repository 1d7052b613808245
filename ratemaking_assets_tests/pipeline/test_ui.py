"""The real web server and daemon: a backfill launched in Chromium, and the schedule."""

import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from ratemaking_assets.pipeline import run_study
from ratemaking_assets.pipeline.instance import open_instance
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.pipeline.studies import differences, published, wait_for

pytestmark = pytest.mark.slow
QUIET = "--disable-gpu --disable-background-networking --disable-component-update --disable-sync"


def materialise_all(page, url):
    """Launch a backfill of everything as a user does, and return how it ends."""
    query = "{partitionBackfillsOrError{... on PartitionBackfills{results{id status}}}}"

    def backfills():
        found = studies.graphql(url, query).get("partitionBackfillsOrError", {})
        return {b["id"]: b["status"] for b in found.get("results", ())}

    earlier = backfills()
    page.goto(f"{url}/asset-groups/")
    page.get_by_role("button", name="Materialize all").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="All", exact=True).click()
    dialog.get_by_role("button", name="Launch backfill").click()
    (status,) = wait_for(
        lambda: [s for key, s in backfills().items() if key not in earlier and s != "REQUESTED"],
        1200,
    )
    return status


def test_materialise_all_gives_the_commands_files_and_a_bad_file_publishes_nothing(
    finished, study, chromium
):
    out, expected = study.parent / "results", finished.parent / "results"
    shutil.rmtree(out)
    with studies.ui(study) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        page, outside = browser.new_page(), []
        page.set_default_timeout(120_000)
        page.route(
            lambda to: not to.startswith(url), lambda r: (outside.append(r.request.url), r.abort())
        )
        assert materialise_all(page, url) == "COMPLETED_SUCCESS"
        assert not differences(studies.tables(out), studies.tables(expected))
        assert {"report.html", "manifest.json", "tariff/tariff.xlsx"} <= set(published(out))

        page.goto(f"{url}/assets/zones?view=partitions&partition=final")
        expect(page.get_by_text("[Show Markdown]").first).to_be_visible(timeout=120_000)
        page.goto(f"{url}/assets/standardising_glm?view=checks")
        expect(page.get_by_text("glm_converged").first).to_be_visible(timeout=120_000)

        before = published(out)
        claims = study.parent / "simulated/claims/2024.csv"
        studies.edit_table(claims, lambda rows: rows.assign(paid="a lot"))
        assert materialise_all(page, url) == "COMPLETED_FAILED"
        assert not differences(before, published(out))
        browser.close()
    assert not outside
    assert "enabled: false" in (out / "dagster/dagster.yaml").read_text()


def test_the_schedule_picks_up_a_new_year_and_redoes_only_the_affected_split(study):
    out = study.parent / "results"
    study.write_text(
        study.read_text() + '[split]\ntest_years = [2025]\n[run]\nschedule = "* * * * *"\n'
    )
    assert run_study(study).ok
    tested = {path: path.stat().st_mtime_ns for path in (out / "2025").iterdir()}
    tariff = published(out / "tariff")
    with studies.ui(study) as url:
        shown = studies.graphql(url, "{runsOrError{... on Runs{results{id}}}}")
        assert shown["runsOrError"]["results"]  # the command line's runs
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
