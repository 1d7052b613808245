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


def test_the_seed_decides_everything():
    first, again, other = (simulate(**SMALL, seed=seed).policies for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first["claim_count"].equals(other["claim_count"])


def test_territory_can_be_switched_off():
    assert simulate(**SMALL, territory_strength=0).truth["relativity"].to_numpy() == pytest.approx(
        1
    )


def test_the_checkout_holds_the_demo_study():
    assert (Path(__file__).parents[2] / "data/study.toml").read_text() == demo_study()


def test_the_demo_never_overwrites_another_study(tmp_path):
    (tmp_path / "study.toml").write_text('name = "mine"')
    with pytest.raises(InputError, match="not the demo's study"):
        prepare_demo(tmp_path)
