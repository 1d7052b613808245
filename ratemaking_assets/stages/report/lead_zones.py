"""The committee's chapter on the zones."""

import numpy as np
import pandas as pd

from ratemaking_assets.report.blocks import Block, Bullets, Chart, Section, Table, Text
from ratemaking_assets.report.cells import counted
from ratemaking_assets.report.drawing import shorten
from ratemaking_assets.stages.report import charts, lead_map
from ratemaking_assets.stages.report.proposal import Proposal, in_plain_words
from ratemaking_assets.stages.tariff import charts as tariff_charts
from ratemaking_assets.stages.wording import listed
from ratemaking_assets.tariff import wording
from ratemaking_assets.tariff.as_charged import off_their_zones, zones_as_charged
from ratemaking_assets.tariff.findings import far_from_indication
from ratemaking_assets.tariff.model import Territory
from ratemaking_assets.tariff.places import zone_names

_TITLE, _ORDER = "Zones", 30
_PLACES = 2  # named for a zone
_MOST_ALERTS = 4  # of perils charged far from their indication; the caveats have the rest
_RELATIVITY = ".3f"


def chapter(proposal: Proposal) -> Section | None:
    """The chapter; None for a tariff without territory."""
    tariff, territory = proposal.tariff, proposal.tariff.territory
    if territory is None:
        return None
    blocks = (_of_perils if tariff.perils else _of_one)(proposal, territory)
    if imposed := wording.constraints(tariff):
        blocks.append(Bullets(imposed))
    far = [in_plain_words(sentence) for sentence in far_from_indication(tariff)]
    blocks += [Text(sentence, warning=True) for sentence in far[:_MOST_ALERTS]]
    label = "Published relativities, all perils" if tariff.perils else "Published zone relativities"
    who = "A policy with the usual mix of covers" if tariff.perils else "The same policy"
    charged = territory.areas["zone_relativity"]
    return Section(
        _TITLE,
        _ORDER,
        blocks,
        findings=[f"{_division(proposal, territory)} {_extremes(territory, who)}", *far[:1]],
        layers=lead_map.layers(proposal),
        highlights={label: f"{charged.min():.2f} to {charged.max():.2f}"},
        lead=True,
    )


def _places(areas: pd.DataFrame, *, length: int = 40) -> list[str]:
    """The names, or else the codes, of the few `areas` with the most exposure."""
    largest = areas.sort_values("exposure", ascending=False, kind="stable")
    names = largest["name"].fillna(largest["area"]) if "name" in largest else largest["area"]
    return [shorten(name, length) for name in names.drop_duplicates().head(_PLACES)]


def _division(proposal: Proposal, territory: Territory) -> str:
    tariff, areas = proposal.tariff, counted(len(territory.areas), "area")
    if not tariff.has_zones:
        return f"Each peril cuts the {areas} into zones of its own."
    shared = ", which all perils share" if tariff.perils else ""
    return f"{areas} fall in {counted(territory.areas['zone'].nunique(), 'zone')}{shared}."


def _extremes(territory: Territory, who: str) -> str:
    charged = territory.areas["zone_relativity"]
    if np.isclose(charged.min(), charged.max()):
        return "All are charged alike."
    ends = []
    for rate in (charged.min(), charged.max()):
        there = territory.areas[np.isclose(charged, rate)]
        where = f" ({'as ' if len(there) > _PLACES else ''}in {listed(_places(there))})"
        ends.append(f"{rate:.2f} times the average{'' if territory.grid else where}")
    return f"{who} is charged from {ends[0]} to {ends[1]}."


