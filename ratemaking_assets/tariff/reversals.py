"""Where the rates of an ordered factor zig-zag, and whether the claims bear that out.

A reversal that the claims do not confirm charges for noise, and so do several in one factor. A lone
confirmed one is a true spike.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.tariff.calibration import TOLERANCE, Experience
from ratemaking_assets.tariff.lookup import positions
from ratemaking_assets.tariff.model import Rules, Tariff
from ratemaking_assets.tariff.rating import rate

_LONGEST = 2  # steps; a longer rise or fall is the shape of the curve
_FALSE_CONFIRMATIONS = 0.05  # for a factor, shared among its steps
COLUMNS = ["factor", "level", "next_level", "relativity", "next_relativity", "confirmed"]


def turning_points(rates: Floats) -> list[int]:
    """The positions at which `rates` turn, having moved by over `TOLERANCE` before and after.

    >>> turning_points(np.array([1.0, 1.2, 1.19, 1.5, 1.3, 1.6]))
    [3, 4]
    """
    logs, least = np.log(rates), np.log1p(TOLERANCE)
    turns, direction, highest, lowest = [], 0, 0, 0
    for at, value in enumerate(logs):
        highest = at if value >= logs[highest] else highest
        lowest = at if value <= logs[lowest] else lowest
        if direction >= 0 and logs[highest] - value > least:
            turns += [highest] if direction else []
            direction, lowest = -1, at
        elif direction <= 0 and value - logs[lowest] > least:
            turns += [lowest] if direction else []
            direction, highest = 1, at
    return turns


def reversals(tariff: Tariff, rows: pd.DataFrame) -> pd.DataFrame:
    """Each short fall between two rises of a banded factor's rates, or rise between two falls.

    Args:
        tariff: its relativities of cost are read, or without amounts those of frequency.
        rows: the policies that it was fitted on.

    Returns:
        `COLUMNS`, a row per reversal. It is `confirmed` if the claims of its two levels differ in
        that direction by more than chance.
    """
    measure, amount = ("cost", "claim_amount") if tariff.has_cost else ("frequency", "claim_count")
    records, experience = [], None
    for table in tariff.tables:
        axis = table.axes[0]
        if table.name != axis.column or axis.kind != "banded":
            continue
        bands = table.rows.reset_index(drop=True).iloc[: axis.named].query("exposure > 0")
        turns = turning_points(bands[measure].to_numpy(float))
        short = [[start, end] for start, end in pairwise(turns) if end - start <= _LONGEST]
        if not short:
            continue
        if experience is None:
            experience = Experience.of(rate(tariff, rows), rows, rows[amount].to_numpy(float))
        level = positions(axis, rows[factor_column(axis.column)], Rules())[0]
        own, steps = experience.by(level), len(bands) - 1
        for ends in short:
            pair = bands.iloc[ends]
            rates = pair[measure].to_numpy(float)
            confirmed = _z(rates, own.loc[pair.index]) > -ndtri(_FALSE_CONFIRMATIONS / 2 / steps)
            records.append((table.name, *pair["level"], *rates, bool(confirmed)))
    return pd.DataFrame(records, columns=COLUMNS).astype({"confirmed": bool})


def _z(rates: Floats, own: pd.DataFrame) -> float:
    """How many standard errors two levels' own costs differ by, the way that their `rates` do."""
    roots = np.sqrt(rates * own["capped_ratio"].to_numpy())
    error = np.sqrt(rates @ own["error"].to_numpy() ** 2)
    return float(np.sign(rates[1] - rates[0]) * (roots[1] - roots[0]) / error)


def zig_zags(table: pd.DataFrame) -> pd.DataFrame:
    """The `reversals` that are a fault. A factor's only one, if confirmed, is a true spike."""
    alone = ~table["factor"].duplicated(keep=False)
    return table[~(alone & table["confirmed"])]
