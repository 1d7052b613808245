import numpy as np
import pandas as pd
import pytest

from ratemaking_assets.core.locations import by_area
from ratemaking_assets.errors import InputError

RELATIVITY = pd.Series({"0200": 1.25, "0100": 0.8, "0300": 1.1})


@pytest.mark.parametrize("dtype", ["str", "category", object])
def test_each_row_gets_its_areas_value_or_the_stated_default(dtype):
    areas = ["0100", "0900", None, "0200", "0100"]
    rows = pd.DataFrame({"area": pd.Series(areas, dtype=dtype)})
    by_hand = [RELATIVITY.to_dict().get(area, 1.0) for area in areas]
    assert by_area(rows, RELATIVITY, otherwise=1.0).tolist() == by_hand
    assert np.isnan(by_area(rows, RELATIVITY)).tolist() == [False, True, True, False, False]
    with pytest.raises(InputError, match="2 codes, such as '0900'"):
        by_area(rows, RELATIVITY, otherwise=None)
