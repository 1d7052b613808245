import csv
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratemaking_assets.columns import Factors
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import standardise
from ratemaking_assets.report.workbook import write_workbook
from ratemaking_assets.tariff import Layout, Rules, build_tariff, save_tariff, score
from ratemaking_assets.tariff.score_file import score_file
from ratemaking_assets.territory.grid import build_grid, locate

SCORES = ["expected_claims", "expected_cost"]


def toy(codes=("01001", "01002", "02001"), *, levels=("a", "b"), **layout):
    """Three areas 0.1° apart whose yearly claims are 0.1, 0.2 and 0.6, in zones 1, 1 and 2."""
    rows = pd.DataFrame({"area": np.repeat(codes, 2), "kind": list(levels) * 3, "exposure": 10.0})
    rows["claim_count"] = np.repeat([1, 2, 6], 2)
    areas = pd.DataFrame({"area": codes, "zone": [1, 1, 2], "relativity": [1.0, 2.0, 6.0]})
    areas = areas.assign(region=["01", "01", "02"], latitude=0.0, longitude=[0.0, 0.1, 0.2])
    zones = pd.DataFrame({"zone": [1, 2], "relativity": [1.5, 6.0]})
    glm = standardise(rows, Factors(categorical=("kind",)))
    return build_tariff(rows, glm, areas=areas, zones=zones, layout=Layout(**layout))


def quote(**columns):
    return pd.DataFrame(columns).assign(**{} if "kind" in columns else {"kind": "a"})


def test_one_row_scores_as_in_a_batch_and_twice_the_exposure_doubles_it(book, tariff):
    rows = book.quotes.head(6).astype({"postcode": "str", "fuel": "str"})
    rows.loc[1, "postcode"], rows.loc[2, "fuel"], rows.loc[3, "power"] = "nowhere", "steam", 9e9
    rows.index = list("uvwxyz")
    batch = score(tariff, rows)
    alone = pd.concat([score(tariff, rows.iloc[[at]]) for at in range(len(rows))])
    pd.testing.assert_frame_equal(alone, batch, check_exact=True)
    doubled = score(tariff, rows.assign(years=2 * rows["years"]))
    np.testing.assert_allclose(doubled[SCORES], 2 * batch[SCORES], rtol=1e-14)
    assert list(score(tariff, rows.head(0))) == list(batch)


def test_an_unknown_area_takes_its_neighbours_then_its_region_then_the_average():
    rows = quote(
        area=["1002", "99999", "01999", "1999", "99999", "99999", None],
        lat=[5, 0, None, 40, None, 40, None],
        lon=[5, 0.15, None, 0, None, 0, None],
        region=[None, None, None, None, "2", None, None],
        exposure=1,
    )
    by_area, by_zone = (score(toy(region_prefix=2), rows, by=by) for by in ("area", "zone"))
    weighted = np.average([0.1, 0.2, 0.6], weights=[1 / 9, 1, 1])
    expected = [0.2, weighted, 0.15, 0.15, 0.6, 0.3, 0.3]
    np.testing.assert_allclose(by_area["expected_claims"], expected, rtol=1e-5)
    np.testing.assert_allclose(by_zone["expected_claims"], [0.15] * 4 + expected[4:], rtol=1e-5)
    assert by_zone["zone"].fillna(0).tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert by_zone["note"].tolist() == [
        "",
        "unknown area: rated from the neighbours of its coordinates",
        *["unknown area: rated at its region's average"] * 3,
        "unknown area: rated at the overall average",
        "missing area: rated at the overall average",
    ]


def test_codes_are_shortened_and_recoded_as_in_the_study_even_for_one_row():
    tariff = toy(("01", "12", "13"), prefix=2, code_width=5, recode={"99": "13"})
    for code, claims in (("1234", 0.1), ("12345", 0.2), ("99000", 0.6)):
        scored = score(tariff, quote(area=[code], exposure=1), by="area")
        assert scored["expected_claims"].item() == pytest.approx(claims)


def test_coordinates_in_the_studys_own_system_are_converted():
    tariff = toy(latitude="y", longitude="x", crs="EPSG:3857")
    scored = score(tariff, quote(area=["new"], y=0.0, x=22_263.9, exposure=1))
    assert scored["zone"].item() == 2


def test_on_a_grid_a_policy_is_placed_by_its_coordinates():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(50, 51, (400, 2)), columns=["latitude", "longitude"])
    rows = rows.assign(exposure=1.0, claim_count=1)
    cells = build_grid(rows["latitude"], rows["longitude"], 1.0)
    areas = pd.DataFrame(cells.drop(columns="geometry"))
    areas = areas.assign(zone=1, relativity=rng.uniform(1, 2, len(cells)))
    zones = pd.DataFrame({"zone": [1], "relativity": 1.0})
    glm = standardise(rows, Factors())
    located = rows.assign(area=locate(cells, rows["latitude"], rows["longitude"]))
    tariff = build_tariff(located, glm, areas=areas, zones=zones, layout=Layout(area=None))
    own = areas.set_index("area")["relativity"][locate(cells, rows["latitude"], rows["longitude"])]
    np.testing.assert_allclose(score(tariff, rows, by="area")["expected_claims"], own / own.mean())
    lost = score(tariff, pd.DataFrame({"latitude": [10, None], "longitude": 10, "exposure": 1}))
    assert [note.split(":")[0] for note in lost["note"]] == [
        "outside the grid",
        "no location given",
    ]


