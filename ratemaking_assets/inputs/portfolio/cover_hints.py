"""Signs that a peril is taken to be covered where it is not."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.errors import Problem
from ratemaking_assets.inputs.portfolio.cleaning import parents
from ratemaking_assets.inputs.raw import listed
from ratemaking_assets.inputs.rows import files_of

_IMPLAUSIBLE = 15  # expected claims at which a level with none is not just lucky


def levels_without_claims(
    policies: pd.DataFrame, claims: pd.DataFrame, factors: Sequence[str], name: str
) -> Iterator[Problem]:
    """A notice of each categorical factor with a large level that never claims under the peril."""
    parent = parents(policies, claims)
    claimants, exposure = policies.iloc[parent[parent >= 0]], policies["exposure"].clip(lower=0)
    for factor in factors:
        column = factor_column(factor)
        expected = len(claimants) * exposure.groupby(policies[column]).sum() / (exposure.sum() or 1)
        idle = expected[~expected.index.isin(claimants[column]) & (expected >= _IMPLAUSIBLE)]
        if len(idle):
            message = (
                f"has no claim of this peril at {listed(idle.index.tolist())}, where about "
                f"{idle.sum():,.0f} would be usual, and yet such policies are charged for it."
            )
            remedy = "If they lack the cover, say who holds it in `covered`."
            yield Problem(message, remedy, files_of(policies), factor, f"perils.{name}")
