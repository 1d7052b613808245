"""What the committee's pages are drawn from, and the words that they share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from ratemaking_assets.report.blocks import AreaNotes, Section
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.wording import significant

_CONSTRAINTS = {
    "max_increase": "the cap on rises",
    "max_decrease": "the cap on falls",
    "max_change": "the cap on change",
    "max_step": "the cap on steps",
    "min_relativity": "the floor on relativities",
    "max_relativity": "the ceiling on relativities",
    "territory_weight": "territory's weight",
    "zone_overrides": "a rate set by hand",
    "overrides": "a rate set by hand",
}


@dataclass(frozen=True)
class Proposal:
    """The published tariff, and the experience of the years that it is balanced on.

    Attributes:
        tariff: With perils, their total.
        experience: By area, under their headers: claims if the study counts them, and losses if it
            has amounts.
    """

    tariff: Tariff
    experience: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def parts(self) -> Mapping[str, Tariff]:
        """The tariffs that are added up, by peril. Without perils there is one, with no name."""
        return self.tariff.perils or {"": self.tariff}

    @property
    def measure(self) -> str:
        """The column of the tariff's tables that is charged."""
        return "cost" if self.tariff.has_cost else "frequency"

    @property
    def charged(self) -> str:
        """What a relativity multiplies, in words."""
        return "cost" if self.tariff.has_cost else "claim frequency"

    @property
    def per(self) -> str:
        """What a rate is for. Without claim counts, exposure is often a sum insured."""
        return "a year" if self.tariff.has_counts else "a unit of exposure"

    def money(self, amount: float) -> str:
        """`amount` with the currency. Only an amount under a thousand has decimals."""
        figure = f"{amount:,.2f}" if 1 <= amount < 1000 else significant(amount)
        return f"{self.tariff.currency or ''} {figure}".strip()

    def rate(self, value: float) -> str:
        """A year's cost or, without amounts, a year's claims."""
        return self.money(value) if self.tariff.has_cost else f"{value:.4f} claims"

    def in_currency(self, header: str) -> str:
        return f"{header} ({self.tariff.currency})" if self.tariff.currency else header


@dataclass(frozen=True)
class Lead:
    """The committee's part of the report, less the caveats, which need the whole run's checks."""

    decision: str
    sections: Sequence[Section]
    notes: AreaNotes
    labels: Mapping[str, str]


def in_plain_words(text: str) -> str:
    """`text` without the study's keys for constraints.

    >>> in_plain_words("held through max_step")
    'held through the cap on steps'
    """
    keys = "|".join(_CONSTRAINTS)
    worded = re.sub(rf"\btotal[ ._]({keys})\b", r"\1 in total", text)
    return re.sub(rf"\b({keys})\b", lambda key: _CONSTRAINTS[key[0]], worded)
