"""Five-fold cross-validation of a forest's m, node size and number of trees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from ratemaking_assets.columns import Factors
from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.bagging import times_drawn
from ratemaking_assets.core.display import Shown
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.evaluation import assign_folds
from ratemaking_assets.severity.claims import policies_of, policy_numbers, severity_of
from ratemaking_assets.severity.forest import ForestShape
from ratemaking_assets.severity.trees import Features, feature_names, grow

FOLDS = 5


@dataclass(frozen=True)
class ForestGrid:
    """What `tune_forest` tries.

    Attributes:
        m: Numbers of factors tried at a split.
        node_sizes: Numbers of rows under which a node is not split.
        trees: Numbers of trees.
        grown: The trees that each fold grows for each m.
        draws: The most rows in a tree's sample, or None for no limit.
    """

    m: Sequence[int] = (2, 5, 10)
    node_sizes: Sequence[int] = (50, 100, 200, 500, 1000)
    trees: Sequence[int] = (200, 500)
    grown: int = 12
    draws: int | None = 30_000


PAPER_GRID = ForestGrid(
    m=(1, 5, 10, 12, 15, 18, 20, 22, 25, 30, 35, 40, 45, 50),
    trees=(500, 1000, 1500, 2000),
    grown=200,
    draws=None,
)


@dataclass(frozen=True)
class Tuning(Shown):
    """`table` has `m, node_size, trees, rmse, std_error, limit, best, chosen` by candidate.

    A candidate is within the best one's 95% interval if its `rmse` is at most its `limit`. The
    table is empty where the claims come from too few policies to cross-validate.
    """

    shape: ForestShape
    table: pd.DataFrame

    def _shown_table(self) -> pd.DataFrame:
        return self.table


def tune_forest(
    claims: pd.DataFrame,
    factors: Factors,
    *,
    log: bool = False,
    grid: ForestGrid | None = None,
    paired: bool = False,
    seed: int = 0,
) -> Tuning:
    """The simplest forest whose RMSE is within the best one's 95% interval; see `choose`.

    One set of trees per fold and m serves the whole grid. Cut back, a tree is the tree of a larger
    node size. And B trees have an expected squared error of e + v/B, where v is the variance
    between trees, so that e and v from the trees grown give it for every B.

    Args:
        claims: Rows with the factors, `claim_amount` and optionally `costed_claims`.
        factors: The rating factors.
        log: Whether the forest is on log S, and not on S.
        grid: What is tried. Default: `ForestGrid()`.
        paired: Whether the interval is that of each fold's difference from the best.
        seed: Seeds the random draws.

    Returns:
        The chosen `shape`, and a `table` of all that were tried.
    """
    grid = grid or ForestGrid()
    amount, weight = severity_of(claims)
    y = np.log(amount) if log else amount
    tried = sorted({min(m, max(len(feature_names(claims, factors)), 1)) for m in grid.m})
    # A node size near the number of rows leaves a tree without a split.
    sizes = sorted(
        {size for size in grid.node_sizes if size <= len(y) / 4} or {min(grid.node_sizes)}
    )
    counts = sorted(set(grid.trees))
    fold = assign_folds(policies_of(claims), FOLDS, seed=seed, purpose="severity")
    names = ["m", "node_size", "trees"]
    if fold.max() < FOLDS - 1:
        columns = [*names, "rmse", "std_error", "limit", "best", "chosen"]
        shape = ForestShape(tried[len(tried) // 2], sizes[-1], counts[0], grid.draws)
        return Tuning(shape, pd.DataFrame(columns=columns))
    data, policy = claims[list(feature_names(claims, factors))], policy_numbers(claims)

    def validate(task: tuple[int, int]) -> Floats:
        """RMSE by node size and number of trees."""
        m, held = task[0], fold == task[1]
        y_fit, w_fit = y[~held], weight[~held]
        features = Features(data[~held], factors)
        matrix = features.matrix(data)
        grower = partial(grow, levels=features.levels, policy=policy[~held])
        training, validation = matrix[~held], matrix[held]
        total, squares = np.zeros((2, len(sizes), len(validation)))
        for number in range(grid.grown):
            rng = np.random.default_rng([seed, task[1], number])
            times = times_drawn(np.arange(len(y_fit)), rng, most=grid.draws)
            tree = grower(training, y_fit, w_fit, times, m=m, node_size=sizes[0], rng=rng)
            leaves = tree.leaves(validation)
            error = np.array([tree.pruned_values(size)[leaves] for size in sizes]) - y[held]
            total += error
            squares += error**2
        share = weight[held] / weight[held].sum()
        mse = (total / grid.grown) ** 2 @ share
        between = (squares @ share - grid.grown * mse) / max(grid.grown - 1, 1)
        shift = 1 / np.array(counts) - 1 / grid.grown
        return np.asarray(np.sqrt(np.maximum(mse[:, None] + between[:, None] * shift, 0)))

    label = f"Tuning the forest on {'log S' if log else 'S'}"
    rmse = np.array(parallel_map(validate, product(tried, range(FOLDS)), label=label))
    by_fold = rmse.reshape(len(tried), FOLDS, -1).transpose(0, 2, 1).reshape(-1, FOLDS)
    table = choose(
        pd.DataFrame(product(tried, sizes, counts), columns=names), by_fold, paired=paired
    )
    m, node_size, trees = table.loc[table["chosen"], names].to_numpy()[0].tolist()
    return Tuning(ForestShape(m, node_size, trees, grid.draws), table)


def choose(candidates: pd.DataFrame, by_fold: Floats, *, paired: bool) -> pd.DataFrame:
    """Mark the best candidate, and the simplest within 1.96 standard errors of it.

    Simplest is the smallest m, then the largest nodes, then the fewest trees. As in the paper,
    m = 1 is kept only if the best one has it. The standard error is that of the best one's RMSE
    over the folds, or with `paired` that of each candidate's difference from it.
    """
    rmse, root = by_fold.mean(axis=1), np.sqrt(by_fold.shape[1])
    best = int(rmse.argmin())
    own = by_fold.std(axis=1, ddof=1) / root
    error = (by_fold - by_fold[best]).std(axis=1, ddof=1) / root if paired else own[best]
    table = candidates.assign(rmse=rmse, std_error=own, limit=rmse[best] + 1.96 * error)
    table["best"] = np.arange(len(table)) == best
    least_m = min(2, table["m"].iloc[best])
    within = table[(table["rmse"] <= table["limit"]) & (table["m"] >= least_m)]
    simplest = within.sort_values(["m", "node_size", "trees"], ascending=[True, False, True])
    return table.assign(chosen=table.index == simplest.index[0])
