"""The steps that set the new premium, and show what it does to the policies in force."""

from dataclasses import dataclass, field

import pandas as pd

from ratemaking_assets.core.levels import numbers
from ratemaking_assets.pipeline.step import Chains, Result, Run, Scope, step
from ratemaking_assets.premium import dislocation as moves
from ratemaking_assets.premium.base import UnreachableError
from ratemaking_assets.premium.formula import Pricing
from ratemaking_assets.premium.indication import Indication
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.premium import charts
from ratemaking_assets.stages.premium.book import (
    bounds_of,
    experience_of,
    groupings_of,
    in_force,
    loads_of,
    places_of,
)
from ratemaking_assets.stages.premium.perils import with_perils
from ratemaking_assets.stages.premium.pricing import (
    AS_SELECTED,
    CAPS_HOLD,
    out_of_reach,
    solved,
    verdicts,
)
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.tariff.model import BASES
from ratemaking_assets.tariff.rating import rate

_LARGE_SHIFT = 0.05
_THIN_YEAR = 1 / 3  # of the rows of the year before


@dataclass(frozen=True)
class Priced:
    """The premium that the tariff publishes. Without a current premium there is only `pricing`.

    Attributes:
        pricing: Loads, bounds and the solved bases.
        indication: Of the overall change.
        dislocation: Of the policies in force, rated by zone.
        year: The year whose policies those are.
        needed: The change that would bring that book to its technical premium.
        unbounded_scale: The base by zone that would serve with no minimum and no caps.
    """

    pricing: Pricing
    indication: Indication | None = None
    dislocation: moves.Dislocation | None = field(default=None, repr=False)
    year: int = 0
    needed: float = 0.0
    unbounded_scale: float = 1.0

    def exhibits(self) -> dict[str, pd.DataFrame]:
        """The tables that the tariff's workbook shows, by the name of their sheet."""
        if self.indication is None or self.dislocation is None:
            return {}
        tables = _tables(self.dislocation)
        sheets = {name.replace("_", " ").capitalize(): table for name, table in tables.items()}
        if self.indication.perils is not None:
            sheets = {"Indication by peril": self.indication.perils, **sheets}
        return {"Indication": self.indication.sheet(), **sheets}


def _tables(dislocated: moves.Dislocation) -> dict[str, pd.DataFrame]:
    names = ("bands", "groups", "movers", "parts", "caps")
    tables = {f"dislocation_{name}": getattr(dislocated, name) for name in names}
    return {name: table for name, table in tables.items() if len(table)}


@step(
    stage="premium",
    scope=Scope.STUDY,
    reads=["premium", "policies", "factors", "perils"],
    checks=[AS_SELECTED, CAPS_HOLD],
    needs=[needs.asked("premium")],
    final_only=["rate_tables", "rating_policies"],
    chains=Chains.TOTAL,
)
def premium_rates(
    run: Run,
    rate_tables: Draft,
    rating_policies: pd.DataFrame,
    rate_indication: Indication | None = None,
) -> Result:
    """The premium's loads and caps, and the base at which the book gives the selected change."""
    settings, source = run.study.premium, run.study.policies
    assert settings is not None
    assert source is not None
    pricing = Pricing(
        loads=loads_of(settings),
        bounds=bounds_of(settings),
        change=rate_indication.selected if rate_indication else None,
        columns=source.premium_columns,
        annual=source.premium_basis == "annual",
    )
    if rate_indication is None:
        return Result(Priced(pricing), headline="the premium is the cost with its loads")
    if rate_tables.tariff is None:
        return _refusal(f"There is no cost to price: {rate_tables.conflict}")
    rows = in_force(rating_policies)
    book, rated = experience_of(rows, run.study), rate(rate_tables.tariff, rows)
    costs = {str(by): rated.expected("cost", by) for by in BASES}
    try:
        pricing = solved(pricing, book, costs)
    except UnreachableError as error:
        return _refusal(out_of_reach(error, rate_indication.selected, book))

    exposure, current = numbers(book, "exposure"), numbers(book, "premium")
    technical = pricing.loads.technical_premium(costs["zone"], exposure)
    uncapped, new = pricing.premiums(costs["zone"], exposure, current)
    premiums = rows[["policy", "id"]].assign(
        current_premium=current,
        on_level_premium=book["on_level_premium"],
        technical_premium=technical,
        uncapped_premium=uncapped,
        new_premium=new,
    )
    groupings = groupings_of(rows, run.study, rated)
    dislocated = moves.dislocation(premiums, groupings, territory=places_of(groupings))
    priced = Priced(
        pricing,
        rate_indication,
        with_perils(dislocated, premiums, rows, rated),
        year=int(rows["year"].iloc[0]),
        needed=float(technical.sum() / book["on_level_premium"].sum() - 1),
        unbounded_scale=float(new.sum() / technical.sum()),
    )
    return Result(
        priced,
        figures={f"base by {by}": scale for by, scale in pricing.scale.items()},
        verdicts=verdicts(pricing, book, costs),
        headline=f"{rate_indication.selected:+.1%} overall takes {pricing.scale['zone']:.4f} times "
        "the technical premium",
        warnings=_warnings(priced, rate_indication, rating_policies["year"]),
    )


def _refusal(why: str) -> Result:
    unchecked = CAPS_HOLD(False, "Not checked, as there are no premiums.")
    return Result(None, verdicts=[AS_SELECTED(False, why), unchecked])


def _warnings(priced: Priced, indication: Indication, years: pd.Series) -> list[str]:
    warnings = []
    if abs(shift := priced.pricing.scale["zone"] / priced.unbounded_scale - 1) > _LARGE_SHIFT:
        warnings.append(
            f"Keeping the total under the minimum and the caps moves the base by {shift:+.1%}, "
            "which new business pays in full."
        )
    if abs((1 + priced.needed) / (1 + indication.indicated) - 1) > _LARGE_SHIFT:
        warnings.append(
            f"The experience indicates {indication.indicated:+.1%}, but by the new tariff's cost "
            f"the book of {priced.year} needs {priced.needed:+.1%}. Look for a change of rates "
            "that premium.rate_changes lacks, or a trend in premium."
        )
    rows = years.value_counts().sort_index()
    if len(rows) > 1 and rows.iloc[-1] < _THIN_YEAR * rows.iloc[-2]:
        warnings.append(
            f"The base is solved on the {rows.iloc[-1]:,} rows of {priced.year}, though the year "
            f"before has {rows.iloc[-2]:,}. If those are not the book in force, set "
            "policies.valuation_date, or leave that year out of the data."
        )
    return warnings


@step(
    stage="premium",
    scope=Scope.STUDY,
    needs=[needs.CHARGED_PREMIUM],
    after=["tariff"],
    chains=Chains.TOTAL,
)
def dislocation(run: Run, premium_rates: Priced) -> Result:
    """Who pays more and who less under the published premium, and what the caps hold back."""
    dislocated = premium_rates.dislocation
    assert dislocated is not None
    held, policies = dislocated.caps["policies"].sum(), dislocated.bands["policies"].sum()
    capped = f"; the caps hold {held:,} of them" if premium_rates.pricing.bounds.has_caps else ""
    return Result(
        dislocated,
        tables=_tables(dislocated),
        figures={"change": dislocated.change, "policies capped": int(held)},
        chart=charts.bands(dislocated.bands),
        headline=f"{policies:,} policies pay {dislocated.change:+.1%} in all{capped}",
    )
