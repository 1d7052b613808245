"""The study's controls, and the tariff in force, as the GLMs take them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.steering import CURRENT
from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.glm import Standardised
from ratemaking_assets.glm.steering import position
from ratemaking_assets.pipeline.step import Need, Result, Run, Scope, keys, step
from ratemaking_assets.stages import needs
from ratemaking_assets.stages.tariff.drafting import current_tariff
from ratemaking_assets.study import Study
from ratemaking_assets.study.model import FactorsSettings
from ratemaking_assets.study.steering import steering_of
from ratemaking_assets.tariff.beside import towards_current
from ratemaking_assets.tariff.current import Current

FACTORS_FOLLOW_CURRENT = needs.asked("factors.complement", CURRENT)
_FOLLOWED = Need(lambda study, _: CURRENT in (study.factors.complement, study.territory.complement))


@step(
    stage="glm",
    scope=Scope.STUDY,
    reads=[
        *keys("tariff", "current", "current_area", "current_relativity", "current_zone"),
        *keys("factors", "categorical", "numeric", "ages", "labels", "complement"),
        *("policies", "areas", "perils"),
    ],
    needs=[_FOLLOWED, needs.POLICIES, needs.NOT_FLAT],
)
def current_rates(run: Run, geography: pd.DataFrame | None = None) -> Result:
    """The tariff in force, as the complement of credibility."""
    current = current_tariff(run.study, geography, run.out / "tariff", peril=run.peril)
    require_factor_tables(run.study, current)
    return Result(current)


def require_factor_tables(study: Study, current: Current | None) -> None:
    """Raise `InputError` if the factors are to follow a current tariff that rates none of them."""
    if study.factors.complement == CURRENT and not (
        current and current.tariff and current.tariff.tables
    ):
        message = "needs tables of factors, and tariff.current has none."
        remedy = 'Name a whole tariff. For areas alone, set territory.complement = "current".'
        raise InputError(Problem(message, remedy, key="factors.complement"))


def steered_factors(
    settings: FactorsSettings, factors: Factors, policies: pd.DataFrame, current: Current | None
) -> tuple[Factors, list[str]]:
    """`factors` under the study's controls, and warnings of what they cannot follow."""
    factors = replace(factors, steering=steering_of(settings))
    if current is None or current.tariff is None:
        return factors, []
    factors, unused = towards_current(factors, current.tariff, policies)
    followed = factors.steering.current["frequency"]
    new = [name for name in factors.names if name not in (*followed, *factors.controls)]
    warnings = []
    if unused:
        warnings.append(
            f"The current tariff's tables of {', '.join(unused)} have no match among the study's "
            "factors and interactions, so those rates do not carry over."
        )
    if new:
        warnings.append(f"The current tariff has no table of {', '.join(new)} to shrink towards.")
    return factors, warnings


def absent_bases(models: Standardised) -> list[str]:
    """A warning for each base that the study names and the training rows lack."""
    bases, warnings = models.frequency.factors_.steering.base, []
    for term in (term for term in models.frequency.terms_ if term.name in bases):
        if term.kind == "linear":
            is_there = bases[term.name] == np.clip(bases[term.name], *term.bounds)
        else:
            is_there = (at := position(term, bases[term.name])) is not None and term.weights[at] > 0
        if not is_there:
            warnings.append(
                f"No policy has {term.name} at its base, {bases[term.name]}, so its table is "
                "stated against another."
            )
    return warnings
