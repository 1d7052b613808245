"""Multiplying out a tariff for rows in canonical form."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import of_peril
from ratemaking_assets.core.arrays import Bools, Floats
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.tariff.lookup import Notes, relativities
from ratemaking_assets.tariff.model import BASES, Basis, Layout, Tariff
from ratemaking_assets.tariff.placing import Placed, place


@dataclass(frozen=True)
class Rated:
    """`factors` holds exposure × the factors' relativities, for each of the tariff's measures."""

    tariff: Tariff
    factors: dict[str, Floats]
    placed: Placed | None
    notes: Notes
    # With perils: each on all the rows, with no exposure where they lack its cover. `factors` is
    # then the sum of the perils' before territory, base rates included.
    perils: dict[str, "Rated"] = field(default_factory=dict)

    def expected(self, measure: str, by: Basis) -> Floats:
        """Each row's expected claims, for the `measure` "frequency", or its expected "cost"."""
        if self.perils:
            return np.asarray(sum(own.expected(measure, by) for own in self.perils.values()))
        expected = self.tariff.base_rate(measure, by) * self.factors[measure]
        territory = self.tariff.territory
        if self.placed and territory:
            severity = self.placed.severity.get(by)
            expected *= territory.effect(self.placed.relativity[by], measure, severity)
        return expected


def require_basis(by: str) -> None:
    """Raise `InputError` unless a caller's `by` is a way to rate."""
    if by not in BASES:
        raise InputError(Problem(f"cannot rate by {by!r}.", 'Rate by "zone" or by "area".'))


def rate(tariff: Tariff, rows: pd.DataFrame, *, layout: Layout | None = None) -> Rated:
    """Rate `rows`, whose exposure is in years. `layout` is for area codes as a user writes them.

    With perils, the rows have each cover's exposure under `columns.of_peril`.
    """
    if tariff.perils:
        return _rate_total(tariff, rows, layout)
    factors, notes = relativities(tariff.tables, rows, tariff.rules, tariff.measures)
    exposure = rows["exposure"].to_numpy(dtype=float, na_value=np.nan)
    usable = np.isfinite(exposure) & (exposure >= 0)
    if not usable.all():
        notes["exposure missing or negative: not rated"] = ~usable
        exposure = np.where(usable, exposure, np.nan)
    for product in factors.values():
        product *= exposure
    placed = _placed(tariff, rows, layout)
    return Rated(tariff, factors, placed, (placed.notes if placed else {}) | notes)


def _placed(tariff: Tariff, rows: pd.DataFrame, layout: Layout | None) -> Placed | None:
    if tariff.territory is None:
        return None
    return place(tariff.territory, rows, layout or Layout(), reach_km=tariff.rules.neighbour_km)


def _rate_total(total: Tariff, rows: pd.DataFrame, layout: Layout | None) -> Rated:
    perils, notes, uncovered = {}, Notes(), np.ones(len(rows), dtype=bool)
    for name, own in total.perils.items():
        exposure = rows[of_peril("exposure", name)].to_numpy(dtype=float, na_value=np.nan)
        holds = exposure != 0
        perils[name] = _rate_cover(own, rows.assign(exposure=exposure), holds, layout)
        uncovered &= ~holds
        for note, where in perils[name].notes.items():
            notes[note] = notes.get(note, False) | where
    if (uncovered := uncovered & (rows["exposure"] != 0).to_numpy(bool)).any():
        notes["holds no cover of this tariff: no cost"] = uncovered
    factors = {
        measure: np.asarray(
            sum(
                own.tariff.base_rate(measure, "zone") * own.factors[measure]
                for own in perils.values()
            )
        )
        for measure in total.measures
    }
    return Rated(total, factors, _placed(total, rows, layout), notes, perils)


def _rate_cover(peril: Tariff, rows: pd.DataFrame, holds: Bools, layout: Layout | None) -> Rated:
    """`rate`, where only the rows that hold the cover need its factors, or get its notes."""
    if holds.all():
        return rate(peril, rows, layout=layout)

    def on_all_rows(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(rows), dtype=values.dtype)
        spread[holds] = values
        return spread

    held, placed = rate(replace(peril, territory=None), rows[holds]), _placed(peril, rows, layout)
    notes = {note: where & holds for note, where in (placed.notes if placed else {}).items()}
    notes = {note: where for note, where in notes.items() if where.any()}
    notes |= {note: on_all_rows(where) for note, where in held.notes.items()}
    return Rated(peril, {m: on_all_rows(x) for m, x in held.factors.items()}, placed, notes)