@pytest.mark.parametrize("column", ["cover", "driver_age", "bonus"])
def test_what_was_not_seen_is_rated_at_the_books_average_interactions_included(
    book, tariff, column
):
    rows = book.quotes.astype({"cover": "str"})
    one = rows.iloc[[1] * len(rows)].reset_index(drop=True)
    every = score(tariff, one.assign(**{column: rows[column]}, years=rows["years"]))
    unseen = score(tariff, one.head(1).assign(**{column: np.nan}, years=rows["years"].sum()))
    np.testing.assert_allclose(unseen[SCORES].iloc[0], every[SCORES].sum(), rtol=1e-9)
    assert unseen["note"].item() == f"{column} is missing: rated at the average"


@pytest.mark.parametrize("rule", ["base", "highest"])
def test_an_unseen_level_can_be_rated_as_a_known_one(book, build, rule):
    tariff = build(rules=Rules(unseen_level=rule))
    table = tariff.tables[0].rows.head(-1)
    level = table["level"][table["exposure" if rule == "base" else "cost"].idxmax()]
    unseen, known = (score(tariff, book.quotes.head(50).assign(cover=x)) for x in ("new", level))
    np.testing.assert_allclose(unseen[SCORES], known[SCORES], rtol=1e-12)
    assert unseen["note"].str.startswith("cover has an unseen level: rated as the").all()


def test_a_number_out_of_range_follows_the_declared_rule(book, tariff):
    rows, top = book.quotes.head(3), book.quotes[["bonus", "driver_age"]].max()
    beyond = rows.assign(bonus=99, driver_age=250)
    nearest = score(tariff, beyond)
    np.testing.assert_array_equal(nearest[SCORES], score(tariff, rows.assign(**top))[SCORES])
    assert (nearest["note"].str.count("is outside .*?: rated at the nearest value") == 2).all()
    as_unseen = score(replace(tariff, rules=Rules(out_of_range="as_unseen")), beyond)
    blank = score(tariff, rows.assign(bonus=np.nan, driver_age=np.nan))
    np.testing.assert_array_equal(as_unseen[SCORES], blank[SCORES])


def test_the_rule_error_names_every_column_and_row_and_writes_nothing(book, build, tmp_path):
    save_tariff(build(rules=Rules(unseen_level="error", out_of_range="error")), tmp_path / "t")
    rows = book.quotes.iloc[1:4].astype({"cover": "str"})
    rows.loc[1, "cover"], rows.loc[3, "bonus"] = "new", 99
    rows.to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)in.csv, column 'cover', row 2.*'bonus', row 4"):
        score_file(tmp_path / "t", tmp_path / "in.csv", tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("layout", "columns", "years"),
    [
        ({"exposure": "m", "exposure_unit": "months"}, {"m": [6, 0]}, [0.5, 0]),
        ({"exposure": "d", "exposure_unit": "days", "year": "y"}, {"d": [365, 73]}, [1, 0.2]),
        (
            {"exposure": "d", "exposure_unit": "days", "year": "y"},
            {"d": [366, 365], "y": [2024, 2025]},
            [1, 1],
        ),
        ({"exposure": 1.0}, {"other": [5, 6]}, [1, 1]),
        (
            {"exposure": None, "start": "from", "end": "to", "end_inclusive": True},
            {"from": ["2025-01-01", "2025-01-01"], "to": ["2025-12-31", "2025-03-14"]},
            [1, 0.2],
        ),
        (
            {"exposure": None, "start": "from", "end": "to"},
            {"from": ["2025-01-01", "2025-01-01"], "to": ["2026-01-01", "9999-12-31"]},
            [1, np.nan],
        ),
        ({}, {"exposure": [-1, None]}, [np.nan, np.nan]),
    ],
)
def test_exposure_is_read_as_in_the_study(layout, columns, years):
    scored = score(toy(**layout), quote(**columns, area="02001"))
    np.testing.assert_allclose(scored["expected_claims"], 0.6 * np.array(years), rtol=1e-6)
    assert list(scored["note"].str.contains("not rated")) == list(np.isnan(years))


