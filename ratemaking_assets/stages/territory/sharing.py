"""The step that draws one set of zones for all perils."""

from collections.abc import Mapping

import pandas as pd

from ratemaking_assets.pipeline.step import HOLDOUT, Chains, Need, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.territory.settings import zone_rules
from ratemaking_assets.study.territory import ZONE_KEYS
from ratemaking_assets.territory.neighbours import Graph
from ratemaking_assets.territory.shared import share_zones
from ratemaking_assets.territory.smoothing import Smoothed

_TO_BE_DRAWN = Need(
    lambda study, _: study.territory.shared_zones and study.territory.zones_from is None
)
_COSTLY = 0.75  # of what separate zones keep of a peril's map
_NOTABLE_SPREAD = 0.05  # a flatter map has little to lose


@step(
    stage="territory",
    scope=Scope.SPLIT,
    reads=[*keys("territory", *ZONE_KEYS), "split.test_column", "split.holdout_share"],
    needs=[needs.PERILS, _TO_BE_DRAWN],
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
    settings, codes = run.study.territory, geography["area"]
    maps = {
        name: own.areas["relativity"] for name, own in smoothed_residuals_by_peril.items() if own
    }
    if len(maps) < 2:
        return Result(None, headline="only one peril has a map, and draws its own zones")
    exposure = training_policies.groupby("area", observed=True)["exposure"].sum()
    exposure = exposure.reindex(codes, fill_value=0.0).to_numpy(float)
    at_random = run.partition == HOLDOUT and not run.study.split.test_column
    sampled = 1 - run.study.split.holdout_share if at_random else 1.0
    found = share_zones(
        pd.DataFrame(maps).set_axis(codes),
        exposure,
        _shares_of_cost(rating_policies_by_peril),
        zones=settings.zones,
        banding=settings.banding,
        contiguous=area_neighbours.matrix if area_neighbours and settings.contiguous else None,
        min_exposure=max(settings.min_exposure, settings.min_exposure_share * exposure.sum()),
        rules=zone_rules(settings, geography, training_policies, sampled=sampled),
        seed=run.study.seed,
    )
    whole = found.sharing.iloc[-1]
    return Result(
        found,
        tables={"shared_zones": found.sharing},
        figures={"zones": int(found.zone.max()), **whole.filter(like="kept_")},
        headline=f"{found.zone.max()} shared zone(s) keep {whole['kept_shared']:.0%} of the "
        f"variance in the perils' maps, and separate ones would keep {whole['kept_separate']:.0%}",
        warnings=[
            f"The shared zones keep {own.kept_shared:.0%} of the variance in the map of "
            f"{own.peril}, where zones of its own would keep {own.kept_separate:.0%}. Allow more "
            "zones, or let the perils draw their own."
            for own in found.sharing[:-1].itertuples()
            if own.kept_shared < _COSTLY * own.kept_separate and own.spread > _NOTABLE_SPREAD
        ],
    )


def _shares_of_cost(policies: Mapping[str, pd.DataFrame]) -> dict[str, float]:
    """Each peril's share of the adjusted losses or, without amounts, of the claims."""
    costed = all("claim_amount" in rows for rows in policies.values())
    columns = ["claim_amount", "excess_amount"] if costed else ["claim_count"]
    sums = {name: float(rows.filter(columns).sum().sum()) for name, rows in policies.items()}
    return {name: own / sum(sums.values()) for name, own in sums.items()}
