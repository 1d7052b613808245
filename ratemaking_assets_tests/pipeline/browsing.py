"""Using the Dagster UI in Chromium, as a user does."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from ratemaking_assets_tests.pipeline import studies
from ratemaking_assets_tests.pipeline.studies import wait_for

QUIET = "--disable-gpu --disable-background-networking --disable-component-update --disable-sync"


@contextmanager
def open_page(chromium):
    """A page, and the list of addresses off this machine that it asked for and was refused."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET.split())
        page, outside = browser.new_page(viewport={"width": 1440, "height": 900}), []
        page.set_default_timeout(120_000)
        page.route(
            lambda to: not to.startswith("http://127.0.0.1:"),
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        yield page, outside
        browser.close()


def launch_job(page, url, job, *, on_click=lambda: None):
    """Launch a job from its launchpad, and return how its run ends."""
    page.goto(f"{url}/locations/ratemaking/jobs/{job}/playground")
    page.get_by_text("No errors").wait_for()
    page.get_by_role("button", name="Launch Run").click()
    on_click()
    page.wait_for_url("**/runs/*")
    run = page.url.partition("/runs/")[2].partition("?")[0]
    page.goto("about:blank")
    query = f'{{runOrError(runId:"{run}"){{... on Run{{status}}}}}}'

    def ended():
        status = studies.graphql(url, query)["runOrError"]["status"]
        return status if status in ("SUCCESS", "FAILURE") else None

    return wait_for(ended)


def materialise_all(page, url, *, on_click=lambda: None):
    """Launch a backfill of everything as a user does, and return how it ends."""
    query = "{partitionBackfillsOrError{... on PartitionBackfills{results{id status}}}}"

    def backfills():
        found = studies.graphql(url, query).get("partitionBackfillsOrError", {})
        return {b["id"]: b["status"] for b in found.get("results", ())}

    earlier = backfills()
    page.goto(f"{url}/asset-groups/")
    page.get_by_role("button", name="Materialize all").click()
    dialog = page.get_by_role("dialog")
    launch = dialog.get_by_role("button", name="Launch backfill")

    def all_years_chosen():  # the dialog forgets a choice made while it is still loading
        dialog.get_by_role("button", name="All", exact=True).click()
        page.wait_for_timeout(2000)
        return launch.is_enabled()

    wait_for(all_years_chosen, 60)
    launch.click()
    on_click()
    page.wait_for_timeout(3000)
    page.goto("about:blank")  # the graph redraws itself all the time, which takes a core
    (status,) = wait_for(
        lambda: [s for key, s in backfills().items() if key not in earlier and s != "REQUESTED"],
        1200,
    )
    return status
