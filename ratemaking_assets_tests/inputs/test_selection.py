"""Choosing rows by their values."""

import tomllib

import pandas as pd
import pytest
from pydantic import TypeAdapter, ValidationError

from ratemaking_assets.inputs import read_table
from ratemaking_assets.inputs.rows import Findings
from ratemaking_assets.inputs.selection import Selector
from ratemaking_assets.study.selection import Selection

ROWS = pd.DataFrame(
    {
        "product": ["car", " Car", "van", "home", None],
        "status": ["live", "VOID", None, "live", "live"],
        "class": ["01", "1.0", "10", "2,50", "2"],
        "fleet": [True, False, True, False, False],
    }
)


def selected(text):
    selection = TypeAdapter(Selection).validate_python(tomllib.loads(f"w = {text}")["w"])
    selector, found = Selector(selection, "policies.where"), Findings()
    table = read_table(ROWS, selector.columns).values
    rows = selector.take(table, found).nonzero()[0].tolist()
    assert list(table) == ["source_row", "source_file"]
    return rows, found


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ('{ product = ["car", "van"] }', [0, 1, 2]),
        ('{ Product = "CAR" }', [0, 1]),
        ('{ product = ["car", "van"], status = { not = ["void"] } }', [0, 2]),
        ('{ status = { not = ["void", ""] } }', [0, 3, 4]),
        ('{ product = [""] }', [4]),
        ("{ class = [1, 2.5] }", [0, 1, 3]),
        ("{ class = [10.0, 2.0] }", [2, 4]),
        ('{ class = ["01"] }', [0]),
        ("{ fleet = true }", [0, 2]),
    ],
)
def test_a_row_must_meet_every_condition(text, rows):
    assert selected(text) == (rows, Findings())


@pytest.mark.parametrize(
    ("text", "said", "stops"),
    [
        ('{ product = ["car", "vann"] }', "no row has 'vann'. Did you mean 'van'?", True),
        ('{ status = { not = ["viod"] } }', "no row has 'viod'. Did you mean 'VOID'?", True),
        ('{ status = { not = ["cancelled"] } }', "no row has 'cancelled'.", False),
        ('{ product = "home", status = "void" }', "selects no row.", True),
    ],
)
def test_a_value_that_no_row_has_is_named(text, said, stops):
    _, found = selected(text)
    (problem,) = found.problems if stops else found.notices
    assert said in str(problem)
    assert "key policies.where" in str(problem)


@pytest.mark.parametrize("text", ['"age > 25"', "{ age = { above = 25 } }", "{ age = [] }"])
def test_it_is_no_expression_language(text):
    with pytest.raises(ValidationError, match=r'not = \["void"\]'):
        selected(text)
