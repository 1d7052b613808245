"""The indication and dislocation for each peril, where the premium is of their total."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import PREMIUM, of_peril, perils_in
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.levels import numbers
from ratemaking_assets.premium.dislocation import Dislocation, by_group
from ratemaking_assets.premium.formula import Loads
from ratemaking_assets.premium.groups import Grouping
from ratemaking_assets.premium.indication import Totals, indicate
from ratemaking_assets.tariff.rating import Rated
from ratemaking_assets.territory.experience import divide


def indications(perils: Mapping[str, Totals], total: Totals, loads: Loads) -> pd.DataFrame:
    """`peril, on_level_premium, losses, loss_ratio, indicated, lower, upper, credibility`.

    The fixed expense is a policy's, and is shared out in proportion to premium. So the perils'
    changes, weighted by their premium, average to the total's if their premiums add up to it.
    """
    fixed_ratio = loads.fixed_expense * total.exposure / total.on_level_premium
    rows = []
    for name, own in perils.items():
        its_part = fixed_ratio * own.on_level_premium / own.exposure
        found = indicate(own, replace(loads, fixed_expense=its_part))
        losses = own.losses + own.uncosted_losses
        rows.append(
            {
                "peril": name,
                "on_level_premium": own.on_level_premium,
                "losses": losses,
                "loss_ratio": losses / own.on_level_premium,
                **{key: getattr(found, key) for key in ("indicated", "lower", "upper")},
                "credibility": found.credibility,
            }
        )
    return pd.DataFrame(rows)


def with_perils(
    found: Dislocation, premiums: pd.DataFrame, rows: pd.DataFrame, rated: Rated
) -> Dislocation:
    """`found` with a group for each peril.

    A peril that has a premium of its own is set against its part of the new premium, which follows
    its part of each policy's cost. Of any other, the group is the policies that hold its "cover".

    Args:
        found: The dislocation of the total.
        premiums: The book from which it came.
        rows: The same policies, in canonical form.
        rated: Those rows under the new tariff.
    """
    cost, groups = rated.expected("cost", "zone"), []
    for_perils = _paid_for_perils(rows, rated)
    for name, own in rated.perils.items():
        holds = (rows[of_peril("exposure", name)] > 0).to_numpy()
        book, by = premiums[holds], "cover"
        if of_peril(PREMIUM, name) in rows:
            part, by = (for_perils * divide(own.expected("cost", "zone"), cost))[holds], "peril"
            book = book.assign(
                current_premium=rows[of_peril(PREMIUM, name)][holds].fillna(0.0),
                uncapped_premium=book["uncapped_premium"] * part,
                new_premium=book["new_premium"] * part,
            )
        groups.append(by_group(book, [Grouping(by, np.zeros(len(book), dtype=np.int64), [name])]))
    if not groups:
        return found
    return replace(found, groups=pd.concat([*groups, found.groups], ignore_index=True))


def _paid_for_perils(rows: pd.DataFrame, rated: Rated) -> Floats:
    """The share of each row's premium that is for the perils, and not for fees or other covers.

    Where a peril has no premium of its own, the rest is taken to be for that peril.
    """
    names = perils_in(rows, PREMIUM)
    if not names or len(names) < len(rated.perils):
        return np.ones(len(rows))
    of_perils = rows[[of_peril(PREMIUM, name) for name in names]].sum(axis=1)
    return divide(of_perils.to_numpy(float), numbers(rows, PREMIUM))
