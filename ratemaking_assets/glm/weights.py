"""How much each row counts in rating: less in a fleet or an old year, and nothing in a storm."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import betaln

from ratemaking_assets.core.arrays import Bools, Floats, totals
from ratemaking_assets.core.levels import level_codes, positions_in
from ratemaking_assets.evaluation.volatility import row_weights
from ratemaking_assets.glm.evidence import SDS, weigh_variances

_LARGE = 5.0  # expected claims up to which a customer is left alone, as a private one is


@dataclass(frozen=True)
class Weights:
    """What is weighed down. The base rates are balanced on all rows, which loads it back.

    customers: `rows, claims, expected, weight` for each customer that counts for less, by its key.
        Without counts, `losses` takes the place of `claims`.
    luck: the variance of a customer's own level of frequency, around 1.
    events: `event, year, area` and its experience, for each area and year that is left out.
    half_life: the years in which a year's weight in the maps halves, if it does.
    saturation: without counts, the most exposure that one row counts for: see `Volatility`.
    weather: without counts, whether neighbouring rows have their good and bad years together.
    """

    customers: pd.DataFrame = field(default_factory=pd.DataFrame)
    luck: float = 0.0
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    half_life: float | None = None
    saturation: float = np.inf
    weather: bool = False

    def of(self, rows: pd.DataFrame, *, counts: bool) -> Floats | None:
        """Each row's weight in a model of `counts` or else of sizes; None if all count in full."""
        weight = None
        if counts and len(self.customers):
            at = self.customers.index.get_indexer(customer_keys(rows))
            weight = np.append(self.customers["weight"], 1.0)[at]
        if np.isfinite(self.saturation):
            independent = row_weights(rows["exposure"].to_numpy(float), self.saturation)
            weight = independent if weight is None else weight * independent
        if len(self.events):
            weight = np.ones(len(rows)) if weight is None else weight
            weight[self.in_event(rows)] = 0.0
        return weight

    def customers_in_words(self) -> str:
        """What the large customers' experience counts for, as a sentence without its full stop."""
        weight = self.customers["weight"]
        if "losses" in self.customers:
            losses = self.customers["losses"]
            return f"Their losses of {losses.sum():,.0f} count as {losses @ weight:,.0f}"
        claims = self.customers["claims"]
        return f"In frequency their {claims.sum():,.0f} claims count as {claims @ weight:,.0f}"

    def in_event(self, rows: pd.DataFrame) -> Bools:
        """Which rows lie in an area and year that is left out."""
        struck = np.zeros(len(rows), dtype=bool)
        for year, event in self.events.groupby("year") if len(self.events) else ():
            inside = positions_in(event["area"].unique(), rows["area"]) >= 0
            struck |= inside & (rows["year"].to_numpy() == year)
        return struck


def customer_keys(rows: pd.DataFrame) -> pd.Series:
    """Who shares their luck: the study's customers, or else the rows of one policy."""
    return rows["customer_key" if "customer_key" in rows else "policy"]


def weigh_customers(
    policies: pd.DataFrame, expected: Floats, *, claims: Floats | None = None
) -> Weights:
    """Weights for the customers whose rows share their luck, from each row's `expected` claims.

    With luck of variance k, a customer that expects E claims says no more about anyone else than
    E / (1 + k·E) independent claims would. Its first expected claim counts in full.
    `claims` stands in for the policies' own counts.
    """
    if "policy" not in policies and "customer_key" not in policies:
        return Weights()
    customer, keys = pd.factorize(customer_keys(policies))
    claims = policies["claim_count"].to_numpy(float) if claims is None else claims
    due, rows = totals(customer, expected), np.bincount(customer)
    large = (due > _LARGE) & (rows > 1)
    if not large.any():
        return Weights()
    theirs = large[customer]
    area = level_codes(policies["area"])[0] if "area" in policies else np.zeros(len(claims), int)
    pairs = pd.DataFrame({"claims": claims[theirs], "due": expected[theirs]})
    pairs = pairs.groupby([customer[theirs], area[theirs]]).sum()
    where = pairs.index.get_level_values(1)
    luck = _luck(
        pairs["claims"].to_numpy(),
        pairs["due"].to_numpy(),
        totals(area, claims)[where],
        totals(area, expected)[where],
    )
    if not luck:
        return Weights()
    table = pd.DataFrame({"rows": rows, "claims": totals(customer, claims), "expected": due}, keys)
    table = table[large].assign(weight=1 / (1 + luck * (due[large] - 1)))
    if "id" in policies:  # by which a reader can find the customer
        table.insert(0, "id", policies["id"][theirs].groupby(keys[customer[theirs]]).min())
    return Weights(table.sort_values("expected", ascending=False, kind="stable"), luck)


def _luck(claims: Floats, due: Floats, area_claims: Floats, area_due: Floats) -> float:
    """The variance of luck, from each customer's share of its area's claims.

    That share is beta-binomial whatever the area's own level, so territory is not taken for luck.
    """
    share = due / area_due
    told = (share < 1 - 1e-9) & (area_claims > 1)
    own, others, share = claims[told], (area_claims - claims)[told], share[told]
    plain = own @ np.log(share) + others @ np.log1p(-share)
    sds, evidence = SDS[::3], []
    for sd in sds:
        first, second = 1 / (sd**2 * (1 - share)), 1 / (sd**2 * share)
        evidence.append((betaln(own + first, others + second) - betaln(first, second)).sum())
    return weigh_variances(np.array(evidence) - plain, sds).rated if told.any() else 0.0
