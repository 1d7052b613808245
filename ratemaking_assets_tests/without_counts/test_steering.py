"""The actuary's controls on a model of losses without counts."""

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.errors import InputError
from ratemaking_assets.study import load_study
from ratemaking_assets.tariff import score
from ratemaking_assets_tests.stepping import run_files
from ratemaking_assets_tests.without_counts.cells import simulate_cells, write_study

CONTROLS = """
monotone = { cover = "decreasing" }
fixed = { crop = { maize = 1.0, wheat = 1.2, beans = 0.9 } }
[losses]
trend_rate = 0.03
[territory]
zones_from = "kept.csv"
[tariff]
effective = 2026-01-01
"""


def test_the_controls_hold_in_what_is_scored(tmp_path):
    rows, areas = simulate_cells(side=4, years=3, luck=0.3)
    kept = areas[["area"]].assign(zone=areas.index // 8 + 1)
    kept.to_csv(tmp_path / "kept.csv", index=False)
    summary = run_files(write_study(tmp_path, rows, areas, CONTROLS), "tariff")
    assert summary.failure is None
    scored = score(summary.out / "tariff", rows.query("year == 2020").assign(exposure=1.0))
    assert dict(zip(scored["area"], scored["zone"], strict=True)) == dict(kept.to_numpy())
    rates = scored.query("area == 'A000'").pivot(index="cover", columns="crop")["expected_cost"]
    np.testing.assert_allclose(rates["wheat"] / rates["maize"], 1.2)
    np.testing.assert_allclose(rates["beans"] / rates["maize"], 0.9)
    assert (rates["maize"].diff().dropna() <= 1e-9).all()  # against the truth, which rises
    table = pd.read_csv(summary.out / "tariff/factor_crop.csv").set_index("level")
    assert table["indicated"]["wheat"] / table["indicated"]["maize"] == pytest.approx(1.5, rel=0.1)


def test_a_factor_cannot_be_for_frequency_alone(tmp_path):
    study = write_study(tmp_path, *simulate_cells(side=2, years=1), 'frequency_only = ["crop"]')
    with pytest.raises(InputError, match="frequency_only"):
        load_study(study)
