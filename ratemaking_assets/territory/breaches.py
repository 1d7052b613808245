"""The rules that zones break, where a user set their boundaries and so nothing may mend them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ratemaking_assets.core.zone_labels import zone_name
from ratemaking_assets.territory.enclaves import enclosed, pieces
from ratemaking_assets.territory.rules import FULL, ZoneRules
from ratemaking_assets.territory.zones import Zones

_NAMED = 5  # zones in a sentence


def breaches(
    zones: Zones,
    *,
    contiguous: sparse.csr_array | None = None,
    min_exposure: float = 0.0,
    rules: ZoneRules | None = None,
) -> Iterator[str]:
    """A sentence for each rule that `zones` break. The rules are given as to `draw_zones`."""
    member, rules = zones.areas["zone"].to_numpy() - 1, rules or ZoneRules()

    def named(members: Sequence[int] | pd.Index) -> str:
        names = [zone_name(number + 1, zones.labels) for number in members[:_NAMED]]
        more = f" and {len(members) - _NAMED:,} more" if len(members) > _NAMED else ""
        return f"zone{'s' if len(members) > 1 else ''} {', '.join(names)}{more}"

    def broken(key: str, finding: str) -> str:
        return f"territory.{key} does not hold: {finding}. Move areas, or relax that key."

    held = pd.Series(zones.zones["exposure"].to_numpy())
    if len(short := held[held < min_exposure * FULL].sort_values()):
        finding = f"{named(short.index)} fall(s) short of {min_exposure:,.6g}"
        yield broken("min_exposure", f"{finding}, the least with {short.iloc[0]:,.6g}")
    if rules.yearly is not None:
        yearly, floor = rules.yearly.groupby(member).sum(), rules.min_exposure_per_year
        least = yearly.min(axis=1)
        if len(short := least[least < floor * FULL].sort_values()):
            worst = f"{short.iloc[0]:,.6g} in {yearly.loc[short.index[0]].idxmin()}"
            finding = f"{named(short.index)} fall(s) short of {floor:,.6g}, the least with {worst}"
            yield broken("min_exposure_per_year", finding)
    for region, inside, most in rules.caps():
        if (count := len(np.unique(member[inside]))) > most:
            yield broken("max_zones_in", f"{region!r} has {count} zones, and may have {most}")
    if contiguous is None:
        return
    piece = pieces(member, contiguous)
    placed = np.ones(len(member), dtype=bool) if rules.placed is None else rules.placed
    parts = pd.Series(piece[placed]).groupby(member[placed]).nunique()
    if len(apart := parts.index[parts > 1]):
        sizes = np.where(placed & (member == apart[0]), np.bincount(piece)[piece], np.inf)
        example = f"area {zones.areas['area'].iloc[int(sizes.argmin())]} is cut off from the rest"
        yield broken("contiguous", f"{named(apart)} lie(s) in several pieces; {example}")
    if rules.edge is not None and (pairs := enclosed(member, contiguous, rules.edge)):
        inner = sorted({number for number, _ in pairs})
        yield broken("enclaves", f"{named(inner)} lie(s) wholly within another")
