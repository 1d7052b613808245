"""The committee's chapter on the zones, and the map's first layers."""

import re

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import Block, Bullets, Chart, MapLayer, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.report.drawing import shorten
from ratemaking_assets.stages.report import charts
from ratemaking_assets.stages.report.proposal import Proposal, listed, places
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.findings import far_from_indication
from ratemaking_assets.tariff.model import Territory

_TITLE, _ORDER = "Zones", 30
_PLACES = 2  # named for a zone
_HELD_BY = {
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


def chapter(proposal: Proposal) -> Section | None:
    """The chapter; None for a tariff without territory."""
    tariff, territory = proposal.tariff, proposal.tariff.territory
    if territory is None:
        return None
    charged = territory.areas["zone_relativity"]
    blocks: list[Block] = [
        Text(
            f"A zone's relativity multiplies the {proposal.charged} of every policy in it, and "
            "averages 1 over the book. The published relativity is what is charged. The indicated "
            "one is what the claims support once the other rating factors are allowed for."
        ),
        Chart("Relativity and exposure by zone.", charts.zones(territory)),
        _table(proposal, territory),
    ]
    if imposed := wording.constraints(tariff):
        blocks.append(Bullets(imposed))
    far = [in_plain_words(sentence) for sentence in far_from_indication(tariff)]
    blocks += [Text(sentence, warning=True) for sentence in far]
    return Section(
        _TITLE,
        _ORDER,
        blocks,
        findings=[_spread(territory), *far[:1]],
        layers=_layers(proposal, territory),
        highlights={"Published zone relativities": f"{charged.min():.2f} to {charged.max():.2f}"},
        lead=True,
    )


def in_plain_words(text: str) -> str:
    """`text` without the study's keys for constraints.

    >>> in_plain_words("held through max_step")
    'held through the cap on steps'
    """
    return re.sub(rf"\b({'|'.join(_HELD_BY)})\b", lambda key: _HELD_BY[key[0]], text)


def _spread(territory: Territory) -> str:
    areas = territory.areas
    charged = areas["zone_relativity"]
    said = f"{counted(len(areas), 'area')} fall in {counted(areas['zone'].nunique(), 'zone')}."
    if np.isclose(charged.min(), charged.max()):
        return f"{said} All are charged alike."
    ends = []
    for rate in (charged.min(), charged.max()):
        there = areas[charged == rate]
        named = "" if territory.grid else listed(places(there, _PLACES))
        where = f"in {named}" if len(there) <= _PLACES else f"in places such as {named}"
        ends.append(f"{rate:.2f} times the average {where if named else ''}".strip())
    return f"{said} The same policy is charged from {ends[0]}, to {ends[1]}."


def _table(proposal: Proposal, territory: Territory) -> Table:
    areas, zones = territory.areas, territory.zones.set_index("zone")
    table = pd.DataFrame(index=zones.index.rename("Zone"))
    if not territory.grid:
        table["Largest places" if "name" in areas else "Largest areas"] = {
            zone: "; ".join(shorten(name, 22) for name in places(own, _PLACES))
            for zone, own in areas.groupby("zone")
        }
    table["Areas"], table["Exposure"] = zones["areas"], zones["exposure"]
    experience = proposal.experience.groupby(areas["zone"].to_numpy()).sum()
    counted_as = "claims" if "claims" in experience else "losses"
    header = "Claims" if counted_as == "claims" else proposal.in_currency("Losses")
    table[header] = experience[counted_as]
    table["Published"] = zones["relativity"]
    steered = not np.allclose(zones["relativity"], zones["indicated"])
    if steered:
        table["Indicated"] = zones["indicated"]
    limits = zones["lower"].map("{:.2f}".format) + " to " + zones["upper"].map("{:.2f}".format)
    table["95% limits"] = limits.where(zones["lower"] < zones["upper"], "")
    if (zones["held_by"] != "").any():
        table["Held by"] = zones["held_by"].map(in_plain_words)
    caption = f"The zones, with their experience of {wording.period(proposal.tariff)}. " + (
        "The limits are the indication's." if steered else "Each is published as indicated."
    )
    own_rate = areas["zone"].map(zones["relativity"])
    if off_zone := int((~np.isclose(areas["zone_relativity"], own_rate)).sum()):
        caption += f" Constraints hold {counted(off_zone, 'area')} off the zone's relativity."
    formats = dict.fromkeys(["Exposure", header], ",.0f") | {"Published": ".3f", "Indicated": ".3f"}
    return Table(caption, table.reset_index(), formats)


def _layers(proposal: Proposal, territory: Territory) -> list[MapLayer]:
    areas = territory.areas.set_index("area")
    zone, charged = areas["zone"], areas["zone_relativity"]
    against = charged / areas["indicated"] - 1
    return [
        MapLayer("Published relativity", charged, "diverging", 1.0, zones=zone),
        MapLayer("Zone", zone, format=".0f", zones=zone, printed=False),
        MapLayer("Area's indicated relativity", areas["indicated"], "diverging", 1.0),
        MapLayer("Published against indicated", against, "diverging", 0.0, "+.0%", reach=0.1),
        MapLayer("Exposure", areas["exposure"], "logarithmic", format=",.0f"),
        *_experience_layers(proposal),
    ]


def _experience_layers(proposal: Proposal) -> list[MapLayer]:
    titles = {"claims": "Claims", "losses": proposal.in_currency("Losses")}
    return [
        MapLayer(titles[name], values, "logarithmic", format=",.0f", printed=at == 0)
        for at, (name, values) in enumerate(proposal.experience.items())
    ]
