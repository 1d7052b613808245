"""Bootstrap intervals for the predictions of the GAM, the GLM and the forest on S."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ratemaking_assets.core.arrays import Floats
from ratemaking_assets.core.bagging import times_drawn
from ratemaking_assets.core.parallel import parallel_map
from ratemaking_assets.glm.gam_fit import Block, Response
from ratemaking_assets.severity.claims import policy_numbers, severity_of
from ratemaking_assets.severity.comparison import SeverityModels
from ratemaking_assets.severity.regression import BandedGLM
from ratemaking_assets.severity.smearing import smear
from ratemaking_assets.severity.trees import grow

_MOST_POLICIES = 100_000


def bootstrap_predictions(
    models: SeverityModels,
    claims: pd.DataFrame,
    rows: pd.DataFrame,
    *,
    samples: int = 100,
    trees: int = 4,
    seed: int = 0,
) -> pd.DataFrame:
    """`model, prediction, lower, upper` for `rows`, model after model, with 95% limits.

    Each sample draws policies from the training `claims` (at the base year's prices) and refits
    coefficients, smearing factors and `trees` trees; terms, smoothness, bands and forest shape
    stay as chosen. With s the relative s.d. over samples, the limits are prediction·exp(±1.96 s).
    Beyond 100,000 policies a sample has that many, and s is scaled by root n.
    """
    amount, weight = severity_of(claims)
    logs = np.log(amount)
    policy = policy_numbers(claims)
    policies = int(policy.max()) + 1
    size = min(policies, _MOST_POLICIES)
    gam, forest = models.gam.gam_, models.forest
    designs = {
        "gam": (gam.blocks(claims), gam.blocks(rows)),
        "glm": (_glm_blocks(models.glm, claims), _glm_blocks(models.glm, rows)),
    }
    whole = Response("gaussian", logs, weight, np.zeros(len(logs)))
    fitted = {"gam": gam.fit_, "glm": whole.fit(designs["glm"][0])}
    matrix, matrix_there = forest.features_.matrix(claims), forest.features_.matrix(rows)
    shape = forest.shape
    grower = partial(grow, levels=forest.features_.levels, policy=policy)
    banded = {name: smearing.banded for name, smearing in models.smearing.items()}

    def resample(number: int) -> Floats:
        rng = np.random.default_rng([seed, number, 1])
        times = times_drawn(policy, rng, most=size)
        used = np.flatnonzero(times)
        y, w = logs[used], weight[used] * times[used] * policies / size
        response = Response("gaussian", y, w, np.zeros(len(y)))
        predicted = []  # by the GAM, the GLM, and then each tree
        for name, (training, wanted) in designs.items():
            drawn = [replace(block, codes=block.codes[used]) for block in training]
            fit = response.fit(drawn, start=fitted[name], hold=True)
            smearing = smear(y, fit.predictor(drawn, len(y)), weight=w, banded=banded[name])
            predicted.append(smearing.mean(fit.predictor(wanted, len(matrix_there))))
        pool = np.repeat(used, times[used])
        for _ in range(trees):
            bag = rng.choice(pool, min(len(pool), shape.draws or len(pool)))
            draws = np.bincount(bag, minlength=len(amount))
            tree = grower(
                matrix, amount, weight, draws, m=shape.m, node_size=shape.node_size, rng=rng
            )
            predicted.append(tree.predict(matrix_there))
        return np.array(predicted)

    resampled = np.array(parallel_map(resample, range(samples), label="Bootstrapping the profiles"))
    by_gam, by_glm, by_tree = resampled[:, 0], resampled[:, 1], resampled[:, 2:]
    variances = {
        "gam": np.log(by_gam).var(axis=0, ddof=1),
        "glm": np.log(by_glm).var(axis=0, ddof=1),
        "forest": forest_variance(by_tree / by_tree.mean(axis=(0, 1))),
    }
    means, tables = models.predict(rows)[0], []
    for name, variance in variances.items():
        mean = means[name].to_numpy()
        reach = np.exp(1.96 * np.sqrt(variance * size / policies))
        limits = {"prediction": mean, "lower": mean / reach, "upper": mean * reach}
        tables.append(pd.DataFrame({"model": name, **limits}))
    return pd.concat(tables, ignore_index=True)


def _glm_blocks(glm: BandedGLM, rows: pd.DataFrame) -> list[Block]:
    """The log GLM's design for the GAM's solver, which refits it far faster."""
    classes, blocks = glm.classes(rows), []
    for term in glm.glm_.terms_:
        codes, size = term.codes(classes), len(term.labels)
        if term.kind == "linear":
            span = term.bounds[1] - term.bounds[0] or 1.0
            codes, x = pd.factorize(np.where(codes == 0, term.shifted(classes) / span, np.inf))
            basis = np.column_stack([np.where(np.isinf(x), 0, x), np.isinf(x)])[:, :size]
        else:
            codes, basis = codes % (size + 1), np.eye(size + 1, size)
        shrinkage = np.ones((int(term.kind == "interaction"), size))
        blocks.append(Block(term.name, codes, basis, shrinkage))
    return blocks


def forest_variance(by_tree: Floats) -> Floats:
    """The variance of a large forest, from predictions by sample, tree and row of small ones.

    The variance between samples, less what their few trees add to it (Sexton and Laake's bootstrap
    of little bags). That difference is noisy, so this is its posterior mean under a flat prior on
    the positive numbers, as in Athey, Tibshirani and Wager's generalised random forests.
    """
    samples, trees = by_tree.shape[:2]
    between = by_tree.mean(axis=1).var(axis=0, ddof=1)
    noise = by_tree.var(axis=1, ddof=1).mean(axis=0) / trees
    error = np.sqrt(2 * between**2 / (samples - 1) + 2 * noise**2 / (samples * (trees - 1)))
    z = (between - noise) / np.maximum(error, 1e-300)
    return np.asarray(error * (z + np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)))
