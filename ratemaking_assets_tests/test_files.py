import csv

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ratemaking_assets import files
from ratemaking_assets.core import ground


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("'=+-@\t1a."))
def test_protection_is_reversible_and_leaves_no_formula(text):
    safe = files.protect(text)
    assert files.unprotect(safe) == text
    assert not safe.startswith(("=", "+", "@", "\t"))


def test_a_csv_disarms_text_and_headers_but_not_numbers(tmp_path):
    table = pd.DataFrame({"=a": ["=1+1", None], "b": pd.Categorical(["-A1", "01"]), "c": [-1.5, 2]})
    files.write_csv(table, tmp_path / "t.csv")
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert rows == [["'=a", "b", "c"], ["'=1+1", "'-A1", "-1.5"], ["", "01", "2.0"]]


@pytest.mark.parametrize("swaps", [True, False])
def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, swaps):
    if not swaps:
        monkeypatch.setattr(files, "_exchange", lambda *_: False)

    def write(name, then=lambda: None):
        with files.atomic_folder(tmp_path / "tariff") as folder:
            (folder / name).touch()
            then()

    write("old")
    with pytest.raises(ZeroDivisionError):
        write("broken", lambda: 1 / 0)
    assert [path.name for path in tmp_path.rglob("*")] == ["tariff", "old"]
    write("new")
    assert [path.name for path in tmp_path.rglob("*")] == ["tariff", "new"]


def test_a_folder_lost_between_two_renames_is_put_back(tmp_path):
    (tmp_path / ".previous-tariff").mkdir()
    files.restore_folder(tmp_path / "tariff")
    assert [path.name for path in tmp_path.iterdir()] == ["tariff"]


@pytest.mark.parametrize(("latitude", "longitude"), [(50, 4), (70, 25), (-17, 180)])
def test_kilometres_agree_with_geodesics(latitude, longitude):
    lat, lon = np.random.default_rng(0).normal([latitude, longitude], 0.8, (50, 2)).T
    lon = (lon + 180) % 360 - 180
    geodesic = pyproj.Geod(ellps="WGS84").inv(lon[1:], lat[1:], lon[:-1], lat[:-1])[2] / 1000
    for points in (ground.ground_xyz(lat, lon), ground.plane_km(lat, lon)):
        assert np.linalg.norm(np.diff(points, axis=0), axis=1) == pytest.approx(geodesic, rel=5e-4)
