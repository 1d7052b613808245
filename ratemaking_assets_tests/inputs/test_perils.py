"""Reading a study with perils, and accounting for every claim."""

import re

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.columns import HOLDOUT_KEY, PERIL, PREMIUM, of_peril
from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import Column, clean, read_inputs, read_table
from ratemaking_assets.inputs.portfolio.covers import cover_columns, cover_exposures
from ratemaking_assets.inputs.portfolio.peril_ledger import NO_PERIL, accounts_by_peril
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies, share_set_aside
from ratemaking_assets.pipeline.catalogue import by_year
from ratemaking_assets.study import load_study
from ratemaking_assets.study.perils import cover_rules, study_of_peril
from ratemaking_assets_tests.inputs import peril_books as books
from ratemaking_assets_tests.inputs.peril_books import BY_VALUE, HOLDERS, IN_COLUMNS

BOTH = pytest.mark.parametrize("text", [BY_VALUE, IN_COLUMNS], ids=["by value", "in columns"])


class Read:
    """A study, read and cleaned: the total and each peril."""

    def __init__(self, folder, *book):
        self.study = study = load_study(books.write(folder, *book))
        self.raw = raw = read_inputs(study)
        self.notices = "\n".join(map(str, raw.notices))
        self.total = clean(raw.policies, raw.claims, raw.areas, study)
        self.perils = {
            name: clean(own.policies, own.claims, own.areas, study_of_peril(study, name))
            for name, own in raw.perils.items()
        }
        for cleaned in (self.total, *self.perils.values()):
            assert discrepancies(cleaned.reconciliation) == []

    @property
    def accounts(self):
        return accounts_by_peril(self.total.by_peril).set_index("peril")


def dated(text, policies, claims, areas):
    """The book with terms that run from July to June."""
    terms = {"start": policies["year"].astype(str) + "-07-01"}
    terms["end"] = (policies["year"] + 1).astype(str) + "-06-30"
    text = text.replace('year = "year"\nexposure = "exposure"', 'start = "start"\nend = "end"')
    text = text.replace("[policies]", "[policies]\nvaluation_date = 2024-03-31")
    claims = claims.assign(year=claims["year"].astype(str) + "-10-01")
    return text, policies.assign(**terms), claims, areas


def in_halves(text, policies, claims, areas):
    """The book with a change of cover in the middle of each year, which claims do not date."""
    second = policies[policies["cover"] != "A"].assign(cover="A")
    second[list(second.filter(regex="^(n_|cost_|prem_theft|prem_glass)"))] = 0
    return text, pd.concat([policies, second]).assign(exposure=0.5), claims, areas


@BOTH
@pytest.mark.parametrize("layout", [lambda *book: book, dated, in_halves])
def test_a_peril_has_the_tables_of_a_study_of_it_alone(tmp_path, text, layout):
    book = layout(text, *books.book(300))
    joint = Read(tmp_path, *book)
    assert list(joint.perils) == list(HOLDERS)
    for name, cleaned in joint.perils.items():
        alone = Read(tmp_path / name, *books.alone(name, *book)).total
        for table in ("policies", "claims", "reconciliation"):
            pd.testing.assert_frame_equal(getattr(cleaned, table), getattr(alone, table))
        assert len(cleaned.claims) > 10


@BOTH
def test_the_total_is_every_policy_with_the_sum_of_its_perils(tmp_path, text):
    policies, claims, areas = books.book(300)
    total = Read(tmp_path, text, policies, claims, areas).total
    rows = total.policies.set_index(["id", "year"])
    rows = rows.loc[pd.MultiIndex.from_frame(policies[["id", "year"]])]
    assert len(total.policies) == len(policies)
    for name, covers in HOLDERS.items():
        held = policies["exposure"] * policies["cover"].isin(covers)
        np.testing.assert_array_equal(rows[of_peril("exposure", name)], held)
        np.testing.assert_array_equal(rows[of_peril("claim_count", name)], policies[f"n_{name}"])
    np.testing.assert_allclose(rows["claim_amount"], policies.filter(like="cost_").sum(axis=1))
    paid = total.claims.groupby(PERIL)["claim_amount"].sum()
    np.testing.assert_allclose(paid, claims.groupby("guarantee")["paid"].sum())
    if text is IN_COLUMNS:
        np.testing.assert_allclose(rows[PREMIUM], policies.filter(like="prem_").sum(axis=1))


