"""The interactions that boosting finds and the GLM lacks, and what adding them is worth."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.evaluation import assign_folds, paired_difference, unit_deviance
from ratemaking_assets.evaluation.comparison import Scorecard
from ratemaking_assets.frequency.on_level import OnLevelModel, on_level_glm, territory_effect
from ratemaking_assets.glm import GLM, CredibleGLM
from ratemaking_assets.glm.classical import MAX_COEFFICIENTS

Pair = tuple[str, str]

MAX_CELLS = 600  # no tariff can use a larger two-way table
_FOLDS = 3
_LEVEL = 0.8  # of a two-sided interval: one-sided, 90%


@dataclass(frozen=True)
class MissingInteractions:
    """The pairs that were tried, the recommended ones first.

    pairs: `first, second, h, strength`; `validation_difference`, the change in mean deviance from
        the pair's table under cross-validation within the training rows; and `recommended`.
    refits: for each row of `pairs`, the GLM with that pair and all those above it.
    too_large: stronger pairs that were passed over, for the size of their tables.
    """

    pairs: pd.DataFrame
    refits: tuple[OnLevelModel[GLM], ...]
    too_large: tuple[Pair, ...]

    @property
    def recommended(self) -> list[Pair]:
        return _pairs(self.pairs[self.pairs["recommended"]])


def missing_interactions(
    ranked: pd.DataFrame, tariff: OnLevelModel[GLM], rows: pd.DataFrame, *, most: int, seed: int
) -> MissingInteractions:
    """Try in `tariff` the `most` strongest of the `ranked` pairs that could reach a rate table."""
    factors, rated = tariff.model.factors_, rows.assign(exposure=tariff.expected(rows))
    pairs, too_large = try_pairs(ranked, tariff.model, rated, most=most, seed=seed)
    offset = np.log(territory_effect(rows, tariff.territory))

    def refit(count: int) -> OnLevelModel[GLM]:
        added = (*factors.interactions, *_pairs(pairs.head(count)))
        glm = tariff.model.like(replace(factors, interactions=added))
        glm.fit(rows, rows["claim_count"], exposure=rows["exposure"], offset=offset)
        return on_level_glm(glm, rows, tariff.territory)

    refits = parallel_map(refit, range(len(pairs), 0, -1))[::-1]  # the slowest first
    return MissingInteractions(pairs, tuple(refits), too_large)


def try_pairs(
    ranked: pd.DataFrame, glm: GLM, rows: pd.DataFrame, *, most: int, seed: int
) -> tuple[pd.DataFrame, tuple[Pair, ...]]:
    """The `pairs` and `too_large` of `MissingInteractions`, for `rows` whose exposure is the
    claims that the tariff expects.
    """
    factors = glm.factors_
    rated = set(factors.names) - set(factors.controls)
    present = {frozenset(pair) for pair in factors.interactions}
    levels = {t.name: 6 if t.kind == "linear" else len(t.labels) for t in glm.terms_}
    room = np.inf if isinstance(glm, CredibleGLM) else MAX_COEFFICIENTS - sum(levels.values())
    levels |= {name: len(cuts) + 1 for name, cuts in factors.pair_bands.items()}
    chosen: list[int] = []
    too_large = []
    for position, pair in enumerate(_pairs(ranked[ranked["strength"] > 0])):
        if len(chosen) == most or not set(pair) <= rated or frozenset(pair) in present:
            continue
        if (cells := levels[pair[0]] * levels[pair[1]]) > min(MAX_CELLS, room):
            too_large.append(pair)
        else:
            chosen.append(position)
            room -= cells
    pairs = ranked[ranked["strength"] > 0].iloc[chosen]
    tried = parallel_map(
        lambda pair: _cross_validate(pair, glm, rows, seed),
        _pairs(pairs),
        label="Trying interactions",
    )
    pairs = pairs.assign(
        validation_difference=np.array([mean for mean, _ in tried], dtype=float),
        recommended=np.array([better for _, better in tried], dtype=bool),
    ).sort_values("recommended", ascending=False, kind="stable", ignore_index=True)
    return pairs, tuple(too_large)


def _cross_validate(pair: Pair, model: GLM, rows: pd.DataFrame, seed: int) -> tuple[float, bool]:
    """The change in held-out deviance from the pair's table, and whether it is clearly a fall.

    The exposure of `rows` is the GLM's expected claims, so only the two factors need refitting.
    """
    factors = model.factors_
    cuts = {**factors.bands, **factors.pair_bands}
    apart = Factors(
        categorical=tuple(name for name in pair if name in factors.categorical),
        numeric=tuple(name for name in pair if name in factors.numeric),
        bands={name: cuts[name] for name in pair if name in cuts},
        linear=tuple(name for name in pair if name in factors.linear),
    )
    data, claims = rows[list(pair)], rows["claim_count"].to_numpy(dtype=float)
    expected = rows["exposure"].to_numpy()
    fold = assign_folds(rows["policy"], _FOLDS, seed=seed, stratify=claims, purpose="interactions")
    models = (replace(apart, interactions=(pair,)), apart)
    losses = np.zeros((2, len(rows)))
    for held in (fold == number for number in range(_FOLDS)):
        if held.any() and claims[~held].any():
            for loss, terms in zip(losses, models, strict=True):
                glm = model.like(terms).fit(data[~held], claims[~held], exposure=expected[~held])
                mean = glm.predict(data[held], exposure=expected[held])
                loss[held] = unit_deviance(claims[held], mean)
    change = paired_difference(losses[0], losses[1], groups=rows["policy"], level=_LEVEL)
    # A table that is shrunk to nothing can be significantly better by next to nothing.
    return change.mean, bool(change.upper < 0 and change.mean * len(rows) < -2)


def gap_closed(
    missing: MissingInteractions, test: pd.DataFrame, expected: pd.DataFrame
) -> pd.DataFrame:
    """`missing.pairs` with each refit's test `deviance`, its `difference, lower, upper` from the
    GLM's, and `gap_closed`: that fall over boosting's, or NaN where boosting is no better.

    `expected` has the columns `glm` and `gbm`, for the rows of `test`.
    """
    refits = {f"refit {at}": refit.expected(test) for at, refit in enumerate(missing.refits)}
    models = {"glm": expected["glm"], "gbm": expected["gbm"], **refits}
    scores = Scorecard(
        test["claim_count"], models, exposure=test["exposure"], policy=test["policy"]
    )
    deviance = {name: loss.mean() for name, loss in scores.losses.items()}
    gap = deviance["gbm"] - deviance["glm"]
    records = []
    for name in refits:
        difference, lower, upper = scores.difference(name, "glm")
        share = difference / gap if gap < -1e-9 * deviance["glm"] else np.nan
        records.append((deviance[name], difference, lower, upper, share))
    names = ["deviance", "difference", "lower", "upper", "gap_closed"]
    return missing.pairs.join(pd.DataFrame(records, columns=names, dtype=float))


def study_line(pairs: Iterable[Pair], names: Mapping[str, str]) -> str:
    """The `[factors]` key that adds `pairs`, with columns under the user's `names`.

    >>> study_line([("area_factor", "age")], {"area_factor": "area"})
    'interactions = [["area", "age"]]'
    """
    listed = [[names.get(name, name) for name in pair] for pair in pairs]
    return f"interactions = {json.dumps(listed, ensure_ascii=False)}"


def _pairs(table: pd.DataFrame) -> list[Pair]:
    return list(zip(table["first"], table["second"], strict=True))
