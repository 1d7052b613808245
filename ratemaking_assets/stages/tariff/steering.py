"""The tariff fitted without the actuary's controls: what is indicated, and what each one costs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors, factor_column
from ratemaking_assets.core.arrays import Floats, totals
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.core.steering import CURRENT, OF_THE_MAP, Steering
from ratemaking_assets.glm import Standardised, standardise
from ratemaking_assets.pipeline.step import FINAL, Need, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff.drafting import DRAFT_KEYS, Draft, draft
from ratemaking_assets.stages.territory import steps as territory_stage
from ratemaking_assets.study.model import FactorsSettings
from ratemaking_assets.study.steering import steering_of
from ratemaking_assets.tariff.accuracy import INDICATED, PUBLISHED, accuracy
from ratemaking_assets.tariff.beside import towards_current
from ratemaking_assets.territory.experience import divide
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.residuals import Residuals
from ratemaking_assets.territory.shared import SharedZones
from ratemaking_assets.territory.zones import Zones

ALL = "all"
COLUMNS = ["control", "factor", "deviance", "deviance_without", "cost", "lower", "upper"]
STEERED = Need(lambda study, _: study.factors.is_steered)
CONTROLLED = Need(
    lambda study, facts: (
        study.factors.is_steered
        or (study.territory.complement == CURRENT and needs.POLICIES_BY_AREA.met(study, facts))
    )
)
_MAP_FOLLOWS_CURRENT = needs.asked(OF_THE_MAP, CURRENT)
_JOINT = keys("territory", *territory_stage.JOINT_KEYS)
_ZONING = [*territory_stage.smoothed_residuals.reads, *territory_stage.zones.reads]


@dataclass(frozen=True)
class _Variant:
    """The controls of a tariff, and whether its factors and its map follow the current one."""

    steering: Steering
    factors_follow: bool
    map_follows: bool


@step(
    stage="tariff",
    scope=Scope.SPLIT,
    reads=["factors.credibility", "tariff.uncosted_claims", *_JOINT],
    needs=[STEERED],
)
def indicated_glm(
    run: Run,
    rating_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame | None = None,
    area_neighbours: Graph | None = None,
    joint_glm: Standardised | None = None,
    zones: Zones | None = None,
) -> Result:
    """The final GLMs without the study's controls, which the tables show beside the selected."""
    if run.partition != FINAL:
        return Result(None)
    free = replace(standardising_glm.frequency.factors_, steering=Steering())
    return Result(
        _refitted(run, free, rating_policies, geography, area_neighbours, joint_glm, zones)[0]
    )


@step(
    stage="report",
    scope=Scope.TEST,
    reads=[*DRAFT_KEYS, *_JOINT, *_ZONING],
    needs=[CONTROLLED],
    only_if=dict.fromkeys(["glm_residuals", "shared_zones"], _MAP_FOLLOWS_CURRENT),
)
def steering_cost(
    run: Run,
    rate_tables: Draft,
    rating_policies: pd.DataFrame,
    test_policies: pd.DataFrame,
    standardising_glm: Standardised,
    geography: pd.DataFrame | None = None,
    area_neighbours: Graph | None = None,
    joint_glm: Standardised | None = None,
    zones: Zones | None = None,
    glm_residuals: Residuals | None = None,
    shared_zones: SharedZones | None = None,
) -> Result:
    """How much each control adds to the tariff's deviance on the test rows."""
    if (tariff := rate_tables.tariff) is None:
        return Result(None)
    free_zones = zones
    if glm_residuals is not None:  # smoothed towards the average, and zoned as the study says
        on_map = geography, area_neighbours
        smoothed = territory_stage.smoothed_residuals.compute(run, glm_residuals, *on_map).value
        zoned = territory_stage.zones.compute(run, smoothed, *on_map, rating_policies, shared_zones)
        free_zones = zoned.value
    current, rows = rate_tables.current and rate_tables.current.tariff, []
    variants = _variants(run.study.factors, map_follows=glm_residuals is not None)
    for control, variant in variants.items():
        factors = replace(standardising_glm.frequency.factors_, steering=variant.steering)
        if variant.factors_follow and current:
            factors = towards_current(factors, current, rating_policies)[0]
        own_zones = zones if variant.map_follows else free_zones
        glm, moved = _refitted(
            run, factors, rating_policies, geography, area_neighbours, joint_glm, own_zones
        )
        without = draft(
            run.study,
            rating_policies,
            glm,
            zones=moved,
            geography=geography,
            neighbours=area_neighbours,
            trial=True,
            published=run.out / "tariff",
            peril=run.peril,
        ).tariff
        uncosted = run.study.tariff.uncosted_claims
        tested = accuracy(tariff, test_policies, unconstrained=without, uncosted_claims=uncosted)
        if tested is None:
            return Result(None)
        by_zone = tested.models[tested.models["by"] == "zone"].set_index("tariff")
        own, other = by_zone.loc[PUBLISHED], by_zone.reindex([INDICATED]).iloc[0]
        cost = -other[["difference", "upper", "lower"]] + 0.0
        rows.append((*control, own["deviance"], other["deviance"], *cost))
    table = pd.DataFrame(rows, columns=COLUMNS)
    return Result(table, tables={"steering_cost": table}, headline=in_words(table))


