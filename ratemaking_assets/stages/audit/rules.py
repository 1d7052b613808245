"""The published zones, measured against each rule of the study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Ints
from ratemaking_assets.core.zone_labels import labelled, zone_name
from ratemaking_assets.evaluation.comparison import stacked
from ratemaking_assets.pipeline.step import Chains, Check, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff.drafting import Draft
from ratemaking_assets.study.perils import TOTAL, settings_of
from ratemaking_assets.study.territory import ZONE_KEYS, TerritorySettings
from ratemaking_assets.tariff.constraints import TOLERANCE, change, steps
from ratemaking_assets.tariff.impact import current_relativities
from ratemaking_assets.tariff.total import rows_of_peril
from ratemaking_assets.territory.enclaves import bridged_zones, enclosed, on_the_edge, pieces
from ratemaking_assets.territory.neighbours import Graph, located
from ratemaking_assets.territory.rules import whole_years

HOLD = Check("territory_rules_hold", "The published zones meet every rule.", error=False)
MET, UNMET, UNASKED = "met", "not met", "not asked"


@dataclass(frozen=True)
class Rule:
    """A row of the exhibit. `bound` is "at least", "at most" or "exactly"."""

    key: str
    rule: str
    bound: str
    limit: float | None
    measured: float
    where: str = ""

    @property
    def verdict(self) -> str:
        if self.limit is None:
            return UNASKED
        over = self.measured - self.limit
        excess = {"at most": over, "at least": -over, "exactly": abs(over)}[self.bound]
        return MET if excess <= TOLERANCE * max(abs(self.limit), 1) else UNMET


@step(
    stage="audit",
    scope=Scope.STUDY,
    reads=[*keys("territory", *ZONE_KEYS), "perils"],
    checks=[HOLD],
    needs=[needs.ZONES_TO_DEFEND],
    final_only=["rate_tables", "rating_policies"],
    chains=Chains.TOTAL,
)
def territory_rules(
    run: Run,
    rate_tables: Draft,
    rating_policies: pd.DataFrame,
    geography: pd.DataFrame,
    area_neighbours: Graph | None = None,
) -> Result:
    """Each rule for territory, with its limit, the published zones' value and the verdict."""
    tariff = rate_tables.tariff
    if tariff is None or tariff.territory is None:
        return Result({}, verdicts=[HOLD(False, "Not checked, as no tariff has been made.")])
    exhibits, bridged = {}, {}
    for name, draft in {TOTAL: rate_tables, **rate_tables.perils}.items():
        assert draft.tariff is not None
        if draft.tariff.territory is None:
            continue
        areas, labels = draft.tariff.territory.areas, draft.tariff.territory.labels
        rules: list[Rule] = []
        settings = settings_of(run.study, name).territory or run.study.territory
        rows = rating_policies if name == TOTAL else rows_of_peril(rating_policies, name)
        # Shared zones are drawn on the total's exposure, and separate ones on each peril's.
        if (name == TOTAL) == tariff.has_zones:
            rules += _of_size(settings, labelled(areas, labels), rows)
            if settings.contiguous and area_neighbours:
                rules += _of_shape(settings, areas, geography, area_neighbours, labels)
                bridged[name] = labelled(bridged_zones(areas, area_neighbours), labels)
        else:
            rules += _held_apart(areas)
        rules += _of_rates(draft, areas)
        exhibits[name] = pd.DataFrame([vars(rule) | {"verdict": rule.verdict} for rule in rules])
    tables = {}
    for title, by_peril in (("rules", exhibits), ("bridged_zones", bridged)):
        if filled := {name: table for name, table in by_peril.items() if len(table)}:
            tables[title] = stacked(filled, "peril") if tariff.perils else filled[TOTAL]
    exhibit = tables["rules"]
    unmet = [
        f"{row['peril'] + ': ' if tariff.perils else ''}{row['rule']} is {row['measured']:,.6g}, "
        f"and should be {row['bound']} {row['limit']:,.6g}."
        for row in exhibit[exhibit["verdict"] == UNMET].to_dict("records")
    ]
    met = int((exhibit["verdict"] == MET).sum())
    return Result(
        tables,
        figures={"rules met": met, "rules not met": len(unmet)},
        verdicts=[HOLD(not unmet, " ".join(unmet) or f"All {met} rule(s) are met.")],
    )