def test_claims_that_no_peril_rates_are_reported_and_reconciled(tmp_path):
    policies, claims, areas = books.book(300)
    basic = policies.loc[policies["cover"] == "A", "id"].iloc[0]
    odd = [(basic, 700, "THEFT "), (basic, 50, "fire"), (basic, 60, None), ("nobody", 8, "glass")]
    odd = pd.DataFrame(odd, columns=["id", "paid", "guarantee"]).assign(year=2022)
    read = Read(tmp_path, BY_VALUE, policies, pd.concat([claims, odd]), areas)
    accounts = read.accounts
    assert list(accounts.index) == [*HOLDERS, NO_PERIL, "total"]
    assert accounts.loc["theft", ["claims_without_cover", "amount_without_cover"]].tolist() == [
        1,
        700,
    ]
    assert accounts.loc[NO_PERIL, ["claims_set_aside", "amount_set_aside"]].tolist() == [2, 110]
    assert accounts.loc["glass", "amount_set_aside"] == 8
    assert accounts.loc["total", "claims_read"] == len(claims) + 4
    assert accounts.loc["total", "amount_used"] == pytest.approx(claims["paid"].sum())
    summed = accounts.drop(columns="exposure")
    np.testing.assert_allclose(summed.iloc[:-1].sum(), summed.loc["total"])
    assert read.total.set_aside.set_index("amount")["reason"].to_dict() == {
        700: "claim on a policy without that cover",
        50: "claim under no declared peril",
        60: "missing peril",
        8: "claim without a policy",
    }
    assert "key perils.theft, row" in read.notices
    assert "1 claim, costing 700, on a policy without this cover" in read.notices
    assert "under no declared peril, but under 'fire'" in read.notices


def test_perils_that_are_not_declared_are_no_fault_but_a_wrong_cover_is(tmp_path):
    book = books.book(300)
    only_theft = BY_VALUE.partition("[perils.")[0] + "[perils.theft]\n"
    assert share_set_aside(Read(tmp_path, only_theft, *book).total.reconciliation) == 0
    with pytest.raises(InputError, match="every claim of this peril is on a policy without"):
        Read(tmp_path, only_theft + 'covered = { cover = "B" }', *book)


@BOTH
def test_losses_without_counts_are_parted_too(tmp_path, text):
    policies, claims, areas = books.book(200)
    text = re.sub("claim_count.*", "", text).replace("[policies]", "[policies]\ncounts = false")
    read = Read(tmp_path, text, policies, claims, areas)
    assert not [name for name in (*read.total.policies, *read.accounts) if "count" in name]
    assert "claims_used" not in read.accounts
    paid = claims.groupby("guarantee")["paid"].sum()
    np.testing.assert_allclose(read.accounts["amount_used"][paid.index], paid)
    assert read.total.policies["claim_amount"].sum() == pytest.approx(paid.sum())


def test_columns_with_claims_beyond_the_covers_or_the_perils_reconcile(tmp_path):
    policies, claims, areas = books.book(300)
    basic, full = (policies.index[policies["cover"] == cover] for cover in "AC")
    policies.loc[basic[0], ["n_theft", "cost_theft"]] = 2, 900
    policies["n_all"] = policies.filter(regex="^n_").sum(axis=1) + (policies.index == 5)
    policies.loc[basic[1:], "n_theft"] = np.nan  # no fault without the cover
    policies.loc[full[0], "n_theft"] = np.nan  # a fault, but of this peril alone
    policies.loc[full[1], "exposure"] = -1
    text = IN_COLUMNS.replace("[policies]", '[policies]\nclaim_count = "n_all"')
    read = Read(tmp_path, text, policies, claims, areas)
    accounts = read.accounts
    assert accounts.loc["theft", ["claims_without_cover", "amount_without_cover"]].tolist() == [
        2,
        900,
    ]
    assert accounts.loc["total", "claims_read"] == policies["n_all"].sum()
    assert accounts.loc["total", "premium_read"] == pytest.approx(
        policies.filter(like="prem_").sum().sum()
    )
    assert len(read.perils["theft"].policies) == len(full) - 2
    assert len(read.total.policies) == len(policies) - 1
    assert (read.total.policies[of_peril("exposure", "theft")] > 0).sum() == len(full) - 2


@BOTH
def test_the_rows_that_where_leaves_out_belong_to_no_peril(tmp_path, text):
    policies, claims, areas = books.book(200)
    text = text.replace("[policies]", '[policies]\nwhere = { fuel = "diesel" }')
    accounts = Read(tmp_path, text, policies, claims, areas).accounts
    by_fuel = policies.filter(regex="^n_").groupby(policies["fuel"]).sum()
    assert accounts["claims_used"][list(HOLDERS)].tolist() == by_fuel.loc["diesel"].tolist()
    assert accounts.loc[NO_PERIL, "claims_set_aside"] == by_fuel.loc["petrol"].sum()
    assert accounts.loc["total", "amount_read"] == pytest.approx(claims["paid"].sum())


def test_each_value_is_a_peril_and_a_factor_called_peril_keeps_its_name(tmp_path):
    policies, claims, areas = books.book(200)
    text = BY_VALUE.partition("[perils.")[0].replace('"fuel"', '"peril"')
    read = Read(tmp_path, text, policies.rename(columns={"fuel": "peril"}), claims, areas)
    assert list(read.perils) == ["glass", "liability", "theft"]
    for cleaned in (read.total, read.perils["theft"]):
        assert len(cleaned.policies) == len(policies)
        assert set(cleaned.claims["peril"]) == {"diesel", "petrol"}