def test_missing_columns_and_text_for_numbers_are_errors(book, tariff):
    rows = book.quotes.head(2)
    with pytest.raises(InputError, match=r"(?s)'years'.*--exposure.*'fuel'.*Did you mean 'fule'"):
        score(tariff, rows.drop(columns="years").rename(columns={"fuel": "fule"}))
    with pytest.raises(InputError, match="bonus"):
        score(tariff, rows.assign(bonus=["3", "high"]))
    given = score(tariff, rows.drop(columns="years"), exposure=0.5)
    np.testing.assert_array_equal(given[SCORES], score(tariff, rows.assign(years=0.5))[SCORES])


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_a_file_keeps_its_columns_and_the_summary_counts_the_notes(book, folder, tmp_path, suffix):
    rows = book.quotes.head(30).astype({"postcode": "str", "fuel": "str"})
    rows = rows.assign(note='said "no", twice', ref="007")
    rows.loc[:2, "postcode"], rows.loc[2:3, "fuel"] = "nowhere", "steam"
    rows.to_csv(tmp_path / "in.csv", index=False)
    summary = score_file(folder, tmp_path / "in.csv", out := tmp_path / f"out{suffix}", by="area")
    read = {".csv": pd.read_csv, ".xlsx": partial(pd.read_excel, engine="openpyxl")}.get(suffix)
    written = read(out, dtype={"ref": str}) if read else pd.read_parquet(out)
    assert list(written) == [*rows.columns[:-2], "note_input", "ref", "zone", *SCORES, "note"]
    assert written.loc[0, ["note_input", "ref"]].tolist() == ['said "no", twice', "007"]
    np.testing.assert_allclose(written[SCORES], score(folder, rows, by="area")[SCORES], rtol=1e-12)
    assert summary.notes == {
        "unknown area: rated at the overall average": 3,
        "fuel has an unseen level: rated at the average": 2,
    }
    assert "Rows with a note: 4\n          3  unknown area" in str(summary)


@pytest.mark.parametrize("name", ["in.csv", "out.txt", "in.csv/out.csv"])
def test_an_output_that_cannot_be_written_is_refused(book, folder, tmp_path, name):
    book.quotes.head(2).to_csv(tmp_path / "in.csv", index=False)
    with pytest.raises(InputError, match=name):
        score_file(folder, tmp_path / "in.csv", tmp_path / name)


def test_formulas_and_markup_stay_text_everywhere_and_still_score(tmp_path):
    codes = ["007", "<script>alert(1)</script>", "=1+1"]
    tariff = toy(codes, levels=("@SUM(A1)", "NA"), missing=())
    identity = save_tariff(tariff, tmp_path / "t")
    write_workbook(tariff, tmp_path / "tariff.xlsx", identity=identity, more={})
    rows = quote(area=codes, kind=["NA", "@SUM(A1)", "@SUM(A1)"], exposure=1)
    rows.to_parquet(tmp_path / "in.parquet")
    for source, out in (("in.parquet", "a.csv"), ("a.csv", "b.csv"), ("in.parquet", "c.xlsx")):
        summary = score_file(tmp_path / "t", tmp_path / source, tmp_path / out, by="area")
        assert (summary.expected_claims, summary.notes) == (pytest.approx(0.9), {})
    for path in tmp_path.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
        assert any("'=1+1" in cell for cell in cells) == (
            path.name in ("areas.csv", "a.csv", "b.csv")
        )
    for name, sheet in (("tariff.xlsx", "Areas"), ("c.xlsx", "Scores")):
        workbook = openpyxl.load_workbook(tmp_path / name)
        cells = [c for s in workbook for row in s for c in row if c.data_type == "f"]
        assert {c.parent.title for c in cells} <= {"Calculator"}
        assert not [c for c in cells if re.search(r"1\+1|@SUM", getattr(c.value, "text", c.value))]
        cells = [(c.value, c.data_type, c.number_format) for c in workbook[sheet]["A"][1:]]
        assert cells == [(code, "s", "@") for code in codes]


def test_scoring_loads_no_modelling_library(book, folder, tmp_path):
    book.quotes.head(5).to_parquet(tmp_path / "in.parquet")
    code = (
        "import sys; from ratemaking_assets.tariff.score_file import score_file;"
        "score_file(*sys.argv[1:]); print(*{name.split('.')[0] for name in sys.modules})"
    )
    command = [sys.executable, "-c", code, folder, tmp_path / "in.parquet", tmp_path / "out.csv"]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    heavy = {"dagster", "glum", "sklearn", "scipy", "geopandas", "shapely", "matplotlib"}
    assert "pandas" in loaded
    assert not loaded & heavy


@pytest.mark.parametrize("by", ["zone", "area"])
def test_explained_relativities_multiply_to_the_price(book, tariff, by):
    quotes = book.quotes.head(300).assign(base_rate="mine").astype({"postcode": "str"})
    quotes.loc[:5, "postcode"] = "unknown"
    plain, explained = (score(tariff, quotes, by=by, explain=x) for x in (False, True))
    parts = explained.loc[:, "exposure_years":]
    tables = [f"relativity_{table.name}" for table in tariff.tables]
    assert list(parts) == ["exposure_years", "base_rate", *tables, "territory_relativity"]
    np.testing.assert_allclose(parts.prod(axis=1), plain["expected_cost"], rtol=1e-12)
    cover = next(table for table in tariff.tables if table.name == "cover").rows.set_index("level")
    np.testing.assert_allclose(parts["relativity_cover"], cover["cost"][quotes["cover"]])
    assert (explained["base_rate_input"] == "mine").all()