def _of_size(
    settings: TerritorySettings, areas: pd.DataFrame, policies: pd.DataFrame
) -> Iterator[Rule]:
    zone = areas.set_index("area")["zone"]
    wanted = settings.zones if isinstance(settings.zones, int) and not settings.zones_from else None
    yield Rule("territory.zones", "The number of zones", "exactly", wanted, zone.nunique())
    yield from _held_apart(areas)

    cells = [zone.reindex(policies["area"]).to_numpy(), policies["year"].to_numpy()]
    yearly = policies["exposure"].groupby(cells).sum().unstack(fill_value=0.0)
    yearly = yearly.reindex(zone.unique(), fill_value=0.0)
    held = yearly.sum(axis=1)
    floor = max(settings.min_exposure, settings.min_exposure_share * held.sum()) or None
    rule, where = "The least exposure of a zone", f"zone {held.idxmin()}"
    yield Rule("territory.min_exposure", rule, "at least", floor, held.min(), where)

    key, floor = "territory.min_exposure_per_year", settings.min_exposure_per_year or None
    whole = whole_years(yearly)
    periods = {"in a year": whole}
    if floor:
        periods |= {f"in the part year {y}": yearly[[y]] for y in yearly if y not in whole}
    for period, table in periods.items():
        cell = table.stack()
        where = "zone {} in {}".format(*cell.idxmin())
        yield Rule(key, f"{rule} {period}", "at least", floor, cell.min(), where)

    for region, most in settings.max_zones_in.items():
        inside = np.unique(areas.loc[areas["region"] == region, "zone"])
        rule = f"The number of zones in region {region}"
        yield Rule("territory.max_zones_in", rule, "at most", most, len(inside), _zones(inside))


def _held_apart(areas: pd.DataFrame) -> Iterator[Rule]:
    """The areas that have a rate of their own, though the other rules count them in their zone."""
    if "zone_held_by" in areas and len(apart := areas.loc[areas["zone_held_by"] != "", "area"]):
        rule, where = "The number of areas off their zone's rate", f"such as {apart.iloc[0]}"
        yield Rule("territory.zones", rule, "at most", None, len(apart), where)


def _of_shape(
    settings: TerritorySettings,
    areas: pd.DataFrame,
    geography: pd.DataFrame,
    neighbours: Graph,
    labels: Sequence[str],
) -> Iterator[Rule]:
    zone = areas["zone"].to_numpy() - 1
    placed = located(geography)  # an area without coordinates is in no piece
    parts = pd.Series(pieces(zone, neighbours.matrix)[placed]).groupby(zone[placed] + 1).nunique()
    broken = parts.index[parts > 1].to_numpy()
    rule = "The number of zones in several pieces"
    yield Rule("territory.contiguous", rule, "at most", 0, len(broken), _zones(broken, labels))

    pairs = enclosed(zone, neighbours.matrix, on_the_edge(geography))
    inner = np.unique([number + 1 for number, _ in pairs])
    rule, limit = "The number of zones within another", None if settings.enclaves else 0
    yield Rule("territory.enclaves", rule, "at most", limit, len(inner), _zones(inner, labels))


def _of_rates(draft: Draft, areas: pd.DataFrame) -> Iterator[Rule]:
    """The tariff's constraints on the relativities by zone."""
    assert draft.tariff is not None
    assert draft.tariff.territory is not None
    limits, codes = draft.tariff.constraints, areas["area"].to_numpy()
    relativity, weight = areas["zone_relativity"].to_numpy(), areas["weight"].to_numpy()
    # For each: the rule, its bound, the values that it limits, and the areas that have them.
    measures = {
        "min_relativity": ("The lowest relativity", "at least", relativity, codes),
        "max_relativity": ("The highest relativity", "at most", relativity, codes),
    }
    if draft.pairs is not None and len(draft.pairs):
        names = codes[draft.pairs[:, 0]] + " to " + codes[draft.pairs[:, 1]]
        rises = steps(relativity, draft.pairs)
        measures["max_step"] = ("The largest step between neighbours", "at most", rises, names)
    if draft.current and {"max_increase", "max_decrease"} & set(limits):
        before = current_relativities(draft.tariff, draft.current)["zone_current"].to_numpy()
        moved = change(relativity, before, weight)
        measures["max_increase"] = ("The largest rise of an area", "at most", moved, codes)
        measures["max_decrease"] = ("The largest fall of an area", "at most", -moved, codes)
    for key, (rule, bound, values, places) in measures.items():
        if key in limits:
            worst = np.nanargmin(values) if bound == "at least" else np.nanargmax(values)
            yield Rule(f"tariff.{key}", rule, bound, limits[key], values[worst], places[worst])

    if "territory_weight" in limits:
        # The slope of the published relativities on the indicated ones, as other limits leave it.
        indicated = areas["zone"].map(draft.tariff.territory.zones.set_index("zone")["indicated"])
        moments = np.cov([indicated, relativity], aweights=weight, ddof=0)
        slope = moments[0, 1] / moments[0, 0] if moments[0, 0] > 1e-18 else 0.0
        if "rounding" in limits:  # which moves the slope by chance, in its second decimal
            slope = round(slope, 2)
        rule = "The weight on indicated territory"
        yield Rule("tariff.territory_weight", rule, "at most", limits["territory_weight"], slope)


def _zones(numbers: Ints, labels: Sequence[str] = ()) -> str:
    noun = "zones" if len(numbers) > 1 else "zone"
    return f"{noun} {', '.join(zone_name(x, labels) for x in numbers)}" if len(numbers) else ""
