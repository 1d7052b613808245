"""The workbook's calculator, its test quotes and its printed pages."""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from ratemaking_assets import files
from ratemaking_assets.errors import InputError
from ratemaking_assets.glm import Factors, standardise
from ratemaking_assets.report.workbook import write_workbook
from ratemaking_assets.tariff import Layout, build_tariff, load_tariff, save_tariff, score, sheets
from ratemaking_assets.tariff.model import Rules
from ratemaking_assets.tariff.quotes import quotes_for
from ratemaking_assets.tariff.score_file import score_file
from ratemaking_assets.territory.grid import locate
from ratemaking_assets_tests.inputs import peril_books
from ratemaking_assets_tests.stepping import run_files
from ratemaking_assets_tests.tariff.recalculating import (
    entry_for,
    prices_on,
    recalculated,
    rows_by_label,
)

LEVELS = ["007", "7", "=1+1", "a*", "ab", "a?", "1e3", "1000", "Van", "VAN", '6" & <b>', "TRUE"]
CODES = ["01001", "01002", "02001", "0200*", "2e3", "ab1", "AB1", "=2+2"]
PERILS = """
[perils.liability]
[perils.theft]
covered = { cover = ["C"] }
[perils.glass]
covered = { cover = { not = ["A"] } }
flat = true
[premium]
fixed_expense = 25
variable_expense = 0.15
claims_expense = 0.04
minimum = 420
change = 0.03
max_increase = 0.2
max_decrease = 0.1
"""


