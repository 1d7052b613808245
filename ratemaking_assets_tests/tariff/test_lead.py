"""The committee's pages give what is published, in the study's own words."""

import base64
import gzip
import html
import json
import re
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratemaking_assets.columns import of_peril
from ratemaking_assets.files import tariff_id
from ratemaking_assets.pipeline.step import Facts, Outcome, Verdict
from ratemaking_assets.report import Section, Table
from ratemaking_assets.report.workbook import write_workbook
from ratemaking_assets.stages.report import lead_validation, lead_zones
from ratemaking_assets.stages.report.lead import lead_section
from ratemaking_assets.stages.report.page import report
from ratemaking_assets.stages.report.proposal import Proposal
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff import steps as stage
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff import Constraints
from ratemaking_assets.tariff.accuracy import CHALLENGERS, accuracy
from ratemaking_assets.tariff.calibration import Experience
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.stories import stories
from ratemaking_assets.tariff.total import combine

LABELS = {"driver_age": "Age of the driver", "vehicle_age": "Age of the car", "bonus": "No-claims"}


def page_of(run, geography, **sections):
    (path,) = report.compute(run, geography, **sections).publish(run.out)
    return path.read_text("utf-8")


def first_page(page):
    section = re.search(r'<section id="findings">(.*?)</section>', page, re.DOTALL)[1]
    return html.unescape(re.sub(r"<[^>]*>", " ", section))


def map_data(page):
    return json.loads(re.search(r'id="map-data">(.*?)</script>', page)[1])


def test_the_first_page_and_the_first_layer_are_the_published_tariff(make_run, book, build):
    tariff = build(constraints=Constraints(min_relativity=0.93, max_relativity=1.07))
    areas = tariff.territory.areas.assign(name=[f"Town {n}" for n in range(60)])
    tariff = replace(tariff, territory=replace(tariff.territory, areas=areas), labels=LABELS)
    tariff = replace(tariff, currency="CHF", effective=date(2027, 3, 1))
    doubt = Verdict("no_factor_zig_zags", False, False, "bonus turns back.")
    outcomes = [Outcome("tariff", "tariff", "", (doubt,), "", ())]
    run = make_run(outcomes=outcomes, factors={"numeric": list(LABELS), "labels": LABELS})
    made = Draft(tariff, unconstrained=build())
    tests = {"2025": stage.tariff_accuracy.compute(run, made, book.policies).value}
    published = stage.tariff.compute(run, made, book.policies, book.areas, tests)
    published.publish(run.out)
    lead = lead_section.compute(run, published.value, book.policies).value
    method = Section("Smoothing", 30, [], ["A forest on S."], highlights={"Indicated": "0.5 to 2"})
    page = page_of(run, book.areas, lead_section=lead, territory_section=method)

    identity, first = tariff_id(run.out / "tariff"), first_page(page)
    assert f'<meta name="ratemaking-tariff" content="{identity}">' in page[:1000]
    ginis = (
        tests["2025"].models.query("by == 'zone'").set_index("tariff")["gini"].map("{:.3f}".format)
    )
    average = book.policies["claim_amount"].sum() / book.policies["exposure"].sum()
    wanted = ("0.93 to 1.07", ginis["published"], f"CHF {average:,.2f}", "from 1 March 2027")
    for text in (identity, *wanted, "“No-claims”", "Town ", "on relativities", "zig zags"):
        assert text in first
    for text in (ginis["unconstrained"], "bonus", "_relativity", "forest", "0.5 to 2"):
        assert text not in first
    assert page.index("bonus turns back.") < page.index("<details>") < page.index("Smoothing</h2>")

    data = map_data(page)
    layers = {layer["title"]: layer["texts"] for layer in data["layers"]}
    assert data["layers"][0]["texts"] == areas["zone_relativity"].map("{:.3f}".format).tolist()
    claims = book.policies.groupby("area", observed=True)["claim_count"].sum()
    assert layers["Claims"] == [f"{claims.get(code, 0):,.0f}" for code in data["areas"]]
    told = json.loads(gzip.decompress(base64.b64decode(data["stories"])))
    assert dict(zip(data["areas"], told, strict=True)) == stories(tariff)


