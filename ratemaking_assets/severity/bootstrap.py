"""Bootstrap intervals for the predictions of the GAM, the GLM and the forest on S."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ratemaking_assets.arrays import Floats
from ratemaking_assets.glm.gam_fit import Response
from ratemaking_assets.glm.model import GLM
from ratemaking_assets.parallel import parallel_map
from ratemaking_assets.severity.claims import policies_of, severity_of
from ratemaking_assets.severity.comparison import SeverityModels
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
    stay as chosen. With s the s.d. over samples, a prediction p has the limits p·exp(±1.96 s/p).
    Beyond 100,000 policies a sample has that many, and s is scaled by root n.
    """
    amount, weight = severity_of(claims)
    logs = np.log(amount)
    policy, keys = pd.factorize(policies_of(claims), sort=True)
    size = min(len(keys), _MOST_POLICIES)
    gam, forest = models.gam.gam_, models.forest
    blocks, blocks_there = gam.blocks(claims), gam.blocks(rows)
    classes, classes_there = models.glm.classes(claims), models.glm.classes(rows)
    matrix, matrix_there = forest.features_.matrix(claims), forest.features_.matrix(rows)
    factors, shape = models.glm.factors_, forest.shape
    banded = {name: smearing.banded for name, smearing in models.smearing.items()}
    held = gam.fit_

    def resample(number: int) -> Floats:
        rng = np.random.default_rng([seed, number, 1])
        times = np.bincount(rng.integers(len(keys), size=size), minlength=len(keys))[policy]
        used = np.flatnonzero(times)
        y, w = logs[used], weight[used] * times[used] * len(keys) / size
        drawn = [replace(block, codes=block.codes[used]) for block in blocks]
        fit = Response("gaussian", y, w, np.zeros(len(y))).fit(drawn, start=held, hold=True)
        smearing = smear(y, fit.predictor(drawn, len(y)), weight=w, banded=banded["gam"])
        by_gam = smearing.mean(fit.predictor(blocks_there, len(rows)))
        sample = classes.iloc[used]
        glm = GLM(factors, family="gaussian", year_control=False).fit(sample, y, weight=w)
        smearing = smear(y, glm.predict(sample), weight=w, banded=banded["glm"])
        by_glm = smearing.mean(glm.predict(classes_there))
        pool = np.repeat(used, times[used])
        by_tree = []
        for _ in range(trees):
            bag = rng.choice(pool, min(len(pool), shape.draws or len(pool)))
            tree = grow(matrix, amount, weight, bag, m=shape.m, node_size=shape.node_size, rng=rng)
            by_tree.append(tree.predict(matrix_there))
        return np.array([by_gam, by_glm, *by_tree])

    found = np.array(parallel_map(resample, range(samples), label="Bootstrapping the profiles"))
    variances = {
        "gam": found[:, 0].var(axis=0, ddof=1),
        "glm": found[:, 1].var(axis=0, ddof=1),
        "forest": forest_variance(found[:, 2:]),
    }
    means, tables = models.predict(rows)[0], []
    for name, variance in variances.items():
        mean = means[name].to_numpy()
        reach = np.exp(np.minimum(1.96 * np.sqrt(variance * size / len(keys)) / mean, 20))
        limits = {"prediction": mean, "lower": mean / reach, "upper": mean * reach}
        tables.append(pd.DataFrame({"model": name, **limits}))
    return pd.concat(tables, ignore_index=True)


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
