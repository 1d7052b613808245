"""The second process of a run."""

import psutil
import pytest

from ratemaking_assets.pipeline import partner, run_study
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets_tests.pipeline import studies


@pytest.fixture
def computed_here(monkeypatch):
    """The steps that this process computes, in a run that takes a partner however small it is."""
    monkeypatch.setattr(partner, "FEWEST_ROWS", 0)
    monkeypatch.setattr(partner, "cores", lambda: 2)
    here, compute = [], Project.compute

    def noting(self, unit, **options):
        here.append((unit.step.name, unit.partition))
        return compute(self, unit, **options)

    monkeypatch.setattr(Project, "compute", noting)
    return here


def partners():
    children = psutil.Process().children()
    living = [child for child in children if child.status() != psutil.STATUS_ZOMBIE]
    return [child for child in living if partner.__name__ in child.cmdline()]


def test_a_partner_does_part_of_the_work_and_its_death_changes_no_result(
    finished, tmp_path, computed_here, monkeypatch
):
    take, killed = partner.Partner.take, []

    def kill_after_its_first_results(self, unit):
        result = take(self, unit)
        if result and (unit.step.name, unit.partition) not in computed_here:
            killed.append(unit)
            if len(killed) == 3:
                partners()[0].kill()
        return result

    monkeypatch.setattr(partner.Partner, "take", kill_after_its_first_results)
    monkeypatch.setattr(partner.Partner, "__init__", once_started(partner.Partner.__init__))
    summary = run_study(finished, out=tmp_path, only=["tariff"], fork=True)
    assert summary.ok, summary.failure
    assert len(set(summary.computed) - set(computed_here)) >= 3
    assert not partners()
    alone, shared = studies.tables(finished.parent / "results"), studies.tables(tmp_path)
    assert "tariff/areas.csv" in shared
    assert not studies.differences({name: alone[name] for name in shared}, shared)


def once_started(start):
    """On a busy machine, so small a run could end before its partner has imported the steps."""

    def start_and_wait(self, *arguments):
        start(self, *arguments)
        self._line.submit(bool).result()

    return start_and_wait
