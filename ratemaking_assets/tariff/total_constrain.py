"""Moving the perils' territories as little as it takes for their total to meet its caps.

A peril's own tests on held-out rows are of its rates before these caps.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.tariff.build import region_averages, with_current
from ratemaking_assets.tariff.checks import broken_constraints
from ratemaking_assets.tariff.constrain import NO_LOCATION, area_limits, zone_limits
from ratemaking_assets.tariff.constraints import ConflictError, Constraints
from ratemaking_assets.tariff.current import Current
from ratemaking_assets.tariff.impact import CURRENT
from ratemaking_assets.tariff.model import APPLIED, BASES, Basis, Tariff, Territory
from ratemaking_assets.tariff.rating import rate
from ratemaking_assets.tariff.total import Mix, combine, relativities_of
from ratemaking_assets.tariff.total_constraints import comparisons, mixes, total_breaches
from ratemaking_assets.tariff.total_programme import PerilPart, TotalCaps, solve

_CAPS = ("max_increase", "max_decrease", "max_step")
_SOLVER_SLACK = 1e-10
_AT_THE_CAP = 1e-5
# The margins that are tried in turn: as multiples of the rounding, or else as they stand.
_FOR_ROUNDING, _FOR_THE_SOLVER = np.geomspace(1 / 8, 4, 11), np.geomspace(1e-8, 1e-2, 7)
_HELD: dict[Basis, str] = {"zone": "zone_held_by", "area": "held_by"}
# The relativities by area and peril, those of each peril's zones, and the areas that are free.
_Solution = tuple[Floats, list[Floats], Bools]


def constrain_total(
    total: Tariff,
    book: pd.DataFrame,
    constraints: Constraints,
    *,
    current: Current | None = None,
    currents: Mapping[str, Current | None] | None = None,
    pairs: Ints | None = None,
) -> Tariff:
    """`total` under the caps on change and on steps among `constraints`.

    Each peril still balances, and still meets its own constraints.

    Args:
        total: From `combine`.
        book: The rows that it was combined on, with every year on which a peril balances.
        constraints: Only the caps on change and on steps count.
        current: The tariff in force.
        currents: By peril, the one against which its own constraints cap its change.
        pairs: The positions of each two areas that adjoin.

    Raises:
        ConflictError: If no such tariff was found.
    """
    caps = {key: limit for key, limit in constraints.given().items() if key in _CAPS}
    total = replace(total, constraints=caps)
    if total.territory and "max_step" in caps and pairs is None:
        raise ConflictError(NO_LOCATION)
    if not any(total_breaches(total, current=current, pairs=pairs)):
        return total
    problem = _Problem(total, current, currents or {}, pairs)
    unit = max(own.constraints.get("rounding", 0.0) for own in total.perils.values())
    # Rounding, and the off-balance that it leaves, may break a cap again: so draw the caps in.
    for margin in (0.0, *(unit * _FOR_ROUNDING if unit else _FOR_THE_SOLVER)):
        if (places := problem.territories(float(margin))) is None:
            break
        again = combine(_rebalanced(total, places, book), book, shared_zones=total.shared_zones)
        moved = replace(total, perils=again.perils, base=again.base, territory=again.territory)
        if problem.is_met(moved):
            return moved
    own = sorted({key for peril in total.perils.values() for key in peril.constraints})
    flat = [
        f"the flat rate of {name}" for name, peril in total.perils.items() if not peril.territory
    ]
    obstacles = [*([f"the perils' own {', '.join(own)}"] if own else []), *flat]
    raise ConflictError(
        f"The total's {' and '.join(caps)} cannot hold while each peril balances"
        + (f", given {' and '.join(obstacles)}." if obstacles else ".")
    )


class _Problem:
    """The total and all that limits it."""

    def __init__(
        self,
        total: Tariff,
        current: Current | None,
        currents: Mapping[str, Current | None],
        pairs: Ints | None,
    ) -> None:
        self.total, self.current, self.currents = total, current, currents
        self.pairs = np.empty((0, 2), dtype=np.int64) if pairs is None else pairs
        self.constraints, self.mix = Constraints(**total.constraints), Mix.of(total)
        self.mapped = {name: own.territory for name, own in total.perils.items() if own.territory}

    def is_met(self, moved: Tariff) -> bool:
        for name, own in moved.perils.items():
            current = self.currents.get(name)
            if broken_constraints(
                own, current=current.areas if current else None, pairs=self.pairs
            ):
                return False
        return not any(total_breaches(moved, current=self.current, pairs=self.pairs))

    def territories(self, margin: float) -> dict[str, Territory] | None:
        """Each peril's territory under the caps less `margin`, or None if there is none."""
        places, shares = dict(self.mapped), list(mixes(self.total).values())
        for by in BASES:
            compared = []
            if self.current and self.constraints.caps_change:
                compared = list(comparisons(self.total, self.current, by).values())
            pairs = self.pairs[:0] if self.constraints.max_step is None else self.pairs
            both_ways = np.vstack([pairs, pairs[:, ::-1]])
            caps = TotalCaps(self.constraints, self.mix, shares, compared, both_ways, margin)
            try:
                parts = [self._part(name, by, margin) for name in self.mapped]
            except ConflictError:  # the margin has closed a peril's own range
                return None
            if (solution := self._closest(parts, caps, by)) is None:
                return None
            reason = _reasons(caps, solution[0])
            if by == "zone":
                solution, reason = self._rejoined(parts, caps, solution, reason)
            values, in_zones, free = solution
            for name, part, zone_values in zip(self.mapped, parts, in_zones, strict=True):
                own = values[:, part.column]
                places[name] = _with_values(places[name], by, part, own, zone_values, free, reason)
        return places

    def _rejoined(
        self, parts: list[PerilPart], caps: TotalCaps, solution: _Solution, reason: pd.Series
    ) -> tuple[_Solution, pd.Series]:
        """The solution in which an area without a cover's policies has its zone's rate, if it may.

        That moves the average of a package of covers, so the other areas are solved for again.
        """
        values, in_zones, free = solution
        rejoined = values.copy()
        for part, zone_values in zip(parts, in_zones, strict=True):
            is_empty = part.weight == 0
            rejoined[is_empty, part.column] = zone_values[part.member[is_empty]]
        reason = reason.where(reason != "", _reasons(caps, rejoined))
        may_rejoin = free & (reason == "").to_numpy()
        tied = [replace(part, tied=may_rejoin & (part.weight == 0)) for part in parts]
        if not any(part.tied.any() for part in tied):
            return solution, reason
        if (again := self._closest(tied, caps, "zone", also_free=free)) is None:
            return solution, reason
        now = _reasons(caps, again[0])
        return again, now.where(now != "", reason)

    def _part(self, name: str, by: Basis, margin: float) -> PerilPart:
        territory, current = self.mapped[name], self.currents.get(name)
        constraints = Constraints.stored(self.total.perils[name].constraints)
        areas = with_current(territory.areas, current.areas if current else None)
        areas, weight = areas.assign(current=areas[CURRENT[by]]), areas["weight"].to_numpy(float)
        member = pd.Index(territory.zones["zone"]).get_indexer(areas["zone"])
        target = areas[APPLIED[by]].to_numpy(float)
        average = float(weight @ target)
        spread = (average - margin / 4, average + margin / 4)  # once it is rounded again
        return PerilPart(
            column=list(self.total.perils).index(name),
            target=target,
            weight=weight,
            limits=area_limits(areas, weight, self.pairs, constraints, average=spread),
            member=member,
            zone_target=territory.zones["relativity"].to_numpy(float),
            zone_limits=zone_limits(territory.zones, member[self.pairs], constraints),
            tied=np.zeros(len(areas), dtype=bool),
        )

    def _closest(
        self, parts: list[PerilPart], caps: TotalCaps, by: Basis, also_free: Bools | bool = False
    ) -> _Solution | None:
        """By zone, an area leaves its zones only once their rates break a limit of its own."""
        values = relativities_of(self.total, APPLIED[by])
        free = caps.beyond_change(values, slack=_SOLVER_SLACK) | (by == "area")
        for part in parts:
            free |= part.target != part.zone_target[part.member]
        watched = caps.rises(values) > caps.step / 2
        has_steps = len(caps.pairs) or any(part.limits.step is not None for part in parts)
        if has_steps:  # or one area's cap would drag the whole zone of its neighbour along
            free = self._with_neighbours(free)
        free = free | also_free
        while True:
            if (solved := solve(parts, caps, free=free, watched=watched)) is None:
                if free.all():
                    return None
                wider = self._with_neighbours(free)
                free = wider if (wider != free).any() else np.ones_like(free)
                continue
            for part, own in zip(parts, solved[0], strict=True):
                values[:, part.column] = own
            beyond = caps.beyond_change(values, slack=_SOLVER_SLACK)
            for part, own in zip(parts, solved[0], strict=True):
                beyond |= ~np.isclose(part.limits.clip(own), own, rtol=_SOLVER_SLACK, atol=0)
            rises = caps.rises(values)
            if not (beyond & ~free).any() and not (rises[~watched] > caps.step).any():
                return values, solved[1], free
            free, watched = free | beyond, watched | (rises > caps.step / 2)

    def _with_neighbours(self, areas: Bools) -> Bools:
        wider = areas.copy()
        wider[self.pairs[areas[self.pairs].any(axis=1)]] = True
        return wider