def awkward(rules=None, **layout):
    """A tariff whose levels and codes a spreadsheet would take for something else."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"area": rng.choice(CODES, 600), "kind": rng.choice(LEVELS, 600)})
    rows = rows.assign(exposure=10.0, size=rng.integers(1, 40, 600) / 8)
    rows["claim_count"] = rng.poisson(rows["kind"].map(LEVELS.index) + rows["size"])
    areas = pd.DataFrame({"area": CODES, "zone": [1, 1, 2, 2, 3, 3, 4, 4]})
    areas["relativity"] = np.linspace(0.5, 2, 8)
    areas["region"] = ["01", "01", "02", "02", "2e", "ab", "ab", "ab"]
    areas = areas.assign(latitude=rng.uniform(50, 50.2, 8), longitude=rng.uniform(4, 4.3, 8))
    zones = areas.groupby("zone")["relativity"].mean().reset_index()
    factors = Factors(categorical=("kind",), numeric=("size",), bands={"size": (1.125, 2.5)})
    options = {"areas": areas, "zones": zones, "layout": Layout(**layout)}
    made = build_tariff(rows, standardise(rows, factors), **options, rules=rules or Rules())
    return replace(made, labels={"kind": "Kind & make's [name], which is a long one"})


def written(tariff, folder):
    write_workbook(tariff, folder / "tariff.xlsx", identity="0123456789ab", more={})
    return folder / "tariff.xlsx"


def assert_recalculates(tariff, path, more=()):
    """The calculator gives `score`'s prices for every test quote and for the rows of `more`.

    Its stored values are those that LibreOffice finds, too.
    """
    quotes = pd.read_excel(path, None, engine="openpyxl", dtype=object, na_filter=False)
    quotes = pd.concat(x for name, x in quotes.items() if name.startswith("Test quotes"))
    quotes = quotes.replace("", None).to_dict("records")
    quotes += [quotes[0] | {"test": "Area or other"} | own for own in more]
    stored = openpyxl.load_workbook(path, data_only=True)["Calculator"]
    labels, cases = rows_by_label(stored), [(quote, "zone") for quote in quotes]
    if tariff.territory:
        cases += [(q, "area") for q in quotes if q["test"].startswith(("Area", "Zone", "Renewal"))]
    entries = [
        entry_for(tariff, quote, labels) | ({"Rate by": by} if tariff.territory else {})
        for quote, by in cases
    ]
    untouched, *worked = recalculated(path, [{}, *entries])
    live = openpyxl.load_workbook(path)["Calculator"]
    for cell in (cell for row in live for cell in row if cell.data_type == "f"):
        found = untouched[cell.row - 1][cell.column - 1]
        found = (found or None) if isinstance(found, str) else pytest.approx(found, rel=1e-12)
        assert stored[cell.coordinate].value == found, cell.coordinate

    for by in ("zone", "area"):
        own = [
            (quote, sheet) for (quote, way), sheet in zip(cases, worked, strict=True) if way == by
        ]
        refused = [sheet for quote, sheet in own if quote.get("is_refused")]
        assert all(set(prices_on(sheet).values()) == {"not rated"} for sheet in refused)
        if own := [(quote, sheet) for quote, sheet in own if not quote.get("is_refused")]:
            rows = pd.DataFrame([quote for quote, _ in own]).set_index("test")
            found = pd.DataFrame([prices_on(sheet) for _, sheet in own], index=rows.index)
            scores = score(tariff, rows, by=by)[found.columns]
            pd.testing.assert_frame_equal(found, scores, rtol=1e-10, atol=0, check_dtype=False)


@pytest.fixture(scope="module")
def with_perils(tmp_path_factory):
    """The published folder of three perils, one of them flat, with a premium."""
    policies, claims, areas = peril_books.book()
    policies["paid"] = policies.filter(like="prem_").sum(axis=1)
    text = peril_books.BY_VALUE.replace(peril_books.COVERS, PERILS)
    text = text.replace('area = "zip"', 'area = "zip"\npremium = "paid"')
    study = peril_books.write(tmp_path_factory.mktemp("perils"), text, policies, claims, areas)
    return run_files(study, "tariff").out / "tariff"


@pytest.mark.slow
def test_the_calculator_recalculates_to_the_scores(tariff, tmp_path):
    assert_recalculates(tariff, written(tariff, tmp_path), [{"power": 77.7, "driver_age": 25.5}])


@pytest.mark.slow
def test_the_calculator_recalculates_with_perils_and_premium(with_perils, tmp_path):
    tariff = load_tariff(with_perils)
    (tmp_path / "tariff.xlsx").write_bytes((with_perils / "tariff.xlsx").read_bytes())
    more = [{"cover": " c"}, {"cover": None}, {"exposure": 0, "paid": 100}, {"paid": -5}]
    assert_recalculates(tariff, tmp_path / "tariff.xlsx", more)
    quotes = pd.read_csv(with_perils / "test_quotes.csv")
    held = np.sign(quotes["new_premium"] - quotes["uncapped_premium"])
    assert set(held) == {-1, 0, 1}
    assert (quotes["expected_cost_theft"] == 0).any()


@pytest.mark.slow
def test_the_calculator_follows_covers_by_premium_and_by_exposure(with_perils, tmp_path):
    tariff = load_tariff(with_perils)
    covers = {
        "liability": {"covered": {"plan": [1, 2.5, ""]}, "premium": [], "exposure": 0.5},
        "theft": {"covered": {}, "premium": ["paid_theft"], "exposure": None},
        "glass": {"covered": {"fuel": ["Petrol"]}, "premium": [], "exposure": "glass_years"},
    }
    tariff = replace(tariff, covers=covers)
    more = [{"plan": "01"}, {"plan": "3"}, {"glass_years": None}, {"glass_years": 0.25}]
    assert_recalculates(tariff, written(tariff, tmp_path), more)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["average", "error"])
def test_the_calculator_and_the_quotes_follow_the_rule_for_an_unseen_cover(
    with_perils, tmp_path, rule
):
    tariff = load_tariff(with_perils)
    seen = {"plan": {"basic": 0.3, "wide": 0.6} | {f"rare {n}": 0.001 for n in range(100)}}
    covers = {name: {"covered": {}, "premium": [], "exposure": None} for name in tariff.perils}
    covers["theft"] |= {"covered": {"plan": {"not": ["basic"]}}, "seen": seen}
    theft = tariff.perils["theft"]
    theft = replace(theft, rules=replace(theft.rules, unseen_level=rule))
    tariff = replace(tariff, covers=covers, perils={**tariff.perils, "theft": theft})
    assert quotes_for(tariff).inputs["plan"][0] == "wide"
    more = [{"plan": plan, "is_refused": rule == "error"} for plan in ("new", None)]
    assert_recalculates(tariff, written(tariff, tmp_path), [*more, {"plan": "Rare 99"}])


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["highest", "error"])
def test_text_stays_text_in_tables_that_continue_on_other_sheets(tmp_path, monkeypatch, rule):
    monkeypatch.setattr(sheets, "MOST_ROWS", 3)
    rules = Rules(unseen_level=rule, out_of_range="as_unseen", neighbour_km=12)
    tariff = awkward(rules, region_prefix=2)
    unseen = [{"kind": "a"}, {"kind": "07"}, {"kind": "*"}, {"kind": None}, {"size": 99}]
    more = [own | {"is_refused": rule == "error"} for own in unseen]
    more += [{"kind": " A B"}, {"kind": "van"}]
    more += [{"area": code} for code in (*CODES, "1001", "Ab1", "2E3", "2000", "1999", "0*")]
    more += [{"area": "?", "region": "2"}, {"area": "?", "latitude": 50.1, "longitude": 4.2}]
    more += [{"area": "02009", "latitude": north, "longitude": 4.1} for north in (50.25, 40.0)]
    assert_recalculates(tariff, written(tariff, tmp_path), more)


def test_the_quotes_try_every_level_and_both_sides_of_every_edge(tariff):
    quotes = quotes_for(tariff).table
    for name, axis in tariff.axes.items():
        assert set(axis.levels) <= set(quotes[name].dropna())
        assert quotes[name].isna().any()
    for axis in (axis for table in tariff.tables for axis in table.axes):
        for cut in axis.cuts:
            above = quotes[axis.column].dropna() - cut
            assert (above == 0).any()
            assert above.between(0, 1, inclusive="right").any()
    assert set(quotes["zone"].dropna()) == set(tariff.territory.zones["zone"])
    assert quotes["note"].str.contains("unknown area: rated at the overall average").any()
    assert quotes["note"].str.contains("unknown area: rated at its region's average").any()


@pytest.mark.parametrize(
    "layout",
    [
        {"exposure": "test", "area": "zone", "region": "note"},
        {"exposure": "days", "exposure_unit": "days", "year": 2024, "decimal": ","},
        {"exposure": None, "start": "from", "end": "to", "date_order": "day-first"},
        {"exposure": 6.0, "exposure_unit": "months", "prefix": 5, "region_prefix": 2},
        {"latitude": "y", "longitude": "x", "crs": "EPSG:31370", "missing": ("-",)},
        {"latitude": "where", "longitude": None, "ages": {"size": "built"}},
        {"ages": {"size": "size"}, "year": "year"},
    ],
)
def test_score_reads_the_quotes_and_agrees_with_them(tmp_path, layout):
    tariff = awkward(Rules(neighbour_km=30), **layout)
    save_tariff(tariff, tmp_path / "tariff")
    quotes = quotes_for(tariff)
    files.write_csv(quotes.table, tmp_path / "quotes.csv")
    for by, stated in (("zone", "expected_claims"), ("area", "expected_claims_by_area")):
        score_file(tmp_path / "tariff", tmp_path / "quotes.csv", tmp_path / "out.parquet", by=by)
        scores = pd.read_parquet(tmp_path / "out.parquet")
        np.testing.assert_allclose(scores["expected_claims"], quotes.table[stated], rtol=1e-12)
    assert scores["note"].str.contains("from the neighbours").sum() == 1
    assert scores["expected_claims"].nunique() > len(LEVELS)
    written(tariff, tmp_path)


def test_quotes_that_the_tariff_refuses_are_left_out():
    strict = awkward(Rules(unseen_level="error", out_of_range="error"))
    kept, every = quotes_for(strict).table, quotes_for(awkward()).table
    assert set(LEVELS) == set(kept["kind"])
    for _, quote in every[~every["test"].isin(kept["test"])].groupby(level=0):
        with pytest.raises(InputError, match="refuses"):
            score(strict, quote)
    assert len(every) - len(kept) == 5


def test_a_column_with_two_purposes_loses_only_the_quotes_that_cannot_be_read():
    quotes = quotes_for(awkward(exposure="kind")).table
    assert set(quotes["kind"].dropna()) == {"007", "7", "1e3", "1000"}


@pytest.mark.slow
def test_every_sheet_names_its_subject_its_tariff_and_what_is_charged(with_perils):
    book = openpyxl.load_workbook(with_perils / "tariff.xlsx")
    identity = files.tariff_id(with_perils)
    assert book.sheetnames[:3] == ["About", "Calculator", "Base rates"]
    assert identity in book["About"]["A2"].value
    for sheet in (sheet for sheet in book if sheet.sheet_state == "visible"):
        assert identity in sheet.oddFooter.left.text
        assert sheet.oddHeader.left.text
    assert book["theft - fuel"].oddHeader.left.text == "theft: fuel"

    def charged(name):
        return [cell.value for cell in book[name][1] if "(charged" in cell.number_format]

    assert charged("Base rates") == charged("theft - fuel") == ["cost"]
    assert charged("theft - Areas") == ["zone_relativity", "relativity"]
    assert {"relativity", "zone_relativity"}.isdisjoint(charged("Areas"))


@pytest.mark.slow
def test_the_calculator_has_lists_and_only_functions_of_long_standing(with_perils):
    sheet = openpyxl.load_workbook(with_perils / "tariff.xlsx")["Calculator"]
    listed = {
        sheet.cell(rule.sqref.ranges.copy().pop().min_row, 1).value
        for rule in sheet.data_validations.dataValidation
        if rule.type == "list"
    }
    assert listed == {"fuel", "cover", "Area", "Rate by"}
    formulas = [getattr(c.value, "text", c.value) for r in sheet for c in r if c.data_type == "f"]
    used = set(re.findall(r"([\w.]+)\(", " ".join(formulas)))
    in_excel_2007 = """ABS AND COS COUNT EXACT IF IFERROR INDEX INT ISNUMBER LEFT LEN MAX MEDIAN MIN
        N NOT OR PRODUCT RADIANS REPT RIGHT ROUND ROW SIN SQRT SUBSTITUTE SUM SUMPRODUCT TEXT TRIM
        UPPER VALUE"""
    assert {"EXACT", "INDEX"} <= used <= set(in_excel_2007.split())


@pytest.mark.parametrize("kind", ["grid", "polygons"])
def test_quotes_that_are_placed_by_coordinates_reach_every_zone(tmp_path, kind):
    tariff = awkward(Rules(neighbour_km=10), latitude="y", longitude="x")
    areas = tariff.territory.areas
    if kind == "grid":
        cells = locate(
            [f"q12022{a}{b}{c}" for a in "0123" for b in "0123" for c in "0123"],
            north := np.linspace(42, 48, 8),
            east := np.linspace(1, 10, 8),
        )
        placed = {"areas": areas.assign(area=cells, latitude=north, longitude=east), "grid": True}
    else:
        discs = shapely.buffer(shapely.points(areas["longitude"], areas["latitude"]), 1e-3)
        placed = {"boundaries": tuple(shapely.to_wkb(discs, hex=True))}
    tariff = replace(tariff, territory=replace(tariff.territory, **placed))
    quotes = quotes_for(tariff).table.set_index("test")
    assert quotes.loc[[f"Zone {n}" for n in (1, 2, 3, 4)], "zone"].tolist() == [1, 2, 3, 4]
    assert "outside" in quotes.loc["Area: north of them all", "note"]
    shown = openpyxl.load_workbook(written(tariff, tmp_path), data_only=True)["Calculator"]
    base = quotes.loc["Base risk"]
    assert prices_on(list(shown.values)) == pytest.approx({"expected_claims": base.expected_claims})
    assert shown.cell(rows_by_label(shown)["Area"], 2).value == base["rated_area"]


@pytest.mark.slow
def test_the_calculator_recalculates_without_counts_or_territory(tmp_path):
    counted = awkward(Rules(unseen_level="base", out_of_range="error"))
    as_losses = {"columns": lambda name: name.replace("frequency", "cost")}
    tables = tuple(replace(t, rows=t.rows.rename(**as_losses)) for t in counted.tables)
    tariff = replace(counted, base=counted.base.rename(**as_losses), tables=tables, territory=None)
    tariff = replace(tariff, balance={**tariff.balance, "cost": 1.0})
    more = [{"size": 99, "is_refused": True}, {"exposure": -1, "is_refused": True}]
    assert_recalculates(tariff, written(tariff, tmp_path), more)
