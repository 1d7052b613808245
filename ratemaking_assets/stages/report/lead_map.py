"""The map's first layers, of which the very first is what the tariff charges, and its notes."""

from dataclasses import replace

import pandas as pd

from ratemaking_assets.report.blocks import AreaNotes, MapLayer
from ratemaking_assets.stages.report.proposal import Proposal
from ratemaking_assets.stages.tariff.steps import Published
from ratemaking_assets.tariff.model import Tariff
from ratemaking_assets.tariff.places import zone_names
from ratemaking_assets.tariff.stories import stories

_MOST_REACH = 0.6


def layers(proposal: Proposal) -> list[MapLayer]:
    """What is published, for the total and for each peril; what is indicated; the experience."""
    tariff = proposal.tariff
    if not tariff.perils:
        rates = [_published(tariff, "Published relativity"), *_zones(tariff), *_indicated(tariff)]
    else:
        mapped = {name: own for name, own in tariff.perils.items() if own.territory}
        rates = [_published(tariff, "Published relativity, all perils")]
        own_rates = [_published(own, f"Published: {name}") for name, own in mapped.items()]
        # A peril that hardly varies must look paler than one that varies much.
        reach = min(max((layer.values - 1).abs().max() for layer in own_rates), _MOST_REACH)
        rates += [replace(layer, reach=max(reach, layer.reach)) for layer in own_rates]
        rates += _zones(tariff)
        for name, own in mapped.items():
            indicated = _indicated(own)[0]
            rates.append(replace(indicated, title=f"Indicated by area: {name}", printed=False))
    sizes = {"Exposure": _areas(tariff)["exposure"], **dict(proposal.experience.items())}
    return rates + [
        MapLayer(title, values, "logarithmic", format=",.0f", printed=at < 2)
        for at, (title, values) in enumerate(sizes.items())
    ]


def notes(published: Published) -> AreaNotes:
    """Each area's story, as `ratemaking explain` tells it, and its mix of perils."""
    tariff, mix = published.tariff, None
    if tariff.perils and tariff.territory:
        areas = _areas(tariff)
        mix = pd.DataFrame({name: areas[f"share_{name}"] for name in tariff.perils})
    changes = published.impact.areas if published.impact else None
    return AreaNotes(stories=stories(tariff, published.experience, changes), mix=mix)


def _areas(tariff: Tariff) -> pd.DataFrame:
    assert tariff.territory is not None
    return tariff.territory.areas.set_index("area")


def _published(tariff: Tariff, title: str) -> MapLayer:
    areas = _areas(tariff)
    layer = MapLayer(title, areas["zone_relativity"], "diverging", 1.0, reach=0.1)
    if not tariff.has_zones or tariff.territory is None:
        return layer
    names = list(zone_names(tariff.territory).values())
    return replace(layer, zones=areas["zone"], zone_names=names)


def _zones(tariff: Tariff) -> list[MapLayer]:
    layer = _published(tariff, "Zone")
    if layer.zones is None:
        return []
    return [replace(layer, values=layer.zones, scale="sequential", format=".0f", printed=False)]


def _indicated(tariff: Tariff) -> list[MapLayer]:
    areas = _areas(tariff)
    against = areas["zone_relativity"] / areas["indicated"] - 1
    return [
        MapLayer("Area's indicated relativity", areas["indicated"], "diverging", 1.0),
        MapLayer("Published against indicated", against, "diverging", 0.0, "+.0%", reach=0.1),
    ]
