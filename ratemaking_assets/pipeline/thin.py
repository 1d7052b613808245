"""How far a peril's claims go: to a map, to factors alone or to a flat rate, and to which tests."""

from dataclasses import replace

import pandas as pd

from ratemaking_assets.inputs import Inputs
from ratemaking_assets.inputs.portfolio.peril_rows import usable_claims
from ratemaking_assets.pipeline.partitions import Partitions
from ratemaking_assets.pipeline.step import HOLDOUT, Facts
from ratemaking_assets.study.model import SplitSettings

FOR_FACTORS, FOR_A_MAP = 30, 100  # the fewest claims, over all years
_TO_TRAIN_ON = 20  # the fewest claims in a split's training rows


def with_thinness(
    facts: Facts, peril: Inputs, years: list[str], split: SplitSettings, *, flat: bool | None
) -> Facts:
    """A peril's `facts`, with what its claims are too few for.

    Parameters
    ----------
    years : those of the whole study.
    flat : the peril's setting, which overrules the number of claims.
    """
    assert peril.claims is not None
    claims = usable_claims(peril.claims)
    number = _number(claims)
    if flat or (flat is None and number < FOR_FACTORS):
        facts = replace(facts, thin="flat", rated_areas=False)
    elif flat is None and number < FOR_A_MAP:
        facts = replace(facts, thin="no map", rated_areas=False)
    # A flat rate is made, and judged as a part of the total, without any claim.
    is_flat = facts.thin == "flat"
    rows = peril.policies if is_flat and peril.policies is not None else claims
    enough = all(
        len(test) > 0 and (len(training) > 0 if is_flat else _number(training) >= _TO_TRAIN_ON)
        for training, test in _splits(rows, years, split)
    )
    return replace(facts, own_holdout=not enough)


def _number(claims: pd.DataFrame) -> float:
    """Without counts, a row with a loss stands for one claim."""
    return float(claims["claim_count"].sum()) if "claim_count" in claims else len(claims)


def _splits(
    rows: pd.DataFrame, years: list[str], split: SplitSettings
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """The training and test rows of each split that is not drawn at random."""
    if "is_test" in rows:
        return [(rows[rows["is_test"] == 0], rows[rows["is_test"] == 1])]
    if not set(map(str, split.test_years or ())) <= set(years[1:]):
        return []  # the run says what is wrong with these years
    partitions, year = Partitions.of(years, split), rows["year"].astype("str")
    return [
        (rows[year.isin(partitions.training[name])], rows[year.isin(test_years)])
        for name, test_years in partitions.testing.items()
        if name != HOLDOUT
    ]
