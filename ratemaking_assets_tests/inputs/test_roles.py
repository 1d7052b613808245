"""`init` and `check` on books whose columns have known roles."""

import json
import tomllib

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from ratemaking_assets.inputs import draft_study
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets_tests.inputs import books, peril_books

BOOK = books.policies(np.random.default_rng(1), rows=4000)
PLAIN = {role: names[0][0] for role, names in books.NAMES.items()}
CLAIMS = BOOK.loc[BOOK.index.repeat(BOOK["count"]), ["id", "year"]].reset_index(drop=True)
RNG = np.random.default_rng(2)
CLAIMS = CLAIMS.assign(
    row=CLAIMS.index + 1,
    day=CLAIMS["year"].astype(str) + "-06-15",
    reported=CLAIMS["year"].astype(str) + "-08-01",
    cost=RNG.gamma(0.9, 1500, len(CLAIMS)).round(2),
    peril=RNG.choice(["Theft", "Windscreen", "TPL"], len(CLAIMS)),
)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def plain(*roles):
    return BOOK[list(roles)].rename(columns=PLAIN)


def draft(folder, policies, *, claims=None, areas=None):
    """The draft's keys, and its TODO lines by key."""
    claims = None if claims is None else folder.write("events.csv", claims)
    if areas is not None and not isinstance(areas, type(folder.path)):
        areas = folder.write("areas.csv", areas)
    text = draft_study(folder.write("book.csv", policies), areas, claims, folder=folder.path)
    folder.write("study.toml", text.encode())
    todos = {line.split()[1]: line for line in text.splitlines() if "# TODO:" in line}
    return tomllib.loads(text), todos


def candidates(line):
    return json.loads(line.partition("Candidates: ")[2])


@pytest.mark.parametrize("style", ["plain", "abbreviated"])
@pytest.mark.parametrize("seed", range(4))
def test_helpful_names_give_every_role_and_every_factor(folder, seed, style):
    book, names = books.generated(seed, style)
    keys, _ = draft(folder, book)
    roles = {"claim_count": "count", "claim_amount": "cost"}
    for key in ("id", "year", "exposure", "area", *roles):
        assert keys["policies"].get(key) == names.get(roles.get(key, key))
    factors = [name for listed in keys["factors"].values() for name in listed]
    assert sorted(factors) == sorted(names[role] for role in books.FACTORS)
    notices = inspect_study(folder.path / "study.toml").notices
    assert [notice for notice in notices if "column '" in notice] == []


@pytest.mark.parametrize("style", ["misleading", "opaque", "shuffled"])
@pytest.mark.parametrize("seed", range(100, 106))
def test_unhelpful_names_give_the_right_column_or_a_todo(folder, seed, style):
    book, names = books.generated(seed, style)
    keys, todos = draft(folder, book)
    assert books.harm_in(keys, names) == []
    for key, role in (("exposure", "exposure"), ("claim_count", "count")):
        assert key in keys["policies"] or names[role] in candidates(todos[key])


def test_a_no_claim_discount_is_a_factor(folder):
    book = BOOK[["exposure", "discount", "count"]]
    keys, _ = draft(folder, book.set_axis(["exposure", "NoClaimDiscount", "claims"], axis=1))
    assert keys["policies"]["claim_count"] == "claims"
    assert keys["factors"] == {"categorical": ["NoClaimDiscount"]}


def test_values_overrule_names_that_are_swapped(folder):
    book = plain("exposure", "age").assign(claim_count=BOOK["cost"], claim_amount=BOOK["count"])
    keys = draft(folder, book)[0]["policies"]
    assert (keys["claim_count"], keys["claim_amount"]) == ("claim_amount", "claim_count")