def _reasons(caps: TotalCaps, values: Floats) -> pd.Series:
    """The cap on the total at which each area stands, or an empty text."""
    reason = pd.Series("", index=range(len(values)), dtype="str")
    is_steepest = (caps.rises(values) > caps.step - _AT_THE_CAP).any(axis=1)
    reason.iloc[np.unique(caps.pairs[is_steepest])] = "total max_step"
    return reason.mask(caps.beyond_change(values, slack=-_AT_THE_CAP), "total max_change")


def _with_values(
    territory: Territory,
    by: Basis,
    part: PerilPart,
    values: Floats,
    zone_values: Floats,
    free: Bools,
    reason: pd.Series,
) -> Territory:
    """`territory` with a solution, rounded, as its relativities on the basis `by`."""
    areas, zones = territory.areas.copy(), territory.zones.copy()
    if by == "area":
        areas[APPLIED[by]] = part.limits.admit(values)
        stayed = np.isclose(areas[APPLIED[by]], part.target, rtol=_AT_THE_CAP, atol=0)
        areas[_HELD[by]] = reason.where(reason != "", areas[_HELD[by]].where(stayed, ""))
        return replace(territory, areas=areas)
    rounded = part.zone_limits.admit(zone_values)
    # A free area that no limit holds has come out at its zone's rate, but for the solver's error.
    is_near = np.isclose(values, zone_values[part.member], rtol=_AT_THE_CAP, atol=0)
    is_loose = (reason == "").to_numpy() & is_near
    areas[APPLIED[by]] = part.limits.admit(np.where(~free | is_loose, rounded[part.member], values))
    own_reason = areas[_HELD[by]].where(areas[_HELD[by]] != "", "total max_step")
    is_apart = areas[APPLIED[by]] != rounded[part.member]
    areas[_HELD[by]] = reason.where(reason != "", own_reason).where(is_apart, "")
    at_a_step = zones.index.isin(part.member[(reason == "total max_step") & ~is_apart])
    zones["relativity"] = rounded
    zones["held_by"] = zones["held_by"].mask(at_a_step & (zones["held_by"] == ""), "total max_step")
    return replace(territory, areas=areas, zones=zones)


