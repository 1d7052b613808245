"""The three tree models as a study's [frequency] section and effort set them."""

from ratemaking_assets.columns import Factors
from ratemaking_assets.frequency.base import TreeModel
from ratemaking_assets.frequency.boosting import PoissonBoosting
from ratemaking_assets.frequency.forest import PoissonForest
from ratemaking_assets.frequency.tree import CP_PATH, PoissonTree
from ratemaking_assets.study.frequency import FrequencySettings

MODELS = ("glm", "gam", "tree", "forest", "gbm")  # as the tables name them, in their order


def tree(factors: Factors, settings: FrequencySettings, *, seed: int) -> PoissonTree:
    cp = CP_PATH if settings.cp is None else settings.cp
    return PoissonTree(factors, cp=cp, folds=settings.inner_folds, seed=seed)


def forest(
    factors: Factors, settings: FrequencySettings, *, seed: int, thorough: bool
) -> PoissonForest:
    trees, candidates = settings.forest_trees, settings.forest_candidates
    if not thorough:
        return PoissonForest(factors, trees=trees or 100, candidates=candidates, seed=seed)
    return PoissonForest(
        factors,
        trees=trees or range(100, 501, 50),
        candidates=candidates or [max(1, round(len(factors.names) / k)) for k in (6, 4, 3, 2, 1)],
        pilot=8 * settings.inner_folds,
        folds=settings.inner_folds,
        seed=seed,
    )


def boosting(
    factors: Factors, settings: FrequencySettings, *, seed: int, thorough: bool
) -> PoissonBoosting:
    return PoissonBoosting(
        factors,
        trees=settings.boosting_trees,
        depth=settings.boosting_depth or ((1, 2, 3, 4, 5) if thorough else (3, 5)),
        shrinkage=settings.shrinkage,
        max_trees=round(120 / settings.shrinkage),
        folds=settings.inner_folds if thorough else min(settings.inner_folds, 3),
        seed=seed,
    )


def nested_models(
    factors: Factors, settings: FrequencySettings, *, seed: int
) -> dict[str, TreeModel]:
    """The models with their full grids, each tuned on the inner folds."""
    return {
        "tree": tree(factors, settings, seed=seed),
        "forest": forest(factors, settings, seed=seed, thorough=True),
        "gbm": boosting(factors, settings, seed=seed, thorough=True),
    }