def test_perils_whose_names_do_not_tell_them_apart_are_left_to_the_user(folder):
    book = BOOK[["exposure", "age", "count", "cost", "other_count", "other_cost"]]
    book.columns = ["exposure", "age", "num_claims", "claim_amt", "num_theft", "amt_theft"]
    keys, todos = draft(folder, book)
    assert (keys["policies"]["claim_count"], keys["factors"]) == (
        "num_claims",
        {"numeric": ["age"]},
    )
    assert keys["policies"]["claim_amount"] == "claim_amt"
    assert '["num_theft", "amt_theft"]' in todos["TODO:"]


@pytest.mark.parametrize("counts", [[], ["num_glass", "num_theft"]])
def test_the_cost_of_one_peril_is_not_that_of_all_claims(folder, counts):
    book = BOOK[["exposure", "count", "cost", "other_count", "other_cost"]]
    book.columns = ["exposure", "num_glass", "amt_glass", "num_theft", "amt_theft"]
    book = book.assign(claims=BOOK["count"] + BOOK["other_count"])
    keys, todos = draft(folder, book[["exposure", "claims", "amt_glass", "amt_theft", *counts]])
    assert (keys["policies"]["claim_count"], keys["factors"]) == ("claims", {})
    assert candidates(todos["claim_amount"]) == ["amt_glass", "amt_theft"]


def test_perils_in_columns_get_a_section_each_and_are_no_factors(folder):
    policies = peril_books.book(2000)[0]
    keys, todos = draft(folder, policies)
    assert keys["perils"] == {
        name: {
            "claim_count": f"n_{name}",
            "claim_amount": f"cost_{name}",
            "premium": f"prem_{name}",
        }
        for name in peril_books.HOLDERS
    }
    assert keys["factors"] == {"categorical": ["cover", "fuel"], "numeric": ["age"]}
    assert (todos, inspect_study(folder.path / "study.toml").problems) == ({}, [])


def test_cells_without_counts_are_not_claims_or_whole_years(folder, rng):
    size = rng.lognormal(8, 1.5, 500).round()
    cells = pd.DataFrame({"acres": size, "prem_amt": (size * 9).round(), "crop": ["a", "b"] * 250})
    cells["indem_amt"] = (size * rng.gamma(1, 8, 500)).round()
    keys, todos = draft(folder, cells)
    assert keys["policies"] == {
        "path": "book.csv",
        "counts": False,
        "claim_amount": "indem_amt",
        "premium": "prem_amt",
    }
    assert keys["factors"] == {"categorical": ["crop"]}
    assert candidates(todos["exposure"]) == ["acres"]


@pytest.mark.parametrize("name", ["duration", "tid"])
def test_an_exposure_of_no_usual_length_is_not_replaced_by_whole_years(folder, rng, name):
    years = rng.gamma(1.5, 0.7, 4000).round(4)
    keys, todos = draft(folder, pd.DataFrame({name: years, "claims": rng.poisson(0.15 * years)}))
    assert keys["policies"].get("exposure") == name or candidates(todos["exposure"]) == [name]


def test_a_book_in_another_language_is_drafted_by_its_values(folder):
    named = {
        "exposure": "経過",
        "count": "件数",
        "cost": "金額",
        "age": "年齢",
        "premium": "保険料",
    }
    book = BOOK[list(named)].assign(premium=(100 * BOOK["premium"]).round()).rename(columns=named)
    keys, _ = draft(folder, book)
    found = [keys["policies"][key] for key in ("exposure", "claim_count", "claim_amount")]
    assert (found, keys["factors"]) == (["経過", "件数", "金額"], {"numeric": ["年齢"]})


def test_dates_of_cover_are_found_by_the_term_between_them(folder, rng):
    start = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(0, 365, len(BOOK)), "D")
    licensed = start - pd.to_timedelta(rng.integers(400, 9000, len(BOOK)), "D")
    book = plain("count").assign(
        licence_start=licensed, d2=start + pd.DateOffset(years=1), d1=start
    )
    keys = draft(folder, book)[0]["policies"]
    assert (keys["start"], keys["end"]) == ("d1", "d2")


