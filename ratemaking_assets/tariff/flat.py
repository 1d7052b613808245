"""One rate for all who hold a cover, where its claims are too few to tell them apart."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ratemaking_assets.tariff.model import BASES, Layout, Rules, Tariff


def flat_tariff(balance: dict[str, Any], *, name: str, layout: Layout, rules: Rules) -> Tariff:
    """The tariff without factors or territory that reproduces the totals in `balance`."""
    exposure = balance["exposure"] or 1.0  # with none there are no claims, and the rate is 0
    base = pd.DataFrame({"by": BASES})
    if "claims" in balance:
        base["frequency"] = balance["claims"] / exposure
    if "claims" in balance and "cost" in balance:
        base["severity"] = balance["cost"] / (balance["claims"] or 1.0)
    if "cost" in balance:
        base["cost"] = balance["cost"] / exposure
    base["off_balance"] = 1.0
    return Tariff(name, base, (), None, replace(layout, factors=(), ages={}), rules, balance, {})
