"""Who is charged far from their indication, and which constraint does it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.tariff.as_charged import zones_as_charged
from ratemaking_assets.tariff.model import Tariff, Territory
from ratemaking_assets.tariff.places import place_names, zone_names

FAR = 0.10  # between what is charged and what is indicated
_OF_CONSTRAINTS = 0.05  # the least of that gap for which the constraints must answer
_NAMED = 3
REBALANCING = "making up for the constraints elsewhere"


def far_from_indication(tariff: Tariff) -> list[str]:
    """Sentences on the zones and the areas that the constraints put over 10% off their indication.

    An area that is far off only because it shares its zone's relativity is not counted.
    """
    if tariff.perils:
        perils = perils_under_caps(tariff)
        return [f"{name}: {x}" for name, own in perils.items() for x in far_from_indication(own)]
    territory = tariff.territory
    if territory is None or not tariff.constraints:
        return []
    areas = _with_causes(tariff, territory)
    in_zones = _sentence(areas, "Rated by zone, ", "area")
    if not in_zones:
        own = {"charged": areas["relativity"], "unconstrained": areas["indicated"]}
        in_zones = _sentence(
            areas.assign(**own, cause=areas["own_cause"]), "Rated by area, ", "area"
        )
    return [text for text in (_sentence(_zones(areas, territory), "", "zone"), in_zones) if text]


def perils_under_caps(total: Tariff) -> dict[str, Tariff]:
    """The perils, each with the caps on the total among its constraints, as they move it too."""
    return {
        name: replace(own, constraints={**own.constraints, **total.constraints})
        for name, own in total.perils.items()
    }


def _with_causes(tariff: Tariff, territory: Territory) -> pd.DataFrame:
    """The areas with their `place`, what they are `charged` by zone, and the `cause` of any gap."""
    areas, zones = territory.areas, territory.zones.set_index("zone")
    if "territory_weight" in tariff.constraints:
        otherwise = "territory_weight"
    else:
        otherwise = "rounding" if set(tariff.constraints) == {"rounding"} else REBALANCING
    of_zone = areas["zone"].map(zones["held_by"])
    held = areas["zone_held_by"].where(areas["zone_held_by"] != "", of_zone)
    return areas.assign(
        place=place_names(areas),
        charged=areas["zone_relativity"],
        unconstrained=areas["zone"].map(zones["indicated"]),
        cause=held.replace("", otherwise),
        own_cause=areas["held_by"].replace("", otherwise),
    )


def _zones(areas: pd.DataFrame, territory: Territory) -> pd.DataFrame:
    """The same by zone. A zone is charged the average of its areas, as some may be held off it."""
    zones = zones_as_charged(territory).set_index("zone")
    moved = (areas["charged"] - areas["unconstrained"]).abs() * areas["weight"]
    by_cause = moved.groupby([areas["zone"], areas["cause"]]).sum().sort_values(kind="stable")
    place = pd.Series(zone_names(territory)).radd("zone ")
    if "name" in areas:  # a zone's number tells a reader nothing of who lives there
        largest = areas.sort_values("exposure", kind="stable").groupby("zone")["name"].last()
        place = (place + " (with " + largest.astype("str") + ")").fillna(place)
    return zones.assign(
        place=place,
        charged=zones["relativity"].where(zones["weight"] > 0),
        unconstrained=zones["indicated"],
        cause=pd.Series(dict(by_cause.index.tolist())),  # the last of each zone's is its largest
    )


def _sentence(table: pd.DataFrame, opening: str, noun: str) -> str:
    gap = table["charged"] / table["indicated"] - 1
    forced = (table["charged"] / table["unconstrained"] - 1) * np.sign(gap)
    is_far = (gap.abs() > FAR) & (forced > _OF_CONSTRAINTS)
    if not is_far.any():
        return ""
    # Those whose gap moves most money come first.
    far = table.assign(gap=gap, money=gap.abs() * table["indicated"] * table["weight"])[is_far]
    worst = far.nlargest(_NAMED, "money")
    named = [
        f"{row['place']} pays {row['charged']:.2f} for an indicated {row['indicated']:.2f} "
        f"({row['gap']:+.0%})"
        for row in worst.to_dict("records")
    ]
    if len(worst) > 1 and worst["cause"].nunique() == 1:
        named.append(f"each through {worst['cause'].iloc[0]}")
    else:
        named = [f"{text}, through {x}" for text, x in zip(named, worst["cause"], strict=True)]
    share = far["exposure"].sum() / table["exposure"].sum()
    who = f"1 {noun} is" if len(far) == 1 else f"{len(far):,} {noun}s are"
    return (
        f"{opening}{who} charged over {FAR:.0%} off the indication, with {share:.1%} of the "
        f"exposure{'. Above all, ' if len(far) > _NAMED else ': '}{'; '.join(named)}."
    )
