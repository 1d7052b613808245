import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.stages.glm.losses import adjust_losses
from ratemaking_assets.study.model import LossesSettings

POLICIES = pd.DataFrame(
    {
        "record": [7, 8, 9],
        "year": [2020, 2020, 2021],
        "claim_count": [2, 0, 1],
        "claim_amount": [1100.0, 0.0, 400.0],
        "costed_claims": [2, 0, 1],
    }
)
CLAIMS = pd.DataFrame(
    {
        "record": [7, 7, 9],
        "year": [2020, 2020, 2021],
        "claim_amount": [1000.0, 100.0, 400.0],
        "costed_claims": 1,
    }
)


def test_each_claim_is_trended_then_capped_then_developed():
    settings = LossesSettings(
        cap=500,
        trend={2020: 1.1, 2021: 1},
        development={2020: 1, 2021: 2},
        count_development={2020: 1, 2021: 1.5},
    )
    rows, _ = adjust_losses(POLICIES, CLAIMS, settings)
    assert rows["claim_amount"].tolist() == pytest.approx([500 + 110, 0, 800])
    assert rows["excess_amount"].tolist() == pytest.approx([600, 0, 0])
    assert rows["claim_count"].tolist() == rows["costed_claims"].tolist() == [2, 0, 1.5]


def test_a_quantile_cap_loses_nothing():
    rows, cap = adjust_losses(POLICIES, CLAIMS, LossesSettings(cap_quantile=0.5))
    assert cap == 400
    assert (rows["claim_amount"] + rows["excess_amount"]).tolist() == [1100, 0, 400]


def test_a_year_without_a_factor_is_never_taken_as_one():
    with pytest.raises(InputError, match=r"losses\.trend.*2021"):
        adjust_losses(POLICIES, CLAIMS, LossesSettings(trend={2020: 1.1}))


def test_a_cap_without_amounts_is_refused():
    with pytest.raises(InputError, match="no amounts"):
        adjust_losses(POLICIES, None, LossesSettings(cap=10))
