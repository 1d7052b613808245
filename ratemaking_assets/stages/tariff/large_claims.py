"""The largest claims, and what they move."""

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Z_95
from ratemaking_assets.glm import Standardised
from ratemaking_assets.glm.large_claims import largest_claims
from ratemaking_assets.pipeline.step import FINAL, Result, Run, Scope, step
from ratemaking_assets.report.labels import labeller, relabelled
from ratemaking_assets.territory.smoothing import Smoothed

_NOTABLE = 0.1  # a move that the run mentions
_NAMED = 3


@step(stage="tariff", scope=Scope.SPLIT, reads=["factors.labels"])
def large_claims(
    run: Run,
    rating_policies: pd.DataFrame,
    training_claims: pd.DataFrame,
    standardising_glm: Standardised,
    territory_glm: Standardised | None = None,
    smoothed_residuals: Smoothed | None = None,
) -> Result:
    """The largest claims: what each moves as it is rated, and what it would move uncapped."""
    table = largest_claims(
        rating_policies,
        training_claims,
        territory_glm or standardising_glm,
        area_variance=_area_variance(smoothed_residuals),
    )
    named = relabelled(table, labeller(run.study.factors.labels))
    capped = named[named["rated_amount"] < named["amount"] * (1 - 1e-9)]
    warnings = [
        f"A claim of {claim.amount:,.0f} on policy {claim.id} would have raised the average claim "
        f"of {claim.uncapped_factor} {claim.uncapped_level} by {claim.move_uncapped:.0%}. It is "
        f"rated as {claim.rated_amount:,.0f} under [losses] cap, and the rest is loaded evenly."
        for claim in capped[capped["move_uncapped"] > _NOTABLE].head(_NAMED).itertuples()
    ]
    return Result(
        table,
        tables={"large_claims": table},
        figures={"largest move": float(table["move"].max())} if len(table) else {},
        warnings=warnings if run.partition == FINAL else (),
    )


def _area_variance(smoothed: Smoothed | None) -> pd.Series | None:
    """Of each area's log relativity, in the map that amounts shape, as far as it is charged."""
    if smoothed is None:
        return None
    amounts = smoothed.severity or smoothed
    if amounts.residuals.target == "frequency":
        return None
    areas = amounts.areas.set_index("area")
    kept = amounts.parameters.get("map", {}).get("kept", 1.0)
    return kept * (np.log(areas["upper"] / areas["relativity"]) / Z_95) ** 2
