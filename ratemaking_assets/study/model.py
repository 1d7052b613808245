"""The study file's sections that every model shares: factors, losses, the split and the run."""

from collections import Counter
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ratemaking_assets.columns import Factors, factor_column
from ratemaking_assets.core.steering import PRICED
from ratemaking_assets.study.base import InputPath, Section
from ratemaking_assets.study.marks import (
    CategoricalFactor,
    Factor,
    Fraction,
    Level,
    NumericFactor,
    Rated,
    RatedKey,
    Relativity,
)

Share = Annotated[float, Field(gt=0, lt=1)]
Adjustment = Annotated[PositiveFloat, Fraction(doubtful=50)]


class FactorsSettings(Section):
    """The rating factors, other than territory."""

    categorical: list[str] = Field(default_factory=list)
    """Columns whose values are levels."""
    numeric: list[str] = Field(default_factory=list)
    """Columns whose values are numbers."""
    ages: dict[str, str] = Field(default_factory=dict)
    """Numeric factors that are the whole years from a column of dates to the row's start, as in `{
    driver_age = "birth_date" }`. They need not be listed in `numeric`. Cover that runs longer than
    a year is a year older on each anniversary, but scoring rates a whole term at its start. A row
    without `start` is aged on the date in `year`, or on 1 January; a quote with neither, on
    `tariff.effective`. A date up to a year after the start gives 0, and a later one or 1900-01-01
    is missing. A file to score gives the date, or the age itself."""
    bands: dict[NumericFactor, list[float]] = Field(default_factory=dict)
    """Upper-inclusive cuts for numeric factors. A factor without cuts is banded from the data."""
    banding: Literal["auto", "gam", "quantile"] = "auto"
    """Narrow bands on round numbers (`"gam"` without credibility), or cuts where a GAM's effect
    changes, or at equal shares of exposure."""
    credibility: bool = True
    """Shrink every table by as much as the data suggests. `false` is the classical GLM, and turns
    off `losses.cap` and `territory.events` unless you set them."""
    linear: list[NumericFactor] = Field(default_factory=list)
    """Numeric factors that the GLM takes unbanded."""
    controls: list[Factor] = Field(default_factory=list)
    """Factors from `categorical` or `numeric` that standardise but never reach the tariff. Where
    one interacts with a rating factor, prices are averaged over the whole book's mix of it."""
    interactions: list[tuple[Factor, Factor]] | Literal["auto"] = Field(default_factory=list)
    """Pairs of factors that get a two-way table in the GLM and the tariff. `"auto"` boosts the
    claim counts that the main effects leave, and cross-validates a table for each of the five
    strongest pairs. It adopts a pair whose held-out deviance falls by 6 or more, at 90% confidence,
    and lists the trials in each split's `adopted_interactions.csv`."""
    monotone: dict[
        Factor, Literal["increasing", "decreasing"] | Annotated[list[Rated], Field(min_length=2)]
    ] = Field(default_factory=dict)
    """The way that a factor's cost must run, as in `{ bm = "increasing" }`, or its levels by rising
    cost. The order holds after rounding, and at every level of a factor that interacts with it.
    Missing values stand outside it."""
    fixed: dict[Factor, Annotated[dict[RatedKey, Relativity], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """Relativities of cost against the base level, by level, group or band, as in `{ fuel = {
    diesel = 1.1 } }`. The other factors and territory adjust. Severity stays as indicated and
    frequency makes up the rest, so `expected_claims` is no forecast at a fixed level. A numeric
    factor needs `bands`: name one as in its table, or by a number in it."""
    groups: dict[CategoricalFactor, dict[str, Annotated[list[Level], Field(min_length=1)]]] = Field(
        default_factory=dict
    )
    """Levels that share one relativity, as in `{ cover = { wide = ["partial", "full"] } }`. A
    group's name may stand for its levels in the other keys."""
    base: dict[Factor, Rated] = Field(default_factory=dict)
    """The level whose relativity is 1, or a number in that band. It moves no price, but for
    rounding. Default: a level that is fixed at 1, or else the largest that is not fixed."""
    frequency_only: list[Factor] = Field(default_factory=list)
    """Factors that are left out of severity."""
    severity_only: list[Factor] = Field(default_factory=list)
    """Factors that are left out of frequency."""
    complement: Literal["none", "current"] = "none"
    """`"current"` shrinks each table towards that of `tariff.current`, not towards no effect. A
    departure needs ten times the evidence that a new effect does. A factor without `bands` takes
    today's cuts, and a level without data keeps today's rate. A table that gives only cost is
    parted into frequency and severity as the claims suggest."""
    inertia: PositiveFloat | None = None
    """For that complement without credibility: the claims by which experience must depart from a
    current table before one of its steps moves. It is a lasso penalty, so such a table has no
    limits."""
    labels: dict[Factor, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    """What readers call a factor, as in `{ bm = "Bonus-malus level" }`. Files and columns keep
    the factor's own name."""

    @property
    def names(self) -> list[str]:
        """All of the factors as the user calls them, the categorical first."""
        return [*self.categorical, *self.numeric]

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The interactions that are named."""
        return [] if self.interactions == "auto" else self.interactions

    @property
    def is_steered(self) -> bool:
        """Whether a control changes what is charged."""
        return self.complement != "none" or any(getattr(self, key) for key in PRICED)

    @model_validator(mode="before")
    @classmethod
    def _ages_are_numeric(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(ages := given.get("ages"), dict):
            return given
        numeric, categorical = given.get("numeric", []), given.get("categorical", [])
        if not isinstance(numeric, list) or not isinstance(categorical, list):
            return given
        if levelled := [name for name in ages if name in categorical]:
            raise ValueError(f"{levelled[0]!r} is an age, so numeric. Remove it from categorical.")
        return given | {"numeric": [*numeric, *(name for name in ages if name not in numeric)]}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"{repeated[0]!r} is listed twice. List each factor once.")
        for name, cuts in self.bands.items():
            if any(low >= high for low, high in pairwise(cuts)):
                raise ValueError(f"the cuts of {name!r} must rise strictly. Sort them.")
            if name in self.linear:
                raise ValueError(f"{name!r} is in both bands and linear. Keep one.")
        if any(first == second for first, second in self.pairs):
            raise ValueError("an interaction needs two different factors.")
        if len({frozenset(pair) for pair in self.pairs}) < len(self.pairs):
            raise ValueError("an interaction is listed twice. List each pair once.")
        return self

    def resolve(self) -> Factors:
        """The factors by their columns in the canonical tables."""
        return Factors(
            categorical=tuple(map(factor_column, self.categorical)),
            numeric=tuple(map(factor_column, self.numeric)),
            bands={factor_column(name): tuple(cuts) for name, cuts in self.bands.items()},
            linear=tuple(map(factor_column, self.linear)),
            controls=tuple(map(factor_column, self.controls)),
            interactions=tuple((factor_column(a), factor_column(b)) for a, b in self.pairs),
        )


class LossesSettings(Section):
    """Adjustments to the claims behind the GLMs, the territory and the tariff."""

    cap: PositiveFloat | Literal["auto", "none"] | None = "auto"
    """Cap each claim at this amount; the tariff loads the excess back evenly. `"auto"` caps the
    largest at one multiple, at least 4, of their expected size. A row with several claims is capped
    by their average. With `counts = false`, a number limits each row's total, which suits single
    policies only."""
    cap_quantile: Share | None = None
    """Cap each claim at this quantile of the training claims, in place of `cap`."""
    development: dict[int, Adjustment] = Field(default_factory=dict)
    """Factors by year that take amounts to ultimate, as in `{ 2024 = 1.02, 2025 = 1.15 }`."""
    count_development: dict[int, Adjustment] = Field(default_factory=dict)
    """Factors by year that take claim counts to ultimate. Cost follows `development` alone."""
    trend: dict[int, Adjustment] = Field(default_factory=dict)
    """Factors by year that take amounts to the price level of the tariff's period."""
    trend_rate: Annotated[float, Field(gt=-1), Fraction()] | None = None
    """In place of `trend`: the yearly change in cost, which takes each year's amounts to the middle
    of the cover written from `tariff.effective`. Policies are taken to be written evenly for a
    year, and to run for `premium.term_months`. Expected claims are not trended."""

    @model_validator(mode="after")
    def _one_way_each(self) -> Self:
        if self.cap not in ("auto", None) and self.cap_quantile is not None:
            raise ValueError("cap and cap_quantile are both set. Keep one.")
        if self.trend and self.trend_rate is not None:
            raise ValueError("trend and trend_rate are both set. Keep one.")
        return self


class SplitSettings(Section):
    """Which rows are kept back to test the models."""

    test_years: list[int] | None = Field(default=None, min_length=1)
    """Each is a split that trains on earlier years and tests on this one. Default: the latest."""
    test_column: str | None = None
    """A 0/1 column that flags your own holdout, in place of test years."""
    holdout_share: Share = 0.2
    """The share of policies held out at random when the data has one year only."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.test_years and self.test_column:
            raise ValueError("test_years and test_column are both set. Keep one.")
        return self


class RunSettings(Section):
    """Where and when the study runs. None of this changes a result."""

    out: InputPath | None = None
    """The results folder, unless `--out` is given. Default: `results` beside the study file."""
    schedule: str | None = None
    """A cron expression, such as `"0 6 * * 1"`, on which Dagster's daemon reruns the study."""
    timezone: str = "UTC"
    """The time zone of `schedule`."""
    scheduler: str | None = None
    """A Dask scheduler's address. Tuning, cross-validation and bootstraps run on its workers."""
    postgres_env: str | None = None
    """An environment variable holding a PostgreSQL URL, in which Dagster then keeps its runs."""
