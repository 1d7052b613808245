"""What the fitted models have learnt: importance, partial dependence and interactions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratemaking_assets.core.levels import MISSING
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.evaluation.dependence import friedman_h, partial_dependence
from ratemaking_assets.frequency.base import TreeModel
from ratemaking_assets.frequency.on_level import COORDINATES, OnLevelModel

LOCATION = "(location)"  # latitude and longitude, taken together
_PAIRED_FACTORS = 10
_SURFACES = 2
_ONE_WAY = ["factor", "model", "value", "frequency", "exposure"]
_TWO_WAY = ["first", "second", "first_value", "second_value", "frequency", "exposure"]


@dataclass(frozen=True)
class Explanation:
    """Values of factors are text here, since one column holds those of all factors.

    importance: `factor`, then a column for each tree model; most important to boosting first.
    one_way: `factor, model, value, frequency, exposure`.
    pairs: `first, second, h, strength`, of the boosted model's log frequency.
    two_way: `first, second, first_value, second_value, frequency, exposure`, of the boosted model,
        for the strongest pairs and for the coordinates.
    """

    importance: pd.DataFrame
    one_way: pd.DataFrame
    pairs: pd.DataFrame
    two_way: pd.DataFrame
    numeric: tuple[str, ...]


def explain(
    models: Mapping[str, OnLevelModel[Any]], rows: pd.DataFrame, *, seed: int, boosted: str = "gbm"
) -> Explanation:
    """Explain `models` over their training `rows`, at the level of the latest year."""
    gbm = models[boosted]
    names, exposure = gbm.model.factors.names, rows["exposure"].to_numpy(dtype=float)
    rows = rows[[name for name in (*names, "area") if name in rows]]
    shares = {k: m.model.importance() for k, m in models.items() if isinstance(m.model, TreeModel)}
    importance = pd.DataFrame(shares).reindex(shares[boosted].index)
    factors = [name for name in importance.index if name not in COORDINATES]

    # A small portfolio's models are far noisier than a small sample of its rows.
    size = int(np.clip(len(rows) // 200, 60, 200))

    def table(model: str, features: list[str], points: int, background: int) -> pd.DataFrame:
        dependence = partial_dependence(
            models[model].rate,
            rows,
            features,
            weight=exposure,
            points=points,
            rows=background,
            seed=seed,
        )
        values = [map(_text, dependence.index.get_level_values(k)) for k in range(len(features))]
        return pd.DataFrame(
            zip(*values, dependence["dependence"], dependence["weight"], strict=True)
        )

    def one_way(factor: str) -> list[tuple[Any, ...]]:
        tables = {model: table(model, [factor], 20, size) for model in models}
        return [(factor, m, *row) for m, t in tables.items() for row in t.itertuples(index=False)]

    def two_way(pair: tuple[str, str]) -> list[tuple[Any, ...]]:
        surface = table(boosted, list(pair), 20 if pair[0] in COORDINATES else 12, size // 4)
        return [(*pair, *row) for row in surface.itertuples(index=False)]

    used = [name for name in importance.index if shares[boosted][name] > 0]
    paired = [name for name in used if name in factors][:_PAIRED_FACTORS]
    groups = {name: [name] for name in paired}
    located = bool(set(COORDINATES) & set(used))
    if located:
        groups[LOCATION] = list(COORDINATES)
    pairs = friedman_h(
        lambda d: np.log(gbm.rate(d)),
        rows,
        groups,
        weight=exposure,
        points=4 * size,
        rows=12,
        seed=seed,
    )
    drawn = pairs[(pairs["strength"] > 0) & (pairs["second"] != LOCATION)].head(_SURFACES)
    surfaces = list(zip(drawn["first"], drawn["second"], strict=True))
    if located:
        surfaces.append(("longitude", "latitude"))
    curves = parallel_map(one_way, factors, label="Partial dependence")
    return Explanation(
        importance=importance.reset_index(),
        one_way=pd.DataFrame([row for part in curves for row in part], columns=_ONE_WAY),
        pairs=pairs,
        two_way=pd.DataFrame(
            [row for part in parallel_map(two_way, surfaces) for row in part], columns=_TWO_WAY
        ),
        numeric=gbm.model.factors.numeric,
    )


def _text(value: object) -> str:
    if pd.isna(value):
        return MISSING
    return f"{value:.10g}" if isinstance(value, float) else str(value)