def test_a_zone_is_shown_at_what_its_areas_pay(make_run, book, build, tmp_path):
    top = book.areas["area"][book.areas["zone"] == 6]
    held = build(constraints=Constraints(overrides=dict.fromkeys(top, 0.9) | {top.iloc[0]: 1.0}))
    assert held.territory.zones["relativity"].iloc[-1] > 1.1  # which nobody pays
    rows = book.policies[book.policies["area"].isin(top)]
    rated = rate(held, rows)
    average = rated.expected("cost", "zone").sum() / rated.factors["cost"].sum()
    average /= held.base_rate("cost", "zone")

    blocks = lead_zones.chapter(Proposal(held, pd.DataFrame(index=book.areas["area"]))).blocks
    shown = next(block.data for block in blocks if isinstance(block, Table)).iloc[-1]
    assert shown["Published"] == pytest.approx(average)
    assert (shown["Its areas pay"], shown["Held by"]) == ("0.90 to 1.00", "a rate set by hand")
    write_workbook(held, tmp_path / "tariff.xlsx", identity="0", more={})
    header = openpyxl.load_workbook(tmp_path / "tariff.xlsx")["Zones"][1]
    assert not any("(charged" in cell.number_format for cell in header)


def test_challengers_that_lack_territory_are_kept_off_the_first_page(book, tariff):
    tested = accuracy(tariff, book.policies)
    beaten = {"deviance": 99.0, "gini": 0.1, "difference": 2.0, "lower": 1.0, "upper": 3.0}
    challenge = SimpleNamespace(models=pd.DataFrame([{"model": CHALLENGERS, **beaten}]))
    for lacking in ([], ["latitude", "longitude"]):
        territory = replace(tariff.territory, areas=tariff.territory.areas.drop(columns=lacking))
        proposal = Proposal(replace(tariff, territory=territory))
        found = lead_validation.chapter(proposal, {"2025": tested}, perils={}, challenge=challenge)
        assert ("other models" in found.findings[0]) == (not lacking)


def test_a_tariff_without_territory_or_a_test_has_its_pages(make_run, book, build):
    run, flat = make_run(), Draft(build(areas=None, zones=None))
    published = stage.tariff.compute(run, flat, book.policies).value
    lead = lead_section.compute(run, published, book.policies).value
    assert [section.title for section in lead.sections] == ["Rate tables", "Impact", "Validation"]
    assert "could not be tested" in first_page(page_of(run, None, lead_section=lead))


@pytest.mark.parametrize("shared", [False, True])
def test_perils_have_one_lead_a_layer_each_and_their_own_appendices(make_run, book, build, shared):
    opposite = {
        key: getattr(book, key).eval("relativity = 1 / relativity") for key in ("areas", "zones")
    }
    perils = {"theft": build(), "glass": build(**opposite), "fire": build(areas=None, zones=None)}
    perils = {name: replace(own, tables=own.tables[:2]) for name, own in perils.items()}
    rows = book.policies.assign(
        **{of_peril("exposure", n): book.policies["exposure"] for n in perils}
    )
    total = stage.Published(combine(perils, rows, shared_zones=shared), pd.DataFrame(), None, {})
    run = make_run(facts=Facts(perils=tuple(perils)))
    lead = lead_section.compute(run, total, rows).value
    own = {f"{name}/glm_section": Section("GLM", 20, []) for name in perils}
    page = page_of(run, book.areas, lead_section=lead, **own)

    assert re.findall(r"</span>(\w+): GLM</h2>", page) == list(perils)
    assert "Charged alike everywhere: fire." in page
    data = map_data(page)
    layers = {layer["title"]: layer["texts"] for layer in data["layers"]}
    for name in ("theft", "glass"):
        charged = perils[name].territory.areas["zone_relativity"]
        assert layers[f"Published: {name}"] == charged.map("{:.3f}".format).tolist()
    mix = pd.DataFrame({part["peril"]: part["percents"] for part in data["mix"]})
    assert np.abs(mix.sum(axis=1) - 100).max() <= 1
    assert book.areas["zone"][mix["theft"].idxmax()] == 6
    assert book.areas["zone"][mix["glass"].idxmax()] == 1


def test_pooled_bands_are_those_of_the_pooled_rows(book, tariff):
    rows = book.policies
    experience = Experience.of(rate(tariff, rows), rows, rows["claim_amount"].to_numpy())
    fine = np.arange(len(rows)) % 16
    bands = experience.by(fine).assign(level=[f"({n}, {n + 1}]" for n in range(16)])
    pooled, direct = charts_cost.pooled(bands), experience.by(fine // 2)
    assert pooled["level"].tolist() == [f"({n}, {n + 2}]" for n in range(0, 16, 2)]
    for column in ("ratio", "capped_ratio", "lower", "upper"):
        assert pooled[column].to_numpy() == pytest.approx(direct[column].to_numpy(), rel=0.03)