@pytest.mark.parametrize(
    "names",
    [
        ["policy_id", "claim_no", "OccurDate", "ReportDate", "ClaimCharge", "Guarantee"],
        ["contract", "loss", "dt_surv", "dt_decl", "x", "y"],  # "loss" numbers the rows
        ["ref", "id", "date", "closed", "total", "type"],
    ],
)
def test_the_roles_in_a_claims_table(folder, names):
    roles = ["id", "row", "day", "reported", "cost", "peril"]
    named = dict(zip(roles, names, strict=True))
    claims = CLAIMS[roles].rename(columns=named)
    keys, todos = draft(folder, plain("id", "year", "exposure", "age", "flag"), claims=claims)
    found = [keys["claims"][key] for key in ("policy", "year", "amount")]
    assert found == [named["id"], named["day"], named["cost"]]
    assert (keys["policies"]["id"], keys["factors"]) == ("policy_id", {"numeric": ["driver_age"]})
    assert (keys["claims"]["peril"], todos) == (named["peril"], {})


def test_a_claims_table_that_leaves_its_cost_and_date_open(folder):
    claims = CLAIMS[["id", "day", "reported", "cost"]].set_axis(["policy_id", *"abc"], axis=1)
    claims["d"] = claims["c"].to_numpy()[::-1]
    keys, todos = draft(folder, plain("id", "year", "exposure"), claims=claims)
    assert set(keys["claims"]) == {"path", "policy"}
    assert (candidates(todos["year"]), candidates(todos["amount"])) == (["a", "b"], ["c", "d"])


FSA = [f"M{k // 10}{'ABCEGHJKLM'[k % 10]}" for k in range(100)]


