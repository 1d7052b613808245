import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs import clean, facts_of, read_inputs
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies, share_set_aside

DIRTY = """
    id,year,expo,n,paid,zip,fuel
    good,2015,1,2,300,A,diesel
    quiet,2015,0.5,0,,B,petrol
    nil,2015,1,1,0,A,diesel
    recovery,2015,1,1,-40,B,diesel
    unknown,2015,1,1,,B,diesel
    a,2015,,1,10,A,diesel
    b,2015,0,1,20,A,diesel
    c,2015,-0.25,0,0,A,diesel
    d,2015,1,,0,A,diesel
    e,2015,1,-1,0,A,diesel
    f,2015,1,0,30,A,diesel
    g,2015,1,0,0,,diesel
    h,2015,1,1,40,Z,diesel
    i,2015,1,0,0,A,
    j,,1,0,0,A,diesel
    ,2015,1,0,0,A,diesel
"""
ONE_TABLE = {
    "policies": {"claim_amount": "paid", "area": "zip"},
    "areas": {"path": "areas.csv", "id": "zip"},
    "factors": {"categorical": ["fuel"]},
}
CLAIMS = {"path": "claims.csv", "policy": "policy", "amount": "paid", "year": "year"}


@pytest.fixture
def dirty(folder):
    folder.write("policies.csv", DIRTY)
    folder.write("areas.csv", "zip\nA\nB\n")
    return folder


def by_id(table, *columns):
    return {row[0]: tuple(row[1:]) for row in table[["id", *columns]].to_numpy()}


def ledger(cleaned, table):
    rows = cleaned.reconciliation.query("table == @table")
    return rows.groupby("item")[["rows", "exposure", "claims", "amount"]].sum().T.to_dict("list")


def test_each_row_is_kept_or_set_aside_with_its_reason(dirty):
    cleaned = dirty.clean(**ONE_TABLE)
    assert by_id(cleaned.policies, "claim_count", "costed_claims", "claim_amount") == {
        "good": (2, 2, 300),
        "quiet": (0, 0, 0),
        "nil": (1, 0, 0),
        "recovery": (1, 0, 0),
        "unknown": (1, 0, 0),
    }
    assert by_id(cleaned.claims, "costed_claims", "claim_amount") == {"good": (2, 300)}
    aside = cleaned.set_aside.set_index(["table", "source_row"])["reason"]
    assert aside["policies"].to_dict() == {
        7: "missing exposure",
        8: "zero exposure",
        9: "negative exposure",
        10: "missing claim count",
        11: "negative claim count",
        12: "amount without a claim",
        13: "missing area",
        14: "area not in the geography",
        15: "missing factor fuel",
        16: "missing year",
        17: "missing id",
    }
    assert aside["claims"][[4, 5, 6]].tolist() == [
        "zero amount",
        "negative amount",
        "missing amount",
    ]


def test_totals_reconcile_and_a_lost_row_shows(dirty):
    cleaned = dirty.clean(**ONE_TABLE)
    policies = ledger(cleaned, "policies")
    assert policies["input"] == [16, 12.25, 7, 360]
    assert policies["output"] == [5, 4.5, 5, 300]
    assert policies["negative amount"] == [0, 0, 0, -40]
    assert discrepancies(cleaned.reconciliation) == []
    assert share_set_aside(cleaned.reconciliation) == 11 / 16
    short = cleaned.reconciliation.query("item != 'area not in the geography'")
    assert [text.split()[2] for text in discrepancies(short)] == [
        *("rows", "exposure", "claims", "amount")
    ]


def test_a_large_cell_set_aside_counts_by_its_exposure(folder):
    folder.write("policies.csv", "id,year,expo,n\na,2015,10,1\nb,2015,10,1\nc,2015,80,\n")
    assert share_set_aside(folder.clean().reconciliation) == 0.8


def test_missing_factors_can_be_kept(dirty):
    policies = dirty.clean(**ONE_TABLE, cleaning={"missing_factors": "keep"}).policies
    assert policies.loc[policies["fuel"].isna(), "id"].tolist() == ["i"]


