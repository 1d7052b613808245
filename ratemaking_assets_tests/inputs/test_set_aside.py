"""What counts as set aside, what counts towards the limit, and years that are typing errors."""

import pandas as pd
import pytest

from ratemaking_assets.inputs import clean, read_inputs
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies, rows_set_aside
from ratemaking_assets.pipeline.catalogue import by_year
from ratemaking_assets.stages.data.cleaning import share_verdict

AMOUNTS = {"claim_amount": "paid"}
CLAIMS = {"path": "claims.csv", "policy": "id", "amount": "paid", "year": "year"}


def book(*extra, rows=40):
    """Two years with one claim each, and `extra` rows of id, year, exposure, claims and cost."""
    good = [(f"p{i}", y, 1, int(i == 0), 100 * (i == 0)) for y in (2021, 2022) for i in range(rows)]
    return pd.DataFrame([*good, *extra], columns=["id", "year", "expo", "n", "paid"], dtype=object)


def years_of(folder, **sections):
    """Each year's cleaned data and verdict, as a run makes them."""
    study = folder.study(**sections)
    years = {}
    for year, policies, claims in by_year(read_inputs(study)):
        cleaned = clean(policies, claims, None, study)
        assert discrepancies(cleaned.reconciliation) == []
        years[year] = cleaned, share_verdict(cleaned, study)
    return years


def test_a_row_with_a_claim_is_set_aside_once(folder):
    folder.write("policies.csv", book(("a", 2021, -1, 1, 50), ("b", 2021, 1, 1, 0)))
    aside = folder.clean(policies=AMOUNTS).set_aside
    assert aside[["id", "reason"]].to_numpy().tolist() == [
        ["a", "negative exposure"],
        ["b", "zero amount"],
    ]
    assert aside["amount"].sum() == 50
    assert rows_set_aside(aside, "policies") == "1 set aside; 1 claim row left out of costs"


def test_a_row_earned_over_two_years_is_one_row(folder):
    rows = "a,2021-07-01,2022-06-30,1\nb,2021-07-01,2022-06-30,"
    folder.write("policies.csv", f"id,start,end,n\n{rows}\n")
    keys = {"year": None, "exposure": None, "start": "start", "end": "end"}
    assert rows_set_aside(folder.clean(policies=keys).set_aside, "policies") == "1 set aside"


@pytest.mark.parametrize("cell", [(0, 0, 0), (0, None, None), (None, None, None)])
def test_empty_cells_neither_fail_a_year_nor_hide_its_faults(folder, cell):
    empty = [(f"e{i}", 2022, *cell) for i in range(200)]
    folder.write("policies.csv", book(*empty))
    _, verdict = years_of(folder, policies=AMOUNTS)["2022"]
    assert verdict.passed
    assert verdict.message.startswith("0.00% set aside")
    assert "Not counted: empty cell (200)" in verdict.message

    folder.write("policies.csv", book(*empty, *[(f"f{i}", 2022, None, 0, 0) for i in range(10)]))
    _, verdict = years_of(folder, policies=AMOUNTS)["2022"]
    assert (verdict.passed, verdict.message[:6]) == (False, "20.00%")


def test_claims_without_exposure_are_faults(folder):
    folder.write("policies.csv", book(*[(f"f{i}", 2022, 0, 1, 10) for i in range(10)]))
    assert not years_of(folder, policies=AMOUNTS)["2022"][1].passed


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("year", [2012, 2023, 2102])
def test_one_row_under_a_mistyped_year_is_set_aside_and_named(folder, year, separate):
    table = book(("typo", year, 1, 1, 9000))
    folder.write("policies.csv", table)
    folder.write("claims.csv", table[table["n"] > 0])
    sections = {"claims": CLAIMS} if separate else {"policies": AMOUNTS}
    years = years_of(folder, **sections)
    assert list(years) == ["2021", "2022"]
    for cleaned, verdict in years.values():
        assert verdict.passed
        assert cleaned.policies[["exposure", "claim_amount"]].sum().tolist() == [40, 100]
    aside = years["2021"][0].set_aside
    assert aside[["id", "reason"]].to_numpy().tolist() == [["typo", "stray year"]] * (1 + separate)
    assert f"column 'year', row 82: is in {year}, with 1 row" in folder.notices(**sections)


@pytest.mark.parametrize("year", [2202, 202, 20222])
def test_one_number_that_is_no_year_is_set_aside_and_many_are_refused(folder, refusal, year):
    folder.write("policies.csv", book(("typo", year, 1, 0, 0)))
    assert folder.clean().set_aside["reason"].tolist() == ["missing year"]
    assert f"row 82: '{year}' is not a year" in folder.notices()
    folder.write("policies.csv", book(*[("typo", year, 1, 0, 0)] * 10))
    assert "neither a year" in refusal(folder.read).message


def test_a_few_rows_far_from_the_other_years_are_set_aside(folder):
    folder.write("policies.csv", book(*[(f"t{i}", 2032, 1, 0, 0) for i in range(5)], rows=100))
    assert list(years_of(folder)) == ["2021", "2022"]


def test_a_mistyped_end_date_makes_no_years(folder):
    table = book().assign(start=lambda t: t["year"].astype(str) + "-01-01")
    table["end"] = table["start"].str.replace("01-01", "12-31")
    table.loc[79, "end"] = "2052-12-31"
    folder.write("policies.csv", table)
    years = years_of(
        folder, policies={"year": None, "exposure": None, "start": "start", "end": "end"}
    )
    assert {year: len(cleaned.policies) for year, (cleaned, _) in years.items()} == {
        "2021": 40,
        "2022": 40,
    }
    assert all(verdict.passed for _, verdict in years.values())


def test_a_year_of_empty_cells_is_no_year(folder):
    folder.write("policies.csv", book(*[(f"e{i}", 2023, 0, 0, 0) for i in range(40)]))
    assert list(years_of(folder)) == ["2021", "2022"]


def test_claims_alone_lose_a_mistyped_year_too(folder):
    folder.write("claims.csv", book(("typo", 2012, 1, 1, 1)).assign(paid=100))
    assert list(years_of(folder, policies=None, claims=CLAIMS)) == ["2021", "2022"]


@pytest.mark.parametrize(
    ("extra", "sections"),
    [
        ([(f"q{i}", 2023, 1, 0, 0) for i in range(3)], {}),
        ([("one large cell", 2023, 900, 50, 0)], {}),
        ([("asked for", 2023, 1, 0, 0)], {"split": {"test_years": [2023]}}),
    ],
)
def test_a_thin_year_that_is_meant_is_kept(folder, extra, sections):
    folder.write("policies.csv", book(*extra, rows=1000))
    assert list(years_of(folder, **sections)) == ["2021", "2022", "2023"]
