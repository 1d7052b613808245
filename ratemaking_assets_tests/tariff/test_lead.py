"""The committee's pages give what is published, in the study's own words."""

import base64
import gzip
import html
import json
import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.files import tariff_id
from ratemaking_assets.pipeline.project import Project
from ratemaking_assets.pipeline.step import Outcome, Verdict
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.report import Section, Table
from ratemaking_assets.stages.report.lead import lead_section
from ratemaking_assets.stages.report.page import report
from ratemaking_assets.stages.tariff import charts_cost
from ratemaking_assets.stages.tariff import steps as stage
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff import Constraints
from ratemaking_assets.tariff.calibration import Experience
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.stories import stories
from ratemaking_assets_tests.inputs import peril_books
from ratemaking_assets_tests.stepping import run_files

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
    doubt = Verdict("no_factor_zig_zags", False, False, "driver_age turns back.")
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
    for text in (identity, *wanted, "Age of the driver", "Town ", "on relativities", "zig zags"):
        assert text in first
    for text in (ginis["unconstrained"], "driver_age", "_relativity", "forest", "0.5 to 2"):
        assert text not in first
    assert (
        page.index("driver_age turns back.")
        < page.index("<details>")
        < page.index("Smoothing</h2>")
    )

    data = map_data(page)
    layers = {layer["title"]: layer["texts"] for layer in data["layers"]}
    assert data["layers"][0]["texts"] == areas["zone_relativity"].map("{:.3f}".format).tolist()
    claims = book.policies.groupby("area", observed=True)["claim_count"].sum()
    assert layers["Claims"] == [f"{claims.get(code, 0):,.0f}" for code in data["areas"]]
    told = json.loads(gzip.decompress(base64.b64decode(data["stories"])))
    assert dict(zip(data["areas"], told, strict=True)) == stories(tariff)


def test_a_tariff_without_territory_or_a_test_has_its_pages(make_run, book, build):
    run, flat = make_run(), Draft(build(areas=None, zones=None))
    published = stage.tariff.compute(run, flat, book.policies).value
    lead = lead_section.compute(run, published, book.policies).value
    assert [section.title for section in lead.sections] == ["Rate tables", "Impact", "Validation"]
    assert "could not be tested" in first_page(page_of(run, None, lead_section=lead))


@pytest.mark.parametrize("shared", [False, True])
def test_perils_have_one_lead_a_layer_each_and_their_own_appendices(make_run, tmp_path, shared):
    text = peril_books.BY_VALUE.replace("folds = 2", f"folds = 2\nshared_zones = {shared}".lower())
    text += "[split]\ntest_years = []\n" if shared else ""
    study = peril_books.write(tmp_path / "book", text, *peril_books.book(size=900))
    assert run_files(study, "tariff").ok
    project = Project(Workspace(study))
    published, geography = (project.store.load(project.units([n])) for n in ("tariff", "geography"))
    policies = project.store.load([project.unit("rating_policies", "final")])
    run = make_run(facts=replace(project.catalogue.facts, perils=tuple(peril_books.HOLDERS)))
    lead = lead_section.compute(run, published, policies).value
    own = {f"{name}/glm_section": Section("GLM", 20, []) for name in peril_books.HOLDERS}
    page = page_of(run, geography, lead_section=lead, **own)

    assert re.findall(r"</span>(\w+): GLM</h2>", page) == list(peril_books.HOLDERS)
    data = map_data(page)
    layers = {layer["title"]: layer for layer in data["layers"]}
    theft = published.tariff.perils["theft"].territory.areas["zone_relativity"]
    assert layers["Published: theft"]["texts"] == theft.map("{:.3f}".format).tolist()
    assert (data["layers"][0]["zoning"] == layers["Published: theft"]["zoning"]) == shared
    assert np.abs(np.sum([peril["percents"] for peril in data["mix"]], axis=0) - 100).max() <= 1
    table = next(block for block in lead.sections[1].blocks if isinstance(block, Table)).data
    paid = pd.read_csv(study.parent / "claims.csv").groupby("guarantee")["paid"].sum()
    assert table.set_index("Peril")["Cost"].to_dict() == pytest.approx(paid.to_dict())


def test_pooled_bands_are_those_of_the_pooled_rows(book, tariff):
    rows = book.policies
    experience = Experience.of(rate(tariff, rows), rows, rows["claim_amount"].to_numpy())
    fine = np.arange(len(rows)) % 16
    bands = experience.by(fine).assign(level=[f"({n}, {n + 1}]" for n in range(16)])
    pooled, direct = charts_cost.pooled(bands), experience.by(fine // 2)
    assert pooled["level"].tolist() == [f"({n}, {n + 2}]" for n in range(0, 16, 2)]
    for column in ("ratio", "capped_ratio", "lower", "upper"):
        assert pooled[column].to_numpy() == pytest.approx(direct[column].to_numpy(), rel=0.03)
