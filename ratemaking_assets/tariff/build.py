"""From fitted models to a balanced tariff."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratemaking_assets.columns import factor_column
from ratemaking_assets.core.arrays import Floats, Ints
from ratemaking_assets.core.caveats import warns
from ratemaking_assets.core.ground import ground_xyz
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.glm.standardise import Standardised
from ratemaking_assets.inputs.values.codes import finder
from ratemaking_assets.tariff.caveats import of_the_constraints, of_the_level
from ratemaking_assets.tariff.constrain import constrain
from ratemaking_assets.tariff.constraints import Constraints
from ratemaking_assets.tariff.factors import factor_tables
from ratemaking_assets.tariff.findings import far_from_indication
from ratemaking_assets.tariff.flat import flat_tariff
from ratemaking_assets.tariff.lookup import relativities
from ratemaking_assets.tariff.model import (
    APPLIED,
    BASES,
    SEVERITY,
    Layout,
    Rules,
    Tariff,
    Territory,
)
from ratemaking_assets.tariff.placing import match_areas

_LEAST_REACH_KM = 25.0
_AMOUNTS = ["exposure", "claim_count", "claim_amount", "excess_amount"]
_TOTALS = {"frequency": "claims", "cost": "cost"}  # what each measure is balanced to


@warns(
    lambda built: [*of_the_level(built), *of_the_constraints(built), *far_from_indication(built)]
)
def build_tariff(
    policies: pd.DataFrame,
    glm: Standardised | None,
    *,
    areas: pd.DataFrame | None = None,
    zones: pd.DataFrame | None = None,
    frequency_share: float | None = None,
    constraints: Constraints | None = None,
    current: pd.DataFrame | None = None,
    pairs: Ints | None = None,
    balance_years: Sequence[int] | None = None,
    uncosted_claims: Literal["nil", "average"] = "nil",
    rules: Rules | None = None,
    layout: Layout | None = None,
    name: str = "tariff",
    zone_labels: Sequence[str] = (),
) -> Tariff:
    """Build a tariff whose scores add up to the claims and cost of `policies`.

    Where `areas` and `zones` both have a `severity_relativity`, the rest acts on claims. Raises
    `ConflictError` if the constraints cannot all be met.

    Args:
        policies: The rows that `glm` was fitted on.
        glm: The models. Without them the tariff is one flat rate, which is 0 if there are no
            claims.
        areas: The indicated `area, zone, relativity`; optionally `lower, upper, region, latitude,
            longitude`.
        zones: The indicated `zone, relativity`; optionally `lower, upper`.
        frequency_share: With one map, the power at which territory acts on claims. Default: that of
            a `glm` from `refit`, or else 1.
        constraints: Limits on the territory relativities.
        current: `area, relativity` of the tariff in force.
        pairs: The positions in `areas` of each two that adjoin.
        balance_years: The years whose totals are reproduced. Default: all.
        uncosted_claims: What a claim without an amount costs.
        rules: How to rate what the data did not have.
        layout: The names of the columns that will be scored. Default: the canonical ones.
        name: The tariff's name.
        zone_labels: The zones' own names.

    Returns:
        The tariff.
    """
    constraints, rules, layout = constraints or Constraints(), rules or Rules(), layout or Layout()
    book = balance_book(policies, balance_years)
    if glm is None:
        targets = _targets(book, uncosted_claims, costs="claim_amount" in book)
        return flat_tariff(targets, name=name, layout=layout, rules=rules)
    names = {factor_column(name): name for name in layout.factors}
    tables = factor_tables(glm, policies, names=names, rules=rules, rounding=constraints.rounding)
    # A factor that no layout names is called as its column is, and is looked up under that name.
    unnamed = {axis.column for table in tables for axis in table.axes} - set(layout.factors)
    book = book.assign(**{factor_column(column): book[column] for column in unnamed})
    balance = _targets(book, uncosted_claims, costs=bool(glm.severity) or not glm.has_counts)
    if not balance.get("capped_cost", balance.get("claims")):
        message = "these years have no claims to balance to."
        raise InputError(Problem(message, "Add years.", key="tariff.balance_years"))
    balance |= _weighed_down(glm, book)
    totals = {measure: balance[total] for measure, total in _TOTALS.items() if total in balance}
    flat, _ = relativities(tables, book, rules, list(totals))
    flat = {measure: book["exposure"].to_numpy(float) * flat[measure] for measure in flat}
    base = pd.DataFrame({"by": BASES} | {m: totals[m] / flat[m].sum() for m in totals})
    territory, off_balance = None, np.ones(len(BASES))
    if areas is not None and zones is not None:
        grid = layout.area is None or "area" not in book
        at = match_areas(areas["area"], book, grid=grid)
        if (at < 0).any():
            raise ValueError(f"{(at < 0).sum():,} policies lie in none of the areas.")
        by_area = {measure: np.bincount(at, flat[measure], len(areas)) for measure in flat}
        weight = by_area["cost" if "cost" in totals else "frequency"]
        exposure = np.bincount(at, book["exposure"].to_numpy(float), len(areas))
        known = areas.reset_index(drop=True).assign(exposure=exposure, weight=weight / weight.sum())
        constraints = _matched(constraints, known, zones)
        rated, rated_zones, scale = _territory(known, zones, constraints, current, pairs)
        share: float | None = frequency_share
        if share is None and not all("severity_relativity" in table for table in (areas, zones)):
            share = getattr(glm, "frequency_share", 1.0)
        if glm.severity or share is None:
            rated, rated_zones = _parted(rated, rated_zones, known, zones, share, constraints)
        territory = Territory(
            share, rated, rated_zones, region_averages(rated), grid, labels=tuple(zone_labels)
        )
        severity = rated.filter([SEVERITY[by] for by in BASES]).to_numpy(float)
        applied = rated[[APPLIED[by] for by in BASES]].to_numpy(float)
        for measure in totals:
            effect = territory.effect(applied, measure, severity)
            off_balance = 1 / np.average(effect, axis=0, weights=by_area[measure])
            base[measure] *= off_balance
        balance["scale_on_free_relativities"] = scale
        rules = replace(rules, neighbour_km=rules.neighbour_km or _reach_km(rated))
    if glm.severity:
        base.insert(2, "severity", base["cost"] / base["frequency"])
    base["off_balance"] = off_balance
    return Tariff(name, base, tables, territory, layout, rules, balance, constraints.given())


def balance_book(policies: pd.DataFrame, years: Sequence[int] | None) -> pd.DataFrame:
    """The rows whose claims the tariff reproduces."""
    if years is None:
        return policies
    present = sorted(int(year) for year in policies["year"].unique())
    if absent := sorted(set(years) - set(present)):
        remedy = f"The data has {', '.join(map(str, present))}."
        message = f"there are no policies in {absent[0]}."
        raise InputError(Problem(message, remedy, key="tariff.balance_years"))
    if set(years) == set(present):
        return policies
    rated = policies.drop(columns=["record", "policy", "id"], errors="ignore")
    return rated[policies["year"].isin(years)]


def _targets(book: pd.DataFrame, uncosted_claims: str, *, costs: bool) -> dict[str, Any]:
    totals = book.filter(_AMOUNTS).sum()
    targets: dict[str, Any] = {
        "years": sorted(int(year) for year in book["year"].unique()) if "year" in book else [],
        "rows": len(book),
        "exposure": float(totals["exposure"]),
    }
    if has_counts := "claim_count" in book:
        targets["claims"] = float(totals["claim_count"])
    if not costs:
        return targets
    capped, excess = float(totals["claim_amount"]), float(totals.get("excess_amount", 0.0))
    filled, uncosted = 1.0, {}
    if has_counts:
        costed = book["costed_claims"]
        if uncosted_claims == "average" and costed.any():
            filled = targets["claims"] / float(costed.sum())
        uncosted = {"claims_without_amount": float((book["claim_count"] - costed).sum())}
    return targets | {
        "cost": (capped + excess) * filled,
        "capped_cost": capped,
        "excess_cost": excess,
        "large_loss_load": 1 + excess / capped if capped else 1.0,
        **uncosted,
        "uncosted_load": filled,
    }


def _weighed_down(glm: Standardised, book: pd.DataFrame) -> dict[str, Any]:
    """What counted for less in the relativities. The base rates hold all of it."""
    weights = glm.weights
    lessened: dict[str, Any] = {}
    if (struck := weights.in_event(book)).any():
        sums = book.filter(_AMOUNTS)[struck].sum()
        lessened["events"] = {
            "years": sorted(int(year) for year in book["year"][struck].unique()),
            "areas": sorted(str(area) for area in book["area"][struck].unique()),
            "exposure": float(sums["exposure"]),
            **({"claims": float(sums["claim_count"])} if glm.has_counts else {}),
            "cost": float(sums.filter(like="amount").sum()),
        }
    if len(weights.customers):
        outcome = "claims" if glm.has_counts else "losses"
        claims, weight = weights.customers[outcome], weights.customers["weight"]
        counted = float(claims @ weight)
        lessened["customers"] = {
            "count": len(claims),
            outcome: float(claims.sum()),
            "counted": counted,
        }
    if np.isfinite(weights.saturation):
        lessened["saturation"] = weights.saturation
    return lessened | ({"half_life": weights.half_life} if weights.half_life else {})


def _matched(constraints: Constraints, areas: pd.DataFrame, zones: pd.DataFrame) -> Constraints:
    """`constraints` with the areas of its overrides spelt as in `areas`."""
    problems = []
    overrides: dict[str, float] = {}
    find = finder(areas["area"].tolist() if constraints.overrides else [])
    for code, value in constraints.overrides.items():
        if (area := find(code)) is None:
            hint = nearest(code, areas["area"].tolist())
            problems.append(Problem(f"there is no area {code!r}.", hint, key="tariff.overrides"))
        elif overrides.setdefault(area, value) != value:
            message = f"area {area!r} has two overrides."
            problems.append(Problem(message, "Keep one.", key="tariff.overrides"))
    for zone in sorted(set(constraints.zone_overrides) - set(zones["zone"])):
        remedy = f"The zones are {zones['zone'].min()} to {zones['zone'].max()}."
        problems.append(Problem(f"there is no zone {zone}.", remedy, key="tariff.zone_overrides"))
    if problems:
        raise InputError(*problems)
    return replace(constraints, overrides=overrides)


def _indicated(table: pd.DataFrame, weight: Floats) -> pd.DataFrame:
    """The model's relativities and limits, scaled to average 1."""
    mean = np.average(table["relativity"], weights=weight)
    scaled = table.reindex(columns=["relativity", "lower", "upper"]).astype(float) / mean
    return scaled.rename(columns={"relativity": "indicated"})