def _variants(settings: FactorsSettings, *, map_follows: bool) -> dict[tuple[str, str], _Variant]:
    """By a control's key and factor, the study without it. The last is without them all."""
    names = {factor_column(name): name for name in settings.names}
    steering = steering_of(settings)
    whole = _Variant(steering, settings.complement == CURRENT, map_follows)
    variants = {
        (key, names[column]): replace(whole, steering=steering.without(key, column))
        for key, column in steering.controls()
    }
    if whole.factors_follow:
        unpenalised = replace(steering, inertia=0.0)
        variants["complement", ""] = replace(whole, steering=unpenalised, factors_follow=False)
    if map_follows:
        variants[OF_THE_MAP, ""] = replace(whole, map_follows=False)
    if len(variants) > 1:
        variants[ALL, ""] = _Variant(Steering(), factors_follow=False, map_follows=False)
    return variants


def in_words(costs: pd.DataFrame) -> str:
    """A line on what the controls cost together, from the table of `steering_cost`."""
    whole = costs.iloc[-1]
    share = f"{abs(whole['cost']) / whole['deviance_without']:.2%}"
    beyond = "beyond chance" if whole["lower"] > 0 or whole["upper"] < 0 else "within chance"
    verb = "raise" if whole["cost"] > 0 else "lower"
    return f"the controls {verb} the test deviance by {share}, which is {beyond}"


def _refitted(
    run: Run,
    factors: Factors,
    policies: pd.DataFrame,
    geography: pd.DataFrame | None,
    neighbours: Graph | None,
    steered: Standardised | None,
    zones: Zones | None,
) -> tuple[Standardised, Zones | None]:
    """The GLMs of other `factors` as the tariff would take them, and the zones that go with them.

    `steered` is the study's own joint fit. The map is not smoothed again, nor are zones redrawn.
    """
    glm = standardise(
        policies,
        factors,
        credibility=run.study.factors.credibility,
        uncosted_claims=run.study.tariff.uncosted_claims,
    )
    if steered is None or zones is None:
        return glm, None
    joint = territory_stage.joint_glm.compute(run, policies, glm, geography).value
    zones = _given_back(zones, policies, steered, joint)
    return territory_stage.territory_glm.compute(
        run, policies, joint, zones, neighbours
    ).value, zones


def _given_back(
    zones: Zones, policies: pd.DataFrame, steered: Standardised, other: Standardised
) -> Zones:
    """`zones` for the `other` models, so that each area and zone expects what it did.

    Territory has taken up whatever a control kept from a factor that follows the map. Left there,
    it would make the claims seem to agree with the control.
    """
    area = area_positions(policies, zones.areas["area"])
    zone = pd.Index(zones.zones["zone"]).get_indexer(zones.areas["zone"])
    before, after = steered.expected(policies), other.expected(policies)

    def moved(table: pd.DataFrame, place: np.ndarray) -> pd.DataFrame:
        def ratio(column: str) -> Floats:
            sums = (totals(place, rows[column].to_numpy(), len(table)) for rows in (before, after))
            return divide(*sums, otherwise=1.0)

        cost = ratio("expected_cost" if "expected_cost" in before else "expected_claims")
        claims = ratio("expected_claims") if "expected_claims" in before else cost
        mapped = {"frequency": claims, "severity": cost / claims}.get(zones.target, cost)
        ratios = {"frequency_relativity": claims, "severity_relativity": cost / claims}
        ratios["relativity"] = mapped
        return table.assign(
            **{name: table[name] * x for name, x in ratios.items() if name in table}
        )

    return replace(zones, areas=moved(zones.areas, area), zones=moved(zones.zones, zone[area]))
