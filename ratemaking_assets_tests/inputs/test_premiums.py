import tomllib

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.inputs import draft_study
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies

DATED = {"year": None, "exposure": None, "start": "from", "end": "to", "end_inclusive": True}
TERMS = """
    id,from,to,expo,n,gwp
    a,2022-07-01,2023-06-30,1,1,365
    b,2023-01-01,2023-12-31,1,0,730
    c,2023-10-01,2023-12-31,0.25,0,92
    """


def earned(cleaned):
    return cleaned.policies.set_index(["id", "year"])[PREMIUM].to_dict()


def ledger(cleaned):
    assert not discrepancies(cleaned.reconciliation)
    return cleaned.reconciliation.groupby("item")["premium"].sum().to_dict()


def book(rows=400, **columns):
    rng = np.random.default_rng(0)
    years = np.tile([1, 1, 1, 0.25], rows // 4)
    claims = rng.poisson(0.2 * years)
    table = pd.DataFrame({"id": [f"P{n}" for n in range(rows)], "year": 2024, "expo": years})
    table = table.assign(n=claims, paid=(claims * rng.gamma(2, 500, rows)).round(2))
    return table.assign(annual=rng.gamma(9, 33, rows).round(2)).assign(**columns)


def test_premium_is_earned_across_years_as_exposure_is(folder):
    folder.write("policies.csv", TERMS)
    cleaned = folder.clean(policies=DATED | {"premium": "gwp"})
    expected = {("a", 2022): 184, ("a", 2023): 181, ("b", 2023): 730, ("c", 2023): 92}
    assert earned(cleaned) == pytest.approx(expected)
    assert ledger(cleaned) == pytest.approx({"input": 1187, "output": 1187})


def test_what_lies_past_the_valuation_date_is_reconciled_as_not_earned(folder):
    folder.write("policies.csv", TERMS)
    keys = DATED | {"premium": "gwp", "valuation_date": "2023-03-31"}
    cleaned = folder.clean(policies=keys)
    assert earned(cleaned) == pytest.approx({("a", 2022): 184, ("a", 2023): 90, ("b", 2023): 180})
    expected = {"input": 1187, "output": 454, "premium not yet earned": 733, "zero exposure": 0}
    assert ledger(cleaned) == pytest.approx(expected)
    assert "733 of it is not yet earned" in folder.notices(policies=keys)
    # A given exposure is what was earned, and so is the premium that goes with it.
    assert ledger(folder.clean(policies=keys | {"exposure": "expo"}))["output"] == pytest.approx(
        1187
    )


def test_an_annual_premium_is_earned_by_exposure_in_any_unit(folder):
    folder.write("policies.csv", "id,year,expo,n,p\na,2024,6,1,200\nb,2024,12,0,300\n")
    keys = {"premium": "p", "premium_basis": "annual", "exposure_unit": "months"}
    assert earned(folder.clean(policies=keys)) == {("a", 2024): 100, ("b", 2024): 300}


def test_columns_add_up_and_a_row_without_a_premium_still_counts_for_cost(folder):
    rows = "a,2024,1,1,50,100,20\nb,2024,1,1,70,100,\nc,2024,1,1,30,,\nd,2024,0,1,10,7,1\n"
    folder.write("policies.csv", f"id,year,expo,n,paid,tpl,theft\n{rows}")
    keys = {"premium": ["tpl", "theft"], "claim_amount": "paid"}
    cleaned = folder.clean(policies=keys)
    by_id = cleaned.policies.set_index("id").sort_index()
    np.testing.assert_array_equal(by_id[PREMIUM], [120, 100, np.nan])
    assert by_id["claim_amount"].sum() == 150
    assert {item: x for item, x in ledger(cleaned).items() if x} == {
        "input": 228,
        "zero exposure": 8,
        "output": 220,
    }
    assert "'tpl + theft', row 4: is empty" in folder.notices(policies=keys)


@pytest.mark.parametrize("identified", ["id", None])
def test_naming_a_premium_changes_nothing_else(folder, identified):
    folder.write("policies.csv", book(**{"from": "2022-07-01", "to": "2023-06-30"}))
    keys = DATED | {"id": identified, "claim_amount": "paid"}
    plain, priced = (folder.clean(policies=keys | {"premium": p}) for p in (None, "annual"))
    numbered = [] if identified else ["id"]  # rows that are alike in all else may swap numbers
    for before, after in ((plain.policies, priced.policies), (plain.claims, priced.claims)):
        pd.testing.assert_frame_equal(
            before.drop(columns=numbered), after.drop(columns=[*numbered, PREMIUM], errors="ignore")
        )
    ledgers = plain.reconciliation, priced.reconciliation.drop(columns="premium")
    pd.testing.assert_frame_equal(*ledgers)


def test_a_factor_named_premium_keeps_its_name(folder):
    folder.write("policies.csv", "id,year,expo,n,premium,p\na,2024,1,1,gold,5\nb,2024,1,0,no,6\n")
    rows = folder.clean(policies={"premium": "p"}, factors={"categorical": ["premium"]}).policies
    assert sorted(zip(rows["premium"], rows[PREMIUM], strict=True)) == [("gold", 5), ("no", 6)]


@pytest.mark.parametrize(
    ("premium", "basis", "doubt"),
    [
        (lambda t: t["annual"] * t["expo"], "earned", None),
        (lambda t: t["annual"], "annual", None),
        (lambda t: t["annual"], "earned", 'set premium_basis = "annual"'),
        (lambda t: t["annual"] * t["expo"], "annual", 'set premium_basis = "earned"'),
        (lambda t: t["annual"] * 100, "annual", "in one unit"),
        (lambda t: t["annual"].mask(t.index == 3, 0), "annual", "row 5: is zero or less"),
    ],
)
def test_a_doubtful_premium_gets_a_notice(folder, premium, basis, doubt):
    folder.write("policies.csv", book(p=premium))
    notices = folder.notices(
        policies={"premium": "p", "premium_basis": basis, "claim_amount": "paid"}
    )
    assert doubt in notices if doubt else "'p'" not in notices


@pytest.mark.parametrize(
    ("column", "fault"), [("none", "no premium above"), ("paid", "claim amounts"), ("id", "number")]
)
def test_a_column_that_is_no_premium_is_refused(folder, refusal, column, fault):
    folder.write("policies.csv", book(none=0))
    problem = refusal(folder.read, policies={"premium": column, "claim_amount": "paid"})
    assert (problem.key, problem.column) == ("policies.premium", column)
    assert fault in str(problem)


@pytest.mark.parametrize(
    ("shares", "premium", "basis"),
    [
        ({"Prime": 1}, "Prime", None),
        ({"GWP": 1}, "GWP", "annual"),
        ({"written_premium": 1.1, "earned_premium": 1}, "earned_premium", None),
        ({"prem_tpl": 0.7, "prem_all": 1, "prem_fire": 0.3}, "prem_all", None),
        ({"premium": 1, "commission": 0.2, "previous_premium": 0.9}, "premium", None),
        ({"prem_tpl": 0.7, "prem_fire": 0.3}, None, None),
    ],
)
def test_init_drafts_the_premium_or_leaves_the_choice(folder, shares, premium, basis):
    table = book().rename(columns={"n": "claims"})
    amount = table.pop("annual") * (1 if basis else table["expo"])
    table = table.assign(**{name: (amount * share).round(2) for name, share in shares.items()})
    text = draft_study(folder.write("policies.csv", table), folder=folder.path)
    keys = tomllib.loads(text)["policies"]
    assert (keys.get("premium"), keys.get("premium_basis")) == (premium, basis)
    assert ("add up to the premium. Candidates" in text) == (premium is None)
