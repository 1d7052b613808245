"""Predictions for chosen risks, along a factor and across the map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.levels import MISSING, finite
from ratemaking_assets.errors import InputError, Problem, nearest
from ratemaking_assets.glm.gam_terms import Categories
from ratemaking_assets.severity.bootstrap import bootstrap_predictions
from ratemaking_assets.severity.claims import severity_of
from ratemaking_assets.severity.comparison import MODELS, SeverityModels
from ratemaking_assets.severity.effects import strongest

Profile = dict[str, object]

_STEPS = 40
_LEVELS = 12


@dataclass(frozen=True)
class Profiles:
    """`risks` holds each profile's factor values.

    `curves` has `profile, factor, value, model, prediction, lower, upper`; the values of the
    factors in `numeric` are numbers as text. `by_area` has the first profile's means by area.
    """

    risks: Mapping[str, Profile]
    numeric: tuple[str, ...]
    curves: pd.DataFrame
    by_area: pd.DataFrame
    samples: int


def predict_profiles(
    models: SeverityModels,
    claims: pd.DataFrame,
    *,
    profiles: Mapping[str, Mapping[str, object]] | None = None,
    along: Sequence[str] | None = None,
    areas: pd.DataFrame | None = None,
    samples: int = 100,
    trees: int = 4,
    seed: int = 0,
) -> Profiles:
    """By default a typical risk, along the GAM's two strongest factors.

    `claims` are the models' training rows; see `bootstrap_predictions` for the intervals.
    """
    factors = models.gam.factors
    given = profiles or {"typical": {}}
    risks = {name: complete_profile(given[name], claims, factors, areas) for name in given}
    along = strongest(models.glm, claims)[:2] if along is None else list(dict.fromkeys(along))
    labels, rows = profile_rows(risks, along, claims, factors)
    curves = pd.DataFrame(columns=[*labels, "model", "prediction", "lower", "upper"])
    if len(rows):
        intervals = bootstrap_predictions(
            models, claims, rows, samples=samples, trees=trees, seed=seed
        )
        repeated = pd.concat([labels] * intervals["model"].nunique(), ignore_index=True)
        curves = repeated.join(intervals)
    by_area = pd.DataFrame(columns=["area", *MODELS])
    if areas is not None and "latitude" in areas and "latitude" in claims:
        by_area = models.predict(map_rows(next(iter(risks.values())), areas))[0]
        by_area.insert(0, "area", areas["area"].to_numpy())
    return Profiles(risks, factors.numeric, curves, by_area, samples)


def typical_profile(claims: pd.DataFrame, factors: Factors) -> Profile:
    """The commonest levels, the median numbers, and the place of a claim nearest the middle."""
    weight = severity_of(claims)[1]
    profile: Profile = {}
    for name in factors.categorical:
        commonest = Categories(claims, name, weight).labels[0]
        profile[name] = None if commonest == MISSING else commonest
    for name in factors.numeric:
        x = finite(claims[name])
        known = ~np.isnan(x)
        profile[name] = np.nan
        if known.any():
            middle = np.quantile(x[known], 0.5, weights=weight[known], method="inverted_cdf")
            profile[name] = float(middle)
    if "latitude" in claims and "longitude" in claims:
        places = claims[["latitude", "longitude"]].dropna()
        profile |= {"latitude": np.nan, "longitude": np.nan}
        if len(places):
            profile |= places.iloc[((places - places.median()) ** 2).sum(axis=1).argmin()].to_dict()
    return profile


def complete_profile(
    given: Mapping[str, object], claims: pd.DataFrame, factors: Factors, areas: pd.DataFrame | None
) -> Profile:
    """The typical profile with the `given` values. An `area` stands for its centre."""
    profile = typical_profile(claims, factors)
    for name, value in given.items():
        if name == "area":
            if areas is None or "latitude" not in areas:
                raise _refusal("a profile has an area, but no area has coordinates.", "Remove it.")
            centre = areas.loc[areas["area"] == str(value), ["latitude", "longitude"]]
            if centre.empty:
                raise _refusal(f"there is no area {value!r}.", nearest(str(value), areas["area"]))
            profile |= centre.iloc[0].to_dict()
        elif name in factors.categorical:
            levels = sorted(map(str, claims[name].dropna().unique()))
            if str(value) not in levels:
                message = f"no training claim has {name} = {value!r}."
                raise _refusal(message, nearest(str(value), levels))
            profile[name] = str(value)
        elif name in profile and isinstance(value, int | float):
            profile[name] = float(value)
        else:
            raise _refusal(f"a profile cannot have {name} = {value!r}.", nearest(name, profile))
    return profile


def profile_rows(
    profiles: Mapping[str, Profile], along: Sequence[str], claims: pd.DataFrame, factors: Factors
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each profile at a range of values of each factor in `along`: labels, and the rows to predict.

    The labels are `profile, factor, value`, with the value as text.
    """
    labels, rows = [], []
    for factor in along:
        if factor in factors.categorical:
            counts = claims[factor].dropna().astype("str").value_counts().sort_index()
            values = sorted(counts.nlargest(_LEVELS).index)
        else:
            x = finite(claims[factor])
            known = x[~np.isnan(x)]
            distinct = np.unique(known)
            if len(distinct) > _STEPS:
                low, high = np.quantile(known, [0.002, 0.998])
                even = np.linspace(low, high, _STEPS)
                distinct = np.unique(distinct[np.searchsorted(distinct, even)])
            values = distinct.tolist()
        for name, profile in profiles.items():
            labels += [(name, factor, v if isinstance(v, str) else f"{v:.12g}") for v in values]
            rows += [{**profile, factor: value} for value in values]
    return pd.DataFrame(labels, columns=["profile", "factor", "value"]), pd.DataFrame(rows)


def map_rows(profile: Profile, areas: pd.DataFrame) -> pd.DataFrame:
    """The profile at the centre of every area."""
    places = {name: areas[name].to_numpy() for name in ("latitude", "longitude")}
    return pd.DataFrame({**profile, **places})


def _refusal(message: str, remedy: str) -> InputError:
    return InputError(Problem(message, remedy, key="severity.profiles"))
