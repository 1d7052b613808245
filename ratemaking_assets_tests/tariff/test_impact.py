from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_tweedie_deviance

from ratemaking_assets.errors import InputError
from ratemaking_assets.tariff import Constraints, score
from ratemaking_assets.tariff.accuracy import accuracy
from ratemaking_assets.tariff.current import read_current
from ratemaking_assets.tariff.impact import impact


@pytest.fixture
def current(book, tmp_path):
    """Reads a current tariff from a table."""

    def read(table, **options):
        table.to_csv(tmp_path / "current.csv", index=False)
        return read_current(tmp_path / "current.csv", book.areas["area"].tolist(), **options)

    return read


@pytest.fixture
def old(book):
    return book.areas[["area"]].assign(relativity=np.resize([80, 100, 120], len(book.areas)))


def test_the_changes_are_those_of_the_scored_premiums(book, build, tariff, current, old):
    found = impact(tariff, current(old), book.policies)
    new = score(tariff, book.quotes)["expected_cost"]
    flat = score(build(areas=None, zones=None), book.quotes)["expected_cost"]
    before = flat * book.quotes["postcode"].astype(str).map(old.set_index("area")["relativity"])
    change = (new / new.sum()) / (before / before.sum()) - 1
    by_area = change.groupby(book.quotes["postcode"].astype(str)).mean()
    np.testing.assert_allclose(
        found.areas.set_index("area")["change_by_zone"][by_area.index], by_area
    )
    latest = change[book.policies["year"] == 2025]
    bands = found.distribution.query("by == 'zone'").set_index("change")["policies"]
    assert bands.sum() == len(latest)
    assert bands["−20% to −10%"] == latest.between(-0.2, -0.1).sum() > 0
    assert bands["+5% to +10%"] == latest.between(0.05, 0.1).sum()
    assert found.summary.loc[0, "up_over_10_percent"] == pytest.approx((latest > 0.1).mean())
    extremes = found.movers["change_by_zone"].iloc[[0, 10]]
    assert extremes.tolist() == pytest.approx([latest.max(), latest.min()])
    crossed = pd.crosstab(old["relativity"], book.areas["zone"]).stack()
    assert found.zones["areas"].tolist() == crossed[crossed > 0].tolist()
    assert found.zones["current_zone"].unique().tolist() == ["80", "100", "120"]


def test_against_a_whole_tariff_the_factors_and_the_level_count_too(book, build, folder):
    policies = book.policies.assign(claim_amount=1.1 * book.policies["claim_amount"])
    kept = read_current(folder, book.areas["area"].tolist())
    same = impact(build(policies=policies), kept, policies)
    assert same.level_change == pytest.approx(0.1)
    assert same.summary["mean_absolute_change"].max() < 1e-12
    assert same.movers.empty
    rounded = build(constraints=Constraints(rounding=0.1))
    change = (
        score(rounded, book.quotes)["expected_cost"] / score(folder, book.quotes)["expected_cost"]
    )
    largest = impact(rounded, kept, book.policies).summary.loc[0, "largest_rise"]
    assert largest == pytest.approx(change[book.policies["year"] == 2025].max() - 1)


def test_recoded_areas_take_their_old_codes_rates(tmp_path):
    rates = {"01": 0.8, "02": 1.0, "03": 1.4, "04": 0.9, "05": 2.0, "06": 1.1}
    pd.Series(rates, name="relativity").rename_axis("area").to_csv(tmp_path / "current.csv")
    recode = {"1": "renamed", "02": "merged", "03": "merged", "05": "04"}
    read = read_current(tmp_path / "current.csv", ["04", "06", "merged", "renamed"], recode=recode)
    found = read.areas.set_index("area")["zone_relativity"].to_dict()
    assert found == pytest.approx({"04": 0.9, "06": 1.1, "merged": 1.2, "renamed": 0.8})
    (warning,) = read.warnings
    assert "into 2 area(s), such as 04" in warning