def with_current(areas: pd.DataFrame, current: pd.DataFrame | None) -> pd.DataFrame:
    """`areas` with the columns `current` and `zone_current`, which are NaN where it has none."""
    if current is None:
        return areas.assign(current=np.nan, zone_current=np.nan)
    in_force = current.set_index("area").reindex(areas["area"])
    by_zone = in_force.get("zone_relativity", in_force["relativity"])
    return areas.assign(current=in_force["relativity"].to_numpy(), zone_current=by_zone.to_numpy())


def _territory(
    areas: pd.DataFrame,
    zones: pd.DataFrame,
    constraints: Constraints,
    current: pd.DataFrame | None,
    pairs: Ints | None,
) -> tuple[pd.DataFrame, pd.DataFrame, Mapping[str, float]]:
    zones = zones.sort_values("zone", ignore_index=True)
    sums = areas.assign(areas=1).groupby("zone")[["areas", "exposure", "weight"]].sum()
    sums = sums.reindex(zones["zone"], fill_value=0).reset_index()
    keys = areas[["area", "zone"]].astype({"area": "str", "zone": "int64"})
    indicated = _indicated(areas, areas["weight"].to_numpy())
    zone_indicated = _indicated(zones, sums["weight"].to_numpy())
    problem = with_current(pd.concat([keys, areas["weight"], indicated], axis=1), current)
    if (current is not None or constraints.caps_change) and not (
        problem["weight"][problem["current"].notna()] > 0
    ).any():
        message = "the current tariff covers no area that has policies."
        raise InputError(Problem(message, "Check its area codes.", key="tariff.current"))
    result = constrain(problem, zone_indicated.assign(zone=zones["zone"]), constraints, pairs=pairs)
    about = areas.filter(["exposure", "weight", "source", "region", "latitude", "longitude"])
    applied = result.areas[["zone_relativity", "relativity"]]
    held = result.areas[["zone_held_by", "held_by"]].astype("str")
    zone_held = result.zones["held_by"].astype("str")
    by_zone = [
        sums["zone"],
        result.zones["relativity"],
        zone_indicated,
        zone_held,
        sums.iloc[:, 1:],
    ]
    return (
        pd.concat([keys, applied, indicated, held, pd.DataFrame(about)], axis=1),
        pd.concat(by_zone, axis=1),
        {by: float(scale) for by, scale in result.scale.items()},
    )


