import pytest

from ratemaking_assets.pipeline import run_study
from ratemaking_assets_tests.pipeline import toy
from ratemaking_assets_tests.pipeline.studies import copy_study, small_study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A small study on which every stage has run. Do not change it: take `study`."""
    path = small_study(tmp_path_factory.mktemp("finished"))
    summary = run_study(path)
    assert summary.ok, summary.failure
    return path


@pytest.fixture
def study(finished, tmp_path):
    """A copy of `finished`, results included."""
    return copy_study(finished, tmp_path / "study")


@pytest.fixture
def toy_study(tmp_path, monkeypatch):
    """A study of three claims, for which the engine finds the steps of `toy` alone."""
    monkeypatch.setattr("ratemaking_assets.pipeline.project.declared_steps", lambda: toy.STEPS)
    monkeypatch.setattr(toy, "FAULTS", {})
    monkeypatch.setattr(toy, "COMPUTED", [])
    return toy.write_study(tmp_path)
