"""Any model of frequency on canonical policies, at the level of the claims of each year.

The GLM has the calendar year as a control, and rates a later year as the latest that it saw. The
challengers get the same by an offset, so that a comparison measures how they tell risks apart.
"""

from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.locations import by_area
from ratemaking_assets.evaluation.splits import policy_draw
from ratemaking_assets.glm import GLM

COORDINATES = ("latitude", "longitude")


class Model(Protocol):
    def fit(self, data: pd.DataFrame, y: ArrayLike, *, exposure: ArrayLike | None) -> Self: ...
    def predict(self, data: pd.DataFrame) -> Floats: ...


M = TypeVar("M", bound=Model, covariant=True)
Given = TypeVar("Given", bound=Model)


@dataclass(frozen=True)
class OnLevelModel(Generic[M]):
    """`model` times the level of a row's year, and the `territory` relativity of its area."""

    model: M
    years: pd.Series
    territory: pd.Series | None = None

    def rate(self, rows: pd.DataFrame) -> Floats:
        """Claims per unit of exposure. Rows without a year are rated as the latest."""
        rate = self.model.predict(rows.drop(columns="year", errors="ignore"))
        return rate * _level(self.years, rows) * territory_effect(rows, self.territory)

    def expected(self, rows: pd.DataFrame) -> Floats:
        return np.asarray(self.rate(rows) * rows["exposure"].to_numpy(dtype=float))


def territory_effect(rows: pd.DataFrame, territory: pd.Series | None) -> Floats:
    """Each row's area's relativity, or 1 where there is none."""
    if territory is None:
        return np.ones(len(rows))
    return by_area(rows, territory, otherwise=1.0)


def on_level_glm(
    glm: GLM, rows: pd.DataFrame, territory: pd.Series | None = None
) -> OnLevelModel[GLM]:
    """`glm` made to match each year's claims in `rows`.

    That changes nothing unless it was fitted on developed counts. A year without claims keeps the
    GLM's own level.
    """
    volume = rows["exposure"].to_numpy(dtype=float) * territory_effect(rows, territory)
    columns = {
        "actual": rows["claim_count"].to_numpy(dtype=float),
        "own": glm.predict(rows, exposure=volume),
        "latest": glm.predict(rows.drop(columns="year"), exposure=volume),
    }
    totals = pd.DataFrame(columns).groupby(rows["year"].to_numpy()).sum()
    claims = totals["actual"].where(totals["actual"] > 0, totals["own"])
    balance = totals["actual"].sum() / claims.sum()
    return OnLevelModel(glm, balance * claims / totals["latest"], territory)


def year_levels(glm: GLM, rows: pd.DataFrame) -> pd.Series:
    """Each year's frequency over the latest year's, after the factors of `glm`."""
    years = on_level_glm(glm, rows).years
    return years / years.iloc[-1]


def on_level_exposure(rows: pd.DataFrame, years: pd.Series) -> Floats:
    """The exposure that would have given the same claims in the latest year."""
    return np.asarray(rows["exposure"].to_numpy(dtype=float) * _level(years, rows))


def fit_on_level(model: Given, rows: pd.DataFrame, years: pd.Series) -> OnLevelModel[Given]:
    exposure = on_level_exposure(rows, years)
    return OnLevelModel(model.fit(rows, rows["claim_count"], exposure=exposure), years)


def with_location(factors: Factors, rows: pd.DataFrame) -> Factors:
    """`factors`, and latitude and longitude if `rows` has them."""
    if not set(COORDINATES) <= set(rows):
        return factors
    return replace(factors, numeric=(*factors.numeric, *COORDINATES))


def sample_policies(rows: pd.DataFrame, most: int, *, seed: int) -> pd.DataFrame:
    """All of `rows`, or if there are over `most`, about that many: those of random policies."""
    if len(rows) <= most:
        return rows
    return rows[policy_draw(rows["policy"], seed=seed, purpose="challengers") < most / len(rows)]


def _level(years: pd.Series, rows: pd.DataFrame) -> Floats:
    """The level of the nearest year in `years`."""
    levels, known = years.to_numpy(dtype=float), years.index.to_numpy(dtype=float)
    if "year" not in rows:
        return np.full(len(rows), levels[-1])
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, rows["year"].to_numpy(float), "right")
    return np.asarray(levels[nearest])
