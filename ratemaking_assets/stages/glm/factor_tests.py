"""The tests of each rating factor. They are exhibits, and change no rate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.locations import area_positions
from ratemaking_assets.frequency.on_level import sample_policies
from ratemaking_assets.glm import Standardised
from ratemaking_assets.glm.factor_tests import drop_one, stability
from ratemaking_assets.glm.scrutiny import Sample
from ratemaking_assets.pipeline.step import FINAL, Need, Result, Run, Scope, step
from ratemaking_assets.territory.refitting import Refitted
from ratemaking_assets.territory.zones import Zones

_MOST_ROWS = 1_000_000  # on which frequency is tested
_FACTORS = Need(lambda study, _: bool(study.factors.categorical or study.factors.numeric))


@dataclass(frozen=True)
class FactorTests:
    """The tables of `glm.factor_tests` for each model. `share` of the rows tested the first."""

    drop_one: pd.DataFrame
    stability: pd.DataFrame
    by_year: pd.DataFrame
    with_territory: bool
    share: float


@step(
    stage="report",
    scope=Scope.STUDY,
    needs=[_FACTORS],
    final_only=["rating_policies", "standardising_glm", "territory_glm", "zones"],
)
def factor_tests(
    run: Run,
    rating_policies: pd.DataFrame,
    standardising_glm: Standardised,
    territory_glm: Refitted | None = None,
    zones: Zones | None = None,
) -> Result:
    """Whether each factor adds to the others and to territory, and holds from year to year."""
    glm = territory_glm if territory_glm and zones else standardising_glm
    rows = sample_policies(rating_policies, _MOST_ROWS, seed=run.study.seed)
    samples = [Sample.of(glm, rows, offset=_territory(rows, territory_glm, zones)[0])]
    if glm.severity is not None:
        claimed = rating_policies[rating_policies["claim_count"] > 0]
        offset = _territory(claimed, territory_glm, zones)[1]
        samples.append(Sample.of(glm, claimed, offset=offset, severity=True))
    across_years = [stability(sample) for sample in samples]
    tests = FactorTests(
        pd.concat([drop_one(sample) for sample in samples], ignore_index=True),
        pd.concat([own.tests for own in across_years], ignore_index=True),
        pd.concat([own.by_year for own in across_years], ignore_index=True),
        with_territory=glm is territory_glm,
        share=len(rows) / len(rating_policies),
    )
    # Without counts the column holds losses in units of their variance, which are no claims.
    by_year = tests.by_year if glm.has_counts else tests.by_year.drop(columns="claims")
    tables = {
        "factor_drop_one": tests.drop_one,
        "factor_stability": tests.stability,
        "factor_by_year": by_year,
    }
    return Result(
        tests,
        tables={f"{FINAL}/{name}": table for name, table in tables.items() if len(table)},
        figures={"factors": tests.drop_one["factor"].nunique()},
    )


def _territory(
    rows: pd.DataFrame, glm: Refitted | None, zones: Zones | None
) -> tuple[Floats, Floats]:
    """The offsets with which `glm`'s frequency and severity were fitted, by row."""
    if glm is None or zones is None:
        return np.zeros(len(rows)), np.zeros(len(rows))
    areas = zones.areas
    cost = np.log(areas["relativity"].to_numpy(float))
    severity = (1 - glm.frequency_share) * cost
    if zones.two_maps:
        severity = np.log(areas["severity_relativity"].to_numpy(float))
    position = area_positions(rows, areas["area"])
    return (cost - severity)[position], severity[position]
