"""The test quotes with what `score` gives for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ratemaking_assets.columns import PREMIUM
from ratemaking_assets.errors import InputError
from ratemaking_assets.inputs.values.codes import name_key
from ratemaking_assets.tariff.layout import read_policies
from ratemaking_assets.tariff.model import Basis, Tariff
from ratemaking_assets.tariff.quotes.risks import Risk, risks_for
from ratemaking_assets.tariff.quotes.user_columns import in_user_columns
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.scoring import scored

FILE, TITLE = "test_quotes.csv", "Test quotes"


@dataclass(frozen=True)
class Quotes:
    """A tariff's test quotes. The first is the base risk.

    Attributes:
        table: What each tests, its inputs in the user's columns, and its results.
        inputs: Those inputs alone.
        values: The same rows in canonical form.
        prices: The columns of `table` that hold what is charged.
    """

    table: pd.DataFrame
    inputs: pd.DataFrame
    values: pd.DataFrame
    prices: Sequence[str]


def quotes_for(tariff: Tariff) -> Quotes:
    """Quotes for every level, both sides of every band edge, every zone, and each rule.

    Those that the tariff's rules refuse are left out, so that `score` accepts the table.
    """
    risks, inputs, values = _accepted(tariff, _distinct(risks_for(tariff)))
    if tariff.premium:  # what a quote pays today is set against its new premium
        inputs, values = _read(tariff, risks, _scores(tariff, values, "zone")["uncapped_premium"])
    results = _scores(tariff, values, "zone")
    note = results.pop("note")
    price = "new_premium" if tariff.premium else "expected_cost"
    prices = [price if tariff.has_cost else "expected_claims"]
    if tariff.territory:
        by_area = _scores(tariff, values, "area")
        amounts = by_area.filter(["expected_claims", "expected_cost", "new_premium"])
        results = results.join(amounts.add_suffix("_by_area"))
        prices.append(f"{prices[0]}_by_area")
    results = _as_understood(tariff, values).join(results).assign(note=note)
    results.insert(0, "test", [risk.test for risk in risks])

    # A user's column keeps its name, or `score` would not find it.
    taken = set(map(name_key, inputs.columns))
    names = {name: f"{name}_of_quote" if name_key(name) in taken else name for name in results}
    results = results.rename(columns=names)
    table = pd.concat([results.iloc[:, :1], inputs, results.iloc[:, 1:]], axis=1)
    return Quotes(table, inputs, values, [names[name] for name in prices])


def _distinct(risks: Sequence[Risk]) -> list[Risk]:
    """`risks` without the repeats that come of a factor being in several tables."""
    return list({repr(risk): risk for risk in risks}.values())


def _read(
    tariff: Tariff, risks: Sequence[Risk], premiums: Sequence[float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    inputs = in_user_columns(tariff, risks, premiums)
    # The reader passes over a row without a value, and a tariff may read no column at all.
    values = read_policies(tariff, inputs.assign(**{"\0quote": 1})).values
    return inputs, values.reset_index(drop=True)


def _accepted(tariff: Tariff, risks: list[Risk]) -> tuple[list[Risk], pd.DataFrame, pd.DataFrame]:
    """Those of `risks` that `score` accepts, with their inputs and their canonical values.

    A rule of "error" refuses some. So may the reader, where one column serves two purposes.
    """
    while True:
        try:
            inputs, values = _read(tariff, risks, [100.0] * len(risks))
            _scores(tariff, values.set_axis(values.index + 1), "zone")
        except InputError as error:  # it names rows, from 1, for the first fault in each column
            refused = {row for problem in error.problems for row in problem.rows}
            kept = [risk for row, risk in enumerate(risks, 1) if row not in refused]
            if len(kept) in (0, len(risks)):
                raise
            risks = kept
        else:
            return risks, inputs, values


def _scores(tariff: Tariff, values: pd.DataFrame, by: Basis) -> pd.DataFrame:
    return scored(tariff, values, values[[]], by=by).table


def _as_understood(tariff: Tariff, values: pd.DataFrame) -> pd.DataFrame:
    """What the calculator asks for and no input column says outright."""
    layout, territory, columns = tariff.layout, tariff.territory, values[[]]
    if not isinstance(layout.exposure, str) or layout.exposure_unit != "years":
        columns = columns.assign(exposure_years=values["exposure"])
    if PREMIUM in values and tariff.premium and len(tariff.premium.columns) > 1:
        columns = columns.assign(current_premium=values[PREMIUM])
    if territory and (territory.grid or territory.boundaries):
        placed = rate(tariff, values, layout=layout).placed
        assert placed is not None
        codes = territory.areas["area"].array
        columns = columns.assign(rated_area=codes.take(placed.area, allow_fill=True))
    return columns
