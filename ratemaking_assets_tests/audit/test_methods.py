import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratemaking_assets.audit import audit_table, demographic_unfairness, proxy_discrimination
from ratemaking_assets.audit.attribute import best_estimates
from ratemaking_assets.audit.gap import capped, gap_from_losses
from ratemaking_assets.audit.shares import followers
from ratemaking_assets.errors import InputError


def test_propublicas_missouri_ratios(public_data, monkeypatch):
    monkeypatch.setattr("ratemaking_assets.audit.gap._RESAMPLES", 2)  # no limits are compared
    zips = pd.read_csv(public_data / "missouri/mo-per-zip.csv")
    zips["share"] = 100 - zips["white_non_hisp_pct"]
    published = pd.read_csv(public_data / "missouri/mo-ratios.csv").set_index("companies_name")
    assert len(published) == 25
    for name, rows in zips.groupby("companies_name"):
        found = audit_table(rows, premium="combined_premium", risk="state_risk", min_risk=250)
        assert found.unmatched_ratio == pytest.approx(published.loc[name, "ratio"], abs=0.003)
        assert found.ratio == pytest.approx(published.loc[name, "ratio"], abs=0.03)


def test_the_measures_of_the_unaware_price():
    # X is uniform, P(D = 1 | X) = X and μ = 1/2 + X + D. Each x stands once in each group.
    x = np.tile((np.arange(2000) + 0.5) / 2000, 2)
    group = np.repeat([0, 1], 2000)
    weight, costs = np.where(group, x, 1 - x), np.column_stack([0.5 + x, 1.5 + x])
    assert proxy_discrimination(0.5 + 2 * x, costs, weight=weight) == pytest.approx(1 / 4)
    assert demographic_unfairness(0.5 + 2 * x, group, weight=weight) == pytest.approx(1 / 3)
    assert proxy_discrimination(1 + x, costs, weight=weight) == pytest.approx(0, abs=1e-9)
    assert proxy_discrimination(0 * x + 3, costs) == demographic_unfairness(0 * x + 3, group) == 0


def areas_where_share_follows_risk(rng, count=200):
    """Areas of uneven size, with heavy-tailed claims: about 6,000 of them."""
    level = rng.normal(size=count)
    exposure = rng.lognormal(5.2, 1.0, count)
    share = stats.norm.cdf(level + 0.6 * rng.normal(size=count) - 0.7)
    frequency, size = 0.1 * np.exp(0.25 * level), 1000 * np.exp(0.1 * level)
    area = np.repeat(np.arange(count), rng.poisson(frequency * exposure))
    amounts = size[area] * rng.lognormal(-0.5, 1.0, len(area))
    losses = np.bincount(area, amounts, count) / exposure
    return pd.DataFrame(
        {"share": share, "exposure": exposure, "risk": frequency * size, "losses": losses}
    )


def test_limits_cover_a_right_tariff_and_expose_a_loading():
    rng, covered, found = np.random.default_rng(0), [], []
    for _ in range(200):
        areas = areas_where_share_follows_risk(rng)
        group, exposure = (areas["share"] > 0.5).to_numpy(), areas["exposure"]
        rows = pd.DataFrame(
            {"losses": areas["losses"] * exposure, "fixed": 0.0, "area": range(200)}
        )
        right, loaded = (
            gap_from_losses(rows.assign(premium=price * exposure), group, units={"area": 1})
            for price in (areas["risk"], areas["risk"] * np.where(group, 1.2, 1))
        )
        covered.append(right.lower <= 1 <= right.upper)
        found.append(loaded.lower > 1)
    assert 0.9 <= np.mean(covered) <= 0.99
    assert np.mean(found) >= 0.9


