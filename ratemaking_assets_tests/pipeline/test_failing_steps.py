"""An exception in each step of a real study in turn."""

import shutil
from dataclasses import replace

from ratemaking_assets.pipeline.discovery import declared_steps
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets_tests.stepping import run_files

NEEDED_BY_THE_TARIFF = {
    *("raw_policies", "raw_claims", "geography", "cleaned_data", "training_policies"),
    *("training_claims", "rating_policies", "standardising_glm", "area_neighbours"),
    *("glm_residuals", "smoothed_residuals", "zones", "territory_glm", "rate_tables", "tariff"),
    "joint_glm",
}


def explode(*_, **__):
    raise ZeroDivisionError("injected")


def test_only_a_step_that_the_tariff_needs_withholds_it_or_the_report(study, monkeypatch):
    # Drawing the page is most of a report's cost. Its first page is what must name the failure.
    monkeypatch.setattr(
        "ratemaking_assets.stages.report.page.render", lambda _, cover, **__: repr(cover)
    )
    out, steps = study.parent / "results", declared_steps()
    project = Project(Workspace(study))
    for name, step in project.graph.steps.items():
        aside = (project.store.root / name).rename(study.parent / "aside")
        shutil.rmtree(out / "tariff", ignore_errors=True)
        (out / "report.html").unlink(missing_ok=True)
        with monkeypatch.context() as patch:
            patch.setitem(steps, name, replace(step, compute=explode))
            summary = run_files(study)
        aside.rename(project.store.root / name)

        assert summary.failure.startswith(name), summary.failure
        assert summary.failure.count(" failed. ") == summary.failure.count("Error: injected")
        needed = name in NEEDED_BY_THE_TARIFF
        assert (out / "tariff/tariff.json").exists() != needed, name
        assert (out / "report.html").exists() != (needed or name == "report"), name
        if not needed and name != "report":
            assert name in (out / "report.html").read_text()
