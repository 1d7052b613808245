import json
import re

import numpy as np
import pandas as pd
import pytest
import shapely

from ratemaking_assets.report import Cover, MapLayer, Section, Table, atlas, render
from ratemaking_assets.report.cells import cells_of


def map_data(page):
    return json.loads(re.search(r'id="map-data">(.*?)</script>', page)[1])


def mapped(values):
    return [Section("Territory", 30, [], layers=[MapLayer("Level", pd.Series(values))])]


def test_findings_come_first_and_chapters_go_by_order(squares):
    sections = [Section("Tariff", 90, []), *mapped({"a": 1}), Section("Data", 10, [])]
    anchors = re.findall(r'<section id="(.*?)"', render(sections, areas=squares(["a"])))
    assert anchors == ["findings", "data", "territory", "map", "tariff"]


def test_alerts_are_shown_though_the_cover_has_no_status():
    page = render([], cover=Cover(alerts=["The tariffs are in different currencies."]))
    assert "<li>The tariffs are in different currencies.</li>" in page


def test_lead_chapters_come_first_and_the_rest_are_lettered_appendices():
    sections = [Section(f"Method {n}", n, [], [f"Found {n}."]) for n in range(28)]
    page = render([*sections, Section("Zones", 30, [], ["Charged."], lead=True)])
    numbers = re.findall(r"<h2><span>(\w+)</span>", page)
    assert numbers[:3] + numbers[-3:] == ["1", "A", "B", "Z", "AA", "AB"]
    first = page[: page.index('<section id="zones"')]
    assert "Charged." in first
    assert "Found" not in first


def test_chapters_of_one_title_can_both_be_linked_to():
    page = render([Section("Findings", 1, []), Section("Same", 2, []), Section("Same", 3, [])])
    assert len(set(re.findall(r'<section id="(.*?)"', page))) == 4


@pytest.mark.parametrize("areas", [None, pd.DataFrame({"area": ["a"], "region": ["r"]})])
def test_without_places_there_is_no_map_and_no_script(areas):
    assert "<script" not in render(mapped({"a": 1.0}), areas=areas)


def test_a_long_table_says_that_it_is_cut():
    table = Table("Areas", pd.DataFrame({"Area": [f"row-{n}" for n in range(1500)]}))
    page = render([Section("Zones", 1, [table])], table_rows=30)
    assert page.count("row-") == 30
    assert "The first 30 rows of 1,500" in page


def test_cells_are_formatted_as_an_actuary_expects():
    data = {
        "Postcode": ["01000", "75001"],
        "Test year": [2024, 2025],
        "Claims": pd.array([2024, None], dtype="Int64"),
        "Frequency": [0.123456, 0.09],
        "Cost": [1234567.891, np.inf],
        "Change": [-0.00001, 0.051],
        "Capped": [True, False],
        "p-value": [0.00001, 0.25],
    }
    cells = cells_of(Table("", pd.DataFrame(data), {"Change": "+.1%"}), most_rows=9)
    assert cells.rows == [
        ("01000", "2024", "2,024", "0.123", "1,234,568", "0.0%", "yes", "<0.001"),
        ("75001", "2025", "–", "0.090", "∞", "+5.1%", "no", "0.250"),
    ]
    assert cells.numeric == [False, True, True, True, True, True, False, True]


def test_an_area_without_a_place_is_reported_and_keeps_its_values():
    areas = pd.DataFrame({"area": ["a", "b"], "latitude": [50, np.nan], "longitude": [4, np.nan]})
    page = render(mapped({"b": 2.5, "a": 1.5}), areas=areas)
    assert "for want of a polygon or coordinates: 1 area." in page
    assert map_data(page)["layers"][0]["texts"] == ["1.500", "2.500"]


def test_detailed_borders_are_simplified_but_keep_their_shape(squares, monkeypatch):
    monkeypatch.setattr(atlas, "_MOST_POINTS", 200)
    areas = squares(["disc"]).set_geometry([shapely.Point(0, 0).buffer(1, quad_segs=500)])
    page = render(mapped({"disc": 1.0}), areas=areas)
    data = map_data(page)
    points = np.reshape(data["moves"], (-1, 2)).cumsum(axis=0)
    assert len(points) <= 200
    assert shapely.Polygon(points).area / data["frame"][2] ** 2 == pytest.approx(np.pi / 4, 0.02)
    assert "Borders are simplified" in page