def test_a_whole_tariff_rates_recoded_policies_as_it_did(book, build, folder):
    recode = {code: f"new {code}" for code in book.areas["area"]}
    kept = read_current(folder, list(recode.values()), recode=recode)
    assert kept.warnings == ()
    renamed = book.quotes.assign(postcode=book.quotes["postcode"].astype(str).map(recode))
    before, after = score(folder, book.quotes), score(kept.tariff, renamed)
    assert after["expected_cost"].tolist() == before["expected_cost"].tolist()


def test_a_tariff_that_needs_other_columns_is_compared_on_territory(book, tariff, folder):
    kept = read_current(folder, book.areas["area"].tolist())
    found = impact(tariff, kept, book.policies.drop(columns="fuel"))
    assert found.level_change is None
    assert "rates on 'fuel'" in found.warnings[0]


def test_areas_that_only_one_side_has_are_reported_and_not_capped(book, build, current, old):
    dearest = book.areas["relativity"].idxmax()
    old.loc[dearest, "area"] = "elsewhere"
    read = current(old.assign(relativity=1))
    assert ["elsewhere" in read.warnings[0], "lacks 1 of" in read.warnings[1]] == [True, True]
    tariff = build(current=read.areas, constraints=Constraints(max_increase=0.05))
    rates = tariff.territory.areas["relativity"]
    assert rates.drop(dearest).max() == pytest.approx(1.05)
    assert rates[dearest] > 1.1
    assert impact(tariff, read, book.policies).areas["change_by_area"].isna().sum() == 1


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda t: t.assign(relativity=t["relativity"] - 80), "rows 2, 5.*above zero"),
        (lambda t: pd.concat([t, t.head(1).assign(relativity=7)]), "rows 2, 62.*more than one"),
        (lambda t: pd.concat([t.assign(zone=1), t.head(1).assign(zone=2)]), "rows 2, 62.*or zone"),
        (lambda t: t.rename(columns={"area": "areas"}), "current_area.*Did you mean 'areas'"),
        (lambda t: t.rename(columns={"relativity": "rel"}), "current_relativity"),
        (lambda t: t.assign(area="x" + t["area"]), "covers no area"),
    ],
)
def test_a_bad_current_tariff_is_refused(build, current, old, spoil, words):
    with pytest.raises(InputError, match=words):
        build(current=current(spoil(old)).areas)


def test_tight_constraints_cost_accuracy_where_the_zones_are_true(
    book, build, tariff, current, old
):
    tight = build(constraints=Constraints(min_relativity=0.98, max_relativity=1.02))
    truth = score(tariff, book.quotes)["expected_cost"]
    test = book.policies.assign(claim_amount=truth, year=2025)  # no noise: the order is certain
    found = accuracy(tight, test, unconstrained=tariff, current=current(old))
    deviance = found.models.query("by == 'zone'").set_index("tariff")["deviance"]
    assert list(deviance.sort_values().index) == [
        *("unconstrained", "published", "no territory", "current")
    ]
    years, charged = test["exposure"], score(tight, book.quotes)["expected_cost"]
    expected = mean_tweedie_deviance(truth / years, charged / years, sample_weight=years, power=1.5)
    assert deviance["published"] == pytest.approx(expected)
    assert found.gain_kept("zone") == pytest.approx(1 - expected / deviance["no territory"])
    lift = found.double_lift
    assert (lift["actual"] / lift["other"]).corr(lift["expected"] / lift["other"]) > 0.7


def test_territory_that_acts_on_severity_is_judged_on_cost(book, tariff):
    tariff = replace(tariff, territory=replace(tariff.territory, frequency_share=0.0))
    cost = score(tariff, book.quotes)["expected_cost"]
    amount, years = (book.policies[name].to_numpy() for name in ("claim_amount", "exposure"))
    expected = mean_tweedie_deviance(amount / years, cost / years, sample_weight=years, power=1.5)
    assert accuracy(tariff, book.policies.assign(year=2025)).models.loc[
        0, "deviance"
    ] == pytest.approx(expected)
    assert accuracy(tariff, book.policies.assign(claim_amount=0.0)) is None
