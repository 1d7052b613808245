import pytest

from ratemaking_assets.pipeline import run_study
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
