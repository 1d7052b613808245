from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.examples import simulate
from ratemaking_assets.examples.demo import prepare_demo
from ratemaking_assets.examples.simulator import demo_study

SMALL = {"areas": 60, "regions": 6, "years": 3, "policies": 60_000}


def test_claims_follow_the_stated_truth():
    book = simulate(**SMALL)
    by_area = book.policies.assign(truth=book.true_claims).groupby("area")
    totals = by_area[["claim_count", "truth"]].sum()
    chi_square = ((totals["claim_count"] - totals["truth"]) ** 2 / totals["truth"]).mean()
    assert 0.6 < chi_square < 1.5
    assert book.claims["claim_amount"].sum() == pytest.approx(book.policies["claim_amount"].sum())
    assert book.areas.is_valid.all()
    assert book.areas["region"].nunique() == 6
    assert (
        np.corrcoef(np.log(book.areas["population_density"]), book.truth["relativity"])[0, 1] > 0.3
    )


@pytest.mark.parametrize("large_share", [0, 0.02])
def test_amounts_follow_the_stated_truth(large_share):
    book = simulate(**SMALL, large_share=large_share, territory_strength=3)
    rows = book.policies.assign(size=book.true_cost / book.true_claims)
    claims = book.claims.merge(rows[["record", "size"]]).merge(book.truth)
    multiple = claims["claim_amount"] / claims["size"]
    assert multiple.mean() == pytest.approx(1, abs=0.06)
    # A gamma claim of shape 1.5 is over 15 times its mean once in a billion.
    assert ((multiple > 15).sum() > 5) == bool(large_share)
    slope = np.polyfit(np.log(claims["severity_relativity"]), np.log(claims["claim_amount"]), 1)[0]
    assert slope == pytest.approx(1, abs=0.2)
    product = book.truth["relativity"] * book.truth["severity_relativity"]
    assert np.ptp(book.truth["cost_relativity"] / product) < 1e-12


def test_the_tail_changes_neither_the_claims_nor_their_expected_cost():
    heavy, light = simulate(**SMALL), simulate(**SMALL, large_share=0)
    assert heavy.policies["claim_count"].equals(light.policies["claim_count"])
    assert np.array_equal(heavy.true_cost, light.true_cost)


def test_the_seed_decides_everything():
    first, again, other = (simulate(**SMALL, seed=seed).policies for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first["claim_count"].equals(other["claim_count"])


def test_territory_can_be_switched_off():
    truth = simulate(**SMALL, territory_strength=0).truth
    assert truth.drop(columns="area").to_numpy() == pytest.approx(1)


def test_the_checkout_holds_the_demo_study():
    assert (Path(__file__).parents[2] / "data/study.toml").read_text() == demo_study()


def test_the_demo_never_overwrites_another_study(tmp_path):
    (tmp_path / "study.toml").write_text('name = "mine"')
    with pytest.raises(InputError, match="not the demo's study"):
        prepare_demo(tmp_path)
