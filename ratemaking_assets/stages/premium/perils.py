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
        indication = indicate(own, replace(loads, fixed_expense=its_part))
        losses = own.losses + own.uncosted_losses
        rows.append(
            {
                "peril": name,
                "on_level_premium": own.on_level_premium,
                "losses": losses,
                "loss_ratio": losses / own.on_level_premium,
                **{key: getattr(indication, key) for key in ("indicated", "lower", "upper")},
                "credibility": indication.credibility,
            }
        )
    return pd.DataFrame(rows)


def with_perils(
    moves: Dislocation, premiums: pd.DataFrame, rows: pd.DataFrame, rated: Rated
) -> Dislocation:
    """`moves` with a group for each peril.

    A peril that has a premium of its own is set against its part of the new premium, which follows
    its part of each policy's cost. Of any other, the group is the policies that hold its "cover".

    Args:
        found: The dislocation of the total.
        premiums: The book from which it came.
        rows: The same policies, in canonical form.
        rated: Those rows under the new tariff.
    """
    parts, groups = _parts_of_premium(rows, rated), []
    for name in rated.perils:
        holds = (rows[of_peril("exposure", name)] > 0).to_numpy()
        book, by = premiums[holds], "cover"
        if name in parts:
            part, by = parts[name][holds], "peril"
            book = book.assign(
                current_premium=rows[of_peril(PREMIUM, name)][holds].fillna(0.0),
                uncapped_premium=book["uncapped_premium"] * part,
                new_premium=book["new_premium"] * part,
            )
        groups.append(by_group(book, [Grouping(by, np.zeros(len(book), dtype=np.int64), [name])]))
    if not groups:
        return moves
    return replace(moves, groups=pd.concat([*groups, moves.groups], ignore_index=True))


def _parts_of_premium(rows: pd.DataFrame, rated: Rated) -> dict[str, Floats]:
    """For each peril with a premium of its own, its part of each row's new premium.

    Together they keep the part that they have today, as the rest is for fees or other covers.
    """
    names = perils_in(rows, PREMIUM)
    costs = {name: rated.perils[name].expected("cost", "zone") for name in names}
    paid = rows[[of_peril(PREMIUM, name) for name in names]].sum(axis=1).to_numpy(float)
    together, whole = divide(paid, numbers(rows, PREMIUM)), np.asarray(sum(costs.values()))
    return {name: together * divide(cost, whole) for name, cost in costs.items()}
