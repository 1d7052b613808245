"""The engine on the toy graph, with a chain for each peril."""

from dataclasses import replace

import dagster as dg
import pandas as pd
import pytest

from ratemaking_assets.definitions import build_definitions
from ratemaking_assets.pipeline import load_result, run_study
from ratemaking_assets.pipeline.step import Chains, Need, Scope, step
from ratemaking_assets_tests.pipeline import toy
from ratemaking_assets_tests.pipeline.studies import edit
from ratemaking_assets_tests.stepping import run_files

CLAIMS = "year,paid,cause\n2023,10,theft\n2023,20,Bris de glace\n2024,40,theft\n"
PERILS = """\
[perils."Bris de glace"]
flat = false
[perils.theft]
flat = false
[perils.theft.territory]
zones = 4
"""


@step(stage="territory", scope=Scope.SPLIT, checks=[toy.SOUND], total_of="zones")
def total_zones(run, zones_by_peril):
    """Every peril's zones."""
    assert tuple(zones_by_peril) == run.facts.perils
    table = pd.concat(zones_by_peril, names=["peril", "row"]).reset_index()
    return toy.done("total_zones", run, table, tables={"zones": table})


@pytest.fixture
def study(toy_study, monkeypatch):
    fine = Need(lambda study, _: study.territory.zones > 2, "there are too few zones")
    steps = toy.STEPS | {
        "total_zones": total_zones,
        "raw_claims": replace(toy.raw_claims, chains=Chains.ALL),
        "challenger": replace(toy.challenger, needs=(fine,)),
    }
    monkeypatch.setattr(toy, "STEPS", steps)
    (toy_study.parent / "claims.csv").write_text(CLAIMS)
    edit(toy_study, 'amount = "paid"\n', 'amount = "paid"\nperil = "cause"\n')
    toy_study.write_text(toy_study.read_text() + PERILS)
    return toy_study


def computed(summary):
    assert summary.ok, summary.failure
    return {name for name, _ in summary.computed}


def test_each_peril_runs_on_its_own_rows_and_settings(study):
    summary = run_files(study)
    results = study.parent / "results"
    theft = pd.read_csv(results / "perils/theft/final/zones.csv")
    glass = pd.read_csv(results / "perils/Bris_de_glace/final/zones.csv")
    assert theft["cost"].tolist() == [12.5] * 4
    assert glass["cost"].tolist() == [10, 10]  # it has no claim in the second year
    assert load_result(study, "zones")["cost"].sum() == 70
    assert len(load_result(study, "theft/raw_claims")) == 2
    assert (results / "tariff.txt").read_text().startswith("6 zones")
    assert "chapters ['theft/challenger_section']" in (results / "report.html").read_text()
    assert summary.left_out == ("severity: left out for Bris de glace. There are too few zones.",)
    assert {o.peril for o in summary.outcomes} == {None, "theft", "Bris de glace"}


def test_a_change_to_one_peril_redoes_only_that_peril_and_the_total(study):
    run_files(study)
    edit(study, "zones = 4", "zones = 3")
    assert computed(run_files(study)) == {
        *("theft/zones", "theft/evaluation", "zones", "tariff", "report")
    }
    (study.parent / "claims.csv").write_text(CLAIMS.replace(",20,", ",21,"))
    assert not [name for name in computed(run_files(study)) if name.startswith("theft/")]


def test_a_peril_that_fails_withholds_the_tariff(study):
    toy.FAULTS["zones", "final"] = ValueError("as told")
    summary = run_files(study)
    assert "Bris_de_glace/zones [final] failed" in summary.failure
    assert (study.parent / "results/failed/perils/Bris_de_glace/final/zones.txt").exists()
    assert not (study.parent / "results/tariff.txt").exists()


def test_without_perils_the_total_is_no_step(study):
    toy.write_study(study.parent)
    assert computed(run_files(study)) == {"raw_claims", "zones", "evaluation", "tariff", "report"}
    assert ("total_zones", "final") not in toy.COMPUTED


def test_each_peril_has_its_key_prefix_and_group_in_dagster(study):
    assert "theft/zones" in computed(run_study(study))
    definitions = build_definitions(study, key_prefix="motor")
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.to_user_string(): spec for spec in definitions.resolve_all_asset_specs()}
    assert specs["motor/theft/zones"].group_name == "motor_peril_theft"
    assert specs["motor/theft/raw_claims"].partitions_def.get_partition_keys() == ("2023", "2024")
    parents = {dep.asset_key.to_user_string() for dep in specs["motor/zones"].deps}
    assert parents == {"motor/theft/zones", "motor/Bris_de_glace/zones"}
    loaded = definitions.load_asset_value(["motor", "theft", "zones"], partition_key="final")
    assert len(loaded) == 4


def test_a_warning_names_its_peril(study):
    summary = run_files(study, "territory")
    warned = [replace(o, warnings=("Odd.",)) for o in summary.outcomes if "zones" in o.step]
    assert set(replace(summary, outcomes=warned, notices=()).warnings) == {
        *("theft: Odd.", "Bris de glace: Odd.", "Odd.")
    }