@pytest.fixture
def two_tables(folder):
    folder.write(
        "policies.csv",
        "id,year,expo,n\n007,2015,1,5\n007,2016,1,0\n8,2015,1,1\n9,2016,0,1\n10,2016,1,0\n",
    )
    folder.write(
        "claims.csv",
        """
        policy,year,paid,status
        007,2015,100,Closed
        7,2015,200,closed
        007,2015,0,Closed
        007,2015,-30,Closed
        007,2015,999,OPEN
        007,2016,70,Closed
        8,2015,,Closed
        8,2016,11,Closed
        8,2031,12,Closed
        9,2016,13,Closed
        nobody,2015,14,Closed
        """,
    )
    return folder


@pytest.mark.parametrize(
    ("count", "nil", "counted"), [(None, False, 3), (None, True, 5), ("n", False, 5)]
)
def test_claims_are_counted_and_costed_by_their_kind(two_tables, count, nil, counted):
    cleaned = two_tables.clean(
        policies={"claim_count": count},
        claims=CLAIMS | {"status": "status"},
        cleaning={"count_nil_claims": nil},
    )
    rows = cleaned.policies[["id", "year", "claim_count", "costed_claims", "claim_amount"]]
    assert sorted(rows.to_numpy().tolist()) == [
        ["007", 2015, counted, 2, 300],
        ["007", 2016, 1, 1, 70],
        ["10", 2016, 0, 0, 0],
        ["8", 2015, 1, 0, 0],
    ]
    claims = cleaned.claims[["id", "year", "claim_amount", "costed_claims"]].to_numpy().tolist()
    assert sorted(claims) == [["007", 2015, 100, 1], ["007", 2015, 200, 1], ["007", 2016, 70, 1]]
    assert cleaned.set_aside.query("table == 'claims'")["reason"].tolist() == [
        *("zero amount", "negative amount", "open claim", "missing amount"),
        *["claim outside its policy's cover"] * 2,
        *("its policy was set aside", "claim without a policy"),
    ]
    assert ledger(cleaned, "claims")["input"] == [11, 0, 11, 1389]
    assert discrepancies(cleaned.reconciliation) == []


def test_a_status_that_may_mean_open_is_pointed_out(two_tables):
    claims = CLAIMS | {"status": "status"}
    assert "claims.open" not in two_tables.notices(claims=claims)
    said = two_tables.notices(claims=claims | {"open": ["opne"]})
    assert "Did you mean 'OPEN'?" in said


def test_a_claim_makes_no_year_of_its_own_and_needs_one_among_several(two_tables, refusal):
    assert set(two_tables.read(claims=CLAIMS).claims["year"].dropna()) == {2015, 2016}
    assert refusal(two_tables.read, claims=CLAIMS | {"year": None}).key == "claims.year"
    assert "none of its policy ids" in str(
        refusal(two_tables.read, claims=CLAIMS | {"policy": "status"})
    )


def test_claims_follow_the_counts_of_a_policy_with_several_rows(folder):
    folder.write("policies.csv", "id,year,expo,n\np,2015,0.2,2\np,2015,0.5,0\np,2015,0.3,1\n")
    folder.write("claims.csv", "policy,year,paid\np,2015,1\np,2015,2\np,2015,4\n")
    policies = folder.clean(claims=CLAIMS).policies.sort_values("exposure")
    assert policies["costed_claims"].tolist() == [2, 1, 0]
    assert (policies["policy"].nunique(), policies["record"].nunique()) == (1, 3)


def test_claims_alone(folder):
    folder.write("claims.csv", "policy,year,paid,area\np,2015,5,x\np,2016,6,y\nq,2016,0,x\n")
    study = folder.study(policies=None, claims=CLAIMS, factors={"categorical": ["area"]})
    inputs = read_inputs(study)
    cleaned = clean(inputs.policies, inputs.claims, inputs.areas, study)
    assert by_id(cleaned.claims, "claim_amount", "area_factor") == {"1": (5, "x"), "2": (6, "y")}
    assert (cleaned.policies, cleaned.claims["policy"].nunique()) == (None, 1)
    assert [fact for fact, holds in facts_of(study, inputs).items() if holds] == ["amounts"]
    assert share_set_aside(cleaned.reconciliation) == 0


def book(year, rows=300):
    rng = np.random.default_rng(year)
    n = rng.poisson(0.5, rows)
    return pd.DataFrame(
        {
            "id": rng.integers(0, rows, rows),
            "year": year,
            "expo": rng.choice([0.5, 1], rows),
            "n": n,
            "paid": (n * rng.gamma(1, 100, rows)).round(2),
            "fuel": rng.choice(["Diesel", "diesel", "petrol"], rows, p=[0.5, 0.1, 0.4]),
        }
    )