def test_claims_without_policies_are_parted_too(tmp_path):
    policies, claims, areas = books.book(200)
    text = books.CLAIMS + 'peril = "guarantee"\n[perils.own]\nvalues = ["theft", "glass"]'
    read = Read(tmp_path, text, policies, claims, areas)
    own = claims["guarantee"] != "liability"
    assert len(read.perils["own"].claims) == len(read.total.claims) == own.sum()
    assert read.accounts.loc[NO_PERIL, "claims_read"] == (~own).sum()


def test_a_cover_s_own_exposure_and_factors_are_the_same_in_reading_and_scoring(tmp_path):
    policies, claims, areas = books.book(200)
    policies["months"] = 12 * policies["exposure"]
    policies["theft_months"] = (policies["months"] / 2).where(policies["cover"] == "C")
    text = BY_VALUE.replace(
        'exposure = "exposure"', 'exposure = "months"\nexposure_unit = "months"'
    )
    policies["alarm"] = policies["fuel"].where(policies["cover"] == "C")
    own = 'exposure = "theft_months"\nfactors = { categorical = ["alarm"] }'
    read = Read(tmp_path, text.replace('covered = { cover = ["C"] }', own), policies, claims, areas)
    expected = policies["exposure"] / 2 * (policies["cover"] == "C")
    theft = read.perils["theft"].policies
    assert theft["exposure"].sum() == pytest.approx(expected.sum())
    assert ("alarm" in theft, "fuel" in theft) == (True, False)
    assert "alarm" not in read.perils["glass"].policies
    assert (len(read.total.policies), "set aside" in read.notices) == (len(policies), False)
    rules = cover_rules(read.study, HOLDERS)
    columns = cover_columns(rules) | {"exposure": Column("exposure", "number")}
    scored = cover_exposures(read_table(policies, columns).values, rules, unit="months")
    np.testing.assert_allclose(scored["theft"], expected)
    np.testing.assert_allclose(scored["glass"], policies["exposure"] * (policies["cover"] != "A"))


def test_policies_without_an_id_have_one_key_for_the_holdout(tmp_path):
    policies, claims, areas = books.book(400, years=[2023])
    text = IN_COLUMNS.replace('id = "id"\n', "", 1).replace('numeric = ["age"]', "")
    read = Read(tmp_path, text, policies, claims, areas)
    keys = read.total.policies.set_index("id")[HOLDOUT_KEY]
    assert keys.is_unique
    for cleaned in read.perils.values():
        assert (cleaned.policies[HOLDOUT_KEY] == cleaned.policies["id"].map(keys)).all()


@BOTH
def test_a_peril_may_lack_a_whole_year(tmp_path, text):
    policies, claims, areas = books.book(300)
    early = (policies["year"] == 2022) & (policies["cover"] == "C")
    policies.loc[early, ["cover", "n_theft", "cost_theft", "prem_theft"]] = "B", 0, 0, 0
    claims = claims[(claims["year"] == 2023) | (claims["guarantee"] != "theft")]
    read = Read(tmp_path, text, policies, claims, areas)
    years = [clean(*rows, read.raw.areas, read.study) for _, *rows in by_year(read.raw)]
    assert years[0].policies[of_peril("exposure", "theft")].sum() == 0
    added_up = accounts_by_peril(pd.concat([year.by_peril for year in years]))
    pd.testing.assert_frame_equal(added_up.set_index("peril"), read.accounts)


@pytest.mark.parametrize(("sign", "said"), [(-1, "mostly negative"), (0, "no usable claim")])
def test_a_peril_whose_amounts_are_no_costs_is_refused(tmp_path, sign, said):
    policies, claims, areas = books.book(200)
    policies["cost_glass"] *= sign
    with pytest.raises(InputError, match=f"key perils.glass: .*{said}"):
        Read(tmp_path, IN_COLUMNS, policies, claims, areas)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[perils.theft]", "[perils.thef]", "perils.thef.values.*Did you mean 'theft'"),
        ("[perils.theft]", '[perils.theft]\nvalues = ["theft", "Glass"]', "also a value of"),
        ('["C"]', '["D"]', "perils.theft.covered.*no row has 'D'"),
        ('cover = ["C"]', 'covr = ["C"]', "perils.theft.covered.*Did you mean 'cover'"),
        ('covered = { cover = ["C"] }', 'premium = "none"', "no policy holds this cover"),
        ('"guarantee"', '"guaranty"', "claims.peril.*Did you mean 'guarantee'"),
    ],
)
def test_a_peril_that_does_not_fit_the_data_is_refused(tmp_path, old, new, said):
    policies, claims, areas = books.book(100)
    with pytest.raises(InputError, match=said):
        Read(tmp_path, BY_VALUE.replace(old, new), policies.assign(none=0), claims, areas)
