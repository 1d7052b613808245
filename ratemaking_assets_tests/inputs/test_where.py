"""`where` rates what a file cut down by hand would, and accounts for the rest."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import clean, read_inputs
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies
from ratemaking_assets.stages.data.chapter import chapter
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets.study import load_study
from ratemaking_assets_tests.stepping import run_files

CARS = 'where = { product = ["car"], status = { not = ["void"] } }'
PERIODS = {
    "years": 'year = "year"\nexposure = "expo"',
    "dates": 'start = "start"\nend = "end"',
}
OWN_CLAIMS = 'claim_count = "n"\nclaim_amount = "cost"'
CLAIMS = '[claims]\npath = "claims.csv"\npolicy = "id"\namount = "cost"\nyear = "day"'


def book(rows=600):
    """Cars, void cars, and homes that begin a year earlier and make no sense as cars."""
    rng = np.random.default_rng(1)
    product = rng.choice(["car", "home"], rows)
    is_home = product == "home"
    year = rng.integers(2022 - is_home, 2024)
    start = pd.to_datetime(pd.Series(year).astype(str) + "-04-01")
    policies = pd.DataFrame(
        {
            "id": [f"P{number}" for number in range(rows)],
            "product": product,
            "status": rng.choice(["live", "live", "void"], rows),
            "year": year,
            "start": start,
            "end": (start + pd.DateOffset(years=1, days=-1)).astype(str),
            "expo": rng.choice([0.5, 1.0], rows),
            "power": np.where(is_home, "not a car", rng.integers(40, 200, rows).astype(str)),
            "fuel": np.where(is_home, "gas", rng.choice(["diesel", "petrol"], rows)),
            "zip": np.where(is_home, "abroad", rng.choice(["1000", "2000", "3000"], rows)),
            "paid": 300.0,
            "n": rng.poisson(0.4, rows),
        }
    )
    policies.loc[policies.index[is_home][0], "end"] = "9999-12-31"
    claims = policies.loc[policies.index.repeat(policies["n"]), ["id", "start"]]
    claims["day"] = claims.pop("start") + pd.Timedelta(days=30)
    claims["cost"] = rng.gamma(2, 500, len(claims)).round(2)
    claims["kind"] = rng.choice(["damage", "damage", "glass"], len(claims))
    policies["cost"] = claims["cost"].groupby(level=0).sum().reindex(policies.index).fillna(0)
    return policies, claims


def study_in(path, policies, claims, *lines):
    path.mkdir(exist_ok=True)
    policies.to_csv(path / "policies.csv", index=False)
    claims.to_csv(path / "claims.csv", index=False)
    head = '[factors]\ncategorical = ["fuel"]\nnumeric = ["power"]\n[policies]\n'
    head += 'path = "policies.csv"\nid = "id"\narea = "zip"\npremium = "paid"'
    (path / "study.toml").write_text("\n".join([head, *lines]))
    return path / "study.toml"


def cleaned(path):
    study = load_study(path)
    read = read_inputs(study)
    result = clean(read.policies, read.claims, read.areas, study)
    assert discrepancies(result.reconciliation) == []
    return result, [notice.message for notice in read.notices]


@pytest.mark.parametrize("period", PERIODS)
@pytest.mark.parametrize("outcomes", [OWN_CLAIMS, CLAIMS])
def test_it_gives_the_tables_of_a_file_cut_down_by_hand(tmp_path, period, outcomes):
    policies, claims = book()
    cars = policies.query("product == 'car' and status != 'void'")
    theirs = claims["id"].isin(cars["id"])
    kept = claims[theirs & (claims["kind"] == "damage")]
    by_hand, doubts = cleaned(study_in(tmp_path / "a", cars, kept, PERIODS[period], outcomes))
    lines = [CARS, PERIODS[period], outcomes, 'where = { kind = "damage" }' * (outcomes == CLAIMS)]
    result, notices = cleaned(study_in(tmp_path / "b", policies, claims, *lines))
    pd.testing.assert_frame_equal(result.policies, by_hand.policies)
    pd.testing.assert_frame_equal(result.claims, by_hand.claims)
    assert notices == doubts

    totals = result.reconciliation.groupby(["table", "item"]).sum()
    assert totals.loc[("policies", "input"), "premium"] == pytest.approx(300 * len(policies))
    assert totals.loc[("claims", "input"), "amount"] == pytest.approx(claims["cost"].sum())
    left_out = result.set_aside.query("reason == 'left out by policies.where'")
    assert set(left_out["id"]) == set(policies["id"]) - set(cars["id"])
    glass = (claims["kind"] == "glass") & (outcomes == CLAIMS)
    gone = totals.loc[("claims", "its policy was left out"), "amount"]
    assert gone == pytest.approx(claims["cost"][~theirs & ~glass].sum())
    if glass.any():
        assert totals.loc[("claims", "left out by claims.where"), "rows"] == glass.sum()


def test_rows_left_out_are_no_faults_and_their_years_are_no_part_of_the_study(tmp_path):
    policies, claims = book()
    study = study_in(tmp_path, policies, claims, CARS, PERIODS["years"], CLAIMS)
    found = inspect_study(study)
    assert found.problems == []
    others = policies.query("year == 2022 and (product != 'car' or status == 'void')")
    assert f"; {len(others)} policy rows not selected" in found.facts[0]
    assert "splits: 2023, final" in found.facts
    summary = run_files(study, "data")
    assert summary.ok, summary.failure
    ledger, aside = (pd.read_csv(summary.out / f"{n}.csv") for n in ("reconciliation", "set_aside"))
    early = ledger.query("year == 2021 and table == 'policies'").set_index("item")["rows"]
    assert early["input"] == early["left out by policies.where"] == (policies["year"] == 2021).sum()
    size, losses = chapter(ledger, aside).findings
    assert "from 2022 to 2023" in size
    assert losses.startswith("No row was faulty. Not selected by the study: ")


def test_a_fault_stops_it_only_in_a_selected_row(tmp_path):
    policies, claims = book()
    policies["expo"] = policies["expo"].astype(str)
    policies.loc[policies.query("product == 'home'").index[0], "expo"] = "none yet"
    lines = CARS, PERIODS["years"], OWN_CLAIMS
    result, notices = cleaned(study_in(tmp_path, policies, claims, *lines))
    assert "the reconciliation lacks it" in notices[0]
    read = result.reconciliation.query("table == 'policies' and item == 'input'")["exposure"]
    assert read.sum() == pd.to_numeric(policies["expo"], errors="coerce").sum()
    row = policies.query("product == 'car' and status == 'live'").index[0]
    policies.loc[row, "expo"] = "none yet"
    with pytest.raises(InputError) as caught:
        cleaned(study_in(tmp_path, policies, claims, *lines))
    assert [problem.rows for problem in caught.value.problems] == [[row + 2]]


@pytest.mark.parametrize(("exposure", "share"), [(1.0, 1.0), (0.5, 0.5)])
def test_a_void_copy_takes_no_claim_but_the_rest_of_a_year_takes_its_share(
    tmp_path, exposure, share
):
    policies, claims = book(3000)
    policies = policies.query("product == 'car'").assign(expo=exposure, status="live")
    claims = claims[claims["id"].isin(policies["id"])]
    both = pd.concat([policies, policies.assign(status="void")])
    result, _ = cleaned(study_in(tmp_path, both, claims, CARS, PERIODS["years"], CLAIMS))
    slack = 0 if share == 1 else 0.06
    assert len(result.claims) / len(claims) == pytest.approx(share, abs=slack)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('where = { prodcut = "car" }', "column 'prodcut': no such column. Did you mean 'product'"),
        ('where = { product = "cars" }', "no row has 'cars'. Did you mean 'car'?"),
    ],
)
def test_check_names_a_column_or_a_value_that_is_not_there(tmp_path, line, said):
    study = study_in(tmp_path, *book(), line, PERIODS["years"], OWN_CLAIMS)
    with pytest.raises(InputError) as caught:
        inspect_study(study)
    (problem,) = caught.value.problems
    assert (problem.key, said in str(problem)) == ("policies.where", True)


def test_counts_that_claims_where_cannot_reach_are_doubted(tmp_path):
    lines = CARS, PERIODS["years"], 'claim_count = "n"', CLAIMS, 'where = { kind = "glass" }'
    _, notices = cleaned(study_in(tmp_path, *book(), *lines))
    assert any("which claims.where does not change" in notice for notice in notices)