def test_a_curve_allows_for_fixed_expenses_and_warns_of_noisy_risk():
    rng = np.random.default_rng(1)
    areas = areas_where_share_follows_risk(rng)
    areas["premium"] = (80 + areas["risk"]) * rng.lognormal(0, 0.05, len(areas))
    right = audit_table(areas, risk="risk")
    assert right.lower < 1 < right.upper < 1.05 < right.unmatched_ratio
    assert not any("noise" in warning for warning in right.warnings)
    assert any("noise" in warning for warning in audit_table(areas, risk="losses").warnings)
    observed = audit_table(
        areas.assign(premium=areas["risk"]), losses="losses", exposure="exposure"
    )
    assert observed.lower < 1 < observed.upper < observed.unmatched_ratio


def test_a_fixed_expense_is_no_gap():
    rows = pd.DataFrame({"losses": [100.0, 110, 300, 330], "fixed": 50.0, "area": range(4)})
    rows["premium"] = 50 + 1.25 * rows["losses"]
    gap = gap_from_losses(rows, np.array([False, False, True, True]), units={"area": 1})
    assert (gap.ratio, gap.lower, gap.upper) == pytest.approx((1, 1, 1))


def test_the_cap_takes_as_much_from_dear_risks_as_from_cheap_ones():
    draws = np.random.default_rng(0).lognormal(0, 1.5, 5000)
    size = np.repeat([1.0, 3.0], 5000)
    kept = capped(np.tile(draws, 2) * size, np.ones(10_000), size)
    assert kept[:5000].sum() < 0.95 * draws.sum()
    assert kept[5000:].sum() == pytest.approx(3 * kept[:5000].sum())


@pytest.mark.parametrize("unaware", [True, False])
def test_best_estimates_tell_a_proxy_from_a_tariff_that_controls_for_the_group(unaware):
    rng, size = np.random.default_rng(0), 200_000
    level = rng.integers(10, size=size)
    mix = (level + 0.5) / 10
    group = (rng.random(size) < mix).astype(np.int64)
    truth = 0.2 * np.exp(0.05 * level)[:, None] * np.array([1.0, 1.5])
    price = truth[:, 0] * (1 + 0.5 * (mix if unaware else 0.5))
    losses = rng.poisson(truth[np.arange(size), group]).astype(float)
    prices, ones = np.column_stack([price, price]), np.ones(size)
    costs = best_estimates(prices, group, [level], losses=losses, exposure=ones)
    expected = proxy_discrimination(price, truth)
    assert (expected > 0.1) == unaware
    assert proxy_discrimination(price, costs) == pytest.approx(expected, abs=0.03)
    assert best_estimates(prices, group, [level, group], losses=losses, exposure=ones) is None


def test_followers_are_spearmans_with_rows_repeated_by_weight():
    rng = np.random.default_rng(0)
    share, weight = rng.random(50), rng.integers(1, 5, 50)
    measures = pd.DataFrame({"noise": rng.random(50), "flat": 1.0, "near": -share.round(1)})
    found = followers(measures, share, weight.astype(float))
    assert found["measure"].tolist() == ["near", "noise"]
    for name, correlation in found.itertuples(index=False):
        repeated = (np.repeat(values, weight) for values in (measures[name], share))
        assert correlation == pytest.approx(stats.spearmanr(*repeated).statistic)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {}, "either `risk`"),
        ({}, {"risk": "rsk"}, "Did you mean 'risk'"),
        ({"share": [0.1, 0.2, 101, 0.9]}, {"risk": "risk"}, "'share', row 3"),
        ({"premium": [1, "n/a", 1, 1]}, {"risk": "risk"}, "'premium', row 2"),
        ({}, {"losses": "risk", "above": 0.95}, "no area has a share over 0.95"),
        ({}, {"risk": "risk"}, "fewer than 3 areas"),
    ],
)
def test_a_table_that_cannot_be_audited(change, options, message):
    table = pd.DataFrame({"premium": 2.0, "risk": 1.0, "share": [0.1, 0.2, 0.8, 0.9]} | change)
    with pytest.raises(InputError, match=message):
        audit_table(table, **options)
