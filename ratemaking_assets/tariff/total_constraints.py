"""What the caps on change and on steps mean for the total of several perils, and their check.

An area's total relativity is the perils' averaged at the book's mix: what the average risk would
pay there. Both caps hold for it. The cap on change also holds at the area's own mix, which is what
its policies pay.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.tariff.build import with_current
from ratemaking_assets.tariff.constraints import Constraints, breaches, rebased
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.impact import CURRENT
from ratemaking_assets.tariff.model import APPLIED, BASES, Basis, Tariff
from ratemaking_assets.tariff.total import Mix, relativities_of


@dataclass(frozen=True)
class Comparison:
    """One way to set each area's total against the current tariff's.

    Attributes:
        shares: The weight of each peril (column) in each area's (row's) total.
        current: That total under the current tariff, averaging 1; NaN where it lacks the area.
    """

    shares: Floats
    current: Floats


def comparisons(total: Tariff, current: Current, by: Basis) -> dict[str, Comparison]:
    """The total at the "book's" mix of perils, and at each "area's" own."""
    assert total.territory is not None
    mix, codes = Mix.of(total), total.territory.areas[["area"]]

    def relativities(tariff: Current) -> Floats:
        return np.asarray(with_current(codes, tariff.areas)[CURRENT[by]], dtype=float)

    whole = rebased(relativities(current), mix.of_areas)
    at_own_mix = whole
    if current.perils:
        # A peril that the current tariff lacks is compared with its total.
        parts = [relativities(current.perils.get(name, current)) for name in total.perils]
        by_peril = mix.averaging_one(np.column_stack(parts))
        at_own_mix = rebased((mix.own * by_peril).sum(axis=1), mix.of_areas)
    return {"book's": Comparison(mix.of_book, whole), "area's": Comparison(mix.own, at_own_mix)}


def total_breaches(total: Tariff, *, current: Current | None, pairs: Ints | None) -> Iterator[str]:
    """A phrase for each of the total's constraints that the perils' published tables break."""
    if total.territory is None or not total.constraints:
        return
    constraints, mix = Constraints(**total.constraints), Mix.of(total)
    areas = total.territory.areas[["area", "zone", "weight"]]
    on_steps = Constraints(max_step=constraints.max_step)
    for by in BASES:
        charged = mix.averaging_one(relativities_of(total, APPLIED[by]))
        for fault in breaches(on_steps, areas, (mix.of_book * charged).sum(axis=1), pairs):
            yield f"by {by}, the total's {fault}"
        if current is None or not constraints.caps_change:
            continue
        for whose, compared in comparisons(total, current, by).items():
            new = (compared.shares * charged).sum(axis=1)
            for fault in breaches(constraints, areas.assign(current=compared.current), new, None):
                yield f"by {by} and at the {whose} mix of perils, the total's {fault}"
