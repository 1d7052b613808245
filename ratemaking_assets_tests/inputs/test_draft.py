import tomllib

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.inputs import clean, draft_study, read_inputs
from ratemaking_assets.inputs.portfolio.reconcile import discrepancies, share_set_aside
from ratemaking_assets.study import load_study


def drafted(folder, file, areas=None):
    """The draft's keys, and its data cleaned without an edit."""
    text = draft_study(file, areas, folder=folder.path)
    keys = [line for line in text.splitlines() if " = " in line and not line.startswith("#")]
    assert all("# guess: " in line or line.startswith(("name", "path")) for line in keys)
    study = load_study(folder.write("study.toml", text.encode()))
    inputs = read_inputs(study)
    cleaned = clean(inputs.policies, inputs.claims, inputs.areas, study)
    assert discrepancies(cleaned.reconciliation) == []
    assert share_set_aside(cleaned.reconciliation) < study.cleaning.max_set_aside
    return tomllib.loads(text), inputs, cleaned


def test_a_workbook_of_dated_policies_and_their_claims(folder):
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2015-01-01") + pd.to_timedelta(rng.integers(0, 365, 200), "D")
    policies = pd.DataFrame(
        {
            "Policy No": [f"P{i:04}" for i in range(200)],
            "Inception": start,
            "Expiry": start + pd.DateOffset(years=1),
            "Post code": rng.choice(["ab1 2cd", "AB12 3EF", "E1 1AA"], 200),
            'Cover "type"': rng.choice(["TPL", "Comp", None], 200),
            "Driver age": rng.integers(18, 80, 200),
            "Premium": rng.gamma(5, 100, 200),
        }
    )
    claims = pd.DataFrame({"PolicyNumber": policies["Policy No"], "Loss date": start, "Paid": 500})
    with pd.ExcelWriter(folder.path / "book.xlsx") as book:
        claims[:30].to_excel(book, sheet_name="Claims", index=False)
        policies.to_excel(book, sheet_name="Policies", index=False, startrow=2)
    areas = folder.write("d.csv", "name,lat,long\nAB1,57.1,-2.1\nAB12,57.2,-2.2\nE1,51.5,-0.1\n")
    keys, _, cleaned = drafted(folder, folder.path / "book.xlsx", areas)
    assert keys["factors"] == {"categorical": ['Cover "type"'], "numeric": ["Driver age"]}
    assert cleaned.policies["exposure"].sum() == pytest.approx(200, rel=0.003)
    assert cleaned.policies["claim_amount"].sum() == 15_000
    assert set(cleaned.policies["area"]) == {"AB1", "AB12", "E1"}


def test_what_cannot_be_guessed_is_marked(folder, refusal):
    text = draft_study(folder.write("t.csv", "a;b\nx;1.200\ny;950\n"), folder=folder.path)
    todo = [line.split()[1] for line in text.splitlines() if "# TODO" in line]
    assert todo == ["decimal", "claim_count"]
    problem = refusal(draft_study, folder.write("t.csv", "a;b\n"), folder=folder.path)
    assert (problem.file, "no rows" in problem.message) == ("t.csv", True)


def test_belgium(folder, public_data):
    files = [public_data / "belgium" / n for n in ("beMTPL97.rda", "npc96_region_Project1.shp")]
    keys, inputs, cleaned = drafted(folder, *files)
    assert keys["factors"]["numeric"] == ["ageph", "bm", "power", "agec"]
    assert "claim" not in keys["factors"]["categorical"]
    assert (len(cleaned.policies), cleaned.policies["claim_count"].sum()) == (163_212, 20_215)
    assert (len(inputs.areas), inputs.areas.is_valid.all()) == (1146, True)
    assert inputs.areas["area_km2"].sum() == pytest.approx(30_689, rel=0.01)


def test_france_2017_with_la_poste_as_it_is(folder, public_data):
    files = [public_data / "france_2017" / n for n in ("pg17trainpol.rda", "laposte_hexasmal.csv")]
    keys, inputs, cleaned = drafted(folder, *files)
    assert keys["claims"]["policy"] == keys["policies"]["id"] == ["id_client", "id_vehicle"]
    # Three of the policies are in communes that La Poste lists without coordinates.
    assert (len(cleaned.policies), len(cleaned.claims)) == (97_827, 12_163)
    points = pd.read_csv(public_data / "france_2017" / "commune_points.csv", dtype={"insee": str})
    ours = inputs.areas.set_index("area").loc[points["insee"], ["latitude", "longitude"]]
    np.testing.assert_allclose(ours, points[["lat", "lon"]], atol=1e-5)


def test_france_2015(folder, public_data):
    keys, inputs, cleaned = drafted(folder, public_data / "france_2015" / "pg15training.rda")
    assert (len(inputs.areas), inputs.areas["region"].nunique()) == (471, 10)
    assert (cleaned.policies["exposure"].max(), set(cleaned.policies["year"])) == (1, {2009, 2010})
    assert keys["factors"]["numeric"] == ["Age", "Group1", "Bonus", "Poldur", "Value"]
    assert "as 21 of the policies do" in inputs.notices[0].message


def test_wisconsin_is_claims_alone_and_sweden_is_cells(folder, public_data):
    _, _, cleaned = drafted(folder, public_data / "wisconsin" / "CLAIMLEVEL.csv")
    assert (cleaned.policies, len(cleaned.claims)) == (None, 6258)
    keys, _, cleaned = drafted(folder, public_data / "sweden" / "motorins.csv")
    assert keys["factors"] == {"categorical": ["Kilometres", "Zone", "Bonus", "Make"]}
    totals = cleaned.policies[["exposure", "claim_count", "claim_amount"]].sum()
    assert totals.tolist() == pytest.approx([2_383_170.08, 113_171, 560_790_681])