@pytest.mark.parametrize(
    ("known", "ending", "prefix"),
    [(FSA, " 1A1", 3), (FSA, "", None), ([str(code) for code in range(600, 700)], "17", 3)],
)
def test_a_code_matches_by_its_start_and_an_age_matches_no_row_number(
    folder, rng, known, ending, prefix
):
    boxes = [shapely.box(k % 10, k // 10, k % 10 + 1, k // 10 + 1) for k in range(100)]
    areas = gpd.GeoDataFrame({"OBJECTID": range(1, 101), "key": known}, geometry=boxes, crs=4326)
    areas.to_file(folder.path / "map.geojson")
    book = plain("exposure", "age", "count")
    codes = [code + ending for code in rng.choice(known, len(book))]
    keys, _ = draft(folder, book.assign(postal_code=codes), areas=folder.path / "map.geojson")
    assert (keys["policies"]["area"], keys["areas"]["id"]) == ("postal_code", "key")
    assert (keys["areas"].get("prefix"), keys["factors"]) == (prefix, {"numeric": ["driver_age"]})


@pytest.mark.parametrize("name", ["driver_age", "x7"])
def test_small_numbers_are_never_guessed_to_be_areas(folder, name):
    book = plain("exposure", "count").assign(**{name: BOOK["age"]})
    keys, todos = draft(folder, book, areas=pd.DataFrame({"n": range(1, 101), "label": FSA}))
    assert ("area" in keys["policies"], "area" in todos) == (False, True)


def test_a_large_sorted_file_is_judged_on_rows_from_all_over_it(folder, monkeypatch):
    monkeypatch.setattr("ratemaking_assets.inputs.drafting.profiles._MOST_ROWS", 1500)
    book = plain("id", "exposure", "count", "cost").sort_values("claim_count")
    assert draft(folder, book)[0]["policies"]["claim_amount"] == "claim_amount"


def checked(folder, book=BOOK, *, policies=None, factors=(), **sections):
    """The notices of `check` on a study that is written by hand."""
    folder.write("policies.csv", book)
    keys = {"exposure": "exposure", "claim_count": "count", "claim_amount": "cost", "area": "area"}
    numeric = [name for name in factors if book[name].dtype.kind in "if"]
    listed = {"numeric": numeric, "categorical": [n for n in factors if n not in numeric]}
    folder.study(policies=keys | (policies or {}), factors=listed, **sections)
    notices = inspect_study(folder.path / "study.toml").notices
    return [notice for notice in notices if "set aside: zero amount" not in notice]


def test_a_sound_study_has_no_notice(folder):
    assert checked(folder, factors=books.FACTORS) == []


@pytest.mark.parametrize(
    ("key", "column", "words"),
    [
        ("claim_count", "discount", "claims history or a discount"),
        ("claim_count", "children", "'count' looks more like it"),
        ("claim_amount", "row", "serial number"),
        ("claim_amount", "premium", "named as a premium"),
        ("claim_amount", "other_cost", "should be nil without a claim"),
        ("exposure", "age", "claims do not grow with it"),
        ("area", "count", "tells of the claims"),
        ("area", "row", "serial number"),
        ("area", "age", "named as a rating factor"),
    ],
)
def test_check_objects_to_a_column_in_the_wrong_role(folder, key, column, words):
    book = BOOK.drop(columns=["flag", *({"other_count"} - {column})])
    notices = checked(folder, book, policies={key: column})
    assert [n for n in notices if f"policies.{key}, column {column!r}" in n and words in n], notices


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("segment", BOOK["flag"], "gives the outcome away"),
        (
            "handler",
            np.where(BOOK["count"] > 0, RNG.choice(list("abc"), 4000), "-"),
            "outcome away",
        ),
        ("score", BOOK["cost"] + RNG.normal(0, 20, 4000), "gives the outcome away"),
        ("amt_theft", BOOK["other_cost"], "a count or a cost of claims"),
        ("x", BOOK["other_cost"], "a count or a cost of claims"),
        ("GWP", BOOK["premium"].round(), "a premium"),
        ("x", BOOK["premium"], "as a premium or a cost is"),
        ("offset", np.log(BOOK["exposure"]), "restates the exposure"),
        ("x", BOOK["id"], "an identifier"),
        ("band", pd.cut(BOOK["age"], [0, 25, 70, 99]).astype(str), "is a banding of 'age'"),
        ("young", (BOOK["age"] < 21).astype(int), "is a banding of 'age'"),
        ("decade", BOOK["age"] // 10 * 10, "is a banding of 'age'"),
        ("dear", np.where(BOOK["value"] > 30_000, "yes", "no"), "is a banding of 'value'"),
    ],
)
def test_check_and_init_object_to_the_same_factors(folder, name, values, words):
    book = BOOK[["id", "year", "exposure", "count", "cost", "area", "age", "value"]]
    book = book.assign(**{name: values})
    (notice,) = checked(folder, book, factors=["age", "value", name])
    assert f"column {name!r}" in notice
    assert words in notice
    assert draft(folder, book)[0]["factors"] == {"numeric": ["age", "value"]}


def test_a_strong_factor_and_a_large_fleet_are_no_leak(folder, rng):
    is_fleet, is_risky = rng.random((2, 4000)) < 0.05
    exposure = np.where(is_fleet, 60, 1)
    count = rng.poisson(0.1 * exposure * np.where(is_risky, 8, 1))
    book = pd.DataFrame({"year": 2024, "exposure": exposure, "count": count})
    book = book.assign(fleet=is_fleet.astype(int), risky=is_risky.astype(int))
    keys = {"id": None, "area": None, "claim_amount": None}
    assert checked(folder, book, policies=keys, factors=["fleet", "risky"]) == []


def test_check_names_the_roles_that_a_study_leaves_unfilled(folder):
    book = plain("year", "exposure", "count", "cost")
    keys = {"id": None, "area": None, "claim_count": "claim_count", "claim_amount": None}
    exposure, cost = checked(folder, book, policies=keys | {"exposure": 1})
    assert "policies.exposure: no column is named, and the time at risk may be in" in exposure
    assert "the cost of claims may be in 'claim_amount'" in cost


def test_check_on_a_claims_table_with_pooled_guarantees_and_an_unread_cost(folder):
    folder.write("claims.csv", CLAIMS)
    keys = {"claim_count": None, "claim_amount": None}
    source = {"path": "claims.csv", "policy": "id", "year": "day"}
    leak, cost, pooled = checked(folder, policies=keys, factors=["flag"], claims=source)
    assert "column 'flag': gives the outcome away" in leak
    assert "claims.amount: no column is named, and the cost may be in 'cost'" in cost
    assert "column 'peril': seems to pool several guarantees" in pooled
    folder.write("claims.csv", CLAIMS.assign(peril="Theft"))
    assert checked(folder, policies=keys, claims=source | {"amount": "cost"}) == []


def test_check_lists_the_todos_that_are_left(folder):
    draft(folder, plain("year", "exposure", "count", "cost", "other_count", "other_cost"))
    notices = inspect_study(folder.path / "study.toml").notices
    assert "study.toml, row 12: is still marked TODO." in "\n".join(notices)


def test_france_2004_has_premiums_and_guarantees(folder, public_data):
    text = draft_study(public_data / "france_2004" / "fremotor1prem0304a.rda", folder=folder.path)
    keys = tomllib.loads(text)
    assert keys["factors"]["numeric"] == ["DrivAge", "BonusMalus", "VehAge"]
    assert [keys["claims"][key] for key in ("amount", "year")] == ["Payment", "OccurDate"]
    (premiums,) = (line for line in text.splitlines() if "Premiums" in line)
    assert premiums.count('"Prem') == 4
    assert keys["policies"]["premium"] == "PremTot"
    assert {name: peril.get("premium") for name, peril in keys["perils"].items()} == {
        "TPL": ["PremTPLM", "PremTPLV"],
        "Windscreen": "PremWindscreen",
        "Damage": "PremDamAll",
        "Theft": "PremTheft",
        "Other": None,
        "Fire": "PremFire",
    }


def test_us_crop_has_no_counts(folder, public_data):
    files = [public_data / "us_crop" / name for name in ("sobcov_acres_all.csv", "us-10m.json")]
    text = draft_study(*files, folder=folder.path)
    keys = tomllib.loads(text)
    assert [keys["policies"][key] for key in ("claim_amount", "area")] == ["indem_amt", "fips"]
    assert (keys["factors"], "claim_count" in keys["policies"]) == ({}, False)
    assert 'Candidates: ["acres", "liability_amt"]' in text


@pytest.mark.parametrize(
    ("name", "divisor"), [("PurePremium", "exposure"), ("loss", "exposure"), ("severity", "claims")]
)
def test_a_cost_per_year_or_per_claim_is_not_taken_for_the_total(folder, rng, name, divisor):
    exposure = np.where(rng.random(6000) < 0.6, 1, rng.uniform(0.05, 1, 6000).round(3))
    book = pd.DataFrame({"exposure": exposure, "claims": rng.poisson(0.3 * exposure)})
    total = np.array([rng.lognormal(7, 1, count).sum() for count in book["claims"]]).round(2)
    book[name] = (total / book[divisor]).fillna(0)
    keys, todos = draft(folder, book)
    assert "claim_amount" not in keys["policies"]
    assert candidates(todos["claim_amount"]) == [name]

    keys, _ = draft(folder, book.assign(paid=total))
    assert keys["policies"]["claim_amount"] == "paid"
    by_hand = {"path": "book.csv", "id": None, "year": 2024, "exposure": "exposure"}
    for column in (name, "paid"):
        notices = folder.notices(
            policies=by_hand | {"claim_count": "claims", "claim_amount": column}
        )
        assert ("total" in notices) == (column == name)
