import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.tariff import load_tariff, save_tariff, score
from ratemaking_assets.tariff.exhibits import keep
from ratemaking_assets.tariff.storage import from_document, table_files, to_document

VERSION_1 = Path(__file__).parent / "format_1"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def copy(tmp_path):
    return Path(shutil.copytree(VERSION_1, tmp_path / "tariff"))


def test_a_tariff_of_format_version_1_still_scores_as_its_tables_say(by_hand):
    areas = pd.read_csv(VERSION_1 / "areas.csv", dtype=str)["area"]
    rows = pd.DataFrame({"postcode": areas[:3], "years": [1, 0.5, 2], "bonus": [0, 4, 10]})
    rows = rows.assign(fuel=["diesel", "petrol", "diesel"], driver_age=[25, 26, 70])
    for by in ("zone", "area"):
        scored = score(VERSION_1, rows, by=by)[["expected_claims", "expected_cost"]]
        np.testing.assert_allclose(scored, by_hand(VERSION_1, rows, by=by), rtol=1e-12)


def test_a_loaded_tariff_is_saved_byte_for_byte_as_it_was(folder, tmp_path):
    save_tariff(load_tariff(folder), tmp_path / "again")
    assert contents(tmp_path / "again") == contents(folder)


def test_a_later_addition_is_passed_over_unless_the_scores_need_it(tariff, copy):
    document = to_document(tariff)
    document["layout"]["later"] = document["later"] = True
    assert from_document(document).layout == tariff.layout
    (copy / "tariff.json").write_text(json.dumps(document | {"requires": ["later"]}))
    with pytest.raises(InputError, match=r"uses later, which this release cannot score. Upgrade"):
        load_tariff(copy)


def test_a_newer_format_is_refused(copy):
    (copy / "tariff.json").write_text(json.dumps({"format_version": 3, "tables": "elsewhere"}))
    with pytest.raises(InputError, match=r"format version 3.*up to version 2. Upgrade"):
        load_tariff(copy)


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("zones.csv", lambda text: text.replace("\n1,", "\n1,9"), "zones.csv: was changed"),
        ("tariff.json", lambda text: text.replace('"zone", 0.', '"zone", 9.'), "json: was changed"),
        ("tariff.json", lambda text: text[:200], "cannot be read"),
        ("tariff.json", lambda text: "[]", "no format_version"),
        ("tariff.json", None, "there is no tariff here"),
        ("factor_fuel.csv", None, "factor_fuel.csv: is missing"),
    ],
)
def test_a_damaged_tariff_is_refused(copy, name, damage, words):
    text = (copy / name).read_text(encoding="utf-8")
    (copy / name).unlink()
    if damage:
        (copy / name).write_text(damage(text), encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_tariff(copy)


def test_other_line_endings_or_the_json_alone_and_reformatted_will_do(copy, tmp_path):
    for name, content in contents(copy).items():
        (copy / name).write_bytes(content.replace(b"\n", b"\r\n"))
    alone = tmp_path / "rates.json"
    alone.write_text(json.dumps(json.loads((copy / "tariff.json").read_bytes())))
    assert load_tariff(copy).base.equals(load_tariff(alone).base)


def test_a_failed_write_leaves_the_last_tariff_whole(tariff, copy):
    def fail(folder, identity):
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        save_tariff(tariff, copy, also=fail)
    assert contents(copy) == contents(VERSION_1)
    assert list(copy.parent.iterdir()) == [copy]


def test_a_folder_of_other_files_is_never_replaced(tariff, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="something other than a tariff"):
        save_tariff(tariff, tmp_path)


def test_a_tariff_is_kept_once_unless_its_exhibits_differ_and_is_never_altered(copy, tmp_path):
    shelf = tmp_path / "tariffs"
    (copy / "manifest.json").write_text('{"seed": 1}')
    older = keep(copy, "abc", shelf).rename(shelf / "2001-01-01-abc")
    (copy / "manifest.json").write_text('{"seed": 2}')
    assert keep(copy, "abc", shelf) == older
    assert keep(copy, "def", shelf) != older
    for exhibit in ("first", "second"):
        (copy / "accuracy.csv").write_text(exhibit)
        assert (keep(copy, "abc", shelf) / "accuracy.csv").read_text() == exhibit
    assert len(list(shelf.glob("*abc*"))) == 3
    assert json.loads((older / "manifest.json").read_text()) == {"seed": 1}
    assert not (older / "accuracy.csv").exists()


def test_any_factor_names_give_distinct_plain_file_names(tariff):
    names = ["../Age", "age", "возраст", "年齢", "आयु", "Âge", "A\u0302GE", "?", "車" * 99]
    tables = tuple(replace(tariff.tables[0], name=name) for name in names)
    stems = ["_age", "_age-2", "_возраст", "_年齢", "_आयु", "_âge", "_âge-7", "", "_" + "車" * 60]
    expected = [f"factor{stem}.csv" for stem in stems]
    assert table_files(replace(tariff, tables=tables)) == expected


def test_labels_are_stored_and_name_the_tables_of_pairs_too(tariff, tmp_path):
    save_tariff(replace(tariff, labels={"fuel": "Type of fuel"}), tmp_path / "tariff")
    opened = load_tariff(tmp_path / "tariff")
    names = ["fuel", "cover", "cover × fuel"]
    assert [opened.label(name) for name in names] == [
        "Type of fuel",
        "cover",
        "cover × Type of fuel",
    ]