@pytest.mark.parametrize("separate", [False, True])
def test_the_order_of_rows_changes_nothing(folder, separate):
    policies = pd.concat([book(2015), book(2016)], ignore_index=True)
    claims = policies.loc[policies.index.repeat(policies["n"])].rename(columns={"id": "policy"})
    claims["paid"] *= np.linspace(0.1, 1, len(claims))
    sections = {"policies": {"claim_amount": "paid", "id": None}}
    if separate:
        sections = {"policies": {"claim_count": None}, "claims": CLAIMS}
    results = []
    for seed in (1, 2):
        folder.write("policies.csv", policies.sample(frac=1, random_state=seed))
        folder.write("claims.csv", claims.sample(frac=1, random_state=seed))
        results.append(folder.clean(**sections, factors={"categorical": ["fuel"]}))
    for table in ("policies", "claims"):
        first, second = (getattr(result, table).drop(columns="id") for result in results)
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert results[0].policies["record"].is_unique
    assert results[0].policies["record"].is_monotonic_increasing
    assert separate or results[0].policies["policy"].is_unique


def test_keys_do_not_depend_on_claims(folder):
    table = book(2015).assign(id=range(300))
    keys = []
    for counts in (table["n"], table["n"] + 1):
        folder.write("policies.csv", table.assign(n=counts))
        keys.append(folder.clean().policies[["id", "record", "policy"]])
    pd.testing.assert_frame_equal(*keys)


def test_a_new_year_leaves_the_old_rows_as_they_were(folder):
    sections = {
        "policies": {"path": "years", "id": None, "year": None},
        "factors": {"categorical": ["fuel"]},
    }
    folder.write("years/book_2015.csv", book(2015))
    before = folder.read(**sections).policies
    folder.write("years/book_2016.csv", book(2016, 900).assign(fuel="DIESEL"))
    after = folder.read(**sections).policies
    assert after.groupby("year").size().to_dict() == {2015: 300, 2016: 900}
    assert set(after["fuel"]) == {"Diesel", "petrol"}
    pd.testing.assert_frame_equal(before.astype(str), after[:300].astype(str))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,2015,1,0,0,A\nb,2015,1,0,0,B", "no claims at all"),
        ("a,2015,1,1,5,A\nb,2015,1,0,0,a", "single area"),
        ("a,2015,1,1,-5,A\nb,2015,1,0,0,B", "mostly negative"),
        ("a,2015,1,1,0,A\nb,2015,1,0,0,B", "no settled claim has a positive amount"),
    ],
)
def test_data_with_nothing_to_model(folder, refusal, rows, words):
    folder.write("policies.csv", f"id,year,expo,n,paid,zip\n{rows}\n")
    assert words in refusal(folder.read, policies=ONE_TABLE["policies"]).message


def test_all_problems_are_listed_at_once(folder):
    folder.write("policies.csv", "id,year,exposure,n\na,2015,1,one\nb,soon,1,0\n")
    folder.write("claims.csv", "policy,year,paid\na,2015,lots\n")
    with pytest.raises(InputError) as caught:
        folder.read(claims=CLAIMS, areas={"path": "area.csv", "id": "zip"})
    assert [(problem.key, list(problem.rows)) for problem in caught.value.problems] == [
        ("policies.exposure", []),
        ("policies.year", [3]),
        ("policies.claim_count", [2]),
        ("claims.amount", [2]),
        ("areas.path", []),
    ]
    assert all(problem.file and problem.remedy for problem in caught.value.problems)


def test_rows_of_one_customer_share_a_key_and_a_blank_customer_is_its_own(folder):
    rows = ["a,2015,1,1,acme", "b,2015,1,0,acme", "c,2015,1,0,", "d,2015,1,0,", "c,2016,1,0,"]
    folder.write("policies.csv", "\n".join(["id,year,expo,n,client", *rows]))
    kept = folder.clean(policies={"customer": "client"}).policies
    assert sorted(kept.groupby("customer_key")["id"].agg(sorted)) == [["a", "b"], ["c", "c"], ["d"]]
    assert "customer_key" not in folder.clean().policies
