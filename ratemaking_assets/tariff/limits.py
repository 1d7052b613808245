"""The range that the constraints leave to each area or zone, exactly and on the rounding grid.

If two sets of relativities meet the bounds and the cap on steps, so do their elementwise minimum
and maximum. There is therefore a lowest and a highest admissible set, found by passing each bound
on from neighbour to neighbour, and the constraints conflict exactly where the two cross.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ratemaking_assets.core.arrays import Bools, Floats, Ints
from ratemaking_assets.tariff.constraints import ConflictError

_SLACK = 1e-12  # relative: 1.1 is within 10% of 1.0, whatever floating point makes of it
_WIDEST = (1e-6, 1e6)


def snap(values: Floats, unit: float | None, *, towards: int = 0) -> Floats:
    """`values` as multiples of `unit`: the nearest above zero, or the next up (1) or down (-1).

    >>> snap(np.array([0.004, 1.127]), 0.05), snap(np.array([1.15, 1.149]), 0.05, towards=-1)
    (array([0.05, 1.15]), array([1.15, 1.1 ]))
    """
    if unit is None:
        return values
    if towards:
        units = towards * np.ceil(towards * values / unit * (1 - towards * _SLACK))
    else:
        units = np.maximum(np.round(values / unit), 1)
    return np.asarray(np.round(units * unit, 12))


@dataclass(frozen=True)
class Bound:
    """A constraint's key, and its least and greatest relativity (NaN: none) for each position."""

    key: str
    low: ArrayLike = np.nan
    high: ArrayLike = np.nan


class Limits:
    """The lowest and highest admissible relativities. Raises `ConflictError` if there are none."""

    def __init__(
        self,
        names: Sequence[str],
        bounds: Sequence[Bound],
        *,
        pairs: Ints,
        step: float | None,
        unit: float | None,
    ) -> None:
        self.names, self.step, self.unit = names, step, unit
        self.pairs = pairs[:0] if step is None else np.vstack([pairs, pairs[:, ::-1]])
        self._sender, self._receiver = self.pairs.T
        bounds = [Bound("rounding", *_WIDEST), *bounds]
        keys = np.array([bound.key for bound in bounds], dtype=object)
        lows = np.array([np.broadcast_to(bound.low, len(names)) for bound in bounds], dtype=float)
        highs = np.array([np.broadcast_to(bound.high, len(names)) for bound in bounds], dtype=float)
        self._asked = np.nanmax(lows, axis=0), np.nanmin(highs, axis=0)
        self._keys = keys[np.nanargmax(lows, axis=0)], keys[np.nanargmin(highs, axis=0)]
        self.low, self._low_from = self._spread(snap(self._asked[0], unit, towards=1), 1)
        self.high, self._high_from = self._spread(snap(self._asked[1], unit, towards=-1), -1)
        if (self.low > self.high * (1 + _SLACK)).any():
            raise ConflictError(self._conflicts())

    def clip(self, values: Floats) -> Floats:
        """`values` within the limits. If their steps were admissible, they stay so."""
        return np.clip(values, self.low, self.high)

    def admit(self, values: Floats) -> Floats:
        """`values` rounded and within the limits. Where a step is too steep, both sides yield."""
        values = self.clip(snap(values, self.unit))
        middle = (self._spread(values, 1)[0] + self._spread(values, -1)[0]) / 2
        return self._spread(snap(middle, self.unit), -1)[0]

    def steep(self, values: Floats, *, share: float = 1.0) -> Bools:
        """The `pairs` whose second value exceeds the first by over `share` of the cap on steps."""
        allowed = values[self._sender] * (1 + share * (self.step or 0)) * (1 + _SLACK)
        return np.asarray(values[self._receiver] > allowed)

    def held_by(self, values: Floats, wanted: Floats) -> NDArray[np.object_]:
        """The constraint that keeps each value from the one `wanted`, or an empty text."""
        here = np.arange(len(values))
        moved = ~np.isclose(values, snap(wanted, self.unit), rtol=1e-4, atol=0)
        reason = np.where(moved & (self.step is not None), "max_step", "").astype(object)
        for limit, source, keys in (
            (self.low, self._low_from, self._keys[0]),
            (self.high, self._high_from, self._keys[1]),
        ):
            own = moved & (source == here) & np.isclose(values, limit, rtol=1e-4, atol=0)
            reason[own] = keys[own]
        return reason

    def _spread(self, values: Floats, towards: int) -> tuple[Floats, Ints]:
        """Raise (1) or lower (-1) values until every step is admissible, and say for whom."""
        values, source = values.copy(), np.arange(len(values))
        changed = np.ones(len(values), dtype=bool)
        while changed.any():
            live = changed[self._sender]
            sender, receiver = self._sender[live], self._receiver[live]
            offer = values[sender] / (1 + (self.step or 0)) ** towards
            offer = snap(offer, self.unit, towards=towards)
            binds = towards * (offer - values[receiver]) > _SLACK * offer
            sender, receiver, offer = sender[binds], receiver[binds], offer[binds]
            (np.maximum if towards > 0 else np.minimum).at(values, receiver, offer)
            won = values[receiver] == offer
            source[receiver[won]] = source[sender[won]]
            changed[:] = False
            changed[receiver] = True
        return values, source

    def _conflicts(self) -> str:
        """For each pair of constraints that collide, the worst case in words."""
        crossed = np.flatnonzero(self.low > self.high * (1 + _SLACK))
        crossed = crossed[np.argsort((self.high - self.low)[crossed], kind="stable")]
        cases: dict[tuple[str, str], tuple[int, int]] = {}
        for at in crossed:
            floor, ceiling = self._low_from[at], self._high_from[at]
            cases.setdefault((self._keys[0][floor], self._keys[1][ceiling]), (floor, ceiling))
        sentences = []
        for keys, (floor, ceiling) in cases.items():
            least, most = self._asked[0][floor], self._asked[1][ceiling]
            involved, obstacle = list(keys), ""
            if floor != ceiling:
                involved.append("max_step")
                obstacle = f", and steps of at most {self.step:.4g} cannot bridge that"
            elif least <= most:
                obstacle = f", and no multiple of {self.unit:g} lies in that range"
            if obstacle and self.unit is not None:
                involved.append("rounding")
            sentences.append(
                f"{' and '.join(dict.fromkeys(involved))} conflict: {keys[0]} needs "
                f"{self.names[floor]} at {least:.4f} or more, {keys[1]} needs "
                f"{self.names[ceiling]} at {most:.4f} or less{obstacle}."
            )
        return " ".join(sentences)
