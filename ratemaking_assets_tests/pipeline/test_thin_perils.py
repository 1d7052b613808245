"""Perils with few claims or few years, in `check` and in a run."""

import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.pipeline.catalogue import open_catalogue
from ratemaking_assets.pipeline.workspace import Workspace
from ratemaking_assets.stages.data.inspection import inspect_study
from ratemaking_assets_tests.inputs import peril_books as books
from ratemaking_assets_tests.inputs.peril_books import BY_VALUE


def uneven_book():
    """Liability is ample and theft sparse. Glass starts in 2023, as do fire's 3 claims."""
    policies, claims, areas = books.book(1500)
    theft = claims[claims["guarantee"] == "theft"].iloc[::2]
    glass = claims[(claims["guarantee"] == "glass") & (claims["year"] == 2023)]
    liability = claims[claims["guarantee"] == "liability"]
    fire = liability[liability["year"] == 2023].head(3).assign(guarantee="fire")
    text = BY_VALUE.replace('["B", "C"] }', '["B", "C"], year = 2023 }') + "[perils.fire]\n"
    return text, policies, pd.concat([liability, theft, glass, fire]), areas


def test_check_lists_the_perils_and_what_their_claims_are_too_few_for(tmp_path):
    text, policies, claims, areas = uneven_book()
    found = inspect_study(books.write(tmp_path, text, policies, claims, areas))
    assert found.problems == []
    listed = [line for line in found.facts if line.startswith("peril ")]
    for line, (name, count) in zip(
        listed, claims["guarantee"].value_counts(sort=False).items(), strict=True
    ):
        assert line.startswith(f"peril {name}: ")
        assert f"{count} of {count} claims used" in line
    said = "\n".join([*found.facts, *found.notices])
    assert "fire gets a flat rate, without factors or territory" in said
    assert "theft gets a flat rate across the map" in said
    assert "glass has too little in a split's training or test rows" in said
    assert "territory: left out for theft, fire. There are too few claims." in said
    assert "liability gets" not in said


def test_flat_overrules_the_number_of_claims(tmp_path):
    text, *tables = uneven_book()
    text = text.replace("[perils.theft]", "flat = true\n[perils.theft]\nflat = false")
    perils = open_catalogue(Workspace(books.write(tmp_path, text, *tables))).perils
    assert [facts.thin for facts in perils.values()] == ["flat", "", "", "flat"]


def test_a_peril_s_keys_are_checked_against_its_own_rows(tmp_path):
    own = '[perils.theft.factors]\ncategorical = ["cover"]\n[perils.theft.severity]\n'
    own += 'profiles = { basic = { cover = "A" } }\n[perils.glass]'
    text = BY_VALUE.replace("[perils.glass]", own) + "losses.trend = { 2023 = 1.1 }"
    study = books.write(tmp_path, text, *books.book(300))
    level, trend = inspect_study(study).problems
    assert "perils.theft.severity.profiles.basic.cover: the factor 'cover' has no level" in level
    assert trend.startswith("glass: key losses.trend: there is no factor for 2022.")
    assert isinstance(open_catalogue(Workspace(study)).error, InputError)


@pytest.mark.parametrize(("orphans", "fails"), [(2, False), (12, True)])
def test_a_few_faults_among_a_peril_s_few_claims_do_not_stop_the_run(tmp_path, orphans, fails):
    policies, claims, areas = books.book(1000)
    fire = claims.head(orphans + 4).assign(guarantee="fire")
    fire.iloc[:orphans, 0] = "nobody"
    text = BY_VALUE + "[perils.fire]"
    found = inspect_study(books.write(tmp_path, text, policies, pd.concat([claims, fire]), areas))
    assert [problem.partition(":")[0] for problem in found.problems] == ["fire, 2022"] * fails


def test_doubtful_covers_and_pooled_perils_are_pointed_out(tmp_path):
    book = books.book(1000)
    text = BY_VALUE.replace('covered = { cover = ["C"] }', "").replace('["B", "C"]', '["B"]')
    study = books.write(tmp_path, text.replace('["fuel"]', '["cover"]'), *book)
    notices = "\n".join(inspect_study(study).notices)
    assert "key perils.theft, column 'cover': has no claim of this peril at 'A', 'B'" in notices
    assert "No rate includes the claims on policies without the cover. glass: " in notices
    pooled = books.write(tmp_path, books.POLICIES + books.CLAIMS + books.REST, *book)
    (notice,) = open_catalogue(Workspace(pooled)).notices
    assert "column 'guarantee': seems to pool several guarantees" in notice
