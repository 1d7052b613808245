"""What must hold of a tariff before it is published. Each function lists what does not."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.tariff.build import with_current
from ratemaking_assets.tariff.constraints import TOLERANCE, Constraints, breaches
from ratemaking_assets.tariff.impact import CURRENT
from ratemaking_assets.tariff.model import APPLIED, BASES, Tariff
from ratemaking_assets.tariff.rating import rate


def totals(tariff: Tariff, book: pd.DataFrame) -> pd.DataFrame:
    """`by, measure, target, scored`: the scores of `book` beside its own claims and cost."""
    rated = rate(tariff, book)
    targets = {"frequency": book["claim_count"].sum()} if tariff.has_counts else {}
    if tariff.has_cost:
        cost = book.filter(["claim_amount", "excess_amount"]).sum().sum()
        targets["cost"] = cost * tariff.balance["uncosted_load"]
    rows = [
        (by, "claims" if name == "frequency" else name, target, rated.expected(name, by).sum())
        for by in BASES
        for name, target in targets.items()
    ]
    return pd.DataFrame(rows, columns=["by", "measure", "target", "scored"])


def summed(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The sum of several perils' `totals`, for the measures that all of them have."""
    groups = pd.concat(tables).groupby(["by", "measure"], sort=False)
    return groups.sum()[groups.size() == len(tables)].reset_index()


def imbalances(table: pd.DataFrame) -> list[str]:
    """The rows of `totals` that miss their target."""
    off = table[~((table["scored"] / table["target"] - 1).abs() <= TOLERANCE)]
    return [
        f"by {by} the {measure} come to {scored:,.2f}, not {target:,.2f}"
        for by, measure, target, scored in off.itertuples(index=False)
    ]


def broken_constraints(
    tariff: Tariff, *, current: pd.DataFrame | None, pairs: Ints | None
) -> list[str]:
    """The tariff's own constraints that what it scores does not meet."""
    if tariff.territory is None:
        return []
    constraints = Constraints.stored(tariff.constraints)
    areas, faults = with_current(tariff.territory.areas, current), []
    for by in BASES:
        applied, basis = areas[APPLIED[by]].to_numpy(), areas.assign(current=areas[CURRENT[by]])
        faults += [f"by {by}, {fault}" for fault in breaches(constraints, basis, applied, pairs)]
    return faults


def gaps(tariff: Tariff, known: Iterable[str]) -> list[str]:
    """The `known` areas that lack exactly one usable rate, and tables with an unusable one."""
    faults = []
    for name, table in {"base": tariff.base, **{t.name: t.rows for t in tariff.tables}}.items():
        if not _usable(table, table.columns.intersection(["frequency", "cost"])).all():
            faults.append(f"the table {name} has a rate that is not a number above zero")
    if tariff.territory is None:
        return faults
    areas, zones = tariff.territory.areas, tariff.territory.zones
    for fault, codes in {
        "no rate": sorted(set(known) - set(areas["area"].tolist())),
        "two rates": areas["area"][areas["area"].duplicated()].tolist(),
        "an unlisted zone": areas["area"][~areas["zone"].isin(zones["zone"])].tolist(),
        "an unusable rate": areas["area"][~_usable(areas, list(APPLIED.values()))].tolist(),
    }.items():
        if codes:
            faults.append(f"{fault} for {len(codes):,} of the areas, such as {codes[0]}")
    return faults


def _usable(table: pd.DataFrame, columns: Sequence[str]) -> pd.Series:
    return (np.isfinite(table[columns]) & (table[columns] > 0)).all(axis=1)
