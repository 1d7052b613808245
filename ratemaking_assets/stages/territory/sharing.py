"""The step that draws one set of zones for all perils, and tells what sharing them costs."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ratemaking_assets.pipeline.step import FINAL, Chains, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.data.splits import sampled_share
from ratemaking_assets.stages.territory import boundaries
from ratemaking_assets.stages.territory.settings import zone_rules
from ratemaking_assets.study.territory import ZONE_KEYS
from ratemaking_assets.territory.cutting import Zoning
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.peril_maps import PerilMaps
from ratemaking_assets.territory.shared import SharedZones, cost_of_sharing, share_zones
from ratemaking_assets.territory.smoothing import Smoothed

_COSTLY = 0.75  # of what separate zones keep of a peril's map
_NOTABLE_SPREAD = 0.05  # a flatter map has little to lose


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=[
        *keys("territory", *ZONE_KEYS),
        "split.test_column",
        "split.holdout_share",
        *boundaries.READS,
    ],
    needs=[needs.PERILS, needs.asked("territory.shared_zones")],
    chains=Chains.TOTAL,
)
def shared_zones(
    run: Run,
    smoothed_residuals_by_peril: Mapping[str, Smoothed],
    rating_policies_by_peril: Mapping[str, pd.DataFrame],
    training_policies: pd.DataFrame,
    geography: pd.DataFrame,
    area_neighbours: Graph | None = None,
) -> Result:
    """One set of boundaries from all perils' maps together, and what sharing them costs."""
    settings = run.study.territory
    smoothed = {name: own for name, own in smoothed_residuals_by_peril.items() if own}
    if len(smoothed) < 2:
        return Result(None, headline="only one peril has a map, so the zones are its own")
    relativities = pd.DataFrame({name: own.areas["relativity"] for name, own in smoothed.items()})
    maps = PerilMaps.of(
        relativities.set_axis(geography["area"]),
        training_policies,
        _costs(rating_policies_by_peril),
    )
    zoning = Zoning(
        maps.exposure,
        settings.banding,
        area_neighbours.matrix if area_neighbours and settings.contiguous else None,
        max(settings.min_exposure, settings.min_exposure_share * maps.exposure.sum()),
        zone_rules(settings, geography, training_policies, sampled=sampled_share(run)),
    )

    drawn = None
    if settings.zones_from is None:
        drawn = share_zones(maps, zoning, zones=settings.zones, seed=run.study.seed)
    if run.partition != FINAL:  # the cost takes a zoning of every peril, and is told only once
        return Result(drawn)

    # It is that of the boundaries that the perils end with. Any of them tells those.
    first = next(iter(smoothed.values()))
    if drawn:
        final = boundaries.assigned(settings.assign, drawn.rated(first), first, trial=False)
    else:
        kept = boundaries.kept_zones(run.study, geography, run.out / "tariff")
        final, _ = boundaries.rate_kept(kept, first, geography, area_neighbours, shared=True)
        drawn = SharedZones(final.areas["zone"].to_numpy())
    sharing = cost_of_sharing(maps, zoning, final.areas["zone"].to_numpy())

    count, total = len(final.zones), sharing.iloc[-1]
    return Result(
        replace(drawn, sharing=sharing),
        tables={"shared_zones": sharing},
        figures={"zones": count, **total.filter(like="kept_")},
        headline=f"{count} shared zone(s) keep {total['kept_shared']:.0%} of the variance that "
        f"areas give a policy's total, and separate ones would keep {total['kept_separate']:.0%}",
        warnings=[
            f"The shared zones keep {own.kept_shared:.0%} of the variance in the map of "
            f"{own.peril}, where zones of its own would keep {own.kept_separate:.0%}. Allow more "
            "zones, or let the perils draw their own."
            for own in sharing[:-1].itertuples()
            if own.kept_shared < _COSTLY * own.kept_separate and own.spread > _NOTABLE_SPREAD
        ],
    )


def _costs(policies: Mapping[str, pd.DataFrame]) -> dict[str, float]:
    """Each peril's adjusted losses or, without amounts, its claims."""
    costed = all("claim_amount" in rows for rows in policies.values())
    columns = ["claim_amount", "excess_amount"] if costed else ["claim_count"]
    return {name: float(rows.filter(columns).sum().sum()) for name, rows in policies.items()}
