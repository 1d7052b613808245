"""What the caps on change and on steps mean for the total of several perils, and their check.

An area's total relativity depends on the mix of perils in it. Both caps hold at the book's mix, and
at that of each common package of covers: or one peril could be bent to make up for another, at the
expense of those who hold only the first. The cap on change also holds at the area's own mix, which
is what its policies pay.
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

_BOOK, _AREA = "at the book's mix of perils", "at the area's mix of perils"


@dataclass(frozen=True)
class Comparison:
    """One way to set each area's total against the current tariff's.

    Attributes:
        shares: The weight of each peril (column) in each area's (row's) total.
        weight: Each area's, in the average to which both totals are scaled.
        current: That total under the current tariff, averaging 1; NaN where it lacks the area.
    """

    shares: Floats
    weight: Floats
    current: Floats


def mixes(total: Tariff) -> dict[str, Floats]:
    """The perils' shares in the book, and in each package of covers that has some territory."""
    shares = {_BOOK: Mix.of(total).of_book[0]}
    for package in total.balance["packages"]:
        if any(total.perils[name].territory for name in package):
            own = [package.get(name, 0.0) for name in total.perils]
            shares[f"for {' with '.join(package)}"] = np.array(own)
    return shares


def comparisons(total: Tariff, current: Current, by: Basis) -> dict[str, Comparison]:
    """The total at each of the `mixes`, and at each area's own."""
    assert total.territory is not None
    mix, codes = Mix.of(total), total.territory.areas[["area"]]

    def relativities(tariff: Current) -> Floats:
        return np.asarray(with_current(codes, tariff.areas)[CURRENT[by]], dtype=float)

    # A peril that the current tariff lacks is compared with its total.
    whole = relativities(current)
    parts = [relativities(current.of_peril(name)) for name in total.perils]
    by_peril = mix.averaging_one(np.column_stack(parts))
    by_mix = {}
    for name, shares in (mixes(total) | {_AREA: mix.own}).items():
        everywhere, weight = np.broadcast_to(shares, by_peril.shape), mix.of_areas
        before = (everywhere * by_peril).sum(axis=1)
        if name == _BOOK or (name == _AREA and not current.perils):
            before = whole
        elif name != _AREA:  # a package's average is over the areas in which its perils are held
            in_peril = mix.weights / np.where(mix.of_book > 0, mix.of_book, 1.0)
            weight = in_peril @ shares
        by_mix[name] = Comparison(everywhere, weight, rebased(before, weight))
    return by_mix


def total_breaches(total: Tariff, *, current: Current | None, pairs: Ints | None) -> Iterator[str]:
    """A phrase for each of the total's constraints that the perils' published tables break."""
    if total.territory is None or not total.constraints:
        return
    constraints, mix = Constraints(**total.constraints), Mix.of(total)
    areas = total.territory.areas[["area", "zone"]]
    on_steps = Constraints(max_step=constraints.max_step)
    for by in BASES:
        charged = mix.averaging_one(relativities_of(total, APPLIED[by]))
        for name, shares in mixes(total).items():
            for fault in breaches(on_steps, areas, charged @ shares, pairs):
                yield f"by {by} and {name}, the total's {fault}"
        if current is None or not constraints.caps_change:
            continue
        for name, compared in comparisons(total, current, by).items():
            before = areas.assign(current=compared.current, weight=compared.weight)
            for fault in breaches(constraints, before, (compared.shares * charged).sum(1), None):
                yield f"by {by} and {name}, the total's {fault}"