def _of_one(proposal: Proposal, territory: Territory) -> list[Block]:
    table, zones = _experience(proposal, territory), zones_as_charged(territory).set_index("zone")
    table["Published"] = zones["relativity"]
    if len(off_their_zones(territory)):
        ranges = _range(zones["lowest"], zones["highest"])
        table["Its areas pay"] = ranges.where(zones["lowest"] < zones["highest"], "")
    steered = not np.allclose(zones["relativity"], zones["indicated"])
    if steered:
        table["Indicated"] = zones["indicated"]
    limits = _range(zones["lower"], zones["upper"])
    table["95% limits"] = limits.where(zones["lower"] < zones["upper"], "")
    if (zones["held_by"] != "").any():
        table["Held by"] = zones["held_by"].map(in_plain_words)
    caption = f"The zones, with their experience of {wording.period(proposal.tariff)}. " + (
        "The limits are the indication's." if steered else "Each is published as indicated."
    )
    formats = dict.fromkeys(table, ",.0f") | dict.fromkeys(["Published", "Indicated"], _RELATIVITY)
    return [
        Text(
            f"A zone's relativity multiplies the {proposal.charged} of every policy in it, and "
            "averages 1 over the book. The published relativity is what is charged. The indicated "
            "one is what the claims support once the other rating factors are allowed for."
        ),
        Chart("Relativity and exposure by zone.", tariff_charts.zones(territory)),
        Table(caption + _off_their_zones([territory]), table, formats),
    ]


def _range(low: pd.Series, high: pd.Series) -> pd.Series:
    return low.map("{:.2f}".format) + " to " + high.map("{:.2f}".format)


def _of_perils(proposal: Proposal, territory: Territory) -> list[Block]:
    mapped = {name: own.territory for name, own in proposal.tariff.perils.items() if own.territory}
    said = (
        f"A peril's published relativity multiplies its {proposal.charged} in a zone, and averages "
        "1 over the book. The figure for all perils is their average at the book's mix of perils, "
        "so a policy with other covers differs from it. Each peril's appendix has its indication."
    )
    if flat := [name for name in proposal.tariff.perils if name not in mapped]:
        said += f" Charged alike everywhere: {listed(flat)}."
    blocks: list[Block] = [
        Text(said + _off_their_zones(list(mapped.values()))),
        Chart("Published relativities by zone.", charts.zones_of_perils(proposal.tariff)),
    ]
    if not proposal.tariff.has_zones:
        return [*blocks, _separate_zones(mapped)]
    rates = {
        name: zones_as_charged(own).set_index("zone")["relativity"]
        for name, own in {"All perils": territory, **mapped}.items()
    }
    experience = _experience(proposal, territory)
    table = pd.concat([experience, pd.DataFrame(rates)], axis=1)
    formats = dict.fromkeys(experience, ",.0f") | dict.fromkeys(rates, _RELATIVITY)
    caption = f"The zones, with all perils' experience of {wording.period(proposal.tariff)}."
    return [*blocks, Table(caption, table, formats)]


def _separate_zones(mapped: dict[str, Territory]) -> Table:
    rows = []
    for name, own in mapped.items():
        charged = own.areas["zone_relativity"]
        row = {"Peril": name, "Zones": len(own.zones)}
        for end, side, rate in (
            ("Lowest", "Cheapest", charged.min()),
            ("Highest", "Dearest", charged.max()),
        ):
            row[end] = rate
            if not own.grid:
                row[f"{side} places"] = "; ".join(_places(own.areas[charged == rate], length=22))
        rows.append(row)
    formats = dict.fromkeys(["Lowest", "Highest"], _RELATIVITY)
    return Table("Each peril's published relativities.", pd.DataFrame(rows), formats)


def _experience(proposal: Proposal, territory: Territory) -> pd.DataFrame:
    """By zone's number: its name, its largest places, its size, and its claims or else losses."""
    areas, zones = territory.areas, territory.zones.set_index("zone")
    table = pd.DataFrame({"Zone": zone_names(territory)})
    if not territory.grid:
        largest = {zone: "; ".join(_places(own, length=22)) for zone, own in areas.groupby("zone")}
        table["Largest places" if "name" in areas else "Largest areas"] = largest
    table["Areas"], table["Exposure"] = zones["areas"], zones["exposure"]
    sums = proposal.experience.groupby(areas["zone"].to_numpy()).sum()
    return table.join(sums.iloc[:, :1])


def _off_their_zones(territories: list[Territory]) -> str:
    """A sentence, with a space before it, if some areas are not charged their zone's relativity."""
    held = {area for own in territories for area in off_their_zones(own)["area"]}
    if not held:
        return ""
    return (
        f" Constraints give {counted(len(held), 'area')} a rate apart from the zone's, so a zone's "
        "published figure is the average of what its areas pay."
    )
