import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.core.banding import equal_count_cuts, equal_weight_bands, quantile_cuts
from ratemaking_assets.core.levels import MISSING, UNSEEN, Levels, level_codes, positions_in

COLUMNS = [
    pd.Series(["b", None, "a", "z", "b"]),
    pd.Series(pd.Categorical(["b", None, "a", "z"], categories=["z", "unused", "b", "a"])),
    pd.Series([2, None, 7, 1], dtype="Int64"),
    pd.Series([], dtype="str"),
]


@pytest.mark.parametrize("column", COLUMNS)
def test_values_are_found_among_labels_by_their_text(column):
    labels = ["a", "b", "1", "2"]
    by_hand = [
        9 if pd.isna(value) else labels.index(str(value)) if str(value) in labels else UNSEEN
        for value in column
    ]
    assert positions_in(labels, column, missing=9).tolist() == by_hand
    codes, own = level_codes(column)
    assert [own[code] for code in codes] == [MISSING if pd.isna(x) else str(x) for x in column]


def test_a_label_that_is_listed_twice_is_refused():
    with pytest.raises(ValueError, match="area is listed twice"):
        positions_in(["a", "a"], pd.Series(["a"], name="area"))


@pytest.mark.parametrize("column", [*COLUMNS, pd.Series([0.1, 0.2], dtype="float32")])
def test_no_training_value_is_unseen(column):
    data = column.to_frame("factor")
    assert (Levels.of(data, "factor").codes(data) != UNSEEN).all()


@pytest.mark.parametrize("bands", [1, 2, 4, 10])
def test_equal_count_cuts_are_the_order_statistics_below_the_largest(bands):
    values = np.random.default_rng(0).poisson(3, 101).astype(float)
    ranks = [math.ceil(Fraction(k * len(values), bands)) for k in range(1, bands)]
    by_hand = {sorted(values)[rank - 1] for rank in ranks} - {max(values)}
    assert equal_count_cuts(values, bands=bands).tolist() == sorted(by_hand)


def test_an_item_is_in_the_band_that_holds_its_middle():
    weight = np.random.default_rng(0).exponential(size=60) ** 3
    middles = [sum(weight[:at]) + weight[at] / 2 for at in range(60)]
    by_hand = [int(middle // (weight.sum() / 7)) for middle in middles]
    assert equal_weight_bands(weight, bands=7).tolist() == by_hand


def test_a_heavy_value_leaves_the_other_bands_to_the_rest():
    values = np.array([0.0] * 90 + [1, 2, 3, 4, 5, 6])
    assert quantile_cuts(values, np.ones(96), bands=4) == (0, 2, 4)
    assert equal_count_cuts(values, bands=4).tolist() == [0]
