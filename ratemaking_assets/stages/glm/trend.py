"""The study's `trend_rate` as factors by year, and the trend that the data shows beside it."""

from collections.abc import Iterable
from datetime import date, timedelta

import pandas as pd

from ratemaking_assets.errors import InputError, Problem
from ratemaking_assets.glm import Standardised
from ratemaking_assets.glm.trend import Trend, measure_trend
from ratemaking_assets.inputs.values.dates import YEARS
from ratemaking_assets.pipeline.step import Result, Run, Scope, step
from ratemaking_assets.premium.on_level import in_years
from ratemaking_assets.study import Study
from ratemaking_assets.study.model import LossesSettings
from ratemaking_assets.study.premium import PremiumSettings

# What a step must read to trend losses.
TREND_KEYS = ("losses", "tariff.effective", "premium.term_months", "policies.valuation_date")
_MONTHS_IN_FORCE = 12  # for which policies are taken to be written at the new rates


def months_to_middle(study: Study) -> float:
    """From the effective date to the average day of the cover that is written at the new rates."""
    return (_MONTHS_IN_FORCE + (study.premium or PremiumSettings()).term_months) / 2


def middle_of_cover(study: Study) -> date:
    """The day that losses are trended to, to the half month."""
    assert study.tariff.effective is not None
    months = months_to_middle(study)
    day = pd.Timestamp(study.tariff.effective) + pd.DateOffset(months=int(months))
    return date(day.year, day.month, day.day) + timedelta(days=round(30 * (months % 1)))


def middles_of(years: Iterable[int], study: Study) -> pd.Series:
    """The middle of each calendar year, or of its part up to the valuation date."""
    index = pd.Index(sorted({int(year) for year in years}))
    ends = pd.Series(index + 1.0, index)
    if study.policies and (valued := study.policies.valuation_date):
        ends[index == valued.year] = in_years(valued + timedelta(days=1))
    return (index + ends) / 2


def losses_for(years: Iterable[int], study: Study) -> LossesSettings:
    """The study's [losses], with any `trend_rate` as the `trend` of each of `years`."""
    losses = study.losses
    if losses.trend_rate is None:
        return losses
    assert study.tariff.effective is not None
    middles = middles_of(years, study)
    if middles.min() < YEARS[0]:
        message = "the policies have no calendar year to trend from."
        raise InputError(Problem(message, "Give policies.year.", key="losses.trend_rate"))
    target = in_years(study.tariff.effective) + months_to_middle(study) / 12
    factors = (1 + losses.trend_rate) ** (target - middles)
    return losses.model_copy(update={"trend": factors.to_dict()})


@step(
    stage="report",
    scope=Scope.STUDY,
    reads=[*TREND_KEYS, "tariff.uncosted_claims"],
    final_only=["rating_policies", "standardising_glm"],
)
def loss_trend(run: Run, rating_policies: pd.DataFrame, standardising_glm: Standardised) -> Result:
    """The yearly trend in frequency, severity and cost, beside the selected one."""
    study, rows = run.study, rating_policies
    years = rows["year"].unique()
    if len(years) < 2:
        return Result(None)
    factors = losses_for(years, study).trend
    if "claim_amount" in rows:
        in_full = rows.filter(["claim_amount", "excess_amount"]).sum(axis=1)
        rows = rows.assign(claim_amount=in_full / (rows["year"].map(factors) if factors else 1))
    fitted = measure_trend(
        standardising_glm,
        rows,
        middles_of(years, study),
        fill_uncosted=study.tariff.uncosted_claims == "average",
    )
    if fitted is None:
        return Result(None)
    selected = study.losses.trend_rate
    trend = Trend(
        fitted.rates.assign(selected=fitted.rates["measure"].map({"cost": selected}).astype(float)),
        fitted.years.assign(
            trend_factor=fitted.years["year"]
            .map(factors)
            .where(fitted.years["measure"] != "frequency")
        ),
    )
    last = trend.rates.iloc[-1]
    shown = f"{last['rate']:+.1%} a year ({last['lower']:+.1%} to {last['upper']:+.1%})"
    warnings = []
    if selected is not None and not last["lower"] <= selected <= last["upper"]:
        warnings.append(
            f"losses.trend_rate is {selected:+.1%}, and cost in the data runs at {shown}."
        )
    return Result(
        trend,
        tables={"loss_trend": trend.rates, "loss_trend_years": trend.years},
        figures=dict(zip(trend.rates["measure"], trend.rates["rate"], strict=True)),
        warnings=warnings,
    )