def _parted(
    areas: pd.DataFrame,
    zones: pd.DataFrame,
    indicated_areas: pd.DataFrame,
    indicated_zones: pd.DataFrame,
    share: float | None,
    constraints: Constraints,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The published `areas` and `zones`, with each relativity parted into frequency and severity.

    With two maps severity stays as indicated, but for the weight on territory. So a limit on cost
    acts through frequency.
    """
    if share is None:
        of_zone = constraints.weighted(indicated_zones.set_index("zone")["severity_relativity"])
        by_area = constraints.weighted(indicated_areas["severity_relativity"])
        by_zone, in_zones = areas["zone"].map(of_zone), zones["zone"].map(of_zone)
    else:
        published = (areas["relativity"], areas["zone_relativity"], zones["relativity"])
        by_area, by_zone, in_zones = (relativity ** (1 - share) for relativity in published)
    areas = areas.assign(
        frequency_relativity=areas["relativity"] / by_area,
        severity_relativity=by_area,
        zone_frequency_relativity=areas["zone_relativity"] / by_zone,
        zone_severity_relativity=by_zone,
    )
    frequency = zones["relativity"] / in_zones
    return areas, zones.assign(frequency_relativity=frequency, severity_relativity=in_zones)


def region_averages(areas: pd.DataFrame) -> pd.DataFrame:
    """Each region's average relativities, which rate an unknown area in it."""
    columns = [column for column in (*APPLIED.values(), *SEVERITY.values()) if column in areas]
    if "region" not in areas:
        return pd.DataFrame(columns=["region", *columns])
    region = areas["region"].astype("str")
    weight = areas["weight"].where(areas["weight"].groupby(region).transform("sum") > 0, 1.0)
    totals = areas[columns].mul(weight, axis=0).groupby(region).sum()
    return totals.div(weight.groupby(region).sum(), axis=0).reset_index()


def _reach_km(areas: pd.DataFrame) -> float | None:
    """Three times the gap between neighbouring areas where they are sparsest, or at least 25 km."""
    if "latitude" not in areas:
        return None
    from scipy.spatial import KDTree

    located = areas[["latitude", "longitude"]].dropna().drop_duplicates()
    if len(located) < 2:
        return _LEAST_REACH_KM
    points = ground_xyz(located["latitude"], located["longitude"])
    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    return float(max(_LEAST_REACH_KM, np.ceil(3 * np.quantile(gaps, 0.95))))
