import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratemaking_assets import prediction_regions
from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.prediction_regions import coverage, rating_cells


def test_public_names():
    assert " ".join(prediction_regions.__all__) == (
        "Cells CompoundModel MultivariatePowerNormal PowerNormal PowerNormalModel Region Zoning "
        "coverage interval_score next_year payments_by_zone rating_cells"
    )


def test_default_cells_have_claims_and_take_the_strong_factors():
    book = simulate(areas=10, regions=2, years=2, policies=30_000)
    rows = book.policies.assign(serial=book.policies["id"].str[-3:])
    factors = Factors(("serial", "cover", "use"), ("bonus", "driver_age"), controls=("cover",))
    cells = rating_cells(rows, factors)
    assert "bonus" in cells.factors.names
    assert not {"serial", "cover"} & set(cells.factors.names)
    table = cells.table(rows)
    assert len(table) > 30
    assert (table["claim_count"] > 0).mean() >= 0.9
    totals = ["exposure", "claim_count", "claim_amount"]
    assert table[totals].sum().tolist() == pytest.approx(rows[totals].sum().tolist())


def test_chosen_cells_are_a_group_by(draw_cells):
    rows = draw_cells()
    factors = Factors(("district", "make"), ("bonus",), bands={"bonus": (1, 3)})
    cells = rating_cells(rows, factors, chosen=["bonus", "make"])
    band = pd.cut(rows["bonus"], [0, 1, 3, 9])
    expected = rows.groupby(["make", band, "year"])["claim_amount"].sum()
    table = cells.table(rows.sample(frac=1, random_state=0))
    assert table["claim_amount"].tolist() == pytest.approx(expected.tolist())
    assert cells.labelled(table)["bonus"].unique().tolist() == ["≤ 1", "(1, 3]", "> 3"]


def test_new_levels_and_missing_values_get_cells_of_their_own(draw_cells, cell_factors):
    cells = rating_cells(draw_cells(), cell_factors, chosen=["make", "bonus"])
    rows = draw_cells()[:5].assign(
        make=["x", "new", "newer", None, "x"], bonus=[1, 1, 1, 1, np.nan]
    )
    assert len(set(cells.numbers(rows))) == 5
    assert cells.table(rows)["bonus"].isna().sum() == 1


def test_aggregated_rows_are_their_own_cells_unless_told_otherwise(draw_cells, cell_factors):
    rows = draw_cells()
    assert rating_cells(rows, cell_factors).numbers(rows).tolist() == list(range(192))
    assert rating_cells(rows, cell_factors, chosen=cell_factors.names).axes is None
    assert rating_cells(rows, cell_factors, aggregated=False).axes is not None
    assert rating_cells(rows.assign(exposure=1.0), cell_factors).axes is not None
    with pytest.raises(InputError, match="Did you mean 'bonus'"):
        rating_cells(rows, cell_factors, chosen=["bonsu"])


def test_coverage_by_hand():
    observed = np.array([0] * 2 + [5] * 15 + [13] * 3)
    rows = pd.DataFrame({"exposure": [1.0] * 10 + [4.0] * 10, "claim_count": observed > 0})
    rows["claim_amount"] = observed * rows["exposure"]
    predicted = pd.DataFrame({"lower": 1.0, "upper": 11.0, "in_region": observed < 13})
    table = coverage(rows, predicted, level=0.9).set_index("subset")
    assert table["count"].to_dict() == {
        "all": 20,
        "with claims": 18,
        "exposure 1": 10,
        "exposure 4": 10,
    }
    assert table["interval_coverage"].tolist() == pytest.approx([0.75, 15 / 18, 0.8, 0.7])
    overall = table.loc["all"]
    assert (overall["region_coverage"], overall["mean_length"]) == pytest.approx((0.85, 10))
    assert overall["interval_score"] == pytest.approx(10 + 20 * (2 * 1 + 3 * 2) / 20)
    assert overall["interval_p"] == pytest.approx(stats.binomtest(15, 20, 0.9, "less").pvalue)