def _rebalanced(
    total: Tariff, places: Mapping[str, Territory], book: pd.DataFrame
) -> dict[str, Tariff]:
    """The perils with these territories, and base rates that still give their totals."""
    perils = dict(total.perils)
    for name, place in places.items():
        perils[name] = replace(perils[name], territory=_parted_again(place))
    before, after = (rate(replace(total, perils=own), book) for own in (total.perils, perils))
    for name in places:
        own, base = perils[name], perils[name].base.copy()
        counted = book["year"].isin(own.balance["years"]).to_numpy()
        if not before.perils[name].factors[own.measures[0]][counted].any():
            continue  # a trial's rows need not hold every cover
        for measure in own.measures:  # cost comes last, and gives the off-balance
            scale = [
                before.perils[name].expected(measure, by)[counted].sum()
                / after.perils[name].expected(measure, by)[counted].sum()
                for by in BASES
            ]
            base[measure] *= scale
        base["off_balance"] *= scale
        if "severity" in base:
            base["severity"] = base["cost"] / base["frequency"]
        perils[name] = replace(own, base=base)
    return perils


def _parted_again(territory: Territory) -> Territory:
    """`territory` with frequency, severity and the regions in line with its relativities."""
    areas, zones, share = territory.areas.copy(), territory.zones.copy(), territory.frequency_share
    for table, prefix in ((areas, ""), (areas, "zone_"), (zones, "")):
        whole, severity = table[f"{prefix}relativity"], f"{prefix}severity_relativity"
        if severity in table:
            if share is not None:
                table[severity] = whole ** (1 - share)
            table[f"{prefix}frequency_relativity"] = whole / table[severity]
    return replace(territory, areas=areas, zones=zones, regions=region_averages(areas))
