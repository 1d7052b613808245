import calendar
from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.inputs.portfolio.earning import term_years
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies

DATED = {"year": None, "exposure": None, "start": "start", "end": "end"}


def day_by_day(start, last):
    years = Counter((start + timedelta(days)).year for days in range((last - start).days + 1))
    return {year: days / (365 + calendar.isleap(year)) for year, days in years.items()}


def exposures(policies):
    return policies.set_index(["id", "year"])["exposure"].to_dict()


def test_earned_exposure_matches_a_count_of_days(folder):
    rng = np.random.default_rng(0)
    starts = [date(2014, 1, 1) + timedelta(int(days)) for days in rng.integers(0, 1500, 100)]
    ends = [start + timedelta(int(rng.integers(0, 900))) for start in starts]
    folder.write(
        "policies.csv", pd.DataFrame({"id": range(100), "start": starts, "end": ends, "n": 1})
    )
    cleaned = folder.clean(policies=DATED | {"end_inclusive": True})
    naive = [day_by_day(*term) for term in zip(starts, ends, strict=True)]
    expected = {
        (str(i), year): part for i, parts in enumerate(naive) for year, part in parts.items()
    }
    assert exposures(cleaned.policies) == pytest.approx(expected)
    assert term_years(starts, ends) == pytest.approx([sum(parts.values()) for parts in naive])
    assert set(cleaned.policies.groupby("id")["claim_count"].sum()) == {1}


@pytest.mark.parametrize("ends", [("30/06/2016", "31/12/2016"), ("01/07/2016", "01/01/2017")])
def test_either_convention_for_the_end_gives_whole_years(folder, ends):
    rows = f"a,01/07/2015,{ends[0]},1\nb,01/01/2016,{ends[1]},0"
    folder.write("policies.csv", f"id,start,end,n\n{rows}\n")
    policies = folder.clean(policies=DATED | {"date_order": "day-first", "id": None}).policies
    assert exposures(policies) == {("1", 2015): 184 / 365, ("1", 2016): 182 / 366, ("2", 2016): 1}
    assert policies["policy"].nunique() == 2


def test_cover_without_an_end_runs_to_the_valuation_date(folder, refusal):
    rows = "a,2016-01-01,9999-12-31,1\nb,2016-03-01,,0\nc,2017-01-01,2017-12-31,0"
    folder.write("policies.csv", f"id,start,end,n\n{rows}\nd,2016-02-01,2016-01-01,0\n")
    assert refusal(folder.read, policies=DATED).key == "policies.valuation_date"
    keys = {"valuation_date": date(2016, 3, 31), "end_inclusive": True}
    cleaned = folder.clean(policies=DATED | keys)
    assert exposures(cleaned.policies) == {("a", 2016): 91 / 366, ("b", 2016): 31 / 366}
    assert cleaned.set_aside[["id", "year", "reason"]].to_numpy().tolist() == [
        ["c", 2016, "zero exposure"],
        ["d", 2016, "negative exposure"],
    ]


def test_a_claim_goes_to_the_row_and_year_that_cover_its_date(folder):
    folder.write(
        "policies.csv", "id,start,end,bm\np,2015-07-01,2016-06-30,1\np,2016-07-01,2017-06-30,2"
    )
    days = ["2015-07-01", "2016-06-30", "2016-07-01", "2017-01-01", "2017-07-01"]
    folder.write("claims.csv", pd.DataFrame({"id": "p", "day": days, "paid": [1, 2, 3, 4, 5]}))
    sections = {
        "claims": {"path": "claims.csv", "policy": "id", "year": "day", "amount": "paid"},
        "factors": {"numeric": ["bm"]},
    }
    cleaned = folder.clean(policies=DATED | {"claim_count": None}, **sections)
    claims = cleaned.claims.sort_values("claim_amount")
    assert claims[["year", "bm"]].to_numpy().tolist() == [
        [2015, 1],
        [2016, 1],
        [2016, 2],
        [2017, 2],
    ]
    assert cleaned.set_aside["amount"].tolist() == [5]
    assert discrepancies(cleaned.reconciliation) == []
    by_inception = folder.clean(policies=DATED | {"claim_count": None, "year": "start"}, **sections)
    assert by_inception.policies.groupby("year")["claim_amount"].sum().to_dict() == {
        2015: 3,
        2016: 7,
    }


def test_undated_claims_are_shared_by_exposure_and_dated_ones_are_not(folder):
    table = pd.DataFrame({"id": range(4000), "start": "2015-10-01", "end": "2016-09-30", "n": 1})
    folder.write("policies.csv", table.assign(day="2015-11-05"))
    counts = folder.clean(policies=DATED).policies.groupby("year")["claim_count"].sum()
    assert counts.sum() == 4000
    assert counts[2015] == pytest.approx(1008, abs=90)  # 92 days of 365, within 3.3 sigma
    assert "policies.claim_date" in folder.notices(policies=DATED)
    dated = folder.clean(policies=DATED | {"claim_date": "day"}).policies
    assert dated.groupby("year")["claim_count"].sum().to_dict() == {2015: 4000, 2016: 0}


@pytest.mark.parametrize(
    ("unit", "years"), [("days", [73 / 365, 0.5]), ("months", [73 / 12, 15.25])]
)
def test_units_of_exposure(folder, unit, years):
    folder.write("policies.csv", "id,year,expo,n\na,2015,73,1\nb,2016,183,0\n")
    assert folder.read(policies={"exposure_unit": unit}).policies["exposure"].tolist() == years
