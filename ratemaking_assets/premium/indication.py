"""The overall change of rates that the experience calls for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95
from ratemaking_assets.premium.formula import Loads

# Losses are fully credible if they lie within 5% of their mean nine times in ten. For claims of one
# size, that is the classical standard of 1,082 claims.
_FULLY_CREDIBLE = 0.05 / 1.6448536269514722  # as a coefficient of variation

# The kinds of figure in the exhibit. A rate is an amount for a year of exposure.
AMOUNT, RATE, FACTOR, RATIO, CHANGE = "amount", "rate", "factor", "ratio", "change"


@dataclass(frozen=True, kw_only=True)
class Totals:
    """The experience behind an indication.

    Attributes:
        exposure: In years.
        premium: As earned.
        on_level_premium: At today's rates.
        recorded_losses: As in the data.
        losses: The same, developed and trended, with all large losses and events.
        large_losses: The part of `losses` above the cap on a claim.
        event_losses: The part of the rest in the areas and years of an event.
        uncosted_losses: What is added to `losses` for claims that have no amount.
        loss_variance: The variance of `losses` and `uncosted_losses` together.
    """

    exposure: float
    premium: float
    on_level_premium: float
    recorded_losses: float
    losses: float
    large_losses: float = 0.0
    event_losses: float = 0.0
    uncosted_losses: float = 0.0
    loss_variance: float = 0.0


@dataclass(frozen=True)
class Indication:
    """Changes are shares of on-level premium.

    Attributes:
        indicated: The change at which premium meets losses, expenses and profit.
        lower, upper: Its 95% limits.
        credibility: From 0 to 1, by the square-root rule.
        selected: The change that the premiums are solved for.
        exhibit: `line, item, formula, value, kind`: the working, a line at a time.
        perils: The indicated change of each peril that has a premium of its own.
    """

    indicated: float
    lower: float
    upper: float
    credibility: float
    selected: float
    exhibit: pd.DataFrame
    perils: pd.DataFrame | None = None

    def sheet(self) -> pd.DataFrame:
        """The exhibit with its values under `amount`, `factor` and `share`, each of one format."""
        lines = self.exhibit
        kinds = {"amount": [AMOUNT, RATE], "factor": [FACTOR], "share": [RATIO, CHANGE]}
        values = {name: lines["value"].where(lines["kind"].isin(of)) for name, of in kinds.items()}
        return lines.drop(columns=["value", "kind"]).assign(**values)

    def __str__(self) -> str:
        return str(self.sheet().to_string(index=False, na_rep=""))


def indicate(totals: Totals, loads: Loads, *, selected: float | None = None) -> Indication:
    """The indication by the loss-ratio method and, beside it, by the pure-premium method.

    Args:
        totals: The experience.
        loads: Expenses and profit.
        selected: The overall change that is chosen. Default: the indicated one.
    """
    premium, permissible = totals.on_level_premium, loads.permissible_ratio
    ordinary = totals.losses - totals.large_losses - totals.event_losses
    projected = totals.losses + totals.uncosted_losses
    with_handling = projected * (1 + loads.claims_expense)

    loss_ratio = with_handling / premium
    fixed_ratio = loads.fixed_expense * totals.exposure / premium
    indicated = (loss_ratio + fixed_ratio) / permissible - 1

    pure_premium = with_handling / totals.exposure
    needed_premium = (pure_premium + loads.fixed_expense) / permissible
    average_premium = premium / totals.exposure
    by_pure_premium = needed_premium / average_premium - 1

    variation = float(np.sqrt(totals.loss_variance)) / projected
    credibility = min(1.0, _FULLY_CREDIBLE / variation) if variation else 1.0
    margin = Z_95 * variation * loss_ratio / permissible
    without_losses = fixed_ratio / permissible - 1  # which the margin of few claims can pass
    lower, upper = max(indicated - margin, without_losses), indicated + margin
    selected = indicated if selected is None else selected

    lines = [
        ("Years of exposure", "", totals.exposure, AMOUNT),
        ("Earned premium", "", totals.premium, AMOUNT),
        ("On-level factor", "", premium / totals.premium, FACTOR),
        ("On-level premium", "(2) × (3)", premium, AMOUNT),
        ("Losses as recorded", "", totals.recorded_losses, AMOUNT),
        ("Development and trend", "", totals.losses / totals.recorded_losses, FACTOR),
        ("Developed and trended losses", "(5) × (6)", totals.losses, AMOUNT),
        ("Of which neither large nor in an event", "(7) − (9) − (10)", ordinary, AMOUNT),
        ("Large-loss load", "", totals.large_losses, AMOUNT),
        ("Event load", "", totals.event_losses, AMOUNT),
        ("Load for claims without an amount", "", totals.uncosted_losses, AMOUNT),
        ("Projected losses", "(8) + (9) + (10) + (11)", projected, AMOUNT),
        ("Claims expense", "", loads.claims_expense, RATIO),
        ("Loss ratio with claims expense", "(12) × (1 + (13)) / (4)", loss_ratio, RATIO),
        ("Fixed expense a year", "", loads.fixed_expense, RATE),
        ("Fixed expense ratio", "(15) × (1) / (4)", fixed_ratio, RATIO),
        ("Variable expense", "", loads.variable_expense, RATIO),
        ("Profit", "", loads.profit, RATIO),
        ("Permissible ratio", "1 − (17) − (18)", permissible, RATIO),
        ("Indicated change, by loss ratio", "((14) + (16)) / (19) − 1", indicated, CHANGE),
        ("Pure premium with claims expense", "(12) × (1 + (13)) / (1)", pure_premium, RATE),
        ("Indicated average premium", "((21) + (15)) / (19)", needed_premium, RATE),
        ("On-level average premium", "(4) / (1)", average_premium, RATE),
        ("Indicated change, by pure premium", "(22) / (23) − 1", by_pure_premium, CHANGE),
        ("Its lower 95% limit", "", lower, CHANGE),
        ("Its upper 95% limit", "", upper, CHANGE),
        ("Credibility", "", credibility, RATIO),
        ("Weighted with no change", "(20) × (27)", credibility * indicated, CHANGE),
        ("Selected change", "", selected, CHANGE),
    ]
    exhibit = pd.DataFrame(lines, columns=["item", "formula", "value", "kind"])
    exhibit.insert(0, "line", range(1, len(exhibit) + 1))
    return Indication(indicated, lower, upper, credibility, selected, exhibit)
